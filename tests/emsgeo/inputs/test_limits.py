import gzip
import zipfile

import pytest

from emsgeo import limits
from tests.emsgeo.inputs.county import TABLE, refusal


def zipped(county, members):
    with zipfile.ZipFile(county.folder / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return county.with_table(None, "t.zip")


@pytest.mark.parametrize(
    ("limit", "size", "words"),
    [
        ("MAX_ZONES", 3, "more rows than the limit of 2."),
        ("MAX_SITES", 2, "more rows than the limit of 1."),
        ("MAX_PAIRS", 6, "6 pairs of 3 zones and 2 sites are more than the limit of 5"),
        ("MAX_COLUMNS", 4, "4 columns are more than the limit of 3"),
    ],
)
def test_a_limit_is_inclusive(county, monkeypatch, limit, size, words):
    monkeypatch.setattr(limits, limit, size)
    assert len(county.sites()) == 2
    monkeypatch.setattr(limits, limit, size - 1)
    assert words in refusal(county.sites)


def test_the_limit_on_zones_applies_after_where(county, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ZONES", 1)
    assert county.set("zones", where={"code": "01002"}).people() == [512]


def test_too_many_lines_are_refused_before_any_is_parsed(county):
    county.write("sites.csv", '"unclosed\n' + "1\n" * 3_000_000)
    assert "more rows than the limit of 20,000" in refusal(county.sites)


def test_an_endless_line(county):
    assert "a line is longer" in refusal(county.with_table("1," * limits.MAX_LINE_BYTES).zones)


@pytest.mark.parametrize("limit", ["MAX_UNPACKED_BYTES", "MAX_BYTES_AT_ANY_RATIO"])
def test_archives_that_unpack_too_large(county, monkeypatch, cache, limit):
    monkeypatch.setattr(limits, limit, 10_000)
    padded = TABLE + "\n" * 500_000
    assert "unpacked bytes are more" in refusal(zipped(county, {"t.csv": padded}).zones)
    county.with_table(gzip.compress(padded.encode()), "t.csv.gz")
    assert "unpacked bytes are more" in refusal(county.zones)
    assert not list(cache.rglob("*.csv"))


@pytest.mark.parametrize("name", ["../../../out.csv", "..\\out.csv", "/out.csv", "C:/out.csv"])
def test_an_archive_cannot_write_outside_its_folder(county, name):
    assert "outside the archive's folder" in refusal(zipped(county, {name: TABLE}).zones)
    assert not list(county.folder.rglob("out.csv"))


def test_layer_chooses_among_the_files_of_an_archive(county):
    zipped(county, {"old.csv": "code,people\n", "new.csv": TABLE})
    assert "2 data files (new, old)" in refusal(county.zones)
    assert sum(county.with_table(None, "t.zip", layer="new").people()) == 16_037


def test_a_file_that_points_at_other_files_is_refused(county):
    pointer = '<OGRVRTDataSource><OGRVRTLayer name="zones"><SrcDataSource>zones.geojson'
    county.set("zones", source=county.write("z.vrt", pointer))
    assert "only points at other data" in refusal(county.zones)
