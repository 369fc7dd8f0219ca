"""Binary formats, archives, angles, and rows that are no data."""

import bz2
import gzip
import lzma
import sys

import numpy as np
import pandas as pd
import pytest
import rdata
from agency_cases import write_zip
from input_cases import refusal

from stssm import StssmWarning
from stssm.io.tables import _bytes, read_table

FRAME = pd.DataFrame({"year": [2001, 2002], "area": ["Côte", "12"], "number": [1234.5, np.nan]})
TEXT = FRAME.to_csv(index=False).encode()


def read(source, **options):
    return read_table({"file": source, **options}, "survey", expect=(*FRAME, "area_swept", "lon", "lat"))


def saved(folder, content):
    (folder / "data").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "data"


def write_cdf5(path):
    netcdf = pytest.importorskip("netCDF4")
    with netcdf.Dataset(path, "w", format="NETCDF3_64BIT_DATA") as file:
        file.createDimension("row", 2)
        for column in ("year", "number"):
            file.createVariable(column, FRAME[column].dtype, "row")[:] = FRAME[column].to_numpy()


WRITERS = {
    "parquet": FRAME.to_parquet,
    "rds": lambda path: rdata.write_rds(path, FRAME.astype({"area": "category"})),
    "RData": lambda path: rdata.write_rda(
        path, {"ships": pd.DataFrame({"a": [1.0]}), "tows": FRAME.astype({"area": object})}
    ),
    "zip": lambda path: write_zip(
        path, {"out/tows.csv": TEXT, "__MACOSX/out/._tows.csv": b"\0", "notes.txt": "Hi"}
    ),
    "parquet in zip": lambda path: write_zip(path, {"tows.parquet": FRAME.to_parquet()}),
    "bzip2": lambda path: path.write_bytes(bz2.compress(TEXT)),
    "xz": lambda path: path.write_bytes(lzma.compress(TEXT)),
    "CDF-5": write_cdf5,
}


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")  # on importing netCDF4
@pytest.mark.parametrize("form", WRITERS)
def test_the_content_tells_the_format(tmp_path, form):
    WRITERS[form](tmp_path / "data")
    table = read(tmp_path / "data")
    assert table.integers("year").tolist() == [2001, 2002]
    np.testing.assert_array_equal(table.numbers("number", blanks=True), FRAME.number)
    assert form == "CDF-5" or table.labels("area").tolist() == ["Côte", "12"]


@pytest.mark.parametrize(
    ("start", "module", "extra"), [(b"PAR1", "pyarrow.parquet", "parquet"), (b"CDF\x05", "netCDF4", "cdf5")]
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, start, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f'pip install "stssm[{extra}]"' in refusal(read, saved(tmp_path, start + bytes(20)))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"%PDF-1.7", "PDF"),
        (b"ARROW1\0\0", "Feather"),
        (b"7z\xbc\xaf\x27\x1c", "7z"),
        ('<?xml version="1.0"?><kml/>', "KML"),
        ('{"year": [2001]}', "not GeoJSON"),
        ("year,area,number\n2001,a,1\n\nyear,lon,lat\n2001,3,4\n", "several tables"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, words):
    assert words in refusal(read, saved(tmp_path, content))


def test_one_of_several_tables_is_chosen_by_name_and_never_guessed(tmp_path):
    path = write_zip(tmp_path / "all.zip", {"old.csv": TEXT, "new/tows.csv": TEXT.replace(b"2001", b"2000")})
    assert "'old.csv' and 'new/tows.csv'" in refusal(read, path)
    assert read(path, sheet="tows").integers("year")[0] == 2000
    assert "only one table" in refusal(read, saved(tmp_path, TEXT), sheet="tows")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_unpacked_size_of_an_archive_counts(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(_bytes.require_size, "__defaults__", (10_000,))
    path = write_zip(tmp_path / "all.zip", {name: pack(TEXT + b"\n" * 6000) for name in ("a.csv", "b.csv")})
    assert path.stat().st_size < 1000
    assert "limit of 0.01 MB, unpacked" in refusal(read, path)


@pytest.mark.parametrize(
    ("cell", "unit"),
    [
        *((cell, None) for cell in ["28°24.00'W", "28º 24' W", "W 28 24,0", "-28:24:00", "28°24'0\"W"]),
        *[
            ("28.4W", None),
            ("2824.0W", None),
            ("-2824", "ddmm"),
            ("-28.24", "dd.mm"),
            ("28.4", "degrees_west"),
        ],
    ],
)
def test_degrees_and_minutes(cell, unit):
    table = read(pd.DataFrame({"lon": [cell]}), units={"lon": unit} if unit else {})
    assert table.numbers("lon") == pytest.approx([-28.4])


def test_angles_in_several_columns_and_impossible_ones():
    frame = pd.DataFrame({"d": [55, 0], "m": [30.0, 6.0], "side": ["N", "S"]})
    assert read(frame, columns={"lat": ["d", "m", "side"]}).numbers("lat") == pytest.approx([55.5, -0.1])
    for cell in ("55°61'N", "55°30'W", "-55°30'S"):
        assert "is not a number" in refusal(read(pd.DataFrame({"lat": [cell]})).numbers, "lat")
    with pytest.warns(StssmWarning, match="may be minutes"):
        read(pd.DataFrame({"lat": np.add.outer([54, 55], np.arange(0, 0.6, 0.01)).ravel()})).numbers("lat")


@pytest.mark.parametrize("foot", ["", "Total,12,7\n", ",12,7\n", "Sum:,,7\n\nSource: our own survey\n"])
def test_a_row_of_units_is_used_and_a_foot_left_out(tmp_path, foot):
    rows = "2001,4,1\n2002,4,2\n2003,4,4\n"
    table = read(saved(tmp_path, f"year,area_swept,number\n,(ha),thousands\n{rows}{foot}"))
    assert table.numbers("area_swept").tolist() == [0.04] * 3
    assert table.numbers("number").tolist() == [1000, 2000, 4000]
    assert any("at the foot" in note for note in table.notes) == bool(foot)


def test_a_last_row_that_only_lacks_its_year_is_no_total(tmp_path):
    table = read(saved(tmp_path, "year,number\n2001,1\n2002,2\n2003,4\n,5\n"))
    assert "row 5: the cell is blank" in refusal(table.integers, "year")
