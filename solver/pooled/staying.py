"""Take back the moves that gain nothing."""

from dataclasses import replace

import numpy as np

from solver.plan import Plan, earlier_on_a_tie
from solver.pooled.rules import by_site, by_slot, rules_of
from solver.pooled.scoring import scored_plan
from solver.pooled.search import prepare
from solver.problem import Ints, Problem


def without_needless_moves(problem: Problem, plan: Plan, home: Ints, seconds: float | None) -> Plan:
    """``plan``, or one as good that takes fewer vehicles from where ``home`` has them.

    The local search prefers fewer moves on a tie, so it is run from both ends.
    """
    from_home = replace(problem, current=home, max_moves=None)
    if not from_home.moves(plan.vehicles):
        return plan
    candidates = [home]
    if seconds is None or seconds > 0:
        improver, _ = prepare(from_home, np.random.default_rng(0), seconds, plans=3)
        rules = rules_of(from_home)
        candidates += [by_site(improver(by_slot(v), rules).genes) for v in (home, plan.vehicles)]
    for vehicles in candidates:
        if (
            problem.allows(vehicles)
            and vehicles.sum() >= plan.vehicles.sum()
            and from_home.moves(vehicles) < from_home.moves(plan.vehicles)
        ):
            plan = earlier_on_a_tie(plan, scored_plan(problem, vehicles))
    return plan
