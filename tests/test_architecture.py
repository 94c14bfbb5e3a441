import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
GEOGRAPHIC = {"geopandas", "shapely", "pyproj", "pyogrio", "osmnx", "osmium", "networkx"}
ORCHESTRATION = {"flows", "prefect", "prefect_dask", "dask", "distributed"}


def imported_by(package):
    names = set()
    for file in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names.add(node.module)
    return {name.partition(".")[0] for name in names}


@pytest.mark.parametrize(
    ("package", "barred"),
    [("solver", {"emsgeo"} | GEOGRAPHIC | ORCHESTRATION), ("emsgeo", ORCHESTRATION)],
)
def test_imports_run_one_way(package, barred):
    imports = imported_by(package)
    assert "numpy" in imports
    assert not imports & barred
