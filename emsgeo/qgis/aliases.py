"""A readable name, with its unit, for every column of the results."""

from collections.abc import Iterable

# "{calls}" is a year's calls or, in the dedicated model, those that arrive together.
_PER_LEVEL = {
    "calls": "{level} {calls}",
    "suspected": "Suspected {level} {calls}",
    "minutes": "{level} response (min)",
    "site": "{level} answered from (site id)",
    "chute": "{level} chute time (min)",
    "ppe": "{level} PPE time (min)",
    "current": "{level} vehicles today",
    "fixed": "{level} vehicles that must stay",
    "today": "{level} response today (min)",
    "change": "{level} change from today (min)",
}
_COMMON = {
    "id": "Id",
    "site_id": "Site id",
    "zone_id": "Zone id",
    "name": "Name",
    "bls": "BLS vehicles",
    "als": "ALS vehicles",
    "capacity": "Capacity (vehicles)",
    "calls": "{Calls}",
    "snap_m": "Gap to the road (m)",
    "population": "Population (people)",
    "minutes": "Response, slower level (min)",
    "status": "Status",
    "call": "Call level",
    "vehicle": "Vehicle type",
    "enroute": "En route (min)",
    "chute": "Chute time (min)",
    "ppe": "PPE time (min)",
    "within_r1": "Under {r1:g} min",
    "within_r2": "Under {r2:g} min",
    "reserve": "Reserve",
    "osmid": "OSM way id",
    "highway": "Road class",
    "kph": "Speed (km/h)",
    "oneway": "One-way",
    "bridge": "Bridge",
    "tunnel": "Tunnel",
    "closed": "Closed",
    "length_m": "Length (m)",
    "kind": "Kind",
    "status_today": "Status today",
    "outcome": "Against today",
    "order": "Order of benefit",
    "from_site": "From (site id)",
    "from_name": "From",
    "to_site": "To (site id)",
    "to_name": "To",
    "coverage_gain": "Gain in coverage (share of calls)",
    "objective_gain": "Gain in objective",
    "violation_drop": "Drop in violation",
    "change": "Change",
    "status_before": "Status before",
    "kph_before": "Speed before (km/h)",
    "minutes_before": "Response before (min)",
    "rank": "Rank",
    "lost_minutes": "Time lost (call-minutes a year)",
    "calls_cut_off": "Cut off ({calls})",
    "calls_delayed": "Delayed ({calls})",
    "mean_delay": "Mean delay (min)",
    "calls_past_r1": "Pushed past {r1:g} min ({calls})",
    "calls_past_r2": "Pushed past {r2:g} min ({calls})",
    "zones": "Zones affected",
    "zone_names": "Worst affected",
    "stations_shut_in": "Stations left off the road",
} | {
    f"{prefix}_{level.lower()}": alias.replace("{level}", level)
    for prefix, alias in _PER_LEVEL.items()
    for level in ("BLS", "ALS")
}
_BY_LAYER = {
    "stations": {"calls": "Answered first ({calls})"},
    "allocations": {"minutes": "Response (min)"},
    "roads": {"minutes": "Driving only, from the nearest station (min)"},
    "changes": {"minutes": "Response now, previous plan (min)"},
}


def calls_unit(model: str) -> str:
    return "calls at once" if model == "dedicated" else "calls a year"


def aliases(layer: str, columns: Iterable[str], model: str, r1: float, r2: float) -> dict[str, str]:
    """Those of the columns that have an alias.

    >>> aliases("allocations", ["calls", "within_r1", "geometry"], "pooled", 8, 20)
    {'calls': 'Calls a year', 'within_r1': 'Under 8 min'}
    """
    known, unit = _COMMON | _BY_LAYER.get(layer, {}), calls_unit(model)
    return {
        column: known[column].format(calls=unit, Calls=unit.capitalize(), r1=r1, r2=r2)
        for column in columns
        if column in known
    }
