import runpy
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import stssm


def test_the_age_structured_example_recovers_its_stock_and_reopens_with_its_function(tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "age_structured.py"))
    fit, truth = example["main"](tmp_path)
    assert fit.converged
    assert np.median(abs(fit.abundance.corrected / truth - 1)) < 0.06
    youngest = fit.abundance.sel(size=1, drop=True)[["estimate", "se"]]
    xr.testing.assert_allclose(fit.recruitment[["estimate", "se"]], youngest)
    assert "Age 4" in (tmp_path / "report.html").read_text(encoding="utf-8")

    saved = stssm.open_fit(tmp_path / "fit.nc")
    xr.testing.assert_identical(saved.spawning_biomass, fit.spawning_biomass)
    with pytest.raises(stssm.InputError, match="dynamics=grow_older"):
        saved.density()
    reopened = stssm.open_fit(tmp_path / "fit.nc", dynamics=example["grow_older"])
    xr.testing.assert_allclose(reopened.density(), fit.density())
