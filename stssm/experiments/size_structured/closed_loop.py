"""Does assessing in space give better catch and risk than an index rule or the implicit model?"""

from dataclasses import replace
from functools import partial

import numpy as np

from stssm.management import ControlRule
from stssm.replicates import Study, named_rng
from stssm.simulation import ClosedLoop, Movement, OperatingModel, closed_loop
from stssm.simulation.shelf import shelf_stock

_HISTORY, _MANAGED, _CELLS = 10, 20, 200
_DIE_OFF = {2024: 1.2, 2025: 1.2}
_RATE = 0.2


def stock(*, seed: int, concentrated: bool = False, die_off: bool = False) -> OperatingModel:
    """The demo's stock, with runs of good and poor recruitment, and animals that diffuse."""
    shelf, rng = shelf_stock(seed=seed, cells=_CELLS), named_rng(seed, "closed-loop stock")
    logs = rng.normal(0, 0.6, _HISTORY + _MANAGED)
    for year in range(1, len(logs)):
        logs[year] = 0.5 * logs[year - 1] + np.sqrt(1 - 0.5**2) * logs[year]
    mortality = {"default": 0.3} | (_DIE_OFF if die_off else {})
    pattern = np.asarray(shelf.fishing_pattern) ** (3 * concentrated)  # 27 times as high at the port
    return replace(
        shelf,
        biology=replace(shelf.biology, natural_mortality=mortality, pulse=0.5),
        recruits=120 * np.exp(logs),
        fishing=np.r_[shelf.fishing, np.full(_MANAGED, np.asarray(shelf.fishing).mean())],
        fishing_field=None,
        fishing_pattern=pattern / pattern.mean(),
        movement=Movement.diffusion(2.0),
    )


def scenarios() -> dict[str, ClosedLoop]:
    changes = {"even": {}, "concentrated": {"concentrated": True}, "die-off": {"die_off": True}}
    usual = stock(seed=0).biology  # the assessor does not know of the die-off
    return {
        name: ClosedLoop(operating=partial(stock, **each), history=_HISTORY, biology=usual, knots=10)
        for name, each in changes.items()
    }


PROCEDURES = {
    "no fishing": "no fishing",
    "perfect": "perfect",
    "index": ControlRule(biomass=[0.25, 1], rate=[_RATE / 6, _RATE], relative=True),
    "implicit": "implicit",
    "two-scale": "two-scale",
}


def run(study: Study) -> None:
    closed_loop(study, scenarios(), PROCEDURES)
