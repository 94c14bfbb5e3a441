"""Keys that are each valid but cannot hold together."""

from collections.abc import Iterator

from emsgeo.region.faults import Fault, nearest
from emsgeo.region.settings import CLASS_KPH, Region

# Values of highway=* that are not driven unless roads.speeds gives them a speed.
_OTHER_CLASSES = (
    "bridleway", "bus_guideway", "busway", "construction", "corridor", "cycleway", "escape",
    "footway", "path", "pedestrian", "proposed", "raceway", "rest_area", "services", "steps",
)  # fmt: skip


def conflicts(region: Region) -> list[Fault]:
    checks = (_routes, _road_classes, _demand, _fleet, _search, _model)
    return [fault for check in checks for fault in check(region)]


def _routes(region: Region) -> Iterator[Fault]:
    if region.times and region.roads.model_fields_set:
        yield ("times",), "takes the place of [roads]. Remove one of the two sections."
    if region.times and region.sites.from_osm:
        yield ("sites", "source"), 'cannot be "osm" with [times], which reads no map. Give a file.'
    if region.roads.from_overpass and region.roads.sha256:
        yield ("roads", "sha256"), "cannot be checked against Overpass, which changes. Remove it."


def _road_classes(region: Region) -> Iterator[Fault]:
    known = (*CLASS_KPH, *_OTHER_CLASSES)
    for name in region.roads.speeds:
        if name not in known and (close := nearest(name, known)):
            yield ("roads", "speeds", name), f"is not a class of road. Did you mean {close}?"
        elif name not in known:
            yield ("roads", "speeds", name), f"is not a class of road. Use {', '.join(known)}."
    if not region.roads.class_kph:
        yield ("roads", "speeds"), "leaves no road to drive. Give a class a speed above 0."


def _demand(region: Region) -> Iterator[Fault]:
    demand = region.demand
    if demand.calls_per_1000 is not None and region.zones.population is None:
        yield (
            ("zones", "population"),
            'is missing, and demand.calls_per_1000 needs it. Add population = "..." to [zones].',
        )
    if demand.calls and not demand.period_years and region.solver.model == "pooled":
        yield (
            ("demand", "years"),
            "is missing. Say how long a time the calls cover, as in years = 2 or days = 90.",
        )


def _fleet(region: Region) -> Iterator[Fault]:
    if region.fleet.bls + region.fleet.als == 0:
        yield ("fleet",), "has no vehicle. Raise bls or als."
    if region.fleet.max_moves is not None and region.sites.current is None:
        yield (
            ("fleet", "max_moves"),
            'needs today\'s vehicles. Add current = { bls = "...", als = "..." } to [sites].',
        )


def _search(region: Region) -> Iterator[Fault]:
    """Without ``population`` the limits depend on the method, and are left to it."""
    sizes = {"population", "selection", "elite"}
    given = region.solver.model_dump(include=sizes, exclude_none=True)
    if "population" in given:
        from solver.evolution import Parameters
        from solver.problem import ProblemError

        try:
            Parameters().overridden(given)
        except ProblemError as error:
            yield ("solver",), str(error)


def _model(region: Region) -> Iterator[Fault]:
    solver, demand = region.solver, region.demand
    if solver.model == "pooled":
        if solver.method == "ga-published":
            yield ("solver", "method"), '"ga-published" needs model = "dedicated". Or use "ga".'
        return
    pooled_only = {
        ("sites", "fixed"): region.sites.fixed,
        ("fleet", "max_moves"): region.fleet.max_moves is not None,
        ("demand", "ppe_rule"): demand.ppe_rule == "call",
    }
    for key in (key for key, is_used in pooled_only.items() if is_used):
        yield key, 'works only with solver.model = "pooled". Remove it, or change the model.'
    for name in ("calls_per_1000", "years", "days"):
        if getattr(demand, name) is not None:
            yield (
                ("demand", name),
                'gives calls per year, but the "dedicated" model takes whole calls that arrive '
                'together. Give counts (bls = "column", als = "column"), or use "pooled".',
            )
