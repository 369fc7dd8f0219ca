import numpy as np
import pytest
from input_cases import assert_same, grid, in_degrees, mesh, refusal, stock, survey

from stssm.space import Mesh


def metres(table):
    return table.assign(x=table.x * 1000, y=table.y * 1000)


def on_globe(west, wrap=lambda lon: lon):
    cells, table = (in_degrees(each, west) for each in (grid(), survey()))
    return stock(
        table.assign(lon=wrap(table.lon)), mesh=Mesh.from_grid(cells.assign(lon=wrap(cells.lon)), knots=8)
    )


def test_declared_metres_give_the_same_stock():
    cells = {"file": metres(grid()), "units": {"x": "m"}}
    same_mesh = Mesh.from_grid(cells, knots=8, areas="zone")
    assert_same(stock(metres(survey()), survey_keys={"units": {"x": "m"}}, mesh=same_mesh), stock())


def test_degrees_give_the_same_stock_as_their_kilometres():
    read = on_globe(-60)

    def projected(table):
        km = read.mesh.projection.to_km(in_degrees(table, -60)[["lon", "lat"]].to_numpy())
        return table.assign(x=km[:, 0], y=km[:, 1])

    in_km = stock(projected(survey()), mesh=Mesh.from_grid(projected(grid()), knots=8))
    assert_same(read, in_km, skip=("projection",))


def test_undeclared_metres_show_both_extents():
    message = refusal(stock, metres(survey()))
    assert f"x {survey().x.min() * 1000:.7g} to" in message
    assert "x 2.5 to 197.5, y 2.5 to 97.5 km" in message
    assert 'units = { x = "m" }' in message
    assert 'units = { x = "m" }' in refusal(Mesh.from_grid, metres(grid()), knots=8)


def test_degrees_against_kilometres_show_both_extents():
    message = refusal(stock, in_degrees(survey(), -60))
    assert "lon -59" in message
    assert "x 2.5 to 197.5" in message


def test_kilometres_declared_as_metres_are_caught_although_they_are_on_the_mesh():
    assert "does not match the mesh" in refusal(stock, survey_keys={"units": {"x": "m"}})


def test_areas_in_square_metres_are_caught():
    assert '"m2"' in refusal(Mesh.from_grid, grid().assign(area_km2=25e6), knots=8)
    assert '"m2"' in refusal(stock, survey().assign(area_swept=40000))
    declared = stock(survey().assign(area_swept=40000), survey_keys={"units": {"area_swept": "m2"}})
    assert_same(declared, stock(), 1e-15)


@pytest.mark.parametrize(
    "wrap", [lambda lon: lon, lambda lon: (lon + 180) % 360 - 180, lambda lon: lon - 360]
)
def test_the_date_line_changes_nothing(wrap):
    assert_same(on_globe(178.5, wrap), on_globe(-60.5), 2e-6, skip=("projection",))


def test_longitudes_from_0_to_360_across_greenwich():
    assert_same(on_globe(-1.5, lambda lon: lon % 360), on_globe(-1.5))


@pytest.mark.parametrize("west", [-170, -60])
def test_swapped_longitude_and_latitude_are_named(west):
    swap = {"lon": "lat", "lat": "lon"}
    cells, table = in_degrees(grid(), west), in_degrees(survey(), west)
    assert "swapped" in refusal(stock, table.rename(columns=swap), mesh=Mesh.from_grid(cells, knots=8))
    assert "swapped" in refusal(
        lambda: stock(table, mesh=Mesh.from_grid(cells.rename(columns=swap), knots=8))
    )


def test_a_tow_outside_the_mesh_is_named_by_its_line(tmp_path):
    table = survey()
    table.loc[table.tow_id == "t3", "x"] = 900
    table.to_csv(tmp_path / "survey.csv", index=False)
    assert "survey.csv, rows 11, 12 and 13: the position is outside" in refusal(
        stock, tmp_path / "survey.csv"
    )


def test_tows_on_every_edge_and_corner_are_accepted():
    corners = mesh().vertices[mesh().triangles]
    points = np.vstack([mesh().vertices, *(0.3 * corners + 0.7 * np.roll(corners, 1, axis=1))])
    assert mesh().contains(points).all()
    table = survey()
    table.loc[table.tow_id == "t3", ["x", "y"]] = points[np.argmax(points[:, 0])]
    np.testing.assert_allclose(stock(table).survey.tow_weights.sum(axis=1), 1)
