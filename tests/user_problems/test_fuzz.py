"""Seeded damage to our own samples: each is read, or refused with an InputError, in little memory.

STSSM_FUZZ multiplies the number of cases.
"""

import os
import random
import re
import tracemalloc
import warnings

import pandas as pd
import pytest
import shapely
from agency_cases import (
    MAP_WRITERS,
    datras,
    exchange_text,
    positives,
    stock_in_degrees,
    write_zip,
)
from input_cases import catch, grid, in_degrees, mesh, stock, survey, tows
from multi_area_cases import model, tables

from stssm import Catch, InputError, Mesh, StssmWarning

CASES = 25 * int(os.environ.get("STSSM_FUZZ", "1"))
WORDS = [
    *(
        b"",
        b"-9",
        b"0",
        b"NA",
        b"1e308",
        b"-1e29",
        b"1e-320",
        b"inf",
        b"9" * 30,
        b"0.5",
        b"1,5",
        b"Total",
        b"kg",
    ),
    *(
        b'"',
        b"\0",
        b"\xff",
        b"\n",
        b",",
        b";",
        b"#",
        b"[",
        b"null",
        b"HH",
        b"RecordType",
        b"year",
        b"x" * 300,
    ),
]
CELL = re.compile(rb"[\w.+-]+")


def damaged(content, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        lines, cells = content.split(b"\n"), list(CELL.finditer(content))
        at, line, word = rng.randrange(len(content) + 1), rng.randrange(len(lines)), rng.choice(WORDS)
        if not cells:
            break
        cell, column = rng.choice(cells), rng.randrange(lines[0].count(b",") + 1)
        rows = [row.split(b",") for row in lines]
        options = [
            content[:at],
            content[:at] + rng.randbytes(1) + content[at + 1 :],
            content[:at] + rng.choice([b"\xff\xff\xff\x7f", bytes(4)]) + content[at + 4 :],
            content[: cell.start()] + word + content[cell.end() :],
            content[: cell.start()] + rng.choice(cells)[0] + content[cell.end() :],
            content.replace(cell[0], word[:30]),
            b"\n".join(lines[:line] + lines[line + rng.randint(1, 20) :]),
            b"\n".join([*lines, *lines[line:]]),
            b"\n".join(b",".join(row[:column] + row[column + 1 :]) for row in rows),
            b"\n".join(
                [lines[0], *(b",".join([*row[:column], word, *row[column + 1 :]]) for row in rows[1:-1])]
            ),
        ]
        content = rng.choice(options)
    return content


def text(table):
    return lambda path: table().to_csv(path, index=False, lineterminator="\n")


def in_minutes():
    table = in_degrees(survey(), -10)
    table["lat"] = [f"{lat // 1:.0f}°{lat % 1 * 60:.3f}'N" for lat in table.lat]
    margins = [pd.DataFrame([{"area_swept": "km2"}]), pd.DataFrame([{"year": "Total", "number": 100}])]
    return pd.concat([margins[0], table.astype(object), margins[1]])[list(table)]


def wide():
    table = survey().pivot(index=list(tows()), columns="size", values="number").add_prefix("n_")
    return table.assign(total=table.sum(axis=1)).reset_index()


def specimens():
    return positives().rename(columns={"number": "sampling_factor"}).assign(sex=1)


def outlines(path):
    return Mesh.from_polygon(path, knots=3, areas=path)


SHAPES = {
    "a": shapely.box(0, 50, 2, 52).difference(shapely.box(0.5, 50.5, 1, 51)),
    "b": shapely.box(3, 50, 4, 51),
}
CORNERS = pd.DataFrame({"name": list("aaaabbb"), "x": [0, 9, 9, 0, 20, 30, 25], "y": [0, 0, 9, 9, 0, 0, 9]})
SAMPLES = {
    "exchange": (lambda path: path.write_text(exchange_text(*datras())), stock_in_degrees),
    "zip": (lambda path: write_zip(path, {"a.csv": exchange_text(*datras())}), stock_in_degrees),
    "minutes": (text(in_minutes), stock_in_degrees),
    "wide": (text(wide), stock),
    "specimens": (text(specimens), lambda path: stock(path, survey_keys={"tows": tows()})),
    "tows": (
        text(lambda: wide()[[*tows(), "total"]]),
        lambda path: stock(positives(), survey_keys={"tows": path, "columns": {"total_number": "total"}}),
    ),
    "catch": (
        text(lambda: catch().assign(area="west", weight=2e4)),
        lambda path: stock(catch=Catch(path), biology={"weight": 0.1}),
    ),
    "grid": (text(lambda: grid().query("x < 55 and y < 50")), lambda path: Mesh.from_grid(path, knots=3)),
    "corners": (text(lambda: CORNERS), outlines),
    "triangles": (
        text(lambda: pd.DataFrame(mesh().triangles + 1, columns=list("abc"))),
        lambda path: Mesh.from_tables(pd.DataFrame(mesh().vertices, columns=["x", "y"]), path, grid=grid()),
    ),
    **{
        suffix: (lambda path, write=write: write(path, SHAPES), outlines)
        for suffix, write in MAP_WRITERS.items()
    },
    **{
        f"multi-area {name}": (
            text(lambda name=name: tables()[name]),
            lambda path, name=name: model(tables() | {name: {"file": path, "missing": -9}}),
        )
        for name in ("catch", "survey_ages")
    },
}


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_is_read_or_refused(tmp_path, name):
    (write, read), path = SAMPLES[name], tmp_path / "sample.shp"
    write(path)
    read(path)
    content, refused = path.read_bytes(), 0
    for seed in range(CASES):
        path.write_bytes(damaged(content, random.Random(f"{name} {seed}")))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StssmWarning)
            tracemalloc.start()
            try:
                read(path)
            except InputError as error:
                refused += 1
                assert "\n" not in str(error) and len(str(error)) < 2000, seed
            except Exception as error:
                raise AssertionError(f"seed {seed}") from error
            finally:
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
        assert peak < 200e6, seed
    assert refused
