"""`fit.plot` draws what the reports draw, and maps of real places have their coast."""

import io
from pathlib import Path

import numpy as np
import pytest
import shapely

import stssm
from stssm.plots import ColourScale, Figures, MapFrame, Page, _geography
from stssm.space import Projection

FORMAT_1 = Path(__file__).parents[1] / "cases" / "format_1"


def saved(name):
    return stssm.open_fit(FORMAT_1 / f"{name}.nc")


def line(axes, label):
    return next(each for each in axes.lines if each.get_label() == label).get_xydata()


@pytest.mark.parametrize("name", ["crab", "implicit", "multi_area"])
def test_each_figure_of_the_report_has_a_name_and_a_drawing(name, tmp_path):
    fit = saved(name)
    fit.report(tmp_path / "report.html")
    figures = fit.plot()
    assert len(figures) == (tmp_path / "report.html").read_text(encoding="utf-8").count('class="panels"')
    assert "fishing" in figures and not any(key[-1].isdigit() for key in figures)
    figures["fishing"].savefig(file := io.BytesIO(), format="pdf")
    assert file.getvalue().startswith(b"%PDF")
    with pytest.raises(stssm.InputError, match=r"no figure 'F'.*fishing"):
        fit.plot("F")


def test_figures_hold_the_results():
    fit = saved("small")
    figures, total = fit.plot(), fit.total_abundance
    drawn = line(figures["abundance"].axes[0], "Bias-corrected")
    np.testing.assert_allclose(drawn, np.column_stack([total.year, total.corrected]))

    rows = fit.residuals().to_dataframe()
    survey = np.genfromtxt(FORMAT_1.parent / "small" / "survey.csv", delimiter=",", names=True)
    first = survey[survey["year"] == survey["year"].min()]
    density = [
        (first["number"] / first["area_swept"])[first["size"] == size].sum()
        for size in np.unique(first["size"])
    ]
    shares = line(figures["survey_composition_by_year"].axes[0], "Observed")[:, 1]
    np.testing.assert_allclose(shares, density / np.sum(density))

    tows = rows[rows.year == rows.year.min()].groupby("tow").residual
    dots = figures["residual_map"].axes[0].collections[-1].get_array()
    np.testing.assert_allclose(np.sort(dots), np.sort((tows.sum() / np.sqrt(tows.size())).clip(-3)))

    landed = fit.catch_fit.to_dataframe().groupby(["year", "size"]).predicted.sum().unstack()
    mean_size = line(figures["landings_composition"].axes[1], "Predicted")[:, 1]
    np.testing.assert_allclose(mean_size, landed @ landed.columns / landed.sum(axis=1))


PLACES = {  # the corners of a map, a place on land, and one at sea
    "Prince Edward Island": ([[-65.5, 45.7], [-61, 48.5]], [-63.3, 46.35], [-63, 47.5]),
    "across 180 degrees": ([[172, 60], [-168, 67]], [177, 66], [-178, 62]),
    "Tasmania": ([[143, -45], [150, -39.5]], [146.8, -42.5], [149.5, -44]),
}


@pytest.mark.parametrize("place", PLACES)
def test_land_and_graticule_are_where_the_atlas_has_them(place):
    corners, dry, wet = (np.array(each, dtype=float) for each in PLACES[place])
    projection = Projection.around(corners)
    frame = MapFrame(projection.to_km(np.vstack([corners, dry, wet])), reach=20, projection=projection)
    land = shapely.union_all(
        [shapely.Polygon(ring) for ring in frame.land if shapely.LinearRing(ring).is_ccw]
    )
    assert shapely.contains_xy(land, projection.to_km(np.array([dry, wet]))).tolist() == [True, False]
    assert {each.axis for each in frame.graticule} == {0, 1}
    for each in frame.graticule:
        degrees = float(each.label.rstrip("°NESW")) * (-1 if each.label[-1] in "SW" else 1)
        error = projection.to_degrees(each.points)[:, each.axis] - degrees
        assert np.abs((error + 180) % 360 - 180).max() < 0.01


def test_without_the_extra_a_map_keeps_its_graticule(monkeypatch):
    monkeypatch.setattr(_geography, "_shorelines", lambda: None)
    corners, page = np.array(PLACES["Tasmania"][0]), Page("")
    projection = Projection.around(corners)
    frame = MapFrame(projection.to_km(corners), reach=50, projection=projection)
    page.maps([frame.cells([1, 2])], ColourScale([1, 2], ""), name="map")
    assert not frame.land and "42°S" in page.html()
    assert "42°S" in [label.get_text() for label in Figures(page.figures)["map"].axes[0].get_yticklabels()]
