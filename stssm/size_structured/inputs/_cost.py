"""What a fit will need, from the model's dimensions alone, so that a hopeless one is never started."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stssm._base.errors import InputError
from stssm.size_structured.inputs._stock import Stock

_BASE_BYTES = 0.6e9
_BYTES_PER_FACTOR_ENTRY = 29.5
_BYTES_PER_OBSERVATION = 1000.0
_FLOPS_PER_CUBE = 1.2
# The constants from here on are fitted to the runs in docs/performance.md.
_FLOPS_PER_SECOND = 2.5e10
_EVALUATIONS = {"published": 25, "field": 120}  # the whole fit in factorisations, by form of recruitment
_START_UP_SECONDS = 6
_SECONDS_PER_STATE_SEEN = 6e-6
_TWO_SCALE_BYTES = 310.0, 3700.0  # for each entry of a year's block, and each observation
_TWO_SCALE_SECONDS = 14.0, 2.6e-8, 1e-3  # to start, for each entry times the block's order, and each row
_FIELDS, _BANDS = 5, 4  # of each sex


@dataclass(frozen=True)
class Cost:
    random_effects: int
    gigabytes: float
    seconds: float


def _two_scale_cost(stock: Stock) -> Cost:
    life, sexes = stock.life, len(set(stock.life.sex))
    classes, categories = len(life.midpoints), sum(len(each.category_size) for each in stock.surveys)
    units = sum(catch.is_open.shape[1] for catch in stock.catches)
    on_map = len(stock.mesh.knots) * sexes * min(_FIELDS, classes) + units
    block, observations = on_map + 4 * len(life.size), sum(len(each.number) for each in stock.surveys)
    entries, rows = len(stock.years) * float(block) ** 2, observations * min(_BANDS / classes, 1)
    memory = _BASE_BYTES + float(np.dot(_TWO_SCALE_BYTES, (entries, observations)))
    seconds = float(np.dot(_TWO_SCALE_SECONDS, (1, entries * block, rows)))
    return Cost(len(stock.years) * (on_map + len(life.size) + 2 * categories), memory / 1e9, seconds)


def estimate_cost(stock: Stock, kind: str = "spatiotemporal") -> Cost:
    """Years are coupled in a chain of nearly dense blocks: memory goes with their square, time the cube."""
    if kind == "two-scale":
        return _two_scale_cost(stock)
    years, vertices = len(stock.years), len(stock.sites)
    states = stock.life.pairs.max() + 1 if stock.process.maturity == "tracked" else len(stock.life.size)
    block = vertices * int(states) + (0 if stock.catch is None else stock.catch.is_open.shape[1])
    # With few years and many vertices, cutting the map is cheaper than cutting time.
    filled = min(1.0, 3 * years / np.sqrt(vertices))
    entries = years * float(block) ** 2 * filled
    memory = (
        _BASE_BYTES + _BYTES_PER_FACTOR_ENTRY * entries + _BYTES_PER_OBSERVATION * len(stock.survey.number)
    )
    seen = len(stock.survey.number) * states / len(stock.life.midpoints)
    once = _FLOPS_PER_CUBE * entries * block * filled / _FLOPS_PER_SECOND + _SECONDS_PER_STATE_SEEN * seen
    return Cost(
        years * block, memory / 1e9, _START_UP_SECONDS + _EVALUATIONS[stock.process.recruitment] * once
    )


def available_gigabytes() -> float:
    """STSSM_MEMORY_GB, or else the machine's memory or its container's, whichever is less."""
    if setting := os.environ.get("STSSM_MEMORY_GB", "").strip():
        with suppress(ValueError):
            if float(setting) > 0:
                return float(setting)
        raise InputError(f"STSSM_MEMORY_GB is {setting!r}. Set it to a number of gigabytes, or unset it.")
    import psutil

    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits) / 1e9


def require_room(stock: Stock, kind: str) -> None:
    needed, available = estimate_cost(stock, kind).gigabytes, available_gigabytes()
    if needed > available:
        raise InputError(
            f"This model needs about {needed:,.1f} GB of memory, and the machine has {available:,.1f} GB. It "
            f"has {len(stock.mesh.knots)} knots, {len(stock.life.size)} states (size classes by sex and "
            f"maturity) and {len(stock.years)} years. Reduce the knots or the classes: half as many needs a "
            "quarter of the memory. To try all the same, set STSSM_MEMORY_GB to the memory it may use."
        )
