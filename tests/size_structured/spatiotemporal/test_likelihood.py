"""The joint likelihood against the equations of docs/model.md, written again with loops and SciPy."""

import itertools
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from input_cases import TWO_SEXES, catch, grid, mesh, stock, survey
from scipy import linalg, special, stats

from stssm import Catch, Mesh, Process
from stssm.laplace._search.joint import Joint, numerics
from stssm.laplace._search.point import evaluate
from stssm.size_structured.spatiotemporal._model import build
from stssm.space import diffusion, finite_elements

WEIGHT = [0.1, 0.3, 0.8]
TEMPERATURE = grid().assign(warmth=lambda cells: np.sin(cells.x / 40), depth=lambda cells: cells.y)


def by_zone():
    """Landings and discards at size; the west is closed in 2002, and one class is missing in 2003."""
    table = catch().merge(pd.DataFrame({"area": ["west", "east"]}), how="cross")
    table = table[(table.year != 2003) | (table["size"] != 25)]
    table.loc[(table.year == 2002) & (table.area == "west"), "number"] = 0.0
    table.loc[(table.year == 2004) & (table["size"] == 15), "number"] = 0.0
    return table.assign(discard_number=table.number / 5)


def by_knot():
    """Four knots are fished, and one of them not in 2003."""
    knots = pd.DataFrame(mesh().vertices[:4], columns=["x", "y"])
    table = catch().merge(knots, how="cross")
    return table.assign(number=table.number * ((table.year != 2003) | (table.x != knots.x[0])))


CASES = {
    "zones": lambda: stock(
        survey(sex=["male", "female"]),
        biology=TWO_SEXES | {"mortality_log_sd": 0.3, "mortality_by": ["year", "size"]},
        survey_keys={"catchability": [0.5, 0.8, 1], "catchability_log_sd": [0.2, 0.3, 0]},
        catch=Catch(by_zone(), handling_mortality=0.3, field=True),
        process=Process(covariance="ar1", anisotropy=True),
    ),
    "weight": lambda: stock(
        biology={"weight": WEIGHT},
        survey_keys={"family": "lognormal-poisson"},
        catch=Catch(pd.DataFrame({"year": [2001, 2002, 2004], "weight": [9e4, 2e5, 1e5]}), log_sd=0.1),
        process=Process(
            factors=1,
            covariates=TEMPERATURE,
            recruitment_covariates=["warmth"],
            density_covariates=["depth"],
        ),
    ),
    "knots": lambda: stock(catch=Catch(by_knot()), process=Process(covariance="diagonal")),
    "reflecting": lambda: stock(
        catch=Catch(by_zone(), handling_mortality=0.3, field=True),
        process=Process(covariance="diagonal", boundary="reflecting"),
        reml=True,
        shared={"log_sd_process": [1, 2, 2]},
    ),
    "movement": lambda: stock(
        survey_keys={"family": "negative-binomial"},
        process=Process(covariance="diagonal", recruitment="published", movement=True),
    ),
}


def matern(data, p, log_kappa):
    elements, kappa = finite_elements(data.mesh.vertices, data.mesh.triangles), np.exp(p[log_kappa])
    if data.process.boundary == "reflecting":
        knots, area = data.mesh.knots, data.mesh.area[data.mesh.knots]
        operator = kappa**2 * np.eye(len(knots)) - diffusion(data.mesh).toarray()[np.ix_(knots, knots)]
        return np.linalg.inv(operator.T @ np.diag(area) @ operator / (4 * np.pi * kappa**2))
    along, across = p.get("anisotropy", (0, 0))
    centre = np.sqrt(1 + along**2 + across**2)
    stiffness = (centre + along) * elements.xx + across * elements.xy + (centre - along) * elements.yy
    operator = kappa**2 * np.diag(elements.mass) + stiffness.toarray()
    return np.linalg.inv(operator @ np.diag(1 / elements.mass) @ operator / (4 * np.pi * kappa**2))


def autoregressive(life, sd, correlation):
    """Maturity is not observed in these cases, so the two states of a sex and class share their errors."""
    lag, other_sex = np.abs(life.size[:, None] - life.size), life.sex[:, None] != life.sex
    matrix = np.outer(sd, sd) * np.tanh(correlation[0]) ** lag * np.tanh(correlation[-1]) ** other_sex
    return matrix * (1 + 0.04 * np.diag(((lag == 0) & ~other_sex).sum(axis=1) > 1))


def first_year_covariance(life, p):
    has_both = (life.size[:, None] == life.size) & (life.sex[:, None] == life.sex)
    unseen = (life.maturity == "mature") & (has_both.sum(axis=1) > 1)
    sd = np.exp(p["log_sd_initial"][life.size] + p.get("log_mature_contrast", 0) * unseen)
    return autoregressive(life, sd, p["initial_correlation"]) + np.diag(0.01 * 1.04 * unseen)


def process_covariance(data, p):
    life, sd = data.life, np.exp(p["log_sd_process"])
    if data.process.covariance == "factor":
        return np.outer(p["loadings"], p["loadings"]) + sd**2 * np.eye(3)
    if data.process.covariance == "diagonal":
        return np.diag(sd**2)
    return autoregressive(life, sd[life.size + 3 * (life.sex == "female")], p["process_correlation"])


def mortality(data, p):
    """Natural and fishing mortality by (year, vertex, state), and landings and discards for each death."""
    life, fishery, size = data.life, data.catch, data.life.midpoints[data.life.size]
    natural = life.natural_mortality * np.exp(p["log_mortality"][:, life.size] if "log_mortality" in p else 0)
    if fishery is None:
        return natural[:, None], np.zeros(p["log_n"].shape), None
    full = np.exp(p["log_f"][:, fishery.unit] + p.get("fishing_field", 0)) * fishery.is_open[:, fishery.unit]
    selected = special.expit(np.exp(p["log_slope"]) * (size - p["l50"])) * (life.sex != "female")
    if "local_selectivity" in p:
        x = (size - 25) / 10
        departure = p["local_selectivity"][fishery.unit] @ [x - 1, 1.5 * (x**2 - 1)]
        selected = selected * np.exp(departure)
    kept = 1.0
    if fishery.discarding:
        kept = special.expit(np.exp(p["log_retention_slope"]) * (size - p["retention_l50"]))
    dying = kept + 0.3 * (1 - kept)
    fishing = (full * (fishery.unit >= 0))[:, :, None] * selected * dying
    return natural[:, None], fishing, (kept / dying, (1 - kept) / dying)


def dynamics(data, p):
    life, process, (natural, fishing, _) = data.life, data.process, mortality(data, p)
    nugget, yearly = 1e-6 * np.eye(len(life.size)), matern(data, p, "log_kappa")
    log_recruits = p["log_recruitment"][:, None] + p.get("recruitment_field", np.zeros(len(data.mesh.area)))
    boost = np.zeros(log_recruits.shape)
    if "density_effect" in p:
        log_recruits = log_recruits + p["recruitment_effect"] * process.recruitment_covariates["warmth"]
        boost = p["density_effect"] * process.density_covariates["depth"]
    total = 0.0
    for year, log_n in enumerate(p["log_n"]):
        covariance = np.kron(yearly, process_covariance(data, p) + nugget)
        if year == 0:
            recruits = log_recruits[0] + np.log(life.recruit_share[0])
            expected = np.exp(np.column_stack([recruits, np.tile(p["log_initial"], (len(log_n), 1))]))
            if process.recruitment == "field":
                among = first_year_covariance(life, p)
                covariance = np.kron(matern(data, p, "log_kappa_lasting"), among + nugget)
        else:
            survivors = np.exp(p["log_n"][year - 1] - natural[year - 1] - fishing[year - 1])
            expected = survivors @ life.transition.T + np.outer(
                np.exp(log_recruits[year]), life.recruit_share
            )
            if process.movement:
                expected = linalg.expm(np.exp(p["log_movement"]) * diffusion(data.mesh).toarray()) @ expected
        error = log_n - np.log(expected) - boost[year][:, None]
        total += stats.multivariate_normal.logpdf(error[data.sites].ravel(), cov=covariance)
    return total


def other_random_effects(data, p):
    total = stats.norm.logpdf(p.get("log_mortality", []), scale=0.3).sum()
    if data.process.recruitment == "field":
        deviation = p["log_recruitment"] - p["mean_log_recruitment"]
        total += stats.norm.logpdf(deviation, scale=np.exp(p["log_sd_recruitment"])).sum()
    for name in {"recruitment_field", "fishing_field"} & set(p):
        covariance = np.exp(2 * p[f"log_sd_{name}"]) * matern(data, p, "log_kappa_lasting")
        total += stats.multivariate_normal.logpdf(p[name][data.sites], cov=covariance)
    if "local_selectivity" in p:
        common, sd = p["shared_local_selectivity"], np.exp(p["log_sd_local_selectivity"])
        total += stats.norm.logpdf(np.vstack([p["local_selectivity"] - common, common]), scale=sd).sum()
    shared = p.get("shared_log_f", np.zeros(len(data.years)))
    if "shared_log_f" in p:
        total += stats.norm.logpdf(np.diff(shared), scale=np.exp(p["log_sd_shared_f"])).sum()
    for log_f, is_open in zip(p["log_f"].T, data.catch.is_open.T, strict=True) if data.catch else ():
        for before, after in itertools.pairwise(np.flatnonzero(is_open)):
            step = (log_f - shared)[after] - (log_f - shared)[before]
            total += stats.norm.logpdf(step, scale=np.exp(p["log_sd_f"]) * (after - before) ** 0.5)
    return total


def tows(data, p):
    seen, total = data.survey, 0.0
    catchability = seen.catchability * np.exp(p.get("log_catchability", 0))
    for row, (tow, category, number) in enumerate(zip(seen.tow, seen.category, seen.number, strict=True)):
        density = seen.tow_weights[tow] @ np.exp(p["log_n"][seen.tow_year[tow], seen.tow_vertices[tow]])
        mean = density @ seen.category_states[category] * seen.tow_swept[tow]
        mean *= catchability[seen.category_size[category]]
        if seen.family == "lognormal-poisson":
            sd, effect = np.exp(p["log_sd_survey"][category]), p["survey_effect"][row]
            total += stats.poisson.logpmf(number, mean * np.exp(effect)) + stats.norm.logpdf(
                effect, -(sd**2) / 2, sd
            )
            continue
        spread = np.exp(p["log_dispersion"][category])
        if seen.family == "negative-binomial":
            total += stats.nbinom.logpmf(number, 1 / spread, 1 / (1 + spread * mean))
            continue
        chance = 1 - np.exp(-mean / np.exp(p["log_group_size"][category]))
        positive = stats.gamma.logpdf(number, spread**-2, scale=spread**2 * mean / chance)
        total += np.log(chance) + positive if number else np.log(1 - chance)
    return total


def taken_from_knots(data):
    """A catch by position keeps its amount per km2 of the nearest cells, and each year's total at size."""
    fishery, cells, taken = data.catch, data.mesh.cells, data.catch.amount.copy()
    if not fishery.region_label[0].startswith("knot"):
        return taken
    for row, knot in enumerate(fishery.region_vertices.argmax(axis=1)[fishery.region]):
        taken[row] *= data.mesh.area[knot] / cells.area[cells.knot == knot].sum()
    for year, size in set(zip(fishery.year, fishery.size, strict=True)):
        rows = (fishery.year == year) & (fishery.size == size)
        taken[rows] *= fishery.amount[rows].sum() / taken[rows].sum()
    return taken


def catches(data, p):
    fishery, life, (natural, fishing, shares), total = data.catch, data.life, mortality(data, p), 0.0
    killed = fishing / (fishing + natural) * (1 - np.exp(-fishing - natural))
    if life.pulse:
        killed = np.exp(-natural / 2) * (1 - np.exp(-fishing))
    killed = killed * np.exp(p["log_n"]) * data.mesh.area[:, None]
    rows = (fishery.year, fishery.region, fishery.size, fishery.discarded, taken_from_knots(data))
    landings = defaultdict(lambda: np.zeros(2))
    for year, region, size, discarded, amount in zip(*rows, strict=True):
        by_state = fishery.region_vertices[region] @ killed[year] * shares[int(discarded)]
        predicted = by_state @ (WEIGHT if size < 0 else life.size == size)
        error = stats.lognorm(np.exp(p["log_sd_catch"]), scale=predicted)
        landings[year, region] += (0, 0) if discarded else (amount, predicted)
        limit = fishery.amount[(fishery.size == size) & (fishery.amount > 0)].min() / 2
        total += error.logpdf(amount) if amount else error.logcdf(limit)
    for (year, _), (amount, predicted) in landings.items() if fishery.log_sd is None else ():
        share = amount / fishery.amount[(fishery.year == year) & ~fishery.discarded].sum()
        total -= share * (np.log(amount / predicted) / 0.05) ** 2 / 2
    positive = fishery.amount > 0
    return total + np.log(rows[-1][positive] / fishery.amount[positive]).sum()


@pytest.fixture(scope="module", params=CASES)
def built(request):
    data = CASES[request.param]()
    model = build(data)
    return data, Joint(model.terms, model.layout())


def test_joint_density_follows_the_equations(built):
    data, joint = built
    x = joint.layout.start.copy()
    x[: joint.layout.free.stop] += np.random.default_rng(0).normal(0, 0.1, joint.layout.free.stop)
    p = joint.layout.unpack(x)
    expected = dynamics(data, p) + other_random_effects(data, p) + tows(data, p)
    expected += catches(data, p) if data.catch else 0.0
    assert -joint.value_and_gradient(x)[0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("table", "keys", "local"),
    [
        (by_knot, {}, True),
        (by_knot, {"local_selectivity": False}, False),
        (by_knot, {"log_sd": 0.1}, False),
        (by_knot, {"selectivity": {"l50": 20, "slope": 0.2}}, False),
        (catch, {}, False),
        (catch, {"local_selectivity": True}, True),
    ],
)
def test_selectivity_is_local_where_the_catch_can_tell(table, keys, local):
    assert ("local_selectivity" in build(stock(catch=Catch(table(), **keys))).start) == local


@pytest.mark.parametrize(
    ("table", "keys", "log_sd"),
    [
        (by_knot, {}, 0.02),
        (by_knot, {"survey_keys": {"catchability_log_sd": 0.3}}, 0.3),
        (by_knot, {"penalties": False}, None),
        (by_knot, {"mesh": Mesh.from_grid(grid(), knots=8, interpolation="nearest")}, None),
        (by_knot, {"catch": Catch(by_knot(), log_sd=0.1)}, None),
        (catch, {}, None),
    ],
)
def test_tows_may_depart_from_a_surface_that_the_catch_has_smoothed(table, keys, log_sd):
    model = build(stock(**{"catch": Catch(table())} | keys))
    assert ("log_catchability" in model.start) == (log_sd is not None)
    if log_sd is not None:
        assert model._priors["log_catchability"].sd == pytest.approx(log_sd)


def test_marginal_gradient_matches_differences(built):
    data, _ = built
    model = build(data)
    joint = Joint(model.all_terms(), model.layout())
    with numerics():
        point = evaluate(joint, joint.layout.start)
        step = 1e-5 * np.random.default_rng(1).normal(size=len(point.theta))
        difference = (
            point.step_to(point.theta + step).value_at_mode - point.step_to(point.theta - step).value_at_mode
        )
        assert 2 * point.gradient @ step == pytest.approx(difference, rel=1e-4)
