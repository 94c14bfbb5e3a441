"""Put a run's results into its folder."""

from pathlib import Path

import pandas as pd

from emsgeo.qgis.project import write_project
from emsgeo.qgis.styles import layer_styles, styles_of
from emsgeo.report.page import write_report
from emsgeo.results.bundle import Results, plain, to_json
from emsgeo.results.geopackage import write_geopackage
from emsgeo.results.spreadsheets import plan_tables, write_csv


def write_results(folder: Path, results: Results) -> None:
    """Everything but summary.json, which also says how long this took."""
    summary, layers = plain(results.summary), results.layers
    styles = styles_of(summary, layers)
    styled = layers | {"layer_styles": layer_styles(styles)}
    write_geopackage(folder / "plan.gpkg", styled, " ".join(summary["attribution"]))
    write_project(folder / "plan.qgz", summary, layers, styles)
    write_report(folder / "report.html", summary, layers)
    for name, content in (plan_tables(layers) | results.files).items():
        if isinstance(content, pd.DataFrame):
            write_csv(folder / name, content)
        else:
            (folder / name).write_text(to_json(content), encoding="utf-8")
