import numpy as np
import pandas as pd
import pytest
from input_cases import TWO_SEXES, catch, grid, mesh, noted, refusal, stock

from stssm.size_structured.inputs import Catch
from stssm.space import Mesh

WEIGHED = {"weight": [0.1, 0.5, 2.0]}


def read(table, biology=None, **keys):
    return stock(catch=Catch(table, **keys), biology=biology).catch


def at_knots(*knots):
    return catch().merge(pd.DataFrame(mesh().vertices[list(knots)], columns=["x", "y"]), how="cross")


def by_zone():
    return catch().merge(pd.DataFrame({"area": ["West", "east"]}), how="cross")


def test_catch_without_a_place_covers_every_knot():
    data = read(catch())
    assert data.region_label == ("whole stock",)
    np.testing.assert_array_equal(data.unit, np.where(mesh().area > 0, 0, -1))
    assert (data.amount.tolist(), data.size.tolist()) == (catch().number.tolist(), [0, 1, 2] * 4)
    assert not data.field
    assert read(catch(), field=True).field


def test_rows_go_to_the_nearest_knot_and_add_up():
    table = at_knots(2, 5)
    data = read(pd.concat([table, table.assign(x=table.x + 1)]))
    assert [np.flatnonzero(region).tolist() for region in data.region_vertices] == [[2], [5]]
    assert data.unit[:8].tolist() == [-1, -1, 0, -1, -1, 1, -1, -1]
    assert data.amount[data.region == 1].tolist() == (2 * catch().number).tolist()


def test_named_areas_take_the_knots_that_lie_mostly_in_them():
    data = read(by_zone())
    assert data.region_label == ("east", "west")
    np.testing.assert_array_equal(data.region_vertices[1], (mesh().area > 0) & (mesh().vertices[:, 0] < 100))
    assert "'north' is unknown" in refusal(read, by_zone().replace("east", "north"))
    assert read(by_zone(), by="stock").amount.tolist() == (2 * catch().number).tolist()


def test_an_area_smaller_than_a_knot_gets_one_of_its_own():
    cells = grid().assign(zone=lambda rows: np.where((rows.x < 15) & (rows.y < 15), "west", "east"))
    result = stock(catch=Catch(by_zone()), mesh=Mesh.from_grid(cells, knots=8, areas="zone"))
    assert result.catch.region_vertices.sum(axis=1).tolist() == [7, 1]
    assert noted(result, "Area west covers 225 km2")


def test_zero_closes_a_season_and_missing_does_not():
    table = catch().query("year != 2003").assign(number=lambda rows: rows.number * (rows.year != 2002))
    data = read(table)
    assert data.is_open[:, 0].tolist() == [True, False, True, True]
    assert set(data.year) == {0, 3}
    assert read(table, unlisted="zero").is_open[:, 0].tolist() == [True, False, False, True]
    assert read(table, closed=[2003]).is_open[:, 0].tolist() == [True, False, False, True]
    assert "There is catch in 2004 (whole stock)" in refusal(read, table, closed=[2004])


def test_a_blank_is_missing_even_beside_zeros():
    table = catch()
    table.loc[3:5, "number"] = [0, 0, np.nan]
    assert read(table, blanks="missing").is_open.all()


def test_one_area_can_be_closed():
    data = read(by_zone().query("year != 2002"), closed={"west": [2002]})
    west = data.unit[data.region_vertices[1]][0]
    assert np.argwhere(~data.is_open).tolist() == [[1, west]]


def test_a_class_never_caught_is_not_vulnerable_and_nor_are_females():
    table = catch().assign(number=lambda rows: rows.number * (rows["size"] > 20))
    table.loc[4, "number"] = 0
    result = stock(catch=Catch(table), biology=TWO_SEXES)
    np.testing.assert_array_equal(
        result.catch.vulnerable, (result.life.sex == "male") & (result.life.size > 0)
    )
    assert result.catch.amount[:4].tolist() == [200, 300, 0, 600]
    listed = read(table.query("number > 0"), TWO_SEXES, unlisted="zero")
    np.testing.assert_array_equal(listed.amount, result.catch.amount)
    assert "not fished" in refusal(read, table.assign(sex="F"), TWO_SEXES)
    assert "class 20-30, which is not fished" in refusal(read, table, minimum_size=30)


def test_no_catch_at_all_is_no_fishing():
    assert read(catch().assign(number=0)) is None


def test_weights_in_early_years_and_sizes_by_area_later():
    early = {"file": pd.DataFrame({"year": [2001, 2002], "t": [3, 4]}), "columns": {"weight": "t"}}
    early["units"] = {"weight": "t"}
    data = read(by_zone().query("year > 2002"), WEIGHED, more_tables=[early], unlisted="zero")
    assert data.region_label == ("whole stock", "east", "west")
    assert (data.amount[:2].tolist(), data.size[:2].tolist()) == ([3000, 4000], [-1, -1])
    assert data.is_open.tolist() == [[True, True]] * 4
    assert "Add biology.weight" in refusal(read, catch(), more_tables=[early])
    assert "more than one" in refusal(read, catch(), more_tables=[{"file": catch()}])


def test_weight_at_size_becomes_numbers():
    data = read(catch().rename(columns={"number": "weight"}), WEIGHED)
    assert data.amount[:3] == pytest.approx([1000, 400, 150])


def test_discards():
    table = catch().assign(discard_number=7)
    data = read(table, handling_mortality=0.3)
    assert (data.discarding, data.handling_mortality) == (True, 0.3)
    assert data.amount[data.discarded].tolist() == [7] * 12
    assert "handling_mortality is needed" in refusal(read, table)
    assert "nothing is discarded" in refusal(read, catch(), handling_mortality=0.3)


def test_effort_is_per_area_and_relative_within_each_unit():
    knots = pd.DataFrame(mesh().vertices[:8], columns=["x", "y"])
    data = read(by_zone(), effort=knots.assign(effort=np.arange(8) * mesh().area[:8]))
    assert data.unit[0] == -1
    for unit in (0, 1):
        inside = np.flatnonzero(data.unit == unit)
        expected = inside / np.average(inside, weights=mesh().area[inside])
        np.testing.assert_allclose(data.effort[:, inside], np.tile(expected, (4, 1)))
