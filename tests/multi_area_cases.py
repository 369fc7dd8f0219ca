"""A small stock in two areas, simulated, as the tables and the model that users would give."""

from functools import cache

import numpy as np
import pandas as pd

from stssm import multi_area

AREAS = ("north", "south")
YEARS = 12
MOVEMENT = np.array([[0.8, 0.2], [0.1, 0.9]])
LIFE = {
    "weight": np.array([0.3, 0.9, 1.6, 2.2, 2.8]),
    "maturity": np.array([0.0, 0.3, 0.8, 1.0, 1.0]),
    "natural_mortality": 0.3,
    "selectivity": 1 / (1 + np.exp(-2.0 * (np.arange(1, 6) - 2.5))),
}


def system(**changes):
    settings = {
        "structure": "metapopulation",
        "areas": AREAS,
        "recruits": [1000.0, 600.0],
        "movement": MOVEMENT,
    }
    return multi_area.System(**LIFE | settings | changes)


@cache
def truth():
    rng = np.random.default_rng(3)
    fishing = np.linspace([0.15, 0.5], [0.6, 0.2], YEARS)
    recruits = np.array([[1000.0, 600.0]]) * np.exp(0.5 * rng.standard_normal((YEARS, 2)) - 0.125)
    return system().project(fishing, recruits=recruits)


@cache
def _tables():
    simulated = multi_area.simulate(
        system(),
        truth(),
        survey_selectivity=1 / (1 + np.exp(-1.5 * (np.arange(1, 6) - 1.5))),
        catchability=0.01,
        index_log_sd=0.1,
        sample_size=300,
        tags=multi_area.TagDesign(years=[2, 5, 8, 11], tags=4000, life=3),
        reporting=0.8,
        first_year=2001,
    )
    biology = pd.DataFrame({"age": range(1, 6), "weight": LIFE["weight"], "maturity": LIFE["maturity"]})
    return simulated | {"biology": biology}


def tables():
    return {name: table.copy() for name, table in _tables().items()}


def model(given=None, *, catch=None, survey=None, tags=None, **settings):
    """`catch`, `survey` and `tags` are further keys of those sections."""
    given = given or tables()
    return multi_area.Model(
        biology=multi_area.Biology(given["biology"], natural_mortality=0.3),
        catch=multi_area.Catch(given["catch"], **{"ages": given["catch_ages"]} | (catch or {})),
        survey=multi_area.Survey(given["survey"], **{"ages": given["survey_ages"]} | (survey or {})),
        tags=multi_area.Tags(releases=given["releases"], recaptures=given["recaptures"], **(tags or {})),
        **{"structure": "metapopulation"} | settings,
    )


def write_model_file(folder, extra=""):
    for name, table in tables().items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "model.toml").write_text(
        f"""
model = "multi-area"
structure = "metapopulation"
{extra}
[biology]
file = "biology.csv"
natural_mortality = 0.3
[catch]
file = "catch.csv"
ages = "catch_ages.csv"
[survey]
file = "survey.csv"
ages = {{ file = "survey_ages.csv" }}
[tags]
releases = "releases.csv"
recaptures = "recaptures.csv"
"""
    )
    return folder / "model.toml"
