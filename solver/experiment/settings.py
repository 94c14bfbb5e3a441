"""The 21 settings of Table 6, and the pairs that Table 7 compares."""

from itertools import combinations

_FIRST = {
    "generations": 100,
    "population": 30,
    "selection": 30,
    "elite": 5,
    "mutation": 0.2,
    "crossover_points": 2,
    "mutation_points": 1,
}
_LATER = _FIRST | {"selection": 20, "elite": 10}

# For each group: the parameter that varies, its three values, and the parameters held.
GROUPS = (
    ("generations", (100, 500, 1000), _FIRST),
    ("population", (30, 50, 100), _FIRST),
    ("selection", (10, 20, 30), _FIRST),
    ("elite", (5, 10, 15), _LATER),
    ("mutation", (0.1, 0.2, 0.3), _LATER),
    ("crossover_points", (2, 3, 4), _LATER),
    ("mutation_points", (1, 4, 10), _LATER),
)

SETTINGS: dict[int, dict[str, float]] = dict(
    enumerate((held | {name: value} for name, values, held in GROUPS for value in values), start=1)
)

PAIRS = [
    pair
    for first in range(1, len(SETTINGS), 3)
    for pair in combinations(range(first, first + 3), 2)
]
