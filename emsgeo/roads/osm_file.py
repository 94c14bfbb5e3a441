"""Read roads and candidate sites from an OpenStreetMap file."""

import bz2
import contextlib
import gzip
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import osmium
import shapely

from emsgeo.errors import InputError
from emsgeo.roads import rules
from solver.problem import Floats, Ints

FACILITY_TAGS = {
    ("emergency", "ambulance_station"): "ambulance_station",
    ("amenity", "ambulance_station"): "ambulance_station",
    ("amenity", "fire_station"): "fire_station",
    ("amenity", "clinic"): "clinic",
    ("healthcare", "clinic"): "clinic",
}
_MAGIC = {b"\x1f\x8b": "osm.gz", b"BZ": "osm.bz2", b"\x00\x00": "pbf"}
# osmium opens files through the C library, which on Windows does not take names in UTF-8.
_OPENS_ANY_NAME = sys.platform != "win32"


@dataclass(frozen=True)
class Way:
    """An OSM way. ``lonlat`` has a row for each node, NaN where the file lacks the node."""

    osmid: int
    tags: dict[str, str]
    nodes: Ints
    lonlat: Floats


def read_roads(path: Path, class_kph: Mapping[str, float], area: Any = None) -> list[Way]:
    """The ways that are driven, in order of id; with an ``area``, those with a node inside it."""
    shapely.prepare(area)
    ways = {}
    with _readable(path):
        locate = _Locator(path)
        for way in locate.ways(osmium.filter.KeyFilter("highway")):
            tags = {key: value for key, value in way.tags if key in rules.TAGS}
            if rules.is_driven(tags, class_kph) and len(way.nodes) > 1:
                nodes, lonlat = locate(way)
                if area is None or shapely.intersects_xy(area, *lonlat.T).any():
                    ways[way.id] = Way(way.id, tags, nodes, lonlat)
    return [ways[osmid] for osmid in sorted(ways)]


def read_facilities(path: Path) -> gpd.GeoDataFrame:
    """Ambulance and fire stations and clinics, as points with ``id``, ``name`` and ``kind``."""
    with _readable(path):
        found = {}
        outlines: dict[int, str] = {}
        points: dict[str, list[Floats]] = {}
        for item in osmium.FileProcessor(_open(path)).with_filter(
            osmium.filter.TagFilter(*FACILITY_TAGS)
        ):
            kind = next(
                k for (key, value), k in FACILITY_TAGS.items() if item.tags.get(key) == value
            )
            if isinstance(item, osmium.osm.Node):
                osmid = f"node/{item.id}"
                points[osmid] = [np.array([[item.lon, item.lat]])]
            elif isinstance(item, osmium.osm.Relation):
                osmid = f"relation/{item.id}"
                outlines |= {member.ref: osmid for member in item.members if member.type == "w"}
            else:
                osmid = f"way/{item.id}"
                outlines[item.id] = osmid
            found[osmid] = (item.tags.get("name") or f"{kind.replace('_', ' ')} {osmid}", kind)
        if outlines:
            locate = _Locator(path)
            for way in locate.ways():
                if way.id in outlines:
                    points.setdefault(outlines[way.id], []).append(locate(way)[1])

    rows = []
    for osmid in sorted(points):
        lonlat = np.concatenate(points[osmid])
        if len(lonlat := np.unique(lonlat[~np.isnan(lonlat[:, 0])], axis=0)):
            rows.append((osmid, *found[osmid], shapely.Point(lonlat.mean(axis=0))))
    return gpd.GeoDataFrame(rows, columns=["id", "name", "kind", "geometry"], crs=4326)


def read_date(path: Path) -> str | None:
    """The time of the map that the file's header states, if it does."""
    with _readable(path), osmium.io.Reader(_open(path), osmium.osm.NOTHING) as reader:
        header = reader.header()
        date = header.get("osmosis_replication_timestamp") or header.get("timestamp")
    opener: Any = {"osm": open, "osm.gz": gzip.open, "osm.bz2": bz2.open}.get(_format(path))
    if not date and opener:
        with opener(path, "rb") as file:
            stated = re.search(
                rb'<(?:osm|meta)\b[^>]*(?:timestamp|osm_base)="([^"]+)', file.read(4096)
            )
        date = stated[1].decode(errors="replace") if stated else ""
    return str(date) or None


class _Locator:
    """Finds the nodes of ways. They are read first, as editors and Overpass write ways first."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._index = osmium.index.create_map("flex_mem")
        self._locations = osmium.NodeLocationsForWays(self._index)
        self._locations.ignore_errors()
        self._unsaved: dict[int, tuple[float, float]] | None = None
        self._wkb = osmium.geom.WKBFactory()
        with osmium.io.Reader(_open(path), osmium.osm.NODE) as reader:
            osmium.apply(reader, self._locations)

    def ways(self, *filters: Any) -> Iterator[Any]:
        processor: Any = osmium.FileProcessor(_open(self._path), osmium.osm.WAY)
        for step in (*filters, self._locations):
            processor.with_filter(step)
        return (way for way in processor if way.visible)

    def __call__(self, way: Any) -> tuple[Ints, Floats]:
        nodes = np.array([node.ref for node in way.nodes], dtype=np.int64)
        try:
            # Many times quicker than asking each node; 9 bytes of header precede the points.
            wkb = bytes.fromhex(self._wkb.create_linestring(way, osmium.geom.ALL))
            return nodes, np.frombuffer(wkb, offset=9).reshape(-1, 2)
        except (osmium.InvalidLocationError, RuntimeError):
            return nodes, np.array([self._lonlat(node) for node in way.nodes]).reshape(-1, 2)

    def _lonlat(self, node: Any) -> tuple[float, float]:
        if node.location.valid():
            return node.lon, node.lat
        # An editor gives new nodes negative ids, which osmium's index does not hold.
        if node.ref < 0 and self._unsaved is None:
            nodes: Any = osmium.FileProcessor(_open(self._path), osmium.osm.NODE)
            self._unsaved = {n.id: (n.lon, n.lat) for n in nodes if n.id < 0 and n.location.valid()}
        return (self._unsaved or {}).get(node.ref, (np.nan, np.nan))


def _format(path: Path) -> str:
    """By content, since a URL need not end in a file name."""
    with path.open("rb") as file:
        return _MAGIC.get(file.read(2), "osm")


def _open(path: Path) -> osmium.io.File | osmium.io.FileBuffer:
    if _OPENS_ANY_NAME or str(path).isascii():
        return osmium.io.File(str(path), _format(path))
    return osmium.io.FileBuffer(path.read_bytes(), _format(path))


@contextlib.contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(
            f"{path}: not a whole OpenStreetMap file ({error}). roads.source takes .osm.pbf, .osm, "
            ".osm.gz or .osm.bz2; if this is one, download it again."
        ) from error
