"""Say how far a pooled plan can be from the best possible."""

from collections.abc import Iterator
from dataclasses import replace

from solver.evolution import Deadline
from solver.plan import Plan
from solver.pooled.linear import PROOF_GAP, PooledModel, model_size
from solver.pooled.standards import Attempt, slot_limits
from solver.problem import Problem

# Effort is limited by counts, not by the clock, so that the same plan gets the same bound.
_CHEAP_SIZE = 200_000
_CHEAP_ROUNDS = 12
_CHEAP_NODES = 20


def with_bound(problem: Problem, plan: Plan) -> Plan:
    """The same plan with ``bound`` and ``violation_bound``, and ``optimal`` if it meets both.

    A plan that has a bound is returned as it is, and so is one whose problem is too large for a
    bound to be cheap.
    """
    if plan.bound is not None or model_size(problem) > _CHEAP_SIZE:
        return plan
    if not slot_limits(problem).any():
        return bounded(plan, plan.violation, plan.objective)

    model, deadline = PooledModel(problem, mip_max_nodes=_CHEAP_NODES), Deadline(None)
    least = 0.0
    for relaxed in (True, False):
        if plan.violation > least + PROOF_GAP:
            least = max(least, model.least_violation(deadline, relaxed=relaxed).bound)
    model.limit_violation(plan.violation)
    model.cut_at(plan.vehicles)
    bounds = []
    for attempt in relaxations(model, deadline, _CHEAP_ROUNDS):
        bounds.append(attempt.bound)
        if attempt.bound <= plan.objective + model.precision:
            break
    return bounded(plan, least, min(bounds), model.precision)


def relaxations(model: PooledModel, deadline: Deadline, rounds: int) -> Iterator[Attempt]:
    """Solve with fractions of vehicles and cut, until no cut is left to add."""
    for _ in range(rounds):
        attempt = model.best_objective(deadline, relaxed=True)
        yield attempt
        if attempt.vehicles is None or deadline.passed or not model.cut_at(attempt.vehicles):
            return


def bounded(plan: Plan, violation_bound: float, bound: float, gap: float = PROOF_GAP) -> Plan:
    """Attach the bounds. One within ``gap`` of the plan's own figure becomes that figure."""
    least = plan.violation <= violation_bound + gap
    highest = plan.objective >= bound - gap
    return replace(
        plan,
        violation_bound=plan.violation if least else violation_bound,
        bound=plan.objective if highest else bound,
        optimal=least and highest,
    )
