"""Ask an Overpass server for a region's roads, through osmnx, and store them as an OSM file.

Only the request is left to osmnx. It would retry without end, accept a partial reply and never
ask again, so a hook judges each response before osmnx sees it, and its cache stays off.
"""

import contextlib
import re
import socket
import time
from collections import OrderedDict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import osmium
import osmnx as ox
import requests
import shapely
from osmnx import _overpass

from emsgeo.cache import cache_folder, digest
from emsgeo.downloads import USER_AGENT, check_status, connection_errors, public_address
from emsgeo.errors import EmsgeoError, ServerError
from emsgeo.region.settings import Roads
from emsgeo.roads.osm_file import FACILITY_TAGS

Reply = dict[str, Any]

_STATUS_TIMEOUT_SECONDS = 15
_LONGEST_PAUSE_SECONDS = 120
_NEEDED_KEYS = {"node": {"id", "lat", "lon"}, "way": {"id", "nodes"}, "relation": {"id", "members"}}


def queries(area: shapely.Polygon, roads: Roads, *, facilities: bool) -> list[str]:
    """A query for each tile of the area. Access is judged after the download, as for a file."""
    wanted = [f'way["highway"~"^({"|".join(sorted(roads.class_kph))})$"]']
    if facilities:
        wanted += [f'nwr["{key}"="{value}"]' for key, value in FACILITY_TAGS]
    settings = f"[out:json][timeout:{max(round(roads.timeout_seconds), 1)}]"
    return [
        f"{settings};({''.join(f'{kind}(poly:{tile!r});' for kind in wanted)});(._;>;);out;"
        for tile in _overpass._make_overpass_polygon_coord_strs(area)
    ]


def ask(query: str, roads: Roads) -> Reply:
    """Send one query once, when the server has a free slot. A ServerError is worth a retry."""
    url = roads.overpass_url.rstrip("/").removesuffix("/interpreter")
    locks = cache_folder("locks")
    not_before = locks / f"overpass-{digest(url)[:16]}.txt"
    # One request at a time among all processes that share the cache, as public servers require.
    # The lock also guards osmnx's settings, which are global.
    with filelock.FileLock(locks / "overpass.lock"), connection_errors(url):
        time.sleep(_seconds_until(not_before))
        time.sleep(_seconds_until_slot(url, roads))
        try:
            # A little longer than the server's own limit, so that its remark arrives first.
            with _osmnx_settings(url, roads.timeout_seconds * 1.05):
                return _overpass._overpass_request(OrderedDict(data=query))
        except ServerError as error:
            # The wait that a server asks for holds for the other workers too.
            if 0 < error.retry_after_seconds <= _LONGEST_PAUSE_SECONDS:
                not_before.write_text(str(time.time() + error.retry_after_seconds), "utf-8")
            raise


def write_osm_file(replies: list[Reply], url: str, path: Path) -> dict[str, str]:
    """Merge the tiles into one .osm.pbf, so that a download is read exactly as an extract is."""
    elements = {(e["type"], e["id"]): e for reply in replies for e in reply["elements"]}
    if not any(
        kind == "way" and "highway" in e.get("tags", ()) for (kind, _), e in elements.items()
    ):
        raise EmsgeoError(
            f"{public_address(url)} answered with no roads at all. Try again later, or set "
            "roads.overpass_url to a server that holds this part of the world."
        )
    header = osmium.io.Header()
    if dates := [d for reply in replies if (d := reply.get("osm3s", {}).get("timestamp_osm_base"))]:
        with contextlib.suppress(ValueError):
            time.strptime(min(dates), "%Y-%m-%dT%H:%M:%SZ")
            header.set("osmosis_replication_timestamp", min(dates))
    try:
        _write_elements(elements, header, path)
    except RuntimeError as error:
        raise EmsgeoError(f"{path} could not be written; is the disk full? {error}") from error
    return {}


def _write_elements(elements: dict[tuple[str, int], Any], header: Any, path: Path) -> None:
    make = osmium.osm.mutable
    with osmium.SimpleWriter(str(path), header=header) as writer:
        for (kind, osmid), element in sorted(elements.items()):
            tags = element.get("tags", {})
            if kind == "node":
                writer.add_node(
                    make.Node(id=osmid, tags=tags, location=(element["lon"], element["lat"]))
                )
            elif kind == "way":
                writer.add_way(make.Way(id=osmid, tags=tags, nodes=element["nodes"]))
            elif kind == "relation":
                members = [(m["type"][0], m["ref"], m["role"]) for m in element["members"]]
                writer.add_relation(make.Relation(id=osmid, tags=tags, members=members))


def _seconds_until(file: Path) -> float:
    with contextlib.suppress(OSError, ValueError):
        if 0 < (seconds := float(file.read_bytes()) - time.time()) <= _LONGEST_PAUSE_SECONDS:
            return seconds
    return 0.0


def _seconds_until_slot(url: str, roads: Roads) -> float:
    """Read the status page, which not every server has. osmnx takes one with no limit for busy."""
    timeout = min(_STATUS_TIMEOUT_SECONDS, roads.timeout_seconds)
    try:
        status = requests.get(f"{url}/status", headers={"User-Agent": USER_AGENT}, timeout=timeout)
    except requests.RequestException:
        return 0.0
    if not re.search(r"Rate limit: [1-9]", status.text) or "available now" in status.text:
        return 0.0
    # With no time given, every slot holds a query that is still running.
    waits = [max(int(seconds), 1) for seconds in re.findall(r"in (-?\d+) seconds", status.text)]
    if not waits or min(waits) > _LONGEST_PAUSE_SECONDS:
        raise ServerError(f"{public_address(url)} has no free slot", min(waits, default=0))
    return min(waits)


def _check_reply(response: requests.Response, **_: object) -> None:
    if response.is_redirect:
        return
    check_status(response, "roads.overpass_url")
    url = public_address(response.url)
    try:
        reply = response.json()
        remark, kinds = reply.get("remark"), {e["type"] for e in reply["elements"]}
        whole = all(_NEEDED_KEYS.get(e["type"], {"id"}) <= e.keys() for e in reply["elements"])
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ServerError(f"{url} sent a cut-off reply or an error page") from error
    if remark:
        raise ServerError(f"{url} sent a partial reply, with the remark: {remark}")
    if not whole or ("way" in kinds and "node" not in kinds):
        raise ServerError(f"{url} sent roads without their nodes")


@contextlib.contextmanager
def _osmnx_settings(url: str, timeout: float) -> Iterator[None]:
    ours = {
        "overpass_url": url,
        "requests_timeout": timeout,
        "requests_kwargs": ox.settings.requests_kwargs | {"hooks": {"response": _check_reply}},
        "http_user_agent": USER_AGENT,
        "overpass_rate_limit": False,
        "use_cache": False,
        "doh_url_template": None,
    }
    before = {name: getattr(ox.settings, name) for name in ours}
    # osmnx pins the server's address by replacing this function for the whole process.
    getaddrinfo = socket.getaddrinfo
    vars(ox.settings).update(ours)
    try:
        yield
    finally:
        vars(ox.settings).update(before)
        socket.getaddrinfo = getaddrinfo
