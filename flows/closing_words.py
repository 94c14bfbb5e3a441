"""How a run ends: a short table in the terminal, and the same as a Prefect artifact."""

import re
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table

from emsgeo.results.sentences import answers, findings, headline_figures
from flows.outcome import Outcome
from flows.progress import harmless

_HEADER = ("Station", "Name", "BLS", "ALS")


def print_outcome(outcome: Outcome, console: Console) -> None:
    summary = outcome.summary
    if not outcome.changed:
        console.print(harmless(_unchanged(outcome)), soft_wrap=True)
        return
    print_warnings(summary["warnings"], console)
    table = Table(
        *_HEADER, title=harmless(summary["region"]), box=box.SIMPLE_HEAD, title_justify="left"
    )
    for column in table.columns:
        column.overflow = "fold"
    for row in _station_rows(outcome):
        table.add_row(*map(harmless, row))
    console.print(table)
    print_facts(headline_figures(summary), console)
    for sentence in answers(summary) or findings(summary):
        console.print(harmless(sentence), soft_wrap=True)
    console.print(
        harmless(f"Results: {outcome.folder.with_name('latest')}"), style="bold", soft_wrap=True
    )
    files = sorted(file.name for file in outcome.folder.iterdir())
    console.print(harmless(f"  {', '.join(files)}"), soft_wrap=True)


def print_facts(facts: Iterable[tuple[str, str]], console: Console) -> None:
    facts = list(facts)
    width = max((len(label) for label, _ in facts), default=0)
    for label, text in facts:
        console.print(harmless(f"{label:<{width}}  {text}"), soft_wrap=True)
    console.print()


def print_warnings(warnings: Iterable[str], console: Console) -> None:
    for sentence in warnings:
        console.print(harmless(f"Note: {sentence}"), style="yellow", soft_wrap=True)


def as_markdown(outcome: Outcome) -> str:
    summary = outcome.summary
    if not outcome.changed:
        return _escaped(_unchanged(outcome))
    rows = [_HEADER, *([_escaped(cell) for cell in row] for row in _station_rows(outcome))]
    rows.insert(1, ["---"] * len(_HEADER))
    figures = [f"{label}: {text}" for label, text in headline_figures(summary)]
    points = [*figures, *findings(summary), *summary["warnings"], f"Results: {outcome.folder}"]
    return "\n".join(
        [
            f"# {_escaped(summary['region'])}\n",
            *(f"| {' | '.join(row)} |" for row in rows),
            "",
            *(f"- {_escaped(point)}" for point in points),
        ]
    )


def _station_rows(outcome: Outcome) -> list[list[str]]:
    names = outcome.summary["station_names"]
    return [[site, names[site], *map(str, n)] for site, n in outcome.summary["vehicles"].items()]


def _unchanged(outcome: Outcome) -> str:
    return (
        f"{outcome.summary['region']}: no change. The roads, the inputs and the settings are "
        f"unchanged since {outcome.folder}, so no new run was written."
    )


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&#])", r"\\\1", text).replace("\n", " ")
