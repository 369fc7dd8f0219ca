"""Every form of the model has the parameters that it should, and the likelihood that plain loops give."""

import jax
import numpy as np
import pytest
from multi_area_cases import MOVEMENT, model
from scipy import special

from stssm.multi_area import Movement, Recruitment
from stssm.multi_area.likelihood._estimate import joint_of
from stssm.multi_area.likelihood._parameters import parameters_of

# Settings, and the number of movement parameters in 12 years, 5 ages and 2 areas.
FORMS = {
    "panmictic": ({"structure": "panmictic"}, 0),
    "fleets as areas": ({"structure": "fleets-as-areas"}, 0),
    "known": ({"movement": Movement(form="known", rates=MOVEMENT), "tags": {"mixing": "yearly"}}, 0),
    "blocks": ({"structure": "spatial-heterogeneity", "movement": Movement(form="blocks", block_years=5)}, 6),
    "larval and adult": ({"movement": Movement(form="yearly", age_groups=[1, 2])}, 48),
    "one-way walk": (
        {"movement": Movement(form="random-walk", timing="end", closed_routes=[("north", "south")])},
        11,
    ),
    "natal homing": (
        {
            "structure": "natal-homing",
            "movement": Movement(age_groups="each", spawning_migration=0.5),
            "recruitment": Recruitment(steepness=0.8, sd=[0.5, 0.6]),
        },
        10,
    ),
    "penalised": ({"estimation": "penalised", "recruitment": Recruitment(sd=0.5)}, 2),
    "natal return": ({"structure": "natal-return", "movement": Movement(return_age=3, return_share=0.8)}, 2),
}


class Loops:
    """The model of docs/multi-area.md, one year and one group of fish at a time."""

    def __init__(self, problem, values):
        self.problem, self.values, self.natural = problem, values, problem.natural_mortality
        self.years, self.areas, self.ages = len(problem.years), *problem.weight.shape
        self.fishing = np.exp(values["log_fishing"]) * self.curve("fleet")[None]

    def curve(self, gear):
        slope, midpoint = np.exp(self.values[f"{gear}_selectivity"][:, 0].T)[..., None]
        return special.expit(slope * (np.arange(1, self.ages + 1)[None] - midpoint))

    def rates(self, year, age, home):
        """(from, to) for fish born in `home`."""
        problem, rule, stay = self.problem, self.problem.movement, np.eye(self.areas)
        if rule.form == "none" or (rule.timing == "end" and 0 in (year, age)):
            return stay
        if problem.structure == "natal-return" and age > 0:
            share = rule.return_share * (age + 1 == rule.return_age)
            return (1 - share) * stay + share * stay[[home]]
        logits = self.values["movement_logit"]
        period = (year - (rule.timing == "end")) // (rule.block_years or 1) if len(logits) > 1 else 0
        rates = special.softmax(logits[period, min(age, logits.shape[1] - 1)], axis=1)
        return rates[[home] * self.areas] if problem.structure.startswith("natal") else rates

    def observed(self):
        """Catch and survey numbers, (year, area, age)."""
        values, problem = self.values, self.problem
        mean = np.exp(values["log_mean_recruits"]) * special.softmax(values.get("recruit_share_logit", [0.0]))
        unfished = np.exp(-0.3 * np.arange(self.ages)) / np.r_[np.ones(self.ages - 1), 1 - np.exp(-0.3)]
        first = mean[:, None] * unfished[None] * np.exp(values["initial_deviation"])
        fish, spawners, caught, seen = np.eye(self.areas)[:, :, None] * first[:, None], None, [], []
        for year, fishing in enumerate(self.fishing):
            if year:
                born = mean * np.exp(values["recruit_deviation"][year - 1])
                if steepness := problem.recruitment.steepness:
                    left = spawners / (mean * (unfished * problem.weight[0] * problem.maturity[0]).sum())
                    born *= 4 * steepness * left / (1 - steepness + left * (5 * steepness - 1))
                fish[:, :, 0] = np.diag(born)
            for home, age in np.ndindex(self.areas, self.ages):
                fish[home, :, age] = fish[home, :, age] @ self.rates(year, age, home)
            total, stay = fishing + self.natural, np.eye(self.areas)
            spawning = stay + problem.movement.spawning_migration * (1 - stay)
            spawners = (spawning * (fish @ (problem.weight[0] * problem.maturity[0]))).sum(axis=1)
            caught.append(fish.sum(axis=0) * fishing / total * (1 - np.exp(-total)))
            seen.append(fish.sum(axis=0) * np.exp(-problem.surveys.timing * total) * self.curve("survey"))
            alive = fish * np.exp(-total)[None]
            fish = np.roll(alive, 1, axis=2)
            fish[..., -1] += alive[..., -1]
        return np.array(caught), np.array(seen) * np.exp(values["log_catchability"])[None]

    def returned(self):
        """The chance of each return, (k, release area, recapture area, age, release)."""
        tags, values = self.problem.tags, self.values
        chances = np.zeros(tags.recaptured.shape)
        for home, first_age, release in np.ndindex(tags.released.shape):
            alive = np.eye(self.areas)[home]
            for k in range(min(len(chances), self.years - tags.years[release])):
                year, age = tags.years[release] + k, min(first_age + k, self.ages - 1)
                rates, fishing = self.rates(year, age, home), self.fishing[year, :, age]
                if k == 0 and tags.mixing != "complete":
                    stays = special.expit(values["unmixed_residency"][release])
                    rates = np.where(np.eye(2), stays, 1 - stays)
                    fishing = fishing * special.expit(values["unmixed_fishing"][release])
                alive = alive if k == 0 and self.problem.movement.timing == "end" else alive @ rates
                total = fishing + self.natural[:, age]
                caught = alive * fishing / total * (1 - np.exp(-total))
                chances[k, home, :, first_age, release] = caught * special.expit(values["reporting_logit"])
                alive = alive * np.exp(-total)
        return chances

    def loss(self):
        """Of the catches, indices and ages, then of the tags."""
        problem, tags, stock = self.problem, self.problem.tags, 0.0

        def multinomial(size, observed, expected, small=1e-3):
            return (size * special.rel_entr(observed + small, expected + small)).sum()

        for gears, numbers in zip((problem.fleets, problem.surveys), self.observed(), strict=True):
            weight = (numbers * problem.weight[None]).sum(axis=2, keepdims=True)
            stock += ((np.log((gears.totals + 1e-4) / (weight + 1e-4)) / gears.log_sd) ** 2).sum() / 2
            stock += multinomial(
                gears.sample_size, gears.ages[:, :, 0], numbers / numbers.sum(2, keepdims=True)
            )
        small, size, chances = 1e-3 if problem.penalties else 1e-5, tags.sample_size, self.returned()
        shares = tags.recaptured / tags.released[None, :, None]
        never = (1 - each.sum(axis=(0, 2)) for each in (shares, chances))
        return stock, multinomial(size[None, :, None], shares, chances, small) + multinomial(
            size, *never, small
        )


@pytest.mark.parametrize("name", FORMS)
def test_form(name):
    settings, movement_parameters = FORMS[name]
    problem = model(**settings)._problem
    layout = parameters_of(problem).layout()
    assert sum(label.startswith("movement_logit") for label in layout.free_labels()) == movement_parameters
    x = layout.start.copy()
    x[layout.free] += 0.3 * np.random.default_rng(0).standard_normal(layout.n_free)
    blocks = joint_of(problem, layout).terms[0].blocks
    assert set().union(*(block.places.ravel() for block in blocks)) >= set(range(layout.n_free))
    found = [jax.jit(block.flat.loss)(x[block.places], block.data) for block in blocks[:2]]
    np.testing.assert_allclose(found, Loops(problem, layout.unpack(x)).loss(), rtol=1e-9)
