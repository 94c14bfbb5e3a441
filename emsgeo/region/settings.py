"""The region as a whole, and the sections that hold its planning assumptions."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from emsgeo.limits import MAX_FLEET
from emsgeo.region.base import Address, Amount, Count, Positive, Section, Share, Source
from emsgeo.region.inputs import DataSource, Demand, Hospitals, Sites, Times, Zones

CLASS_KPH = {
    "motorway": 90.0,
    "trunk": 70.0,
    "primary": 60.0,
    "secondary": 50.0,
    "tertiary": 40.0,
    "motorway_link": 40.0,
    "trunk_link": 40.0,
    "primary_link": 40.0,
    "secondary_link": 40.0,
    "tertiary_link": 40.0,
    "unclassified": 30.0,
    "residential": 25.0,
    "road": 25.0,
    "living_street": 15.0,
    "service": 15.0,
    "track": 10.0,
}


class Roads(Source):
    """Where the roads come from and how they are driven."""

    source: Address = "overpass"
    overpass_url: Annotated[Address, Field(pattern=r"^https?://")] = "https://overpass-api.de/api"
    buffer_km: Annotated[float, Field(ge=0, le=200)] = 10.0
    timeout_seconds: Positive = 180.0
    speeds: dict[str, Annotated[float, Field(ge=0, le=200)]] = Field(default_factory=dict)
    maxspeed_factor: Annotated[float, Field(ge=1)] = 1.5
    offroad_kph: Positive = 5.0
    max_gap_m: Positive = 5000.0
    warn_gap_m: Amount = 500.0
    island_road_m: Amount = 1000.0
    island_gap_m: Amount = 300.0
    engine: Literal["auto", "networkx", "scipy"] = "auto"
    closed: list[int] | DataSource | None = None

    @property
    def from_overpass(self) -> bool:
        return self.source == "overpass"

    @property
    def is_clipped(self) -> bool:
        """A file is read whole unless the user gives a buffer, as a detour may be a long one."""
        return "buffer_km" in self.model_fields_set and not self.from_overpass

    @property
    def class_kph(self) -> dict[str, float]:
        """The speed of each class that is driven; a speed of 0 takes a class out."""
        return {name: kph for name, kph in (CLASS_KPH | self.speeds).items() if kph > 0}


class Fleet(Section):
    """The vehicles to place."""

    bls: Annotated[int, Field(ge=0, le=MAX_FLEET)]
    als: Annotated[int, Field(ge=0, le=MAX_FLEET)]
    busy: Annotated[float, Field(ge=0, lt=1)] = 0.0
    max_moves: Count | None = None


class Standards(Section):
    """Response times to meet, in minutes."""

    r1: Positive
    r2: Positive
    alpha: Share
    coverage_weight: Share = 0.5
    horizon: Positive = 120.0

    @model_validator(mode="after")
    def _r1_is_the_tighter(self) -> Self:
        if self.r2 <= self.r1:
            raise ValueError(f"r2 ({self.r2:g}) must be above r1 ({self.r1:g}); raise r2")
        return self


class Solver(Section):
    """The model and the search. A parameter left out takes its method's default."""

    model: Literal["pooled", "dedicated"] = "pooled"
    method: Literal["ga", "ga-published", "exact"] = "ga"
    seed: Count = 0
    seconds: Positive | None = None
    generations: Count | None = None
    population: Annotated[int, Field(ge=2)] | None = None
    selection: Annotated[int, Field(ge=1)] | None = None
    elite: Count | None = None
    mutation: Share | None = None
    crossover_points: Annotated[int, Field(ge=1)] | None = None
    mutation_points: Annotated[int, Field(ge=1)] | None = None


class Simulation(Section):
    """How ``emsgeo simulate`` replays calls."""

    years: Annotated[float, Field(gt=0, le=1000)] = 5.0
    scene_minutes: Amount = 20.0
    transport_share: Share = 1.0
    handover_minutes: Amount = 0.0


class Runs(Section):
    """How many runs stay on disk; all of them unless ``keep`` is given."""

    keep: Annotated[int, Field(ge=1)] | None = None


class Region(Section):
    """A checked region file. ``file`` and ``overrides`` are set by the loader, not by the user."""

    file: Path = Field(exclude=True)
    overrides: tuple[str, ...] = Field(default=(), exclude=True)

    name: Annotated[str, Field(min_length=1)]
    attribution: list[str] = Field(default_factory=list)
    roads: Roads = Roads()
    times: Times | None = None
    zones: Zones
    demand: Demand
    sites: Sites
    hospitals: Hospitals | None = None
    fleet: Fleet
    standards: Standards
    solver: Solver = Solver()
    simulation: Simulation = Simulation()
    runs: Runs = Runs()
