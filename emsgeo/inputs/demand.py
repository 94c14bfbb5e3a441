"""Each zone's calls by level and suspicion: from rates, from counts or from past calls."""

import numpy as np

from emsgeo.inputs.calls import PastCalls, zone_of_calls
from emsgeo.inputs.census import ZoneColumns
from emsgeo.inputs.numbers import Kind
from emsgeo.inputs.problems import Problems
from emsgeo.inputs.table import Array, quoted
from emsgeo.journal import Journal
from emsgeo.region.inputs import COUNT_KEYS, Demand
from emsgeo.region.settings import Region

Numbers = dict[str, Array]

CALL_COLUMNS = ("calls_bls", "calls_als", "suspected_bls", "suspected_als")
_KINDS: dict[str, Kind] = {
    "calls_per_1000": "amount",
    "als_share": "share",
    "suspected_share": "share",
    **dict.fromkeys(COUNT_KEYS, "calls"),
}


def demand_values(region: Region) -> list[object]:
    """The values of the region file that may name a column of the zones or of their table."""
    return [region.zones.population, *(getattr(region.demand, key) for key in _KINDS)]


def read_zone_numbers(region: Region, columns: ZoneColumns) -> Numbers:
    """``population`` (NaN if not given) and each per-zone key of [demand] (0 if not given)."""
    problems, population = Problems(), region.zones.population
    numbers = {"population": np.full(len(columns.own), np.nan)}
    if population is not None:
        with problems.noted():
            numbers["population"] = columns.numbers(population, "zones.population", "people")
    for key, kind in _KINDS.items():
        with problems.noted():
            numbers[key] = columns.numbers(getattr(region.demand, key) or 0, f"demand.{key}", kind)
    problems.raise_any()
    return numbers


def count_calls(region: Region, numbers: Numbers, past: PastCalls | None, shapes: Array) -> Numbers:
    """The four CALL_COLUMNS; a level's calls include its suspected ones."""
    if past is not None:
        return _rounded(_from_past_calls(past, numbers, shapes, region.demand.period_years or 1.0))
    if region.demand.calls_per_1000 is None:
        return {name: numbers[key] for name, key in zip(CALL_COLUMNS, COUNT_KEYS, strict=True)}
    total = numbers["population"] * numbers["calls_per_1000"] / 1000
    return _rounded(_split(total, numbers["als_share"], numbers["suspected_share"]))


def _rounded(calls: Numbers) -> Numbers:
    """Ten tenths must be one suspected call, which brings PPE time, and not a hair less."""
    return {
        name: np.where(np.isclose(own, own.round(), rtol=1e-11, atol=0), own.round(), own)
        for name, own in calls.items()
    }


def _split(calls: Array, als_share: Array, suspected_share: Array) -> Numbers:
    bls, als = calls * (1 - als_share), calls * als_share
    parts = (bls, als, bls * suspected_share, als * suspected_share)
    return dict(zip(CALL_COLUMNS, parts, strict=True))


def _from_past_calls(past: PastCalls, numbers: Numbers, shapes: Array, years: float) -> Numbers:
    found = zone_of_calls(past, shapes)
    zone = found[found >= 0]
    als, suspected = (
        numbers[share][zone] if flags is None else flags[found >= 0].astype(float)
        for flags, share in ((past.is_als, "als_share"), (past.is_suspected, "suspected_share"))
    )
    return {
        name: np.bincount(zone, weights, minlength=len(shapes)) / years
        for name, weights in _split(np.ones(len(zone)), als, suspected).items()
    }


def check_calls(region: Region, calls: Numbers, ids: Array, columns: ZoneColumns) -> None:
    table, problems = columns.own if columns.census is None else columns.census, Problems()
    for level in ("bls", "als"):
        excess = calls[f"suspected_{level}"] > calls[f"calls_{level}"]
        with problems.noted():
            table.refuse(
                excess,
                f"demand.suspected_{level} is more than demand.{level} for {quoted(ids[excess])}. "
                "A level's calls include its suspected ones; correct the counts.",
            )
    if region.solver.model == "dedicated":
        broken = (np.column_stack(list(calls.values())) % 1 != 0).any(axis=1)
        with problems.noted():
            table.refuse(
                broken,
                f'the "dedicated" model takes whole calls, but {quoted(ids[broken])} would have '
                'fractions. Give whole counts, or use solver.model = "pooled".',
            )
    problems.raise_any()
    if not (calls["calls_bls"] + calls["calls_als"]).any():
        raise table.request.error("no zone has any calls. Check zones.population and [demand].")


def note_defaults(demand: Demand, journal: Journal) -> None:
    if demand.als_share is None and demand.als is None and demand.level is None:
        key = "als" if demand.bls is not None else "level" if demand.calls else "als_share"
        journal.warn(f"Every call is taken as BLS, as demand.{key} is not given.")
    if demand.als is not None and demand.bls is None:
        journal.warn("Every call is taken as ALS, as demand.bls is not given.")
    keys = (demand.suspected_share, demand.suspected_bls, demand.suspected_als, demand.suspected)
    if all(value is None for value in keys):
        journal.warn(
            "No call is taken to need protective equipment, as [demand] gives none as suspected."
        )
