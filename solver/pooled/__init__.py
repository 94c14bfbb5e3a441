"""The ``pooled`` model: every vehicle serves every zone."""

from solver.pooled.scoring import Score, score

__all__ = ["Score", "score"]
