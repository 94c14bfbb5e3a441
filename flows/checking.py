"""``emsgeo check``: read every input and list all problems, without routing or solving."""

import geopandas as gpd
import shapely
from rich.console import Console

from emsgeo import InputError
from emsgeo.inputs.check import check_inputs
from emsgeo.journal import Journal
from emsgeo.region.settings import Region
from emsgeo.roads.area import road_area
from emsgeo.roads.closing import close_roads
from emsgeo.roads.demand_points import demand_points
from emsgeo.roads.loading import RoadSource
from emsgeo.travel import flatten, refuse_distant_roads, report_gaps
from flows import preparation
from flows.closing_words import print_facts, print_warnings
from flows.steps import Steps

Facts = list[tuple[str, str]]


def check(region: Region) -> int:
    """Print what was read; raise one InputError that holds every problem."""
    journal, steps, console = Journal(), Steps(region.name), Console()
    found = steps.run("inputs", lambda: check_inputs(region, journal), online=True)
    facts, problems = list(found.facts), list(found.problems)
    try:
        if not region.times:
            facts += _check_roads(region, found.zones, found.sites, journal, steps)
    except InputError as error:
        problems += error.problems
    print_facts(facts, console)
    print_warnings(journal.warnings, console)
    if problems:
        raise InputError(*problems)
    journal.keep_downloads()
    console.print("No problems found.")
    return 0


def _check_roads(
    region: Region,
    zones: gpd.GeoDataFrame | None,
    sites: gpd.GeoDataFrame | None,
    journal: Journal,
    steps: Steps,
) -> Facts:
    if zones is None and (
        region.roads.from_overpass or "buffer_km" in region.roads.model_fields_set
    ):
        return [("Roads", "not checked, as they depend on the zones")]
    area = shapely.Polygon() if zones is None else road_area(region, zones, sites)
    source = RoadSource(region, area, journal)
    if source.overpass_queries():
        return [("Roads", f"not checked; plan will download them from {region.roads.overpass_url}")]
    file, network = preparation.read_roads(source, None, steps)
    facts = [("Roads", f"{len(network.ways):,} ways, {network.length_m.sum() / 1000:,.0f} km")]
    if zones is not None and region.sites.from_osm:
        sites = preparation.find_sites(source, file, zones)
        facts.append(("Sites on the map", f"{len(sites):,}"))
    if zones is not None:
        flat = flatten(close_roads(network, region, journal), zones)
        points = {"zone": (zones, demand_points(zones.geometry.to_numpy(), network, flat.plane))}
        if sites is not None:
            points["site"] = (sites, shapely.get_coordinates(sites.geometry))
        for what, (places, lonlat) in points.items():
            joins = flat.join(lonlat)
            refuse_distant_roads(region, joins, what)
            report_gaps(places, joins, what, region.roads, journal)
    return facts
