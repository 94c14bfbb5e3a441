import pytest

from solver import ProblemError, score
from solver.pooled import scoring
from tests.solver.small_problems import example


@pytest.mark.parametrize("pairs_at_once", [1, 10**6])
@pytest.mark.parametrize(
    ("vehicles", "expected"),
    [
        ([[1, 1], [0, 0], [1, 0]], (0.019886, 0.627273, 4.791364, 0.574068, 12.294643)),
        ([[0, 1], [1, 0], [1, 0]], (0.019886, 0.727273, 5.122273, 0.607523, 18.031250)),
    ],
)
def test_the_worked_example(vehicles, expected, pairs_at_once, monkeypatch):
    monkeypatch.setattr(scoring, "_PAIRS_AT_ONCE", pairs_at_once)
    got = score(example(), vehicles)
    figures = got.violation, got.coverage, got.lateness, got.objective, got.mean_uncovered
    assert figures == pytest.approx(expected, abs=5e-7)


def one_zone(minutes, **changes):
    return example(
        enroute=[[minutes] * 3], calls=[[10, 0]], suspected=[[2, 0]], busy=0, **changes
    ), [[1, 0], [0, 0], [0, 0]]


def test_arriving_at_exactly_a_standard_misses_it():
    assert score(*one_zone(7)).coverage == 0  # 7 + chute 1 + PPE 2
    assert score(*one_zone(16.9, alpha=0)).violation == 0
    assert score(*one_zone(17, alpha=0)).violation == 1


def test_the_call_rule_slows_the_suspected_calls_alone():
    by_zone, by_call = score(*one_zone(8)), score(*one_zone(8, ppe_rule="call"))
    assert (by_zone.coverage, by_zone.lateness) == (0, 1)
    assert (by_call.coverage, by_call.lateness) == pytest.approx((0.8, 0.2))


def test_with_no_vehicles_every_call_waits_until_the_horizon():
    got = score(example(), [[0, 0]] * 3)
    assert (got.coverage, got.lateness, got.violation) == pytest.approx((0, 110, 1.5))


def test_a_deployment_beyond_the_fleet_is_scored():
    assert score(example(), [[9, 9]] * 3).coverage == pytest.approx(170 / 176)


@pytest.mark.parametrize(
    "vehicles", [[1, 1, 1], [[1, 1]] * 2, [[0.5, 0]] * 3, [[-1, 0]] * 3, [[10**9, 0]] * 3, None]
)
def test_malformed_vehicles_are_refused(vehicles):
    with pytest.raises(ProblemError, match=r"^vehicles"):
        score(example(), vehicles)
