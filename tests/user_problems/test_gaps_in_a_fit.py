import numpy as np
from fit_cases import NO_LARGE_FEMALES, UNSURVEYED, WEST, crab_fit


def test_a_year_with_no_survey_is_in_the_output_with_wider_errors():
    fit = crab_fit()
    variation = fit.total_abundance.se / fit.total_abundance.estimate
    assert variation.sel(year=UNSURVEYED) > 1.5 * variation.drop_sel(year=UNSURVEYED).max()
    assert str(UNSURVEYED) in fit.checks.finding.sel(check="years without a survey").item()


def test_a_class_caught_in_every_tow_or_in_none_stays_finite_and_is_reported(tmp_path):
    fit = crab_fit()
    assert fit.converged and fit.positive_definite
    assert np.isfinite(fit.knots.se).all() and (fit.parameters.se < 5).all()
    unseen = fit.totals(sex="female", sizes=(70, None)).estimate
    assert 1e-4 < unseen.sel(year=NO_LARGE_FEMALES) / unseen.mean() < 0.3
    fit.report(tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"Caught in no tow: female mature 70-110 in {NO_LARGE_FEMALES}" in report
    assert "Caught in every tow: male immature 30-70 in 2001" in report
    assert WEST not in report and "&lt;i&gt;west&lt;/i&gt; &amp; shore" in report
