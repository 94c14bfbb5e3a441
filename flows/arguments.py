"""The command line's grammar. It loads nothing, so that ``--help`` answers at once."""

import argparse
import math
from collections.abc import Callable

_MOST_WORKERS = 256


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="emsgeo",
        description="Decide where a rural service should station its ambulances.",
        epilog="The exit status is 0 on success, 2 if your input is at fault, and 1 otherwise.",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, regions: int | str = 0) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose)
        if regions:
            sub.add_argument("regions", nargs=regions, metavar="REGION.toml")
        return sub

    demo = command("demo", "try it on a made-up county, whose files you can copy; needs no network")
    init = command("init", "draft a region file from your zones and sites")
    check = command("check", "report what your files hold, and what is wrong with them", 1)
    plan = command("plan", "place the vehicles and write the results", "+")
    refresh = command("refresh", "get today's roads, and replan unless nothing differs", "+")
    sweep = command("sweep", "the best plan over a range of fleets and coverage weights", 1)
    closures = command(
        "closures", "rank the roads that the plan uses by the cost of losing them", 1
    )
    simulate = command("simulate", "replay years of random calls against the plan", 1)

    serve = command("serve", "keep refreshing on a timetable, until it is stopped", "+")
    experiment = command("experiment", "the paper's parameter study; it resumes if interrupted")

    writing = (demo, plan, refresh, sweep, closures, simulate)
    for sub in (*writing, check, serve):
        _add_set(sub)
    for sub in (*writing, serve, experiment):
        sub.add_argument(
            "--out", default="outputs", metavar="DIR", help="parent of the results (outputs)"
        )
    for sub in (*writing, experiment):
        sub.add_argument("--direct", action="store_true", help="run the steps without Prefect")
    for sub, default in ((plan, "1"), (refresh, "1"), (experiment, "one for each core")):
        _add_workers(sub, default)
    refresh.add_argument(
        "--accept",
        action="store_true",
        help="take roads that have lost over a fifth of their length",
    )
    _add_init(init)
    _add_sweep(sweep)
    _add_serve(serve)
    _add_experiment(experiment)
    return parser


def _add_set(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        dest="overrides",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key of the region file, as in fleet.als=10; repeatable",
    )


def _add_workers(parser: argparse.ArgumentParser, default: str) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        type=_whole(1, _MOST_WORKERS),
        metavar="N",
        help=f"processes of a local Dask cluster ({default})",
    )
    where.add_argument(
        "--dask", metavar="ADDRESS", help="the scheduler of an existing Dask cluster"
    )


def _add_serve(parser: argparse.ArgumentParser) -> None:
    when = parser.add_mutually_exclusive_group(required=True)
    when.add_argument("--cron", metavar="LINE", help='such as "0 3 * * 1" for 03:00 on Mondays')
    when.add_argument("--interval", type=_whole(1, 10**9), metavar="SECONDS")
    parser.add_argument("--timezone", metavar="ZONE", help="of --cron, such as Asia/Taipei (UTC)")
    parser.add_argument(
        "--port", type=_whole(1, 65535), help="of the local Prefect server (4200, or any free one)"
    )
    parser.add_argument(
        "--workers",
        type=_whole(1, _MOST_WORKERS),
        default=1,
        metavar="N",
        help="regions to refresh at once (1)",
    )


def _add_experiment(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sizes", nargs="+", choices=("small", "medium", "large"), help="of the instances (all)"
    )
    parser.add_argument(
        "--runs", type=_whole(1, 10_000), default=100, metavar="N", help="of each setting (100)"
    )


def _add_init(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("zones", metavar="ZONES", help="census polygons or points")
    parser.add_argument("sites", metavar="SITES", nargs="?", help="candidate sites (from the map)")
    parser.add_argument("--roads", metavar="FILE", help="an OpenStreetMap extract")
    parser.add_argument("--table", metavar="FILE", help="a census table to join to the zones")
    parser.add_argument("--output", default="region.toml", metavar="FILE", help="(region.toml)")


def _add_sweep(parser: argparse.ArgumentParser) -> None:
    for kind in ("bls", "als"):
        parser.add_argument(
            f"--{kind}",
            type=_sizes,
            metavar="FROM:TO",
            help=f"numbers of {kind.upper()} vehicles to try (some on either side of the fleet's)",
        )
    parser.add_argument(
        "--weights",
        type=_share,
        nargs="+",
        metavar="W",
        help="coverage weights (0 0.25 0.5 0.75 1)",
    )


def _whole(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a whole number from {least} to {most:,}"
            )
        return int(text)

    return parse


def _sizes(text: str) -> list[int]:
    low, _, high = text.partition(":")
    if (
        not (low.isdecimal() and (high or low).isdecimal())
        or not 0 <= int(high or low) - int(low) <= 200
    ):
        raise argparse.ArgumentTypeError(f"{text!r} is not a range of up to 200, such as 10:20")
    return list(range(int(low), int(high or low) + 1))


def _share(text: str) -> float:
    try:
        share = float(text)
    except ValueError:
        share = math.nan
    if not 0 <= share <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from 0 to 1")
    return share
