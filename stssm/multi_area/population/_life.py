"""A population structure as arrays, so that one set of equations serves every structure.

Fish are counted by (natal, area, age). The natal axis has length 1 unless fish remember where they were born.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from stssm._base.errors import InputError
from stssm.biology import spawners_per_recruit
from stssm.io.tables import number

Array: TypeAlias = Any  # of NumPy or JAX

ONE_POPULATION = ("panmictic", "fleets-as-areas", "spatial-heterogeneity")
NATAL = ("natal-homing", "natal-return")
WITHOUT_MOVEMENT = ("panmictic", "fleets-as-areas", "closed")
STRUCTURES = (*ONE_POPULATION, "metapopulation", "closed", *NATAL)
TIMINGS = ("start", "end")


class Life(NamedTuple):
    weight: Array  # (natal, area or 1, age)
    spawning_weight: Array  # the same, times maturity and the female share
    natural_mortality: Array  # (area, age)
    home: Array  # (natal, area): 1 where recruits appear
    spawning_share: Array  # (natal, area): the share of the fish there that spawns with its population
    spawning_time: Array
    exposure: Array  # (age,): the part of the year that an age spends in the model
    unfished_per_recruit: Array  # (population,)


def population_count(structure: str, areas: int) -> int:
    return 1 if structure in ONE_POPULATION else areas


def make_life(
    structure: str,
    *,
    weight: np.ndarray,
    maturity: np.ndarray,
    natural_mortality: np.ndarray,
    female_share: float,
    spawning_time: float,
    spawning_migration: float,
    movement_timing: str,
) -> Life:
    """The arrays are (area, age). Under natal homing, weight and maturity belong to the area of birth."""
    areas, ages = weight.shape
    spawning_weight = female_share * weight * maturity
    natal = structure in NATAL
    home = np.eye(areas) if natal else np.ones((1, areas))
    exposure = np.ones(ages)
    if movement_timing == "start":
        exposure[0] -= spawning_time
    by_population = (population_count(structure, areas), -1, ages)
    return Life(
        weight=np.expand_dims(weight, int(natal)),
        spawning_weight=np.expand_dims(spawning_weight, int(natal)),
        natural_mortality=natural_mortality,
        home=home,
        spawning_share=home + spawning_migration * (1 - home),
        spawning_time=np.float64(spawning_time),
        exposure=exposure,
        unfished_per_recruit=spawners_per_recruit(
            natural_mortality.reshape(by_population).mean(axis=1),
            spawning_weight.reshape(by_population).mean(axis=1),
        ),
    )


def returning_by_age(
    structure: str,
    ages: np.ndarray,
    spawning_migration: float,
    return_age: int | None,
    return_share: float | None,
) -> np.ndarray:
    """The share of the fish away from home that goes back for good, (age,). Checks the homing settings."""
    number(spawning_migration, "spawning_migration", minimum=0, maximum=1)
    if spawning_migration and structure != "natal-homing":
        raise InputError(f"A {structure} stock has no spawning_migration. Leave it out, or use natal-homing.")
    if structure != "natal-return":
        if return_age is not None or return_share is not None:
            raise InputError(
                f"A {structure} stock has no return_age or return_share. Leave them out, or use natal-return."
            )
        return np.zeros(len(ages))
    if return_age is None or return_share is None or return_age not in ages[1:-1].tolist():
        raise InputError(
            f"Natal return needs a return_share and a return_age, which is {return_age!r}. Give an age after "
            f"the first ({ages[0]}) and before the plus group ({ages[-1]})."
        )
    number(return_share, "return_share", minimum=0, maximum=1)
    return return_share * (ages == return_age)
