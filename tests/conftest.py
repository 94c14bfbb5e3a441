from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The optional real data, in a folder `shared` beside the checkout."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data is absent")
    return SHARED


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("EMSGEO_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"
