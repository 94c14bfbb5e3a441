"""plan.qgz: the layers ordered and grouped, opening on the region."""

import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely

from emsgeo.qgis.styles import Style, render
from emsgeo.results.bundle import Layers
from solver.problem import Floats

# From the top of the map down.
_GROUPS = {
    "Plan": ("stations", "moves"),
    "Changes": ("changes",),
    "Closures": ("closures",),
    "Calls": ("demand_points", "gaps", "allocations"),
    "Region": ("roads", "comparison", "zones"),
    "Tables": ("response_times",),
}
_HIDDEN = ("moves", "comparison", "allocations", "changes_polygon", "changes_point")
_GEOMETRY_TYPES = {"point": "Point", "line": "LineString", "polygon": "Polygon"}
_MARGIN = 0.05
_LEAST_MARGIN_M = 500.0


@dataclass(frozen=True)
class _Layer:
    id: str
    title: str
    source: str
    style: Style
    shown: bool


def write_project(
    path: Path, summary: dict[str, Any], layers: Layers, styles: dict[str, Style]
) -> None:
    """Its layers are those of plan.gpkg in the same folder, wherever that is taken."""
    present = {name for name, table in layers.items() if len(table)}
    # The plan's colours would be mistaken for those of the closures.
    hidden = {*_HIDDEN, *(("zones", "demand_points") if "closures" in present else ())}
    groups = {
        title: [
            layer for name in names if name in present for layer in _by_family(styles[name], hidden)
        ]
        for title, names in _GROUPS.items()
    }
    lonlat = region_lonlat(layers)
    crs = _utm_zone(lonlat)
    document = render(
        "project.qgs",
        summary=summary,
        groups={title: members for title, members in groups.items() if members},
        crs=crs,
        layer_crs=pyproj.CRS(4326),
        extent=_extent(lonlat, crs),
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{path.stem}.qgs", document)


def region_lonlat(layers: Layers) -> Floats:
    """The outline of the zones and the staffed stations; roads and unused sites may lie far off."""
    stations = layers["stations"]
    staffed = stations["geometry"][stations["bls"] + stations["als"] > 0]
    lonlat: Floats = shapely.get_coordinates(np.append(layers["zones"]["geometry"], staffed))
    return lonlat


def _by_family(style: Style, hidden: set[str]) -> list[_Layer]:
    """A layer of QGIS has one kind of geometry, so a mixed one is listed once for each."""
    title = style.legend.title if style.legend else "Response times by zone and site"
    name, source = style.layer, f"./plan.gpkg|layername={style.layer}"
    if len(style.families) < 2:
        return [_Layer(f"emsgeo_layer_{name}", title, source, style, name not in hidden)]
    return [
        _Layer(
            f"emsgeo_layer_{name}_{family}",
            f"{title}: {family}s",
            f"{source}|geometrytype={_GEOMETRY_TYPES[family]}",
            replace(style, families=[family]),
            hidden.isdisjoint({name, f"{name}_{family}"}),
        )
        for family in style.families
    ]


def _utm_zone(lonlat: Floats) -> pyproj.CRS:
    """So that shapes and the scale bar are true, which they are not in degrees."""
    lon, lat = np.quantile(lonlat, 0.5, axis=0, method="lower")
    return pyproj.CRS((32601 if lat >= 0 else 32701) + int((lon + 180) // 6) % 60)


def _extent(lonlat: Floats, crs: pyproj.CRS) -> dict[str, float]:
    metres = np.column_stack(pyproj.Proj(crs)(*lonlat.T))
    low, high = metres.min(axis=0), metres.max(axis=0)
    margin = np.maximum((high - low) * _MARGIN, _LEAST_MARGIN_M)
    corners = np.append(low - margin, high + margin).round().tolist()
    return dict(zip(("xmin", "ymin", "xmax", "ymax"), corners, strict=True))
