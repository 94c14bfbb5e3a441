"""What a click on the map shows: a title and a few labelled lines for each row of a layer."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from emsgeo.qgis.aliases import aliases, calls_unit
from emsgeo.report import wording
from emsgeo.results.bundle import Layers
from solver.problem import TYPE_NAMES

Lines = dict[str, Any]

_SHOWN = {
    "moves": ("vehicle", "from_name", "to_name", "order"),
    "changes": ("highway", "length_m", "kph_before", "kph", "call", "minutes_before", "minutes"),
    "closures": (
        "rank",
        "kind",
        "osmid",
        "calls_cut_off",
        "calls_delayed",
        "mean_delay",
        "zone_names",
        "stations_shut_in",
    ),
}


def popups(summary: dict[str, Any], layers: Layers) -> dict[str, dict[str, Any]]:
    """By layer: the ``labels``, and ``rows`` that start with the title. Blanks are not shown."""
    standards = [summary["settings"]["standards"][key] for key in ("r1", "r2")]
    unit, stations = calls_unit(summary["model"]).capitalize(), layers["stations"]

    def time(minutes: float) -> str:
        return wording.minutes(minutes, standards) + ("" if pd.isna(minutes) else " min")

    tables = {
        "zones": _zones(layers, unit, time),
        "stations": {
            "": stations["name"],
            "Vehicles": [
                wording.vehicles(n) or "none" for n in stations[["bls", "als"]].to_numpy()
            ],
            "Room for": stations["capacity"].astype(str),
            unit: stations["calls"].map(wording.amount),
            "Id": stations["site_id"],
        },
    }
    for name in (name for name in _SHOWN if name in layers):
        labels = aliases(name, _SHOWN[name], summary["model"], *standards)
        tables[name] = _columns(layers[name], labels, standards)
    return {
        name: {"labels": list(lines)[1:], "rows": list(zip(*lines.values(), strict=True))}
        for name, lines in tables.items()
    }


def _zones(layers: Layers, unit: str, time: Callable[[float], str]) -> Lines:
    zones, names = layers["zones"], layers["stations"].set_index("site_id")["name"].to_dict()
    lines: Lines = {"": zones["name"]}
    for level in TYPE_NAMES:
        columns = (zones[f"{prefix}_{level.lower()}"] for prefix in ("minutes", "site", "calls"))
        lines[f"{level} response"] = [
            (time(minutes) + ("" if pd.isna(site) else f" from {names[site]}"))
            if calls
            else "no calls"
            for minutes, site, calls in zip(*columns, strict=True)
        ]
        if "comparison" in layers:
            today = layers["comparison"][f"today_{level.lower()}"].map(time)
            lines[f"{level} today"] = today.where(zones[f"calls_{level.lower()}"] > 0, "")
    calls = zip(*(zones[c].map(wording.amount) for c in ("calls_bls", "calls_als")), strict=True)
    return lines | {
        unit: [f"{bls} BLS, {als} ALS" for bls, als in calls],
        "People": zones["population"].map(wording.amount).replace(wording.UNKNOWN, ""),
        "Gap to the road": [
            f"{m:,.0f} m" if m >= 1 else "" for m in layers["demand_points"]["snap_m"]
        ],
        "Id": zones["zone_id"].where(zones["zone_id"] != zones["name"], ""),
    }


def _columns(layer: pd.DataFrame, labels: dict[str, str], standards: list[float]) -> Lines:
    lines: Lines = {"": layer["name"].fillna("") if "name" in layer else ["Move"] * len(layer)}
    for column, label in labels.items():
        cells = layer[column].tolist()
        if column.startswith("minutes"):
            # Only a zone has a call; its missing time means that it is not reached.
            timed = zip(cells, layer["call"].notna(), strict=True)
            lines[label] = [
                wording.minutes(cell, standards) if zone else "" for cell, zone in timed
            ]
        else:
            lines[label] = [_text(cell) for cell in cells]
    return lines


def _text(value: Any) -> str:
    if pd.isna(value):
        return ""
    return wording.amount(value) if isinstance(value, float) else str(value)
