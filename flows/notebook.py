"""Parts of the pipeline for use in a notebook. They share the cache and write no results."""

from collections.abc import Sequence
from pathlib import Path

import networkx as nx

from emsgeo import load_region
from emsgeo.journal import Journal
from emsgeo.roads.area import road_area
from emsgeo.roads.closing import close_roads
from emsgeo.roads.graph import to_networkx
from emsgeo.roads.loading import RoadSource
from flows import preparation
from flows.steps import Steps
from solver import Problem


def load_problem(region_file: str | Path, overrides: Sequence[str] = ()) -> Problem:
    """The region as arrays for ``solver.solve``, with zones and sites in their files' order."""
    region = load_region(region_file, overrides)
    journal, steps = Journal(), Steps(region.name)
    problem = preparation.prepare(region, journal, None, steps).problem
    _close(journal, steps)
    return problem


def road_graph(region_file: str | Path, overrides: Sequence[str] = ()) -> nx.MultiDiGraph:
    """The open roads as a graph in osmnx's conventions, with ``travel_time`` in seconds."""
    region = load_region(region_file, overrides)
    journal, steps = Journal(), Steps(region.name)
    area = road_area(region, *preparation.read_places(region, journal, steps))
    _, network = preparation.read_roads(RoadSource(region, area, journal), None, steps)
    graph = to_networkx(close_roads(network, region, journal))
    _close(journal, steps)
    return graph


def _close(journal: Journal, steps: Steps) -> None:
    journal.keep_downloads()
    for sentence in journal.warnings:
        steps.display.say(sentence)
