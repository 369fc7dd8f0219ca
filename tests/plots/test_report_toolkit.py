import base64
import csv
import json
import re
import struct
import zlib
from xml.etree import ElementTree

import numpy as np
import pytest

from stssm.io.text import write_csv, write_json
from stssm.plots import Chart, ColourScale, MapFrame, Page, qq_chart, readable
from stssm.plots._axis import number_axis

MARKUP = '<b class="x">A & B</b>'


def drawings(page):
    return [ElementTree.fromstring(svg) for svg in re.findall(r"<svg.*?</svg>", page.html(), re.S)]


def pixels(image):
    """The colour of each pixel of a map, decoded without the code that wrote it."""
    png, chunks, at = base64.b64decode(image.get("href").split(",")[1]), {}, 8
    while at < len(png):
        (length,) = struct.unpack(">I", png[at : at + 4])
        chunks[png[at + 4 : at + 8]] = png[at + 8 : at + 8 + length]
        at += length + 12
    width, height = struct.unpack(">II", chunks[b"IHDR"][:8])
    levels = np.frombuffer(zlib.decompress(chunks[b"IDAT"]), np.uint8).reshape(height, width + 1)[:, 1:]
    return np.frombuffer(chunks[b"PLTE"], np.uint8).reshape(-1, 3)[levels]


def test_labels_stay_text_everywhere():
    page = Page(MARKUP, MARKUP)
    page.banner("bad", MARKUP, MARKUP)
    page.facts({MARKUP: MARKUP})
    for _ in range(3):
        page.section(MARKUP, MARKUP)
    page.heading(MARKUP)
    page.bullets([MARKUP])
    page.table({MARKUP: [MARKUP]}, MARKUP)
    page.table({MARKUP: [MARKUP]}, MARKUP, folded=True)
    page.figure(
        [Chart(MARKUP, x_label=MARKUP, y_label=MARKUP, categories=[MARKUP]).bars(0, 1, MARKUP)], MARKUP
    )
    page.maps([MapFrame(np.eye(3)[:, :2]).cells([1, 2, 3], MARKUP)], ColourScale([1, 3], MARKUP), MARKUP)
    assert '<b class="x">' not in page.html()
    assert MARKUP in [text.text for svg in drawings(page) for text in svg.iter("text")]


def test_a_point_is_drawn_level_with_its_tick():
    page = Page("")
    page.figure([Chart().points([2001, 2004], [2e6, 6e6])])
    svg = drawings(page)[0]
    ticks = {text.text: text for text in svg.iter("text")}
    marks = next(path for path in svg.iter("path") if path.get("class") == "points").get("d")
    drawn = np.array(re.findall(r"M([\d.]+) ([\d.]+)", marks), dtype=float)
    labelled = [
        [float(ticks[x].get("x")), float(ticks[y].get("y"))] for x, y in (("2001", "2"), ("2004", "6"))
    ]
    np.testing.assert_allclose(drawn, labelled, atol=0.6)
    assert "(\N{MULTIPLICATION SIGN}10⁶)" in ticks


@pytest.mark.parametrize(
    "values", [[], [0.0], [5.5, 5.5], [np.nan, np.inf], [-1e300, 1e300], [1e-200, 0], [-3, 7]]
)
@pytest.mark.parametrize("log", [False, True])
def test_awkward_values_give_a_valid_drawing(values, log):
    values, x = np.array(values, dtype=float), np.arange(len(values))
    chart = (
        Chart(log_y=log).line(x, values, low=values - 1, high=values + 1).points(x, values).bars(x, values)
    )
    page = Page("")
    page.figure([chart, Chart().boxes([0], [values]), qq_chart(values)])
    page.maps([MapFrame(np.eye(2)).cells(np.resize(values, 2))], ColourScale(values, "", log=log))
    assert len(drawings(page)) == 6
    assert not re.search(r'\b(d|x|y)="[^"]*(nan|inf)', page.html())


def test_ticks_are_few_distinct_and_inside_the_axis():
    rng = np.random.default_rng(0)
    for _ in range(300):
        low = 10 ** rng.uniform(-9, 9)
        values = np.array([low, low * (1 + 10 ** rng.uniform(-2, 6))])
        for log in (False, True):
            axis = number_axis(values, 6, log=log)
            places, labels = zip(*axis.ticks, strict=True)
            assert 2 <= len(set(labels)) == len(labels) <= 9
            assert axis.low <= min(places) and max(places) <= axis.high * (1 + 1e-9)


def test_a_map_has_north_up_and_high_values_bright():
    page = Page("")
    frame = MapFrame([[0, 0], [10, 0], [0, 10], [10, 10]])
    page.maps([frame.cells([1, np.nan, 1, 100])], ColourScale([1, 100], "", log=True))
    colours = pixels(next(drawings(page)[1].iter("image")))
    near, far = len(colours) // 3, 2 * len(colours) // 3
    assert [colours[at].tobytes().hex() for at in ((near, far), (far, near), (far, far))] == [
        "fde725",
        "440154",
        "e2e5e9",
    ]


def test_readable_numbers():
    shown = [readable(value) for value in (1234.56, 0.012345, 0.99996, 2001, np.nan, True, 1.5e9)]
    assert shown == [
        "1,235",
        "0.0123",
        "1.00",
        "2001",
        "\N{EN DASH}",
        "yes",
        "1.50\N{MULTIPLICATION SIGN}10⁹",
    ]


def test_csv_keeps_labels_as_text_and_numbers_exact(tmp_path):
    labels = ["=1+1", "+a", "-b", "@c", " =d", "a,\nb", "Baie é"]
    write_csv(
        tmp_path / "a.csv", {"=name": labels, "value": [-1 / 3, np.nan, 1, 2, 3, 4, np.float64(1e-300)]}
    )
    with open(tmp_path / "a.csv", encoding="utf-8", newline="") as file:
        names, values = zip(*csv.reader(file), strict=True)
    assert names == ("'=name", "'=1+1", "'+a", "'-b", "'@c", "' =d", "a,\nb", "Baie é")
    assert (float(values[1]), values[2], float(values[-1])) == (-1 / 3, "", 1e-300)


def test_json_is_strict(tmp_path):
    write_json(tmp_path / "a.json", {"a": np.array([1.5, np.nan, -np.inf]), "b": (np.True_, np.int64(2))})
    assert json.loads((tmp_path / "a.json").read_text()) == {"a": [1.5, None, None], "b": [True, 2]}
