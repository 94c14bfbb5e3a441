import random
import re
import subprocess
import sys
from pathlib import Path

import pytest

from emsgeo import InputError, load_region
from emsgeo.region.faults import all_keys

REGION = """\
# A made-up vallée
[zones]
source = "data/zones.csv"
population = "people"
[demand]
calls_per_1000 = 56
[sites]
source = "osm"
chute = 1.5
[fleet]
bls = 2
als = 1
[standards]
r1 = 10
r2 = 20
alpha = 0.9
"""


@pytest.fixture
def load(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "zones.csv").touch()

    def load(content=REGION, *overrides):
        path = tmp_path / "vale.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_region(path, overrides)

    return load


def problems(load, *arguments):
    with pytest.raises(InputError) as caught:
        load(*arguments)
    return caught.value.problems


@pytest.mark.parametrize(
    "content",
    [
        REGION,
        REGION.encode("utf-8-sig"),
        REGION.replace("\n", "\r\n").encode("utf-16"),
        REGION.replace('"data/zones.csv"', r"'data\zones.csv'"),
        REGION.replace("data/zones", r".\\data\\zones"),
    ],
)
def test_files_as_notepad_saves_them(load, tmp_path, content):
    region = load(content)
    assert Path(region.zones.source) == (tmp_path / "data" / "zones.csv").resolve()
    assert (region.name, region.sites.source, region.roads.source) == ("vale", "osm", "overpass")


@pytest.mark.parametrize(
    ("old", "new", "fix"),
    [
        ("data/zones.csv", r"C:\Users\z.csv", r"Write: source = 'C:\Users\z.csv'"),
        ("data/zones.csv", r"data\new\towns.csv", r"Use single quotes: 'data\new\towns.csv'"),
        ('"people"', "“people”", 'line 4: quotes must be straight. Write: population = "people"'),
        ('"people"', "people", "Write: population = 'people'"),
        ("0.9", "0,9", "Write: alpha = 0.9"),
        ("0.9", "90%", "Write: alpha = 0.9"),
        ("0.9", "90", "For 90%, write 0.9"),
        ("als = 1", "als = 1\nals = 2", "line 13: als = 2 repeats a key"),
        ("zones.csv", "zone.csv", "Did you mean zones.csv?"),
        ("chute", "chutes", "sites.chutes is not a known key. Did you mean sites.chute?"),
        ("als = 1", "als = 1\nseed = 3", "Did you mean solver.seed?"),
        ("r1 = 10\n", "", "standards.r1 is missing"),
        ("# A", "file = 1\n#", "file is not a known key"),
    ],
)
def test_a_slip_gets_a_message_that_shows_the_fix(load, old, new, fix):
    (problem,) = problems(load, REGION.replace(old, new))
    assert "vale.toml" in problem
    assert fix in problem


def test_a_code_page_is_refused_with_the_remedy(load):
    assert "line 1: the text is not UTF-8" in problems(load, REGION.encode("cp1252"))[0]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("standards.r2=10", "r2 (10) must be above r1 (10)"),
        ("standards.r1=nan", "standards.r1 (from --set) must be a finite number"),
        ("fleet.bls=-1", "fleet.bls (from --set) must be 0 or more, but is -1"),
        ("fleet.bls=2.5", "must be a whole number"),
        ("fleet.bls=true", "must be a whole number"),
        ("fleet.bls=9999999", "must be at most 5,000"),
        ("fleet.bls=0 fleet.als=0", "has no vehicle"),
        ("sites.chute=-1", "sites.chute (from --set) must be a number of 0 or more"),
        ("sites.chute.als=nan", "sites.chute.als (from --set) must be a number of 0 or more"),
        ("sites.current=3", "must be a table with the keys bls, als"),
        ("demand.als_share=10", "must be a share from 0 to 1"),
        ("demand.bls=1", "has both calls_per_1000 and bls"),
        ("demand={bls=1,suspected_bls=2}", "suspected_bls (2) is more than bls (1)"),
        ("demand={bls=1,als_share=0.1}", "als_share cannot be used with bls"),
        ("demand={calls='data/zones.csv'}", "Say how long a time the calls cover"),
        ("zones={source='data/zones.csv'}", "demand.calls_per_1000 needs it"),
        ("zones.encoding=ansii", "must name an encoding"),
        ("zones.delimiter=tab", r'or "\t" for a tab'),
        ("zones.sha256=abc", "must be 64 hexadecimal digits"),
        ("zones.where.a=[]", "zones.where.a (from --set) must list at least one value"),
        ("zones.source=ftp://localhost/z.csv", "starts with http"),
        ("times.source=data/zones.csv", 'cannot be "osm" with [times]'),
        ("times=data/zones.csv sites=data/zones.csv roads.buffer_km=1", "the place of [roads]"),
        ("fleet.max_moves=1", "needs today's vehicles"),
        ("solver.method=ga-published", 'needs model = "dedicated"'),
        ("solver.method=best", "must be 'ga', 'ga-published' or 'exact'"),
        ("solver.population=8 solver.selection=9", "selection (9) is above population (8)"),
        ("solver.population=8 solver.elite=8", "elite (8) leaves no room for children"),
        ("solver.crossover_points=0", "must be 1 or more"),
        ("solver.mutation_points=0", "must be 1 or more"),
        ("solver.model=dedicated", "takes whole calls"),
        (
            "solver.model=dedicated demand={bls=1,ppe_rule='call'}",
            "ppe_rule (from --set) works only",
        ),
        ("roads.speeds.primery=70", "Did you mean primary?"),
        ("roads.closed=[1.5]", "roads.closed (from --set) must be a whole number"),
        ("roads.closed={source='data/zones.csv',layr='a'}", "Did you mean roads.closed.layer?"),
        ("fleet.als", "write a key and a value"),
        ("fleet.als.x=1", "has no keys of its own"),
    ],
)
def test_impossible_values_and_contradictions(load, overrides, words):
    (problem,) = problems(load, REGION, *overrides.split())
    assert words in problem


def test_all_faults_come_at_once(load):
    found = problems(load, REGION.replace("zones.csv", "gone"), "fleet.bls=-1", "solver.sed=1")
    assert [problem.split()[1] for problem in found] == ["fleet.bls", "solver.sed", "zones.source"]


def test_overrides(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path / "data")
    overrides = (
        "fleet.als = 10",
        "name=Upper Vale",
        "sites.chute.als=slow",
        "roads.closed=zones.csv",
    )
    region = load(REGION, *overrides)
    assert (region.fleet.als, region.name, region.overrides) == (10, "Upper Vale", overrides)
    assert (region.sites.chute.bls, region.sites.chute.als) == (1.5, "slow")
    assert region.roads.closed.source == region.zones.source


def test_any_value_for_any_key_gives_a_region_or_our_own_error(load):
    values = [
        "-1",
        "0.5",
        "inf",
        "9" * 400,
        "true",
        "''",
        "a",
        "[]",
        "[[1]]",
        "{}",
        "{a=1}",
        "1979-05-27",
    ]
    rng, refused = random.Random(0), 0
    for key in all_keys():
        for value in rng.sample(values, 3):
            try:
                assert load(REGION, f"{'.'.join(key)}={value}").fleet.bls >= 0
            except InputError:
                refused += 1
    assert refused > 100


def test_the_manual_lists_every_key():
    manual = (Path(__file__).parents[3] / "docs" / "region-file.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", manual))))
    assert {key[-1] for key in all_keys()} - documented == set()


def test_loading_needs_no_heavy_library():
    code = (
        "import sys, emsgeo.region.loading; print({'numpy', 'shapely', 'prefect'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
