"""What each vehicle of a dedicated plan is there for."""

import numpy as np
from numpy.typing import ArrayLike

from solver.dedicated.scoring import RULE_LEVELS, counts_towards, vehicles_needed
from solver.problem import ALS, BLS, Ints, Problem

RESERVE = -1


def roles(problem: Problem, x: ArrayLike) -> Ints:
    """For each x = 1, in ``np.nonzero`` order, the level of call that the vehicle is needed for.

    The quickest vehicles are needed first, and one that counts for both levels is given as ALS.
    The rest are ``RESERVE``: removing all of them leaves the violation as it is.
    """
    genes = np.nonzero(np.asarray(x))
    counts = counts_towards(problem)[genes]
    lacking = vehicles_needed(problem)
    role = np.full(len(counts), RESERVE, dtype=np.int64)
    quickest_first = np.argsort(problem.response_times()[genes], kind="stable")
    for level in (ALS, BLS):
        own_rules = np.equal(RULE_LEVELS, level)
        for vehicle in quickest_first[role[quickest_first] == RESERVE]:
            zone = genes[0][vehicle]
            if (lacking[zone, own_rules & counts[vehicle]] > 0).any():
                role[vehicle] = level
                lacking[zone] -= counts[vehicle]
    return role
