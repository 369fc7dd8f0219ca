"""Parts of the likelihood that the size-structured models have in common."""

from stssm.size_structured.shared._fishing import add_curves, add_fishing_walk, fit_logistic
from stssm.size_structured.shared._space import iid, reflecting_elements, start_log_kappa
from stssm.size_structured.shared._start import starting_vector
from stssm.size_structured.shared._tows import Table, add_family, padded_members, row_cost

__all__ = [
    "Table",
    "add_curves",
    "add_family",
    "add_fishing_walk",
    "fit_logistic",
    "iid",
    "padded_members",
    "reflecting_elements",
    "row_cost",
    "start_log_kappa",
    "starting_vector",
]
