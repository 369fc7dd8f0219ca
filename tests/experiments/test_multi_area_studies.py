"""The operating models against their authors' outputs, and the experiments' summaries."""

import numpy as np
import pandas as pd
import pytest

from stssm import multi_area
from stssm.experiments.multi_area import _structure_mismatch as sablefish
from stssm.experiments.multi_area import _tag_design as tagging
from stssm.experiments.multi_area import _yellowtail as flounder
from stssm.experiments.multi_area._equilibrium_experiments import harvest_mismatch, reference_points
from stssm.experiments.multi_area._estimation_experiments import median_errors, tag_design
from stssm.multi_area.sampling._observations import observe_tags
from stssm.simulation import Record, Replicate, Study


def assert_trajectory(truth, table):
    found = {
        "biomass": truth.path.biomass,
        "ssb": truth.path.spawning_biomass,
        "yield": truth.path.catch[..., 0],
        "survey": truth.surveyed[1][..., 0],
    }
    for name, values in found.items():
        np.testing.assert_allclose(
            values[table.year - 1, table.area - 1], table[name], rtol=1e-4, err_msg=name
        )


def assert_recaptures(truth, table, life):
    design = multi_area.TagDesign(years=sorted(set(table.year)), life=life)
    tags = truth.expected_tags(design, age_offset=True)
    place = (table.area - 1, table.age - 1, np.searchsorted(design.years, table.year))
    chances = (tags.recaptured / tags.released[None, :, None]).transpose(1, 3, 4, 0, 2)[place]
    wanted = table.filter(regex=r"^k\d").to_numpy()
    np.testing.assert_allclose(chances.reshape(len(table), -1), wanted, rtol=1e-4, atol=1e-9)
    share = table.released / table.groupby("year").released.transform("sum")
    np.testing.assert_allclose(tags.released[place] / 5000, share, rtol=1e-4)


def test_the_tag_study_follows_its_authors(shared):
    folder = shared / "data/multi-area"
    truth = tagging.truth_of(tagging.history(1, folder))
    assert_trajectory(truth, pd.read_csv(folder / "tagdesign_truth.csv"))
    assert_recaptures(truth, pd.read_csv(folder / "tagdesign_tags.csv"), life=5)


@pytest.mark.parametrize("name", sablefish.TRUTHS)
def test_the_sablefish_study_follows_its_authors(shared, name):
    folder = shared / "data/multi-area"
    truth, table = (
        sablefish.truth_of(sablefish.history(name, 1, folder)),
        pd.read_csv(folder / "sablefish_truth.csv"),
    )
    assert_trajectory(truth, table[table.om.str.lower() == name.lower()])
    if name == "SH":
        assert_recaptures(truth, pd.read_csv(folder / "sablefish_tags.csv"), life=7)


@pytest.mark.parametrize(("crowded", "spawners"), [(False, [5814, 7912, 7157]), (True, [4135, 10278, 6505])])
def test_end_of_year_movement_matches_an_independent_calculation(crowded, spawners):
    np.testing.assert_allclose(flounder.truth_of(crowded).path.spawning_biomass[-1], spawners, atol=0.5)


def test_unmixed_tags_age_correctly_in_a_plain_loop():
    truth = tagging.truth_of(tagging.history(1, None))
    design = multi_area.TagDesign(years=[27], life=5)
    tags = truth.expected_tags(design, unmixed_fishing=np.array([0.5]), unmixed_residency=np.array([0.9]))
    alive, wanted = np.array([0.0, 1.0]), np.zeros((5, 2))
    for k in range(4):  # the fifth year is after the last
        alive = alive @ (truth.path.movement[26 + k, 0, :, :, 0] if k else np.array([[0.9, 0.1], [0.1, 0.9]]))
        fishing = truth.fishing_at_age[26 + k, :, 1 + k] * (1 if k else 0.5)
        total = fishing + np.array([0.2, 0.25])
        wanted[k] = np.array([0.7, 0.8]) * alive * fishing / total * (1 - np.exp(-total))
        alive = alive * np.exp(-total)
    np.testing.assert_allclose(tags.recaptured[:, 1, :, 1, 0] / tags.released[1, 1, 0], wanted, rtol=1e-12)
    rng = np.random.default_rng(0)
    mean = np.mean([observe_tags(tags, rng).recaptured for _ in range(400)], axis=0)
    np.testing.assert_allclose(mean, tags.recaptured, atol=0.005 * tags.released.max())


def test_designs_cost_what_the_paper_says():
    designs = {name: scenario.design for name, scenario in tagging.scenarios(None).items()}
    assert [designs[name].cost(2) for name in ("Base", "Tag_Yrly", "Tag_Area_2")] == pytest.approx(
        [14, 60, 7]
    )
    assert multi_area.TagDesign(years=[1, 2], tags=[[2000, 0], [1000, 1500]], discount=0.25).cost(
        2
    ) == pytest.approx(1.05)


def test_scenarios_share_their_random_draws():
    listed = tagging.scenarios(tagging.history(1, None))

    def index(name, replicate):
        return tagging.simulate(listed[name], Replicate(name, replicate, 1))[0].surveys.totals

    assert (index("Base", 0) == index("No_Tag", 0)).all() and (index("Base", 0) != index("Base", 1)).all()
    assert (len(sablefish.scenarios(1, None)), len(flounder.scenarios())) == (24, 28)


def test_a_panmictic_fit_is_judged_for_the_system_and_only_if_it_converged():
    values = {"fishing": [[0.5]], "true_fishing": [[0.2, 0.6]], "true_abundance": np.array([[1.0, 3.0]])}
    values |= {"recruits": [[33.0]], "true_recruits": [[10.0, 20.0]]}
    failed = values | {"converged": False, "recruits": [[900.0]]}
    errors = median_errors([Record("a", 0, values), Record("a", 1, failed)], "Panmictic")
    assert (errors["F"].item(), errors["R"].item()) == pytest.approx((0, 10))


def test_all_43_reference_points_match_an_independent_calculation(shared, tmp_path):
    reference_points(Study(out=tmp_path))
    found, wanted = (
        pd.read_csv(tmp_path / "summary.csv"),
        pd.read_csv(shared / "data/multi-area/brp_recomputed.csv"),
    )
    assert found["scenario"].tolist() == list(range(1, 44))
    np.testing.assert_allclose(found[["msy", "ssb_msy"]], wanted[["MSY", "SSB_MSY"]], rtol=1e-5)
    np.testing.assert_allclose(found["u_msy"], wanted["u_MSY"], atol=6e-5)


def test_uneven_effort_keeps_the_system_rate_or_reports_the_shortfall(tmp_path):
    harvest_mismatch(Study(out=tmp_path, scenarios=["snapper *: no movement"]))
    table = pd.read_csv(tmp_path / "summary.csv").query("assumed == 'panmictic'")
    even, uneven = (table[table.effort == effort] for effort in ("even", "uneven"))
    np.testing.assert_allclose(even[["ssb", "yield"]], 1.0, rtol=1e-4)
    np.testing.assert_allclose(uneven.u + uneven.u_shortfall, even.u, atol=1e-6)
    assert (uneven.ssb_1 > 1).all() and (uneven.ssb_2 < 1).all()


def test_an_experiment_runs_without_the_authors_files_and_says_so(tmp_path, monkeypatch):
    monkeypatch.delenv("STSSM_SHARED", raising=False)
    tag_design(Study(out=tmp_path, replicates=3, workers=0, scenarios=["No_Move"]))
    (row,) = pd.read_csv(tmp_path / "summary.csv").itertuples()
    assert (row.converged, row.cost, row.authors_truth) == (3, 0, False)
    assert 0.3 < row.mare_Bs < 8 and np.isnan(row.mare_T12)
    assert "STAND-IN: the true trajectories" in (tmp_path / "report.html").read_text(encoding="utf-8")
