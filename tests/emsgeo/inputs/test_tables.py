import gzip
import random

import openpyxl
import pytest
import shapely

from emsgeo import InputError
from tests.emsgeo.inputs.county import LONLAT, PEOPLE, SITES, TABLE, geojson, refusal

FORMS = {
    "clean": (TABLE, ""),
    "mark": (TABLE.encode("utf-8-sig"), ""),
    "utf-16": (TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), ""),
    "utf-16 with no mark": (TABLE.encode("utf-16-be"), ""),
    "old mac": (TABLE.replace("\n", "\r"), ""),
    "semicolons": (TABLE.replace(",", ";"), ""),
    "declared delimiter": ("sep=|\n" + TABLE.replace(",", "|"), ""),
    "spaces": ('code , people \n"01001" , 3480\n 01002, 512 \n01003 ,"12045" \n', ""),
    "other case": (TABLE.replace("code,people", "CODE,People"), ""),
    "exact name wins": ("code,People,people\n01001,1,3480\n01002,2,512\n01003,3,12045\n", ""),
    "empty rows": (TABLE.replace("\n", "\n\n,\n"), ""),
    "text formulas": ('code,people\n="01001",3480\n="01002",512\n="01003",12045\n', ""),
    "spaced thousands": (TABLE.replace("3480", "3\u202f480").replace("12045", "12'045"), ""),
    "a remark in an unnamed column": (TABLE.replace("\n", ",\n").replace("512,", "512,new"), ""),
    "title": ("People, by village\n\n" + TABLE, "the header is row 3"),
    "second header": (
        TABLE.replace("people\n", "people\n代碼,人口\n"),
        "row 2 was taken as a second",
    ),
    "merged header": (
        "code,Count,\n,men,people\n01001,1,3480\n01002,1,512\n01003,1,12045\n",
        "row 2 was taken as a second",
    ),
    "totals": (TABLE + "Total,16037\n", "totals or notes were left out (row 5)"),
    "totals first": (TABLE.replace("people\n", "people\n總計,16037\n"), "left out (row 2)"),
    "footnote": (TABLE + "\nSource: census, 2021, table 4\n", "left out (row 6)"),
    "thousands": ('code,people\n01001,"3,480"\n01002,512\n01003,"12,045"\n', "read as 3480"),
    "thousands with semicolons": ("code;people\n01001;3,480\n01002;512\n01003;12,045\n", "as 3480"),
    "thousands as points": ("code;people\n01001;3.480\n01002;512\n01003;12.045\n", "read as 3480"),
    "both marks": ("code;people\n01001;3.480,0\n01002;512,0\n01003;12.045,0\n", ""),
}


@pytest.mark.parametrize(("content", "notice"), FORMS.values(), ids=FORMS)
def test_each_form_gives_the_clean_file_s_people(county, content, notice):
    assert county.with_table(content).people() == PEOPLE
    assert notice in county.notices if notice else not county.notices


@pytest.mark.parametrize("name", ["table.tsv", "table.txt", "download"])
def test_tabs_under_any_name(county, name):
    assert county.with_table(TABLE.replace(",", "\t"), name).people() == PEOPLE


def test_gzip(county):
    assert county.with_table(gzip.compress(TABLE.encode()), "table.csv.gz").people() == PEOPLE


def test_a_column_may_be_named_from_the_second_header(county):
    county.with_table(TABLE.replace("people\n", "people\n代碼,人口\n"))
    assert county.set("zones", population="人口").people() == PEOPLE


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp950", ["花蓮分隊", "吉安衛生所"]),
        ("cp950", ["光復", "玉里"]),
        ("cp1252", ["Åre", "Château-d’Œx"]),
        ("cp1252", ["Großmühlen", "São João"]),
        ("cp1250", ["Białystok", "Dąbrowa"]),
        ("cp1251", ["Вологда", "Тотьма"]),
        ("cp932", ["さくら消防署", "山田出張所"]),
        ("gbk", ["中山镇卫生院", "西湖消防站"]),
    ],
)
def test_a_code_page_is_recognised_and_named(county, page, names):
    county.write(
        "sites.csv", SITES.replace("Hall", names[0]).replace("Depot", names[1]).encode(page)
    )
    assert county.set("sites", name="name").sites()["name"].tolist() == names
    assert f"code page {page} was assumed" in county.notices


def test_a_stated_encoding_is_used_without_a_notice(county):
    county.write("sites.csv", SITES.replace("Hall", "Αθήνα").encode("cp1253"))
    assert county.set("sites", name="name", encoding="cp1253").sites()["name"][0] == "Αθήνα"
    assert not county.notices


@pytest.mark.parametrize(
    "content",
    [
        "id;lon;lat\nS1;-0,705;52,605\nS2;-0,685;52,606\n",
        'id,Longitude,LATITUDE\nS1,"-0,705","52,605"\nS2,"-0,685","52,606"\n',
        "lat,lng,id\n52.605,−0.705,S1\n52.606,−0.685,S2\n",
        "id;long;lat\nS1;-0.705;52.605\nS2;-0.685;52.606\nTotal;;\n",
        "id,WKT\nS1,POINT Z (-0.705 52.605 9)\nS2,POINT (-0.685 52.606)\n",
    ],
)
def test_coordinates_in_a_table(county, content):
    county.set("sites", crs="EPSG:4326").write("sites.csv", content)
    assert shapely.get_coordinates(county.sites().geometry).tolist() == LONLAT


def test_a_site_named_total_and_an_id_named_na_are_data(county):
    county.write("sites.csv", SITES.replace("S2,Depot", "Total,Petrol station").replace("S1", "NA"))
    assert county.sites()["site_id"].tolist() == ["NA", "Total"]


@pytest.mark.parametrize(
    "content",
    [
        SITES + "Total,All stations,,\n",
        "id,name,lon,lat\n1,Hall,-0.705,52.605\n2,Total,-0.685,52.606\n",
        SITES.replace("lat\n", "lat\nCode,Station,Longitude (WGS84),Latitude (WGS84)\n"),
        "id,long,longitude,latitude\nS1,12,-0.705,52.605\nS2,3,-0.685,52.606\n",
    ],
    ids=["labelled total", "a place named Total", "datum in a second header", "long is a length"],
)
def test_the_rows_with_coordinates_are_the_sites(county, content):
    county.write("sites.csv", content)
    assert shapely.get_coordinates(county.sites().geometry).tolist() == LONLAT


def test_a_last_site_with_only_a_name_is_not_taken_for_a_note(county):
    county.write("sites.csv", SITES.replace("S1", "East Hall") + "West Hall,,,\n")
    assert 'no coordinates for "West Hall"' in refusal(county.sites)


def test_unquoted_thousands_before_an_empty_cell_are_refused(county):
    county.with_table("code,people,note\n01001,3,480,\n01002,512,\n01003,12045,\n")
    assert "row 2: there are 4 cells, but the header names 3. If 3,480" in refusal(county.zones)


@pytest.mark.parametrize("row", ['x,y\n"487,000","301,000"', "x;y\n487.000;301.000"])
def test_metres_with_thousands_separators(county, row):
    county.set("sites", crs=27700).write("sites.csv", row)
    place = county.sites().to_crs(27700).geometry[0]
    assert (place.x, place.y) == pytest.approx((487_000, 301_000), abs=1)


def test_a_workbook_s_column_named_by_a_year(county):
    rows = [["code", 2020, 2021], [1001, 1, 3480], [1002, 1, 512], [1003, 1, 12045]]
    county.with_table(None, county.write_workbook("t.xlsx", Data=rows))
    assert county.set("zones", population="2021").people() == PEOPLE
    assert "put its name in quotes" in refusal(county.set("zones", population=2021).zones)


def test_thousands_that_excel_turned_into_decimals_bring_a_notice(county):
    county.with_table("code,people\n01001,512\n01002,3.48\n01003,12.045\n").zones()
    assert "fractions of people, such as 3.48 in row 3" in county.notices


@pytest.mark.parametrize(("other", "is_noted"), [("900", True), ("0.5", False)])
def test_a_point_is_taken_for_decimals_in_silence_only_on_evidence(county, other, is_noted):
    county.with_table(f"code,people,calls\n01001,1,4.200\n01002,1,{other}\n01003,1,7\n")
    county.sections["demand"] = {"bls": "calls"}
    assert county.zones()["calls_bls"][0] == 4.2
    assert ('"4.200" in column "calls" was read as 4.2' in county.notices) == is_noted


def test_where_may_ask_for_rows_marked_total(county):
    rows = "01001,Total,3480\n01001,Male,1\n01002,Total,512\n01003,Total,12045\n"
    assert county.with_table("code,sex,people\n" + rows, where={"sex": "Total"}).people() == PEOPLE


def test_thousands_in_the_text_of_a_layer(county):
    county.write("zones.geojson", geojson(people=["3,480", "512", "12,045"]))
    assert county.people() == PEOPLE
    assert '"3,480" in column "people" was read as 3480' in county.notices


@pytest.mark.parametrize(
    ("content", "mark", "people"),
    [
        ("code,people\n01001,3.480\n01002,512\n01003,12.045\n", ",", PEOPLE),
        ("code,people\n01001,3.480\n01002,512\n01003,12.045\n", ".", [3.48, 512, 12.045]),
        ("code;people\n01001;3,480\n01002;51,2\n01003;7\n", ",", [3.48, 51.2, 7]),
    ],
)
def test_an_ambiguous_number_is_refused_until_decimal_settles_it(county, content, mark, people):
    assert "may mean 3480 or 3.48" in refusal(county.with_table(content).zones)
    assert county.with_table(content, decimal=mark).people() == people


@pytest.mark.parametrize("cell", ["", "-", "..", "x", "<5", "N/A", "nan", "[c]"])
def test_a_withheld_count_is_never_zero_without_a_word(county, cell):
    content = TABLE.replace("512", cell)
    message = refusal(county.with_table(content).zones)
    assert 'row 3: column "people" is empty or withheld' in message
    assert "missing = 0" in message
    assert county.with_table(content, missing=0).people() == [3480, 0, 12045]
    assert "in row 3, and was taken as 0" in county.notices


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TABLE.replace("3480", "3,480"), "row 2: there are 3 cells, but the header names 2"),
        (TABLE.replace("512", '"512'), "line 3: a double quote is not closed"),
        (TABLE.replace("512", "5l2"), 'row 3: column "people" (zones.population) has "5l2"'),
        (TABLE.replace("512", "5_12"), 'has "5_12"'),
        (TABLE.replace("512", "-999"), 'row 3: column "people" (zones.population) has "-999"'),
        (TABLE.replace("512", "inf"), 'has "inf"'),
        (TABLE.replace("people", "poeple"), 'Did you mean "poeple"?'),
        ("code,People,PEOPLE\n01001,1,2\n01002,1,2\n01003,1,2\n", "may mean 2 different columns"),
        (
            "code,people,,\n,men,women,all\n01001,1,2,3\n01002,1,2,3\n01003,1,2,3\n",
            '"people" is a heading over 3 columns ("men", "women", "all")',
        ),
        ("code,people\n", "no rows of data"),
        ("", "the file is empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as .xlsx or CSV"),
        (TABLE.encode("utf-8-sig") + b"\xe9,1\n", "line 5: the text is not utf-8"),
    ],
)
def test_a_faulty_table_is_refused_by_row(county, content, words):
    message = refusal(county.with_table(content).zones)
    assert "table.csv" in message
    assert words in message


def test_a_first_row_with_wrong_numbers_is_not_taken_for_a_header(county):
    county.write("sites.csv", SITES.replace("-0.705,52.605", "west,north"))
    assert 'row 2: column "lon"' in refusal(county.sites)


def test_a_workbook_with_a_cover_a_title_and_totals(county):
    rows = [["Census"], [], ["Code ", "People"], [1001, "3,480"], [1002, 512], [1003.0, 12045]]
    county.write_workbook("t.xlsx", Cover=[["Read me"]], Data=[*rows, ["Total", "=SUM(B4:B6)"]])
    assert county.with_table(None, "t.xlsx").people() == PEOPLE
    assert 'the sheet "Data" was read' in county.notices


def test_sheets_that_are_alike_need_a_layer(county):
    rows = [line.split(",") for line in TABLE.splitlines()]
    county.write_workbook("t.xlsx", old=[rows[0], ["01001", 1]], new=rows)
    assert "2 sheets (old, new)" in refusal(county.with_table(None, "t.xlsx").zones)
    assert county.with_table(None, "t.xlsx", layer="new").people() == PEOPLE


def test_a_workbook_s_numbers_are_not_ambiguous_and_its_codes_keep_their_zeros(county):
    book = openpyxl.Workbook()
    for row in (["id", "lon", "lat", "chute"], [7, -0.705, 52.605, 1.125]):
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.save(county.folder / "sites.xlsx")
    sites = county.set("sites", source="sites.xlsx", chute="chute").sites()
    assert (sites["site_id"][0], sites["chute_bls"][0]) == ("007", 1.125)


PIECES = [
    *(bytes([byte]) for byte in b',;\t"\n\r\0 .-=e1\xff\xa4\x81'),
    *(text.encode() for text in ("\ufeff", "sep=", "Total", "people", "code", "1e999", "人", "٣")),
    *(b"\xff\xfe", b"PK\x03\x04", b"\x1f\x8b"),
]


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx", "t.geojson"])
def test_any_bytes_give_a_table_or_our_own_error(county, name):
    county.write_workbook("t.xlsx", Data=[line.split(",") for line in TABLE.splitlines()])
    county.write("t.csv", TABLE), county.write("t.geojson", geojson())
    sound, rng, refused = (county.folder / name).read_bytes(), random.Random(1), 0
    for _ in range(120 if name == "t.csv" else 25):
        data = bytearray(sound if rng.random() < 0.9 else rng.randbytes(40))
        for _ in range(rng.randint(1, 4)):
            at = rng.choice([0, *range(len(data))])
            data[at : at + rng.randint(0, 2)] = rng.choice(PIECES)
        try:
            assert min(county.with_table(bytes(data), name).people()) >= 0
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize("seed", range(20))
def test_numbers_survive_any_convention(county, seed):
    rng = random.Random(seed)
    people = [rng.randrange(10 ** rng.randint(1, 7)) + 0.5 for _ in range(3)]
    group, mark = rng.choice([(",", "."), (".", ","), (" ", ","), ("", ","), ("", "."), ("’", ".")])
    cells = [f"{n:,.1f}".translate({ord(","): group, ord("."): mark}) for n in people]
    rows = [("code", "people"), *zip(("01001", "01002", "01003"), cells, strict=True)]
    delimiter, encoding = rng.choice(",;\t|"), rng.choice(["utf-8", "utf-8-sig", "utf-16"])
    text = "".join(f'{code}{delimiter}"{cell}"\n' for code, cell in rows)
    assert county.with_table(text.encode(encoding)).people() == people
