"""The data of one location problem, checked on entry."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

BLS, ALS = 0, 1
TYPE_NAMES = ("BLS", "ALS")


class ProblemError(ValueError):
    """The numbers given to the solver are impossible or contradict each other."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Zones, candidate sites and a fleet. Times are minutes; the last axis is (BLS, ALS).

    Attributes:
        enroute: zones × sites, driving from the site to the zone; ``inf`` where there is no route.
        calls: zones × 2, suspected calls included.
        suspected: zones × 2, the calls that need protective equipment.
        chute: sites × 2, time to leave the station.
        ppe: sites × 2, extra time to put on protective equipment.
        capacity: per site, most vehicles of both types together.
        fleet: most vehicles of each type.
        r1: primary standard. "Within" is strict: arriving at exactly r1 is late.
        r2: secondary standard, which every call should meet.
        alpha: share of each level's calls that should be reached within r1.
        busy: probability that a vehicle is out on another call (``pooled``).
        coverage_weight: weight of coverage in the objective; equity has the rest.
        horizon: longer times, and no answer at all, count as this long (``pooled``).
        ppe_rule: whether a suspected call slows its whole ``"zone"`` or only that ``"call"``.
        current: sites × 2, today's vehicles.
        fixed: sites × 2, vehicles that every plan keeps.
        max_moves: most vehicles taken from where ``current`` has them.
    """

    enroute: Floats
    calls: Floats
    suspected: Floats
    chute: Floats
    ppe: Floats
    capacity: Ints
    fleet: tuple[int, int]
    r1: float
    r2: float
    alpha: float
    busy: float = 0.0
    coverage_weight: float = 0.5
    horizon: float = 120.0
    ppe_rule: Literal["zone", "call"] = "zone"
    current: Ints | None = None
    fixed: Ints | None = None
    max_moves: int | None = None

    def __post_init__(self) -> None:
        for name in ("enroute", "calls", "suspected", "chute", "ppe"):
            object.__setattr__(self, name, np.array(getattr(self, name), dtype=np.float64))
        object.__setattr__(self, "capacity", np.array(self.capacity, dtype=np.int64))

    @property
    def zones(self) -> int:
        return int(self.enroute.shape[0])

    @property
    def sites(self) -> int:
        return int(self.enroute.shape[1])

    @property
    def needs_ppe(self) -> Bools:
        """z_ik, zones × 2: at least one suspected call (eqs. 5 and 6)."""
        return self.suspected >= 1

    def response_times(self) -> Floats:
        """t_ijk, zones × sites × 2 (eq. 7). Under the ``"call"`` rule, that of an ordinary call."""
        slowed = self.needs_ppe & (self.ppe_rule == "zone")
        times: Floats = self.enroute[:, :, None] + self.chute + self.ppe * slowed[:, None, :]
        return times
