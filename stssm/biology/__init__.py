"""Growth, mortality, catch and recruitment as pure functions, shared by every model and simulator.

The rate equations take NumPy or JAX arrays and answer in kind. Their arguments are scalars or arrays
of one rank, so that a swapped axis is an error under JAX's strict rank promotion.
"""

from stssm.biology._growth import gamma_growth, von_bertalanffy_growth
from stssm.biology._mortality import fishing_mortality, share_caught, survival
from stssm.biology._recruitment import beverton_holt, spawners_per_recruit, survivorship
from stssm.biology._selectivity import logistic, retention
from stssm.biology._states import States, advance, continuous_growth, per_recruit, terminal_molt, two_sexes

__all__ = [
    "States",
    "advance",
    "beverton_holt",
    "continuous_growth",
    "fishing_mortality",
    "gamma_growth",
    "logistic",
    "per_recruit",
    "retention",
    "share_caught",
    "spawners_per_recruit",
    "survival",
    "survivorship",
    "terminal_molt",
    "two_sexes",
    "von_bertalanffy_growth",
]
