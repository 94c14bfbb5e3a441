"""The paper's greedy construction (Table 3)."""

from collections import deque

import numpy as np

from solver.problem import ALS, BLS, Bools, Problem


def greedy_assignments(problem: Problem) -> Bools:
    """ALS first. In rounds, each zone with calls, busiest first, takes its nearest free site."""
    times = problem.response_times()
    x = np.zeros(times.shape, dtype=bool)
    room = problem.capacity.tolist()
    routes = np.isfinite(problem.enroute).sum(axis=1)
    for kind in (ALS, BLS):
        left, calls = problem.fleet[kind], problem.calls[:, kind]
        nearest_first = np.argsort(times[:, :, kind], axis=1, kind="stable")
        busiest_first = np.argsort(-calls, kind="stable")[: np.count_nonzero(calls)].tolist()
        turns = deque((i, iter(nearest_first[i, : routes[i]].tolist())) for i in busiest_first)
        while left and turns:
            zone, sites = turns.popleft()
            site = next((site for site in sites if room[site]), None)
            if site is not None:
                x[zone, site, kind] = True
                room[site] -= 1
                left -= 1
                turns.append((zone, sites))
    return x
