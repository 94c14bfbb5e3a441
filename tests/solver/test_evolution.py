import numpy as np
import pytest

from solver import ProblemError
from solver.evolution import Deadline, Member, Parameters, evolve
from solver.plan import Fitness


class Bits:
    """The toy problem of setting 24 bits, with a log of the operators called."""

    def __init__(self):
        self.rng, self.log, self.parents = np.random.default_rng(0), [], []

    def greedy(self):
        self.log.append("greedy")
        return np.arange(24) < 8

    def random(self):
        self.log.append("random")
        return self.rng.random(24) < 0.3

    def cross(self, first, second, points):
        self.parents += [first, second]
        mask = self.rng.random(24) < 0.5
        return np.where(mask, first, second), np.where(mask, second, first)

    def mutate(self, genes, points):
        self.log.append("mutate")
        genes[self.rng.integers(24, size=points)] ^= True
        return genes

    def improve(self, genes):
        self.log.append("improve")
        return Member(genes, Fitness(0, genes.sum()))


def run(options=None, **parameters):
    bits = Bits()
    return bits, evolve(bits, Parameters(**parameters), np.random.default_rng(1), **options or {})


def test_half_the_start_is_greedy_and_each_generation_replaces_all_but_the_elite():
    bits, outcome = run(generations=4, population=10, selection=10, elite=3, mutation=1)
    assert bits.log.count("greedy") == bits.log.count("random") == 5
    assert bits.log.count("improve") == 10 + 4 * 7
    assert bits.log.count("mutate") == 4 * 7
    assert (outcome.stopped, len(outcome.history)) == ("generations", 5)


def test_only_the_selected_are_parents():
    bits, _ = run({"seeds": [np.arange(24) < 23]}, generations=1, selection=1, mutation=0)
    assert {genes.sum() for genes in bits.parents} == {23}
    assert "mutate" not in bits.log


def test_members_alike_to_a_better_one_are_not_selected():
    seeds = [np.arange(24) < 23, np.arange(24) < 23, np.arange(24) < 22]
    for alike, parents in ((None, {23}), (np.array_equal, {23, 22})):
        bits, _ = run({"seeds": seeds, "alike": alike}, generations=1, selection=2)
        assert {genes.sum() for genes in bits.parents} == parents


def test_the_best_is_kept_and_reported_even_with_no_elite():
    reports = []
    _, outcome = run({"progress": lambda *report: reports.append(report)}, elite=0, mutation=1)
    assert reports == list(enumerate(outcome.history))
    assert list(outcome.history) == sorted(outcome.history)
    assert outcome.best.genes.sum() == outcome.history[-1].objective > outcome.history[0].objective


def test_stop_rules():
    _, outcome = run(generations=1000, stall=7)
    assert outcome.stopped == "stalled"
    assert outcome.history[-9] < outcome.history[-8] == outcome.history[-1]

    full = {"seeds": [np.ones(24, bool)] * 4}
    assert len(run(full, repeats=3)[1].history) == 1 < len(run(full, repeats=4)[1].history)

    _, outcome = run({"ideal": Fitness(0, 24)}, generations=1000)
    assert (outcome.stopped, outcome.best.genes.all()) == ("proved", True)

    bits, outcome = run({"deadline": Deadline(0)})
    assert (outcome.stopped, bits.log) == ("time", ["greedy", "improve"])


def test_violation_comes_first_then_objective_then_tiebreak():
    assert Fitness(0.1, 0.2).beats(Fitness(0.2, 0.9))
    assert Fitness(0.1 + 1e-15, 0.3).beats(Fitness(0.1, 0.2))
    assert Member(None, Fitness(0, 0.5), 1).beats(Member(None, Fitness(0, 0.5), 2))
    assert not Member(None, Fitness(0, 0.4), 1).beats(Member(None, Fitness(0, 0.5), 2))


@pytest.mark.parametrize(
    "overrides",
    [
        {"population": 1},
        {"generations": 2.5},
        {"selection": 31},
        {"elite": 30},
        {"mutation": 1.2},
        {"crossover_points": 0},
        {"mutation_points": -1},
    ],
)
def test_bad_parameters_are_refused_by_name(overrides):
    with pytest.raises(ProblemError, match=f"^{next(iter(overrides))}"):
        Parameters().overridden(overrides)


def test_selection_and_elite_follow_the_population_unless_set():
    halved = Parameters(population=20, selection=10, elite=4).overridden({"population": 10})
    assert (halved.selection, halved.elite) == (5, 2)
    assert Parameters().overridden({"population": 60, "elite": 3}).elite == 3
