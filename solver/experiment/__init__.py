"""The paper's parameter study (section 5), as plain pieces for a flow to schedule."""

from solver.experiment.batches import Batch, run_batch, trials
from solver.experiment.results import write_results

__all__ = ["Batch", "run_batch", "trials", "write_results"]
