"""A real server fires the schedule."""

import os
import re
import signal
import socket

import pytest
import requests

from tests.flows.county import Api, County, have_ended, is_bridge, sender_of, wait_for
from tests.servers import Gate

pytestmark = pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")


def test_schedule_outlives_a_killed_run_and_reports_a_lost_bridge(
    county, overpass, start, tmp_path
):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    # The one ALS vehicle stands in town, and needs the bridge for the three villages beyond it.
    county.edit("als = 2", "als = 1")
    overpass.faults.append(gate := Gate())
    arguments = ["inputs/demo.toml", "--interval", "2", "--out", "out", "--workers", "2"]
    serve = start("serve", *arguments, "--port", port, cwd=tmp_path)
    ui = serve.wait_for(lambda: re.search(r"Prefect UI: (\S+)\n", serve.output))[1]
    assert ui == f"http://127.0.0.1:{port}"
    assert "<html" in requests.get(ui, headers={"Accept": "text/html"}, timeout=120).text
    api = Api(f"{ui}/api")
    (deployment,) = api.find("deployments", deployments={"name": {"any_": ["demo"]}})
    assert deployment["parameters"]["region_file"] == str(county.file)

    def states():
        runs = api.find("flow_runs", deployments={"id": {"any_": [deployment["id"]]}})
        return [run["state_name"] for run in runs]

    # While the first run hangs, later firings neither start nor pile up.
    serve.wait_for(gate.reached.is_set)
    serve.wait_for(lambda: states().count("Skipped") >= 2)
    assert serve.output.count("refreshing") == 1
    sender_of(overpass.requests[0], serve.children).kill()

    serve.wait_for(lambda: county.runs)
    overpass.remove_ways(is_bridge)
    serve.wait_for(lambda: "changes" in county.summary if len(county.runs) == 2 else False)
    slowed = {zone["name"] for zone in county.summary["changes"]["zones"]}
    assert slowed == {"Overwater", "Birch Bank", "Orchard End"}
    assert states().count("Crashed") == 1

    overpass.always = gate = Gate()
    serve.wait_for(gate.reached.is_set)
    children = serve.children
    serve.process.terminate()
    assert "Stopped." in serve.ends_with(0)
    wait_for(lambda: have_ended(children))
    county.assert_whole()
    assert len(county.runs) == 2


def test_cron_on_the_users_server_is_paused_by_ctrl_c(tmp_path, prefect, start):
    county = County(tmp_path, "vale & dale")
    schedule = ["--cron", "0 3 29 2 *", "--timezone", "Asia/Taipei", "--set", "fleet.als=3"]
    serve = start(*county.arguments("serve", *schedule), PREFECT_API_URL=prefect.url)
    serve.wait_for(lambda: "Ctrl-C" in serve.output)

    def deployment():
        return next(found for found in prefect.find("deployments") if "dale" in found["name"])

    (schedule,) = (entry["schedule"] for entry in deployment()["schedules"])
    assert (schedule["cron"], schedule["timezone"]) == ("0 3 29 2 *", "Asia/Taipei")
    assert not deployment()["paused"]
    os.killpg(serve.process.pid, signal.SIGINT)
    assert "what-if" in serve.ends_with(0)
    assert deployment()["paused"]
