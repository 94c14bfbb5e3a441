"""Ask an Overpass server for a region's roads, through osmnx, and store them as an OSM file.

Only the request is left to osmnx. It would retry without end, accept a partial reply and never
ask again, so a hook judges each response before osmnx sees it, and its cache stays off.
"""

import contextlib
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

from emsgeo.cache import cache_folder
from emsgeo.downloads import USER_AGENT, check_status, connection_errors
from emsgeo.errors import EmsgeoError, ServerError
from emsgeo.region.settings import Roads
from emsgeo.roads.osm_file import FACILITY_TAGS

Reply = dict[str, Any]

_STATUS_TIMEOUT_SECONDS = 15
_LONGEST_SLOT_WAIT_SECONDS = 120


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
    """Send one query once, when the server has a free slot. Raises ServerError to be tried again."""
    url = roads.overpass_url.rstrip("/").removesuffix("/interpreter")
    # One request at a time among all processes that share the cache, as public servers require.
    # The lock also guards osmnx's settings, which are global.
    with filelock.FileLock(cache_folder("locks") / "overpass.lock"), connection_errors(url):
        timeout = min(_STATUS_TIMEOUT_SECONDS, roads.timeout_seconds)
        with _osmnx_settings(url, timeout, _check_slots, overpass_rate_limit=True):
            pause = _overpass._get_overpass_pause(url, default_pause=0)
        if pause > _LONGEST_SLOT_WAIT_SECONDS:
            raise ServerError(f"{url} has no free slot", pause)
        time.sleep(pause)
        # A little longer than the server's own limit, so that its remark arrives first.
        with _osmnx_settings(url, roads.timeout_seconds * 1.05, _check_reply):
            return _overpass._overpass_request(OrderedDict(data=query))


def write_osm_file(replies: list[Reply], url: str, path: Path) -> dict[str, str]:
    """Merge the tiles into one .osm.pbf, so that a download is read exactly as an extract is."""
    elements = {(e["type"], e["id"]): e for reply in replies for e in reply["elements"]}
    if not any(
        kind == "way" and "highway" in e.get("tags", ()) for (kind, _), e in elements.items()
    ):
        raise EmsgeoError(
            f"{url} answered with no roads at all. Try again later, or set roads.overpass_url to a "
            "server that holds this part of the world."
        )
    header = osmium.io.Header()
    if dates := [d for reply in replies if (d := reply.get("osm3s", {}).get("timestamp_osm_base"))]:
        with contextlib.suppress(ValueError):
            time.strptime(min(dates), "%Y-%m-%dT%H:%M:%SZ")
            header.set("osmosis_replication_timestamp", min(dates))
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
    return {}


def _check_slots(response: requests.Response, **_: object) -> None:
    """Stop where osmnx would wait without end for our other queries to finish."""
    if "".join(response.text.split("\n")[4:5]).startswith("Currently"):
        raise ServerError(f"{response.url} is still busy with this address's earlier queries", 5)


def _check_reply(response: requests.Response, **_: object) -> None:
    if response.is_redirect:
        return
    check_status(response, "roads.overpass_url")
    try:
        reply = response.json()
        remark = reply.get("remark")
        nodes = {e["id"] for e in reply["elements"] if e["type"] == "node" and e["lat"] <= 90}
        ways = [e["nodes"] for e in reply["elements"] if e["type"] == "way"]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ServerError(f"{response.url} sent a cut-off reply or an error page") from error
    if remark:
        raise ServerError(f"{response.url} sent a partial reply, with the remark: {remark}")
    if ways and not nodes:
        raise ServerError(f"{response.url} sent roads without their nodes")


@contextlib.contextmanager
def _osmnx_settings(url: str, timeout: float, hook: Any, **more: object) -> Iterator[None]:
    ours = {
        "overpass_url": url,
        "requests_timeout": timeout,
        "requests_kwargs": ox.settings.requests_kwargs | {"hooks": {"response": hook}},
        "http_user_agent": USER_AGENT,
        "overpass_rate_limit": False,
        "use_cache": False,
        "doh_url_template": None,
    } | more
    before = {name: getattr(ox.settings, name) for name in ours}
    # osmnx pins the server's address by replacing this function for the whole process.
    getaddrinfo = socket.getaddrinfo
    vars(ox.settings).update(ours)
    try:
        yield
    finally:
        vars(ox.settings).update(before)
        socket.getaddrinfo = getaddrinfo
