"""QGIS's XML for a layer, and the table that carries it inside the GeoPackage."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2
import pandas as pd

from emsgeo.qgis.aliases import aliases
from emsgeo.qgis.legends import legends_of
from emsgeo.qgis.symbols import ByAmount, Family, Legend, rows_by_family
from emsgeo.qgis.templating import environment
from emsgeo.results.bundle import Layers

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_LABELS = {
    "stations": (
        """if("bls" + "als" > 0, "name" || '\\n' || array_to_string(array_filter(array("""
        """"bls" || ' BLS', "als" || ' ALS'), left(@element, 1) <> '0'), ' + '), NULL)"""
    ),
    "closures": """if("rank" <= 10 AND "lost_minutes" > 0, "rank", NULL)""",
    "moves": '"order"',
}


@dataclass(frozen=True)
class Style:
    """All that QGIS needs to show a layer. A table has no ``families`` and no ``legend``."""

    layer: str
    families: Sequence[Family]
    legend: Legend | None
    aliases: dict[str, str]
    label: str | None

    @property
    def largest_first(self) -> str | None:
        """The column to draw by, so that no circle hides a smaller one."""
        size = self.legend and self.legend.size
        return size.column if isinstance(size, ByAmount) and "point" in self.families else None


def styles_of(summary: dict[str, Any], layers: Layers) -> dict[str, Style]:
    legends, standards = legends_of(summary, layers), summary["settings"]["standards"]
    return {
        name: Style(
            name,
            # Only layers of lines are ever empty.
            list(rows_by_family(table)) or (["line"] if "geometry" in table else []),
            legends.get(name),
            aliases(name, table.columns, summary["model"], standards["r1"], standards["r2"]),
            _LABELS.get(name),
        )
        for name, table in layers.items()
    }


def layer_styles(styles: dict[str, Style]) -> pd.DataFrame:
    """The table in which QGIS looks for the default style of a layer that is dragged in."""
    return pd.DataFrame(
        {
            "f_table_catalog": "",
            "f_table_schema": "",
            "f_table_name": name,
            "f_geometry_column": "geom" if style.families else "",
            "styleName": name,
            "styleQML": render("style.qml", style=style),
            "styleSLD": "",
            "useAsDefault": True,
            "description": style.legend.title if style.legend else "",
            "owner": "",
            "ui": "",
            "update_time": pd.Timestamp(0, tz="UTC"),
        }
        for name, style in styles.items()
    )


def render(template: str, **values: Any) -> str:
    return _NOT_IN_XML.sub("", _templates().get_template(template).render(**values))


@cache
def _templates() -> jinja2.Environment:
    return environment("emsgeo.qgis")
