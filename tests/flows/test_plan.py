import json

import numpy as np
import pyogrio
import pytest
import shapely
from numpy.testing import assert_allclose

from emsgeo import InputError
from flows.cli import main
from tests.maps import KM_PER_DEGREE, Map, box, layer, lonlat, road
from tests.recompute import assert_summary_follows_from_layers

DELAYS = ("sites.chute={bls=1,als=2}", "sites.ppe={bls=3,als=4}")


@pytest.fixture
def valley(tmp_path):
    """A road that turns north after 10 km. Z3 has no calls, and Z4 lies beyond r2 of any site."""
    roads = [road((0, 0), (10, 0), (10, 40))]
    zones = [(2, 0), (10, 2), (10, 12), (5, 0), (10, 40)]
    calls = {"bls": [100, 50, 20, 0, 5], "als": [10, 5, 0, 0, 0], "suspected": [0, 2, 0, 0, 0]}
    return Map(tmp_path, roads, [(0, 0), (10, 8)], zones, today=[2, 0], **calls)


def test_layers_hold_the_times_worked_out_by_hand(valley):
    fixed = ("fleet.als=1", "sites.fixed.bls=0", "sites.capacity=1", "standards.alpha=0.6")
    outcome = valley.run("plan", *DELAYS, *fixed, "fleet.busy=0.1")
    assert outcome.summary["vehicles"] == {"S0": [0, 1], "S1": [1, 0]}

    zones = layer(outcome, "zones")
    assert_allclose(zones["minutes_bls"], [2 + 2, 6 + 1 + 3, 4 + 1, 5 + 2, 32 + 1], rtol=1e-5)
    assert_allclose(zones["minutes_als"], [4, 14, 24, 7, 52], rtol=1e-5)
    assert zones["site_bls"].tolist() == ["S0", "S1", "S1", "S0", "S1"]
    assert zones["status"].tolist() == [
        "within_r1",
        "within_r2",
        "within_r1",
        "no_calls",
        "beyond_r2",
    ]
    assert layer(outcome, "stations")["calls"].tolist() == [115, 75]

    trip = layer(outcome, "allocations").query("zone_id == 'Z1' and call == 'ALS'").iloc[0]
    assert (trip["vehicle"], trip["chute"], trip["ppe"], trip["within_r2"]) == ("ALS", 2, 0, True)
    assert_allclose(
        trip.geometry.coords,
        [lonlat(p) for p in [(0, 0), (2, 0), (5, 0), (10, 0), (10, 2)]],
        atol=1e-6,
    )
    assert_summary_follows_from_layers(outcome.folder)


def test_roads_show_the_minutes_to_their_middles(valley):
    roads = layer(valley.run("plan", "fleet.bls=4"), "roads")
    x, y = shapely.get_coordinates(
        shapely.line_interpolate_point(roads.geometry.array, 0.5, normalized=True)
    ).T
    along_km = (x - 30 + y) * KM_PER_DEGREE
    assert_allclose(roads["minutes"], np.minimum(along_km, abs(along_km - 18)), atol=0.01)
    assert roads["length_m"].sum() == pytest.approx(50_000, abs=1)


def test_missed_standards_are_explained(valley):
    summary = valley.run(
        "plan", "standards.r2=15", "standards.alpha=0.99", "sites.chute=0.5"
    ).summary
    assert summary["vehicles"] == {"S0": [1, 0]}
    assert not summary["standards_met"]
    found = summary["shortfall"]
    assert [(r["zone_id"], round(r["best_minutes"], 2)) for r in found["out_of_reach"]] == [
        ("Z4", 32.5)
    ]
    wanting = {(r["zone_id"], r["call"]) for r in found["short_of_vehicles"]}
    assert wanting == {("Z2", "BLS"), ("Z0", "ALS"), ("Z1", "ALS")}
    assert found["below_alpha"][0] == pytest.approx(
        {"call": "BLS", "share": 100 / 175, "best_share": 170 / 175}
    )
    assert any("no ALS vehicle" in warning for warning in summary["warnings"])


def test_share_just_below_the_standard_is_not_rounded_up_to_it(tmp_path):
    region = Map(tmp_path, [road((0, 0), (15, 0))], [(0, 0)], [(5, 0), (15, 0)], bls=[8997, 1003])
    (sentence,) = region.run("plan", "standards.alpha=0.9").summary["shortfall"]["explanation"]
    assert sentence.startswith("89.97% of BLS calls")
    assert "would reach only 89.97%" in sentence


def test_equity_figures(valley):
    valley.edit('als = "als"', "als = 0")
    equity = valley.run("plan", "fleet.bls=4").summary["equity"]
    minutes = np.repeat([2, 6, 4, 32], [100, 50, 20, 5])
    assert equity["p90_minutes"] == pytest.approx(6, abs=1e-3)
    assert equity["mean_minutes"] == pytest.approx(minutes.mean(), abs=1e-3)
    gini = np.abs(minutes[:, None] - minutes).mean() / 2 / minutes.mean()
    assert equity["gini"] == pytest.approx(gini, abs=1e-4)


def test_ppe_by_call_slows_only_the_suspected_calls(tmp_path):
    region = Map(tmp_path, [road((0, 0), (10, 0))], [(0, 0)], [(8, 0)], suspected=[5])
    assert region.run("plan", "sites.ppe=3").summary["coverage"] == 0
    outcome = region.run("plan", "sites.ppe=3", "demand.ppe_rule=call")
    assert outcome.summary["coverage"] == pytest.approx(0.95)
    assert outcome.summary["coverage_without"]["ppe"] == pytest.approx(1)
    assert_allclose(
        layer(outcome, "allocations")[["calls", "minutes"]], [[95, 8], [5, 11]], rtol=1e-5
    )
    assert_summary_follows_from_layers(outcome.folder)


def test_today_is_scored_beside_the_plan(valley):
    valley.edit('als = "als"', "als = 0")
    outcome = valley.run("plan", "fleet.bls=2", "sites.current.bls=today")
    today = outcome.summary["today"]
    assert today["coverage"] == pytest.approx(100 / 175)
    assert (today["calls_gaining"], today["calls_losing"]) == (75, 0)
    (move,) = today["moves"]
    assert (move["from_site"], move["to_site"]) == ("S0", "S1")
    assert move["coverage_gain"] == pytest.approx(70 / 175)
    assert_allclose(layer(outcome, "comparison")["change_bls"], [0, -6, -18, 0, -18], atol=1e-3)

    held = valley.run("plan", "fleet.bls=2", "sites.current.bls=today", "fleet.max_moves=0")
    assert held.summary["vehicles"] == {"S0": [2, 0]}


def test_new_vehicles_are_listed_in_order_of_benefit(tmp_path):
    places = [(0, 0), (25, 0), (50, 0)]
    region = Map(tmp_path, [road(*places)], places, places, bls=[10, 20, 70], today=[1, 0, 0])
    moves = region.run("plan", "fleet.bls=3", "sites.current.bls=today").summary["today"]["moves"]
    assert [(m["from_site"], m["to_site"]) for m in moves] == [(None, "S2"), (None, "S1")]
    assert [m["coverage_gain"] for m in moves] == pytest.approx([0.7, 0.2])


def test_a_vehicle_leaves_a_full_site_before_another_arrives(tmp_path):
    places = [(0, 0), (25, 0)]
    region = Map(tmp_path, [road(*places)], places, places, bls=[1, 1], als=[98, 0], today=[1, 0])
    settings = ("fleet.als=1", "sites.capacity=1", "sites.current.bls=today")
    moves = region.run("plan", *settings).summary["today"]["moves"]
    assert [(m["vehicle"], m["to_site"]) for m in moves] == [("BLS", "S1"), ("ALS", "S0")]


@pytest.mark.parametrize("method", ["ga", "exact"])
def test_dedicated_plan_says_what_is_missing(tmp_path, method):
    region = Map(
        tmp_path, [road((0, 0), (40, 0))], [(0, 0)], [(5, 0), (30, 0)], bls=[1, 1], als=[1, 0]
    )
    settings = ("solver.model=dedicated", f"solver.method={method}", "fleet.bls=0", "fleet.als=1")
    outcome = region.run("plan", *settings)
    summary = outcome.summary
    assert (summary["violation"], summary["coverage"]) == (1, None)
    assert summary["f1"] == pytest.approx(1 / 3)
    assert summary["f2"] == pytest.approx(2 / 35, rel=1e-4)
    (rule,) = summary["shortfall"]["rules"]
    assert (rule["zone_id"], rule["missing"], rule["out_of_reach"]) == ("Z1", 1, 1)
    assert any("fewer vehicles than calls" in w and "Z0" in w for w in summary["warnings"])
    trips = layer(outcome, "allocations")
    assert trips[["zone_id", "call", "vehicle", "reserve"]].to_numpy().tolist() == [
        ["Z0", "ALS", "ALS", False]
    ]


def test_published_algorithm_says_when_it_found_nothing(tmp_path):
    region = Map(tmp_path, [road((0, 0), (40, 0))], [(0, 0)], [(30, 0)], bls=[1])
    summary = region.run("plan", "solver.model=dedicated", "solver.method=ga-published").summary
    assert summary["vehicles"] == {}
    assert any("no vehicle is placed" in warning for warning in summary["warnings"])


def test_dedicated_refuses_fractional_calls_by_zone(tmp_path):
    region = Map(tmp_path, [road((0, 0), (9, 0))], [(0, 0)], [(5, 0), (6, 0)], bls=[1, 0.5])
    with pytest.raises(InputError, match=r"Z1.*pooled"):
        region.run("plan", "solver.model=dedicated")


def test_sites_come_from_the_map_but_not_from_the_neighbours(tmp_path):
    region = Map(tmp_path, [road((0, 0), (20, 0))], [(0, 0)], [box(0, -1, 5, 1), box(5, -1, 10, 1)])
    node = '<node id="{}" lon="{}" lat="{}">{}</node>'.format
    tag = '<tag k="{}" v="{}"/>'.format
    more = [
        node(50, *lonlat((1, 0.1)), tag("amenity", "fire_station") + tag("name", "West")),
        node(51, *lonlat((15, 0.1)), tag("amenity", "clinic") + tag("name", "Next door")),
        node(52, *lonlat((2, 0.1)), tag("amenity", "school")),
        *(node(60 + n, *lonlat(p), "") for n, p in enumerate(box(7, 0.1, 7.2, 0.3)[:4])),
        '<way id="9">',
        *(f'<nd ref="{ref}"/>' for ref in (60, 61, 62, 63, 60)),
        tag("emergency", "ambulance_station") + "</way></osm>",
    ]
    file = tmp_path / "roads.osm"
    file.write_text(file.read_text().replace("</osm>", "".join(more)))
    region.edit('source = "sites.geojson"\nid = "id"', 'source = "osm"')
    outcome = region.run()
    stations = layer(outcome, "stations")
    assert stations["site_id"].tolist() == ["node/50", "way/9"]
    assert_allclose(stations.geometry[1].coords[0], lonlat((7.1, 0.2)), atol=1e-6)
    assert any("Next door" in warning for warning in outcome.summary["warnings"])


def test_own_times_take_the_place_of_roads(valley):
    (valley.folder / "times.csv").write_text("site_id,zone_id,minutes\nS0,Z0,3\nS0,Z1,15\n")
    valley.edit('[roads]\nsource = "roads.osm"', '[times]\nsource = "times.csv"')
    outcome = valley.run("plan", "fleet.bls=0", "fleet.als=1")
    statuses = ["within_r1", "within_r2", "no_route", "no_calls", "no_route"]
    assert layer(outcome, "zones")["status"].tolist() == statuses
    assert list(layer(outcome, "allocations").geometry[2].coords) == [
        lonlat((0, 0)),
        lonlat((10, 2)),
    ]
    assert layer(outcome, "roads").empty
    assert_summary_follows_from_layers(outcome.folder)


def test_plan_that_answers_no_call_still_gives_results(tmp_path):
    outcome = Map(tmp_path, [road((0, 0), (9, 0))], [(0, 0)], [(5, 0)], bls=[0], als=[9]).run()
    assert (outcome.summary["coverage"], outcome.summary["violation"]) == (0, 1)
    assert outcome.summary["equity"]["p90_minutes"] is None
    assert layer(outcome, "allocations").empty


def test_demo_writes_every_file_and_keeps_edits(tmp_path, capsys):
    assert main(["demo", "--direct", "--out", str(tmp_path)]) == 0
    latest = tmp_path / "demo" / "latest"
    files = {"plan.gpkg", "summary.json", "report.html", "plan.qgz", "stations.csv", "zones.csv"}
    assert {file.name for file in latest.iterdir()} == files
    layers = {"stations", "zones", "demand_points", "allocations", "roads", "response_times"}
    assert layers <= set(pyogrio.list_layers(latest / "plan.gpkg")[:, 0])
    summary = json.loads((latest / "summary.json").read_bytes(), parse_constant=pytest.fail)
    assert "made up" in summary["region"]
    assert "OpenStreetMap" in summary["attribution"][0]
    assert "High Crag" in capsys.readouterr().out
    assert_summary_follows_from_layers(latest)

    region = tmp_path / "demo" / "inputs" / "demo.toml"
    region.write_text(
        region.read_text(encoding="utf-8").replace("bls = 4", "bls = 5"), encoding="utf-8"
    )
    assert main(["demo", "--direct", "--out", str(tmp_path)]) == 0
    assert "Your edits to demo.toml are kept" in capsys.readouterr().out
    assert json.loads((latest / "summary.json").read_bytes())["settings"]["fleet"]["bls"] == 5


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("fleet.bsl=1", "bls"),
        ("standards.r2=5", "r2"),
        ("zones.id=code", "code"),
        ("roads.source=zones.geojson", "OpenStreetMap"),
        ("roads.sha256=" + "a" * 64, "SHA-256"),
        ("name=Elsewhere", "holds the runs of"),
    ],
)
def test_mistake_exits_2_and_leaves_results_alone(valley, capsys, override, cause):
    valley.run()
    before = {path: path.read_bytes() for path in valley.out.rglob("*") if path.is_file()}
    capsys.readouterr()
    assert (
        main(["plan", str(valley.file), "--direct", "--out", str(valley.out), "--set", override])
        == 2
    )
    message = capsys.readouterr().err
    assert cause in message
    assert "Traceback" not in message
    assert {path: path.read_bytes() for path in valley.out.rglob("*") if path.is_file()} == before


def test_check_lists_problems_of_inputs_and_roads_together(valley, capsys):
    assert main(["check", str(valley.file)]) == 0
    assert "50 km" in capsys.readouterr().out
    (valley.folder / "roads.osm").write_text("<osm")
    assert main(["check", str(valley.file), "--set", "sites.capacity=bays"]) == 2
    message = capsys.readouterr().err
    assert "bays" in message
    assert "roads.osm" in message
    (valley.folder / "sites.geojson").unlink()
    assert main(["check", str(valley.file)]) == 2
    message = capsys.readouterr().err
    assert "sites.geojson" in message
    assert "roads.osm" in message


@pytest.mark.parametrize(("minutes", "coverage"), [(8.7, 0), (8.69999, 1)])
def test_decimals_that_add_up_to_a_standard_are_not_within_it(tmp_path, minutes, coverage):
    region = Map(tmp_path, [], [(0, 0)], [(4, 0)], suspected=[1])
    (tmp_path / "t.csv").write_text(f"site_id,zone_id,minutes\nS0,Z0,{minutes}\n", encoding="utf-8")
    region.edit('[roads]\nsource = "roads.osm"', '[times]\nsource = "t.csv"')
    outcome = region.run("plan", "sites.chute=1.2", "sites.ppe=0.1")
    assert outcome.summary["coverage"] == coverage
    assert layer(outcome, "allocations")["within_r1"].tolist() == [bool(coverage)]
