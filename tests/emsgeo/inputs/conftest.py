import pytest

from tests.emsgeo.inputs.county import County


@pytest.fixture
def county(tmp_path):
    return County(tmp_path)
