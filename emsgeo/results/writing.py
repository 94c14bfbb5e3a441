"""Put a run's results into its folder."""

from pathlib import Path

import pandas as pd

from emsgeo.results.bundle import Results, plain, to_json
from emsgeo.results.geopackage import write_geopackage


def write_results(folder: Path, results: Results) -> None:
    """Everything but summary.json, which also says how long this took."""
    summary = plain(results.summary)
    write_geopackage(folder / "plan.gpkg", results.layers, " ".join(summary["attribution"]))
    for name, content in results.files.items():
        if isinstance(content, pd.DataFrame):
            content.to_csv(folder / name, index=False, encoding="utf-8-sig")
        else:
            (folder / name).write_text(to_json(content), encoding="utf-8")
