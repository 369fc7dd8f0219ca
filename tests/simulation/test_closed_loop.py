from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from stssm import FitError, InputError
from stssm.experiments.size_structured.closed_loop import stock
from stssm.management import ControlRule, Tier3
from stssm.management.loop import run_loop
from stssm.management.performance import measures, paired
from stssm.simulation import ClosedLoop, Study, closed_loop
from stssm.simulation._loop.advisers import IndexAdviser


def short(*, seed):
    model = stock(seed=seed, concentrated=True)
    return replace(model, recruits=model.recruits[:12], fishing=model.fishing[:12], burn_in=10)


def steady(*, seed):
    return replace(
        short(seed=seed), recruits=np.full(60, 100.0), fishing=np.full(60, 0.6), recruitment_field=None
    )


def test_a_world_fished_as_its_operating_model_says_is_that_model():
    operating = stock(seed=2, concentrated=True, die_off=True)
    world = ClosedLoop(operating=lambda seed: operating, history=10)._observer(2)[0].world
    world._truth.density[11:] = world._truth.caught[10:] = 0
    for fishing in operating.fishing[10:]:
        world.advance(world.now.season(world.now.start(), np.array([fishing])))
    right = operating.simulate(2)
    assert_allclose(world._truth.density, right.density)
    assert_allclose(world._truth.caught, right.caught)


def test_perfect_knowledge_without_noise_settles_at_the_target():
    world = ClosedLoop(operating=steady, history=3)._observer(1)[0].world
    series = run_loop(world, Tier3(buffer=0), None, np.ones(57), 0.0)
    assert series["b_ratio"][-1] == approx(1, abs=1e-4)
    assert not series["overfishing"].any()


def test_a_failed_assessment_keeps_the_last_quota_and_is_counted():
    quotas = [None, 2e5, None, 0.0]

    def adviser():
        if (quota := quotas.pop(0)) is None:
            raise FitError("no optimum")
        return quota

    world = ClosedLoop(operating=steady, history=3)._observer(1)[0].world
    series = run_loop(world, Tier3(), adviser, np.array([1, 1, 1.5, 1]), 1e5)
    assert_allclose(series["landings"], [1e5, 2e5, 3e5, 0], rtol=1e-6)
    found = {name: value for _, name, value in measures(series)}
    assert (found["failed_fits"], found["closed"], found["catch_variation"]) == approx((0.5, 0.25, 1))


def test_a_census_gives_the_true_index():
    census = {"tows": 200, "family": "lognormal", "dispersion": 0}
    observer = ClosedLoop(operating=short, history=10, survey=census)._observer(1)[0]
    quota = IndexAdviser(observer, ControlRule(biomass=[0], rate=[0.2]))()
    assert quota == approx(0.2 * short(seed=1).simulate(1).spawning_biomass[10])


def test_differences_are_paired_by_replicate():
    values = pd.DataFrame(
        {"procedure": list("aaabb"), "replicate": [1, 2, 3, 1, 2], "value": [1, 9, 5, 2, 12]}
    )
    row = paired(values.assign(scenario="s", period="all", measure="m")).squeeze()
    assert (row.procedure, row.less, row["mean"], row.se, row.replicates) == ("b", "a", 2, 1, 2)


def test_a_study_is_paired_and_resumes(tmp_path):
    lines, loops = [], {"port": ClosedLoop(operating=short, history=11)}
    procedures = {"none": "no fishing", "perfect": "perfect", "model": "implicit"}
    for replicates in (1, 2):
        study = Study(out=tmp_path, replicates=replicates, workers=0, progress=lines.append)
        summary = closed_loop(study, loops, procedures).set_index(["procedure", "measure"])["mean"]
    assert sum("done" in line for line in lines) == 6
    assert (
        summary["none", "landings"]
        == summary["model", "failed_fits"]
        == summary["perfect", "quota_error"]
        == 0
    )
    assert 0 < summary["model", "quota_error"] < 0.5
    years = pd.read_csv(tmp_path / "years.csv")
    assert years.groupby("replicate").right_quota.nunique().tolist() == [1, 1]
    assert "All 2 assessments converged" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_bad_loops_are_refused(tmp_path):
    study = Study(out=tmp_path, replicates=1, workers=0)
    with pytest.raises(InputError, match="two-scale"):
        closed_loop(study, {"a": ClosedLoop(operating=short, history=5)}, {"b": "spatiotemporal"})
    with pytest.raises(InputError, match="history is 12 years"):
        closed_loop(study, {"a": ClosedLoop(operating=short, history=12)}, {"b": "perfect"})
