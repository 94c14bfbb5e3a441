"""Killed runs, full disks, runs at once and files that other programs hold or change."""

import contextlib
import json
import sqlite3

import pytest

from tests.flows.county import is_bridge
from tests.servers import Gate


def test_killed_runs_lose_nothing_and_block_nothing(county, overpass, start, tmp_path):
    assert county.run("plan") == 0
    before = county.results()
    overpass.remove_ways(is_bridge)
    for moment in (".npz", "summary.json", "os.symlink"):
        command = start(
            tmp_path, moment, *county.arguments("refresh", "--direct"), module="tests.killing"
        )
        assert command.process.wait() not in (0, 1, 2), command.output
        county.assert_whole()
        assert before.items() <= county.results().items()
    # The last one lacked only its publishing, which the next run completes.
    assert county.run("refresh") == 0
    assert county.summary["run"] == county.runs[1] == county.runs[-1]
    assert county.summary["changes"]["roads"]["removed"]["count"] == 1
    assert not list(county.folder.glob(".unfinished*"))


@contextlib.contextmanager
def files_no_larger_than(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


# GDAL warns of each write that fails.
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_full_disk_loses_nothing(county, overpass, capsys):
    assert county.run("plan") == 0
    before = county.results()
    overpass.remove_ways(is_bridge)
    # Too small for the download, for the cached network, and for more and more of plan.gpkg.
    for size in (2_000, 8_000, 60_000, 130_000):
        with files_no_larger_than(size):
            status = county.run("refresh")
        assert status == 1
        assert "Traceback" not in capsys.readouterr().err
        assert county.results() == before
    assert county.run("refresh") == 0
    assert county.summary["changes"]["roads"]["removed"]["count"] == 1


def test_second_run_waits_for_the_first_and_finds_nothing_new(county, overpass, start):
    overpass.faults.append(gate := Gate())
    first = start(*county.arguments("refresh", "--direct"))
    first.wait_for(gate.reached.is_set)
    second = start(*county.arguments("refresh", "--direct"))
    second.wait_for(lambda: "waiting for another run" in second.output)
    gate.opened.set()
    first.ends_with(0)
    assert "no change" in second.ends_with(0)
    assert len(county.runs) == 1


def test_rerun_while_the_plan_is_being_edited(county, overpass):
    assert county.run("plan") == 0
    overpass.remove_ways(is_bridge)
    with contextlib.closing(sqlite3.connect(county.folder / "latest" / "plan.gpkg")) as held:
        held.executescript("pragma journal_mode = wal; begin exclusive; create table notes (a)")
        assert county.run("refresh") == 0
        held.commit()
        assert held.execute("select count(*) from notes").fetchone() == (0,)
    county.assert_whole()
    assert county.summary["changes"]["roads"]["removed"]["count"] == 1


def test_damaged_or_edited_run_is_named_and_passed_over(county):
    assert county.run("plan") == 0
    sound = county.summary
    file = county.folder / county.runs[0] / "summary.json"
    file.write_text(json.dumps(sound | {"vehicles": {"S8": [4, 2]}}), encoding="utf-8")
    assert county.run("refresh") == 0
    assert county.summary["vehicles"] == sound["vehicles"]
    assert "changes" not in county.summary
    assert any(file.parent.name in warning for warning in county.summary["warnings"])

    (county.folder / "latest" / "plan.gpkg").unlink()
    assert county.run("refresh") == 0
    assert (county.folder / "latest" / "plan.gpkg").is_file()

    # The run before this one is sound and up to date, but it is not the one that users see.
    (county.folder / county.runs[-1] / "summary.json").write_bytes(b"")
    assert county.run("refresh") == 0
    assert county.summary["vehicles"] == sound["vehicles"]


def test_only_so_many_runs_are_kept(county):
    county.edit("[fleet]", "[runs]\nkeep = 1\n[fleet]")
    assert county.run("plan") == county.run("plan") == 0
    assert county.runs == [county.summary["run"]]
