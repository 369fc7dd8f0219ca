"""The states of a life history (sex, maturity, size) and the yearly transition between them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stssm._base.arrays import Array

# A state is kept if it would hold this share of a stock with this yearly survival.
_SMALLEST_SHARE = 1e-6
_NOMINAL_SURVIVAL = 0.9


@dataclass(frozen=True, eq=False)
class States:
    """The states that recruits can reach, ordered by sex (male first), maturity (immature first), size."""

    size: np.ndarray  # (state,) index of the class
    sex: np.ndarray  # (state,) "male", "female" or "all"
    maturity: np.ndarray  # (state,) "immature", "mature" or "all"
    transition: np.ndarray  # (state to, state from), applied to survivors
    recruit_share: np.ndarray  # (state,), sums to 1
    spawning_share: np.ndarray | None  # (state,) share that is mature; None: not known


def per_recruit(transition: np.ndarray, surviving: Array, recruit_share: np.ndarray) -> np.ndarray:
    """The steady numbers by state for one recruit a year, if `surviving` of each state live to grow."""
    return np.linalg.solve(np.eye(len(transition)) - transition * surviving, recruit_share)


def advance(survivors: Array, transition: Array, recruits: Array) -> Array:
    """Next year's numbers, (..., state), from survivors and recruits of that shape."""
    return survivors @ transition.T + recruits


def continuous_growth(
    growth: ArrayLike, *, maturity: ArrayLike | None = None, recruit_share: ArrayLike | None = None
) -> States:
    """Every survivor grows by `growth`, (to, from). `maturity`, by class, only says who spawns.

    `recruit_share` spreads recruits over the classes; by default all enter the first.
    """
    transition = np.asarray(growth, dtype=float)
    spawning = None if maturity is None else np.asarray(maturity, dtype=float)
    return _reachable(("all",), transition, _recruits(recruit_share, len(transition)), spawning)


def terminal_molt(
    growth: ArrayLike,
    maturity: ArrayLike,
    *,
    maturity_states: bool = True,
    recruit_share: ArrayLike | None = None,
) -> States:
    """Immature animals molt each year, and mature ones never again.

    With maturity states, `maturity` is the chance that a molt into a class is the last. Without them it
    is the share of a class that no longer grows.
    """
    molt, last = np.asarray(growth, dtype=float), np.asarray(maturity, dtype=float)
    count = len(molt)
    recruits = _recruits(recruit_share, count)
    if not maturity_states:
        return _reachable(("all",), molt * (1 - last)[None, :] + np.diag(last), recruits, last)
    transition = np.block(
        [[(1 - last)[:, None] * molt, np.zeros_like(molt)], [last[:, None] * molt, np.eye(count)]]
    )
    return _reachable(
        ("immature", "mature"), transition, np.pad(recruits, (0, count)), np.repeat([0.0, 1.0], count)
    )


def two_sexes(male: States, female: States, *, male_share: float = 0.5) -> States:
    """Both sexes side by side, sharing only their recruits. `male_share` lies strictly between 0 and 1."""
    males, females = len(male.size), len(female.size)
    corner = np.zeros((males, females))
    spawning = None
    if male.spawning_share is not None and female.spawning_share is not None:
        spawning = np.concatenate([male.spawning_share, female.spawning_share])
    return States(
        size=np.concatenate([male.size, female.size]),
        sex=np.repeat(["male", "female"], [males, females]),
        maturity=np.concatenate([male.maturity, female.maturity]),
        transition=np.block([[male.transition, corner], [corner.T, female.transition]]),
        recruit_share=np.r_[male_share * male.recruit_share, (1 - male_share) * female.recruit_share],
        spawning_share=spawning,
    )


def _recruits(share: ArrayLike | None, classes: int) -> np.ndarray:
    weights = np.eye(classes)[0] if share is None else np.asarray(share, dtype=float)
    return weights / weights.sum()


def _reachable(
    maturities: tuple[str, ...], transition: np.ndarray, recruits: np.ndarray, spawning: np.ndarray | None
) -> States:
    """Leave out the states that stay empty, or that only the far tail of growth feeds."""
    count = len(transition)
    numbers = per_recruit(transition, _NOMINAL_SURVIVAL, recruits)
    kept = numbers >= _SMALLEST_SHARE * numbers.sum()
    among_kept = transition[np.ix_(kept, kept)]
    # The few that would have entered a dropped state stay where they are, so that numbers are conserved.
    among_kept += np.diag(transition[np.ix_(~kept, kept)].sum(axis=0))
    classes = count // len(maturities)
    return States(
        size=np.tile(np.arange(classes), len(maturities))[kept],
        sex=np.full(kept.sum(), "all"),
        maturity=np.repeat(maturities, classes)[kept],
        transition=among_kept,
        recruit_share=recruits[kept] / recruits[kept].sum(),
        spawning_share=None if spawning is None else spawning[kept],
    )
