import numpy as np
import pandas as pd
from input_cases import assert_same, catch, grid, noted, stock, survey, tows

from stssm.size_structured.inputs import Catch
from stssm.space import Mesh
from stssm.space._elements import smallest_angles


def test_more_knots_than_stations_are_merged_without_slivers():
    stations = tows()[["x", "y"]].head(12).assign(area_km2=400.0)
    nearly_equal = pd.concat([stations + np.array([shift, -shift, 0]) for shift in (0, 1e-5, 1e-3, 0.05)])
    mesh = Mesh.from_grid(nearly_equal, knots=100)
    table = survey()
    table[["x", "y"]] = np.tile(np.repeat(stations[["x", "y"]].to_numpy(), 3, axis=0), (2, 1))
    read = stock(table, mesh=mesh)
    assert len(mesh.knots) <= 12
    assert smallest_angles(mesh.vertices, mesh.triangles).min() >= 18
    np.testing.assert_allclose(mesh.area.sum(), 48 * 400)
    assert len(read.survey.tow_year) == 24
    assert noted(read, "were merged")


def test_a_mesh_finer_than_the_survey_keeps_every_tow():
    read = stock(mesh=Mesh.from_grid(grid(), knots=40))
    assert len(read.survey.tow_year) == 24
    assert noted(read, "40 knots for 24 distinct stations")


def test_shuffled_rows_give_the_same_stock_to_the_last_bit():
    rng = np.random.default_rng(3)
    table = survey(size=[11, 13, 15, 17, 25, 35]).assign(number=lambda rows: rng.random(len(rows)))
    landings = (
        catch().merge(tows()[["x", "y"]], how="cross").assign(number=lambda rows: 1e4 * rng.random(len(rows)))
    )

    def read(seed):
        cells, rows, caught = (each.sample(frac=1, random_state=seed) for each in (grid(), table, landings))
        return stock(rows, catch=Catch(caught), mesh=Mesh.from_grid(cells, knots=12, areas="zone"))

    assert_same(read(1), read(2), skip=())
