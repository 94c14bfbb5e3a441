import sqlite3

import geopandas as gpd
import pytest

from emsgeo import InputError
from tests.maps import Map, layer, road, write_features

WEST, EAST = road((0, 0), (4, 0)), road((5, 0), (9, 0))
BRIDGE = road((4, 0), (5, 0), bridge="yes")
FORD = road((4, 0), (4, 4), (5, 4), (5, 0))
ROADS = [WEST, BRIDGE, EAST, FORD]


@pytest.fixture
def river(tmp_path):
    """Z1 is 9 minutes from S0 over the bridge, and 17 by the ford."""
    region = Map(tmp_path, ROADS, [(0, 0), (9, 0)], [(0, 0), (9, 0)], bls=[100, 60])
    region.edit("r1 = 10", "r1 = 8")
    assert region.run().summary["vehicles"] == {"S0": [1, 0]}
    return region


def changed_roads(outcome):
    roads = outcome.summary["changes"]["roads"]
    return {
        change: [way["osmid"] for way in rows["ways"]]
        for change, rows in roads.items()
        if rows["count"]
    }


def test_edits_that_no_route_depends_on_are_no_change(river):
    footpath = road((0, 0), (0, 1), highway="footway")
    river.draw([road((0, 0), (4, 0), name="Renamed", surface="asphalt"), *ROADS[1:], footpath])
    river.edit("[fleet]", "# a comment\n[fleet]")
    assert not river.run("refresh").changed
    assert len(list((river.out / "region").glob("2*"))) == 1


def test_what_if_is_no_baseline(river):
    river.run("plan", "fleet.bls=2")
    assert not river.run("refresh").changed


def test_lost_bridge_is_reported_with_the_zones_that_it_slows(river):
    river.edit("r2 = 20", "r2 = 15")
    river.run()
    river.draw([WEST, None, EAST, FORD])
    outcome = river.run("refresh")
    changes = outcome.summary["changes"]
    assert changed_roads(outcome) == {"removed": ["2"]}
    assert changes["roads"]["removed"]["km"] == pytest.approx(1, abs=1e-3)
    (zone,) = changes["zones"]
    assert (zone["zone_id"], zone["status_before"], zone["status"]) == (
        "Z1",
        "within_r2",
        "beyond_r2",
    )
    assert (zone["minutes_before"], zone["minutes"]) == pytest.approx((9, 17), abs=1e-3)
    assert zone["crossed_standard"]
    assert changes["previous_plan"]["violation"] == pytest.approx(60 / 160)
    assert changes["moves"] == []
    assert layer(outcome, "changes")["change"].tolist() == ["removed", "zone_slower"]
    assert not river.run("refresh").changed


@pytest.mark.parametrize(
    ("roads", "expected"),
    [
        ([*ROADS, road((2, 0), (2, -1))], {"added": ["5"]}),
        ([road((0, 0), (4, 0), maxspeed="30"), *ROADS[1:]], {"slowed": ["1"]}),
        ([road((0, 0), (4, 0), maxspeed="80"), *ROADS[1:]], {"quickened": ["1"]}),
        ([WEST, road((4, 0), (5, 0), oneway="-1"), EAST, FORD], {"direction": ["2"]}),
        ([road((0, 0), (1.3, 0)), *ROADS[1:], road((1.3, 0), (4, 0))], {}),
        ([road((0, 0), (4, 0), osmid="77"), *ROADS[1:]], {}),
    ],
    ids=["added", "slowed", "quickened", "one-way", "split by a mapper", "renumbered"],
)
def test_kinds_of_change(river, roads, expected):
    river.draw(roads)
    assert changed_roads(river.run("refresh")) == expected


@pytest.mark.parametrize("start", [1.0, 1.27, 1.49])
@pytest.mark.parametrize("km", [0.012, 0.11, 0.8])
def test_washout_and_repair_have_their_own_length(river, start, km):
    river.draw([road((0, 0), (start, 0)), *ROADS[1:], road((start + km, 0), (4, 0))])
    washout = river.run("refresh")
    river.draw(ROADS)
    for change, outcome in (("removed", washout), ("added", river.run("refresh"))):
        assert changed_roads(outcome) == {change: ["1"]}
        assert outcome.summary["changes"]["roads"][change]["km"] == pytest.approx(km, abs=0.011)


def test_new_closure_at_a_point_is_a_road_removed(river):
    write_features(river.folder / "slide.geojson", [(1.27, 0)])
    river.edit("[zones]", 'closed = "slide.geojson"\n[zones]')
    assert changed_roads(river.run("refresh")) == {"removed": ["1"]}


@pytest.mark.parametrize("closed", ["[2]", '"slide.geojson"'])
def test_refresh_goes_on_when_the_map_catches_up_with_a_closure(river, closed):
    write_features(river.folder / "slide.geojson", [(4.5, 0)])
    river.edit("[zones]", f"closed = {closed}\n[zones]")
    river.run()
    river.draw([WEST, None, EAST, FORD])
    assert any("remove the closure" in text for text in river.run("refresh").summary["warnings"])
    with pytest.raises(InputError, match="remove the closure"):
        river.run()


def test_road_redrawn_a_few_metres_aside_is_the_same_road(river):
    river.draw([road((0, 0), (1, 0.006), (3, -0.004), (4, 0)), *ROADS[1:]])
    assert changed_roads(river.run("refresh")) == {}


def test_ways_drawn_over_each_other_are_each_compared_with_itself(river):
    for fast, slow, command in (("60", "30", "plan"), ("50", "20", "refresh")):
        river.draw([*ROADS, *(road((9, 0), (9.3, 0), maxspeed=kph) for kph in (fast, slow))])
        outcome = river.run(command)
    assert {kind: sorted(ids) for kind, ids in changed_roads(outcome).items()} == {
        "slowed": ["5", "6"]
    }


def test_reversed_one_way_ring(river):
    ring = [(9, 0), (9.1, 0), (9.1, 0.1), (9, 0)]
    river.draw([*ROADS, road(*ring, oneway="yes")])
    river.run()
    river.draw([*ROADS, road(*ring[::-1], oneway="yes")])
    assert changed_roads(river.run("refresh")) == {"direction": ["5"]}


def test_reversed_one_way_street(river):
    river.draw([WEST, road((4, 0), (5, 0), oneway="yes"), EAST, FORD])
    river.run()
    river.draw([WEST, road((4, 0), (5, 0), oneway="-1"), EAST, FORD])
    assert changed_roads(river.run("refresh")) == {"direction": ["2"]}


def test_vehicle_moves_for_a_gain_that_is_stated(river):
    river.draw([*ROADS, road((0, 0), (4.5, -0.5), (9, 0), oneway="-1", highway="trunk")])
    outcome = river.run("refresh")
    (move,) = outcome.summary["changes"]["moves"]
    assert (move["from_site"], move["to_site"]) == ("S0", "S1")
    assert move["coverage_gain"] == pytest.approx(60 / 160)


@pytest.mark.parametrize("model", ["pooled", "dedicated"])
@pytest.mark.parametrize("home", [0, 1])
def test_previous_plan_is_kept_on_a_tie(tmp_path, home, model):
    near, far = [road((0, 0), (5, 0)), road((5, 0), (10, 0))][:: 1 - 2 * home]
    region = Map(
        tmp_path, [near, (far[0], {"highway": "track"})], [(0, 0), (10, 0)], [(5, 0)], bls=[1]
    )
    region.edit("[fleet]", f'[solver]\nmodel = "{model}"\n[fleet]')
    assert region.run().summary["vehicles"] == {f"S{home}": [1, 0]}
    region.draw([near, far])
    assert region.run("refresh").summary["vehicles"] == {f"S{home}": [1, 0]}


def test_changed_setting_is_named_while_the_last_plan_is_locked(river):
    river.edit("bls = 1\n", "bls = 2\n")
    qgis = sqlite3.connect(river.out / "region" / "latest" / "plan.gpkg")
    qgis.execute("BEGIN EXCLUSIVE")
    changes = river.run("refresh").summary["changes"]
    qgis.close()
    assert changes["settings"] == [{"key": "fleet.bls", "before": 1, "after": 2}]
    assert [(move["from_site"], move["to_site"]) for move in changes["moves"]] == [(None, "S1")]
    assert changes["zones"] == []


def test_edited_table_of_a_shapefile_is_a_changed_input(river):
    zones = gpd.read_file(river.folder / "zones.geojson")
    zones.to_file(river.folder / "zones.shp")
    river.edit("zones.geojson", "zones.shp")
    river.run()
    zones.assign(bls=[100, 61]).to_file(river.folder / "zones.shp")
    assert river.run("refresh").summary["changes"]["inputs"] == ["zones"]


def test_site_that_is_gone_is_named(river):
    river.edit('id = "id"\ncapacity', 'id = "id"\nwhere = { id = "S1" }\ncapacity')
    summary = river.run("refresh").summary
    assert summary["vehicles"] == {"S1": [1, 0]}
    assert any("no longer has" in warning and "S0" in warning for warning in summary["warnings"])


def test_way_of_no_length_is_no_road_added(river):
    river.draw([*ROADS, road((4, 0), (4, 0))])
    assert changed_roads(river.run("refresh")) == {}


def test_change_of_model_moves_no_vehicle_that_stays(tmp_path):
    region = Map(tmp_path, [WEST], [(0, 0)], [(4, 0)], bls=[1])
    region.run()
    region.edit("[fleet]", '[solver]\nmodel = "dedicated"\n[fleet]')
    summary = region.run("refresh").summary
    assert summary["changes"]["moves"] == summary["changes"]["zones"] == []
    assert any("under the pooled model" in warning for warning in summary["warnings"])


def test_new_credit_reaches_the_results(river):
    river.edit("[roads]", 'attribution = ["A made-up census"]\n[roads]')
    assert "A made-up census" in river.run("refresh").summary["attribution"]
