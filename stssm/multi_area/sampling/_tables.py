"""Simulated data as the tables that a `Model` reads."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stssm.io.tables import number, number_array, whole_number
from stssm.multi_area.inputs._problem import Gears, TagData
from stssm.multi_area.population._checks import require_shape
from stssm.multi_area.population._projection import Projection
from stssm.multi_area.population._system import System
from stssm.multi_area.sampling._observations import ObservedStock, Sampling, TagDesign, observe_tags


def simulate(
    system: System,
    projection: Projection,
    *,
    survey_selectivity: ArrayLike,
    catchability: ArrayLike = 1.0,
    survey_timing: float = 0.5,
    catch_log_sd: float = 0.05,
    index_log_sd: float = 0.2,
    sample_size: int = 150,
    tags: TagDesign | None = None,
    reporting: ArrayLike = 1.0,
    first_year: int = 1,
    seed: int = 0,
) -> dict[str, pd.DataFrame]:
    """Observe `projection`, from `system.project`, with one survey. Each tag is followed to its own fate.

    `survey_selectivity` is (age,) or (area, age); `catchability` and `reporting` are one number or one an
    area. The tables are "catch", "catch_ages", "survey" and "survey_ages", and with tags "releases" and
    "recaptures".
    """
    areas, ages = len(system.areas), len(system.ages)
    selected = number_array(survey_selectivity, "survey_selectivity", minimum=0, maximum=1)
    require_shape("survey_selectivity", selected, {"(age,)": (ages,), "(area, age)": (areas, ages)})
    size = whole_number(sample_size, "sample_size", minimum=1)
    sampling = Sampling(
        survey_selectivity=np.broadcast_to(selected, (areas, ages))[:, None, :],
        catchability=number_array(catchability, "catchability", length=areas, positive=True)[:, None],
        survey_timing=np.array([number(survey_timing, "survey_timing", minimum=0, maximum=1)]),
        reporting=number_array(reporting, "reporting", length=areas, minimum=0, maximum=1),
        catch_sd=number(catch_log_sd, "catch_log_sd", positive=True),
        index_sd=number(index_log_sd, "index_log_sd", positive=True),
        catch_sample=size,
        survey_sample=size,
    )
    truth, rng = (
        ObservedStock(system, projection, sampling),
        np.random.default_rng(whole_number(seed, "seed", minimum=0)),
    )
    years = np.arange(len(projection.fishing)) + whole_number(first_year, "first_year")
    fleets, surveys = truth.observe(rng)
    tables = gear_tables(fleets, years, system, "catch", "fleet", "catch")
    tables |= gear_tables(surveys, years, system, "survey", "survey", "index")
    if tags is not None:
        expected = truth.expected_tags(tags)
        whole = np.round(expected.released)
        factor = whole / np.where(whole > 0, expected.released, 1.0)
        expected = replace(
            expected,
            released=whole,
            sample_size=whole,
            recaptured=expected.recaptured * factor[None, :, None],
        )
        seen = observe_tags(expected, rng)
        tables |= tag_tables(replace(seen, recaptured=np.round(seen.recaptured)), years, system)
    return tables


def gear_tables(
    gears: Gears, years: np.ndarray, system: System, name: str, gear: str, total: str
) -> dict[str, pd.DataFrame]:
    axes = {"year": years, "area": system.areas, gear: gears.names}
    sizes = np.broadcast_to(gears.sample_size[..., None], gears.ages.shape)
    ages = _long(axes | {"age": system.ages}, proportion=gears.ages, sample_size=sizes)
    return {
        name: _long(axes, **{total: gears.totals}, log_sd=gears.log_sd),
        f"{name}_ages": ages[ages["sample_size"] > 0].reset_index(drop=True),
    }


def tag_tables(tags: TagData, years: np.ndarray, system: System) -> dict[str, pd.DataFrame]:
    source, cohort = (
        {"release_area": system.areas},
        {"release_age": system.ages, "release_year": years[tags.years]},
    )
    axes = {"liberty": np.arange(len(tags.recaptured)), **source, "recapture_area": system.areas, **cohort}
    releases, returns = (
        _long(source | cohort, released=tags.released),
        _long(axes, recaptured=tags.recaptured),
    )
    returns.insert(len(axes), "recapture_year", returns["release_year"] + returns["liberty"])
    return {
        "releases": releases[releases["released"] > 0].reset_index(drop=True),
        "recaptures": returns[returns["recaptured"] > 0].drop(columns="liberty").reset_index(drop=True),
    }


def _long(axes: Mapping[str, Any], **columns: np.ndarray) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([list(labels) for labels in axes.values()], names=list(axes))
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index).reset_index()
