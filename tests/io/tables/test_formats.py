"""Files as people save them give the same numbers, or a message that names the cause."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from input_cases import refusal

from stssm.io.tables import _bytes, read_table

CLEAN = "year,area,area_swept,number\n2001,Côte,0.04,1234.5\n2002,12,0.125,0\n"
FRAME = pd.DataFrame(
    {"year": [2001, 2002], "area": ["Côte", 12], "area_swept": [0.04, 0.125], "number": [1234.5, 0]}
)
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


def read(source, **options):
    return read_table({"file": source, **options}, "survey", expect=("year", "area_swept", "number"))


def saved(folder, content):
    (folder / "data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "data.csv"


def assert_clean(table):
    assert table.integers("year").tolist() == [2001, 2002]
    assert table.labels("area").tolist() == ["Côte", "12"]
    assert table.numbers("area_swept").tolist() == [0.04, 0.125]
    assert table.numbers("number").tolist() == [1234.5, 0]


SAVED = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "decimal commas": CONTINENTAL,
    "grouped with points": CONTINENTAL.replace("1234", "1.234"),
    "grouped with spaces": CONTINENTAL.replace("1234", "1\u202f234"),
    "grouped with commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "separator hint": "sep=;\n" + CONTINENTAL,
    "other case": CLEAN.replace("year", "YEAR")
    .replace("area_swept", "Area Swept")
    .replace("number", "Count"),
    "stray spaces": CLEAN.replace(",", " ,\u00a0"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "title": "Trawl survey, all areas, by year, draft, 2003\nyear\n\n" + CLEAN,
    "comments": "# year, number\n" + CLEAN + "# end\n",
    "row names from R": '"",' + CLEAN.replace("area_swept", '"area.swept"').replace("\n2", '\n"7",2'),
    "joined files": CLEAN.replace("2002", "year,area,area_swept,number\n2002"),
    "decomposed accent": CLEAN.replace("ô", "o\u0302"),
}


@pytest.mark.parametrize("form", SAVED)
def test_text_as_people_save_it(tmp_path, form):
    assert_clean(read(saved(tmp_path, SAVED[form])))


def test_frames_and_datasets(tmp_path):
    assert_clean(read(FRAME))
    assert_clean(read(FRAME.set_index(["year", "area"])))
    assert_clean(read(FRAME.astype(str).convert_dtypes()))
    dataset = FRAME.astype({"area": str}).set_index("year").to_xarray()
    assert_clean(read(dataset))
    dataset.to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    assert_clean(read(tmp_path / "data.nc"))


def test_the_sheet_with_the_table_is_found(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    page = book.create_sheet("Tows")
    for row in [["Survey"], [], list(FRAME), *FRAME.to_numpy().tolist()]:
        page.append([None, *row])
    book.save(tmp_path / "data.xlsx")
    assert_clean(read(tmp_path / "data.xlsx"))
    assert read(tmp_path / "data.xlsx").rows.tolist() == [4, 5]
    book.copy_worksheet(page)
    book.save(tmp_path / "data.xlsx")
    assert "'Tows' and 'Tows Copy'" in refusal(read, tmp_path / "data.xlsx")
    assert_clean(read(tmp_path / "data.xlsx", sheet="tows"))


@pytest.mark.parametrize(("cell", "thousands"), [("1,234", "."), ("1.234", ",")])
def test_an_ambiguous_mark_is_never_guessed(tmp_path, cell, thousands):
    path = saved(tmp_path, f"year;number\n2001;{cell}\n")
    assert "row 2: the value" in refusal(read(path).numbers, "number")
    assert read(path, decimal=thousands).numbers("number").tolist() == [1234]
    assert read(path, decimal=cell[1]).numbers("number").tolist() == [1.234]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("year,number\n", "no rows"),
        ("2001,3\n2002,4\n", "no header"),
        ("year,number\n2001,3,5\n", "row 2: there are more cells"),
        ('year,number,remark\n2001,3,"torn\n2002,4,ok\n', "row 2: a quote is opened"),
        ("year,number,Number\n2001,3,4\n", "several columns named"),
        ("year,numbr\n2001,3\n", 'columns = { number = "numbr" }'),
        (gzip.compress(CLEAN.encode(), mtime=0)[:30], "damaged gzip"),
        (b"PK\x03\x04 cut off", "not a readable .xlsx"),
        (b"\x89HDF cut off", "not a readable netCDF"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        (bytes(range(256)), "is not text"),
    ],
)
def test_a_broken_file_is_named(tmp_path, content, words):
    assert words in refusal(lambda: read(saved(tmp_path, content)).numbers("number"))


def test_limits_hold_for_packed_and_plain_files(tmp_path):
    assert "limit of 0.001 MB" in refusal(
        _bytes.read_bytes, saved(tmp_path, gzip.compress(b"0" * 10**5)), 1000
    )
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(_bytes.MAX_BYTES + 1)
    assert "limit of 200 MB" in refusal(read, tmp_path / "huge.csv")
    assert "5,000,000 rows" in refusal(read, saved(tmp_path, "year\n" + "1\n" * _bytes.MAX_ROWS))


def test_labels_stay_as_typed(tmp_path):
    table = read(saved(tmp_path, "year,area\n2001,007\n2001,NA\n2001,1e3\n2001,<b>\n"))
    assert table.labels("area").tolist() == ["007", "NA", "1e3", "<b>"]


def test_units_and_choice_of_rows():
    assert read(FRAME, units={"number": "thousands"}, where={"area": "CÔTE"}).numbers("number") == [1234500]
    for rule in ({"area": 12.0}, {"year": {"from": 2002}}, {"year": {"not": [2001]}}, {"number": {"to": 1}}):
        assert read(FRAME, where=rule).integers("year").tolist() == [2002]
    assert "The column holds" in refusal(read, FRAME, where={"area": "north"})
    assert "'km2', 'm2'" in refusal(read, FRAME, units={"area_swept": "acres"})


@pytest.mark.parametrize("seed", range(6))
def test_numbers_survive_any_locale(tmp_path, seed):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(0, 9, 200) * rng.choice([-1, 0, 1], 200)
    separator, mark = [(",", "."), (";", ","), ("\t", ","), (",", ","), (";", "."), ("|", ".")][seed]
    pd.DataFrame({"year": 2001, "number": values}).to_csv(tmp_path / "data.csv", sep=separator, decimal=mark)
    np.testing.assert_array_equal(read(tmp_path / "data.csv").numbers("number"), values)
