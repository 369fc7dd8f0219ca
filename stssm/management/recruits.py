"""Recruitment to come, as runs of past years."""

import numpy as np

RUN_LENGTH = 5  # years, on average


def next_cohort(last: np.ndarray | None, years: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """(draw,) which of the past years recruits next. Runs wrap around, so every year is equally likely."""
    fresh, goes_on = rng.integers(years, size=draws), rng.random(draws) > 1 / RUN_LENGTH
    return fresh if last is None else np.where(goes_on, (last + 1) % years, fresh)


def describe_recruits(first: int, last: int) -> str:
    return (
        f"Reference points use the mean recruitment of {first}-{last}, and no yearly error. Projections "
        f"resample those years in runs of about {RUN_LENGTH}, whatever the spawning biomass."
    )
