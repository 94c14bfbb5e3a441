from dataclasses import replace

import numpy as np
import pytest

from benchmarks import solver_cases as cases
from solver import ProblemError, score, solve
from solver.pooled.alternatives import NEARLY, alternatives
from tests.solver.small_problems import INF, example, is_allowed, optimum, random_problem

OPTIMUM = [[0, 1], [1, 0], [1, 0]]


def assert_optimal(problem, plan):
    assert is_allowed(problem, plan.vehicles)
    assert plan.fitness == score(problem, plan.vehicles).fitness
    assert plan.fitness == pytest.approx(optimum(problem), abs=1e-10)
    assert plan.history[-1] == pytest.approx(plan.fitness, abs=1e-10)


def test_the_worked_example():
    plan = solve(example())
    assert plan.vehicles.tolist() == OPTIMUM
    assert plan.fitness == pytest.approx((0.019886, 0.607523), abs=5e-7)


@pytest.mark.parametrize("seed", range(120))
def test_ga_equals_brute_force(seed):
    problem = random_problem(seed)
    assert_optimal(problem, solve(problem, seed=seed))


@pytest.mark.parametrize(
    "changes",
    [
        {"fleet": (0, 0)},
        {"fleet": (2, 0)},
        {"fleet": (0, 2)},
        {"fleet": (5, 5)},
        {"capacity": [0, 0, 0]},
        {"enroute": [[INF] * 3] * 4},
        {"horizon": 4},
        {"r1": 0},
        {"fixed": [[2, 0], [0, 0], [0, 1]]},
    ],
)
def test_edge_cases(changes):
    assert_optimal(example(**changes), solve(example(**changes)))


def test_a_vast_fleet_fills_the_sites():
    assert solve(example(fleet=(10**9, 10**9))).vehicles.sum(axis=1).tolist() == [2, 1, 1]


@pytest.mark.parametrize("settings", [{"population": 2}, {"generations": 0}, {"selection": 1}])
def test_small_settings_work(settings):
    assert solve(example(), **settings).vehicles.tolist() == OPTIMUM


def test_a_seed_gives_one_plan_and_a_distant_time_limit_changes_nothing():
    problem = cases.made_up_county(3, zones=80, sites=30)
    first, second = solve(problem, seed=5), solve(problem, seed=5, seconds=1000)
    assert (first.vehicles == second.vehicles).all()
    assert (first.history, first.stopped) == (second.history, "stalled")


def test_with_no_time_there_is_still_a_full_plan():
    problem = cases.made_up_county(3)
    plan = solve(problem, seconds=0)
    assert (plan.stopped, tuple(plan.vehicles.sum(axis=0))) == ("time", problem.fleet)
    assert is_allowed(problem, plan.vehicles)


def test_with_no_moves_today_stays_and_only_new_vehicles_are_placed():
    today = [[0, 0], [0, 1], [1, 0]]
    assert solve(example(current=today, max_moves=0, fleet=(1, 1))).vehicles.tolist() == today
    assert solve(example(current=today, max_moves=0)).vehicles.tolist() == [[1, 0], *today[1:]]


@pytest.mark.parametrize("seed", range(5))
def test_no_vehicle_moves_for_no_gain(seed):
    today = [[0, 0], [1, 0], [0, 1]]
    twins = {"enroute": [[12] * 3] * 4, "chute": [[1, 1]] * 3, "fleet": (1, 1)}
    assert solve(example(**twins, current=today), seed=seed).vehicles.tolist() == today
    for method in ("ga", "exact"):
        plan = solve(example(**twins), method=method, seed=seed, start=today)
        assert plan.vehicles.tolist() == today


@pytest.mark.parametrize("method", ["ga", "exact"])
@pytest.mark.parametrize("seed", range(8))
def test_a_move_that_pays_brings_no_idle_one_with_it(method, seed):
    """Only one site reaches the one zone; two of the three vehicles have nothing to do."""
    useful, *others = np.random.default_rng(seed).permutation(8)
    enroute, home = np.full((1, 8), 50), np.zeros((8, 2), dtype=int)
    enroute[0, useful], home[others[:3], 0] = 5, 1
    none = np.zeros((8, 2))
    arrays = {"enroute": enroute, "calls": [[9, 0]], "suspected": [[0, 0]], "capacity": [1] * 8}
    problem = example(**arrays, chute=none, ppe=none, fleet=(3, 0), busy=0)
    for plan in (
        solve(problem, method=method, seed=seed, start=home),
        solve(replace(problem, current=home), method=method, seed=seed),
    ):
        assert plan.vehicles[useful, 0] == 1
        assert (plan.vehicles * home).sum() == 2


@pytest.mark.parametrize("method", ["ga", "exact"])
def test_a_larger_fleet_is_placed_although_the_start_is_as_good(method):
    start = np.array([[0, 1], [0, 0], [0, 0]])
    plan = solve(example(r1=60, r2=70, busy=0), method=method, start=start)
    assert plan.vehicles.sum(axis=0).tolist() == [2, 1]
    assert plan.vehicles[0, 1] == 1


def test_a_start_is_never_beaten_by_a_worse_plan_and_is_repaired_if_too_large():
    problem = cases.made_up_county(4)
    good = solve(problem)
    assert not good.fitness.beats(solve(problem, seconds=0, start=good.vehicles).fitness)
    assert solve(example(), start=[[3, 3]] * 3).vehicles.tolist() == OPTIMUM


def test_only_a_perfect_plan_is_called_optimal():
    perfect, ordinary = solve(example(r1=60, r2=70, busy=0)), solve(example())
    assert (perfect.optimal, perfect.bound) == (True, pytest.approx(1))
    assert (ordinary.optimal, ordinary.bound) == (False, None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "shared"}, "model is 'shared'"),
        ({"method": "GA"}, "method is 'GA'"),
        ({"method": "ga-published"}, "Set model to 'dedicated'"),
        ({"seed": -1}, "seed is -1"),
        ({"seconds": -1}, "seconds is -1"),
        ({"start": [1, 1, 1]}, "start has shape"),
        ({"elite": 50}, "elite"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ProblemError, match=message):
        solve(example(), **options)


@pytest.mark.usefixtures("shared")
def test_published_optima():
    for name, published in (("pmed1", 5819), ("pmed10", 1255)):
        distances, p = cases.pmed(name)
        plan = solve(cases.p_median(distances, np.ones(len(distances)), p))
        assert distances[:, plan.vehicles[:, 0] > 0].min(axis=1).sum() == published
    metres, people = cases.san_francisco()
    plan = solve(cases.covering(metres, people, 4, 5000))
    assert plan.objective * people.sum() == pytest.approx(875_247)


@pytest.mark.parametrize("limited", [False, True])
def test_alternatives_are_allowed_near_and_staff_other_sites(limited):
    problem = cases.made_up_county(1)
    if limited:
        today = solve(problem, seconds=0).vehicles
        fixed = today * (np.arange(45) < 10)[:, None]
        problem = replace(problem, current=today, fixed=fixed, max_moves=4)
    plan = solve(problem)
    others = alternatives(problem, plan)
    staffed = [frozenset(np.flatnonzero(each.vehicles.any(axis=1))) for each in (plan, *others)]
    assert len(set(staffed)) == 4
    assert all(len(staffed[0] - sites) >= 2 for sites in staffed[1:])
    assert others == sorted(others, key=lambda other: other.fitness.rank)
    for other in others:
        assert is_allowed(problem, other.vehicles)
        assert other.fitness == score(problem, other.vehicles).fitness
        assert other.objective >= plan.objective - NEARLY
        assert other.violation <= plan.violation + NEARLY


@pytest.mark.parametrize(
    "changes", [{"fixed": OPTIMUM}, {"current": OPTIMUM, "max_moves": 0}, {"fleet": (0, 0)}]
)
def test_there_are_no_alternatives_where_nothing_can_move(changes):
    assert alternatives(example(**changes), solve(example(**changes))) == []


def test_a_far_worse_plan_is_no_alternative():
    problem = example(enroute=[[1, 40, 40]] * 4, capacity=[3, 3, 3])
    assert alternatives(problem, solve(problem)) == []
