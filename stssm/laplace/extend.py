"""The engine's interface for the package's own model builders. Unlike `stssm.laplace`, it may change.

A model places its parameters in one vector with `make_layout`, sums its terms in a `Joint`, and calls
`optimise`. The `posterior` of the `Optimum` gives the errors of whatever is `Linearised`. The terms
themselves (`Gaussian`, `Local`, `Plain` and their parts) come from `stssm.laplace`.
"""

from stssm._base.linearised import Linearised
from stssm._base.threads import numerics
from stssm.laplace._compile import compiled, kernel
from stssm.laplace._inference.diagnosis import diagnose
from stssm.laplace._layout import Layout, make_layout
from stssm.laplace._search.approach import approach
from stssm.laplace._search.checkpoint import Checkpoint
from stssm.laplace._search.fold import is_near_fold, skewness
from stssm.laplace._search.joint import Joint
from stssm.laplace._search.optimise import Optimum, optimise
from stssm.laplace._search.point import Point, evaluate
from stssm.laplace._search.posterior import Estimate, Posterior
from stssm.laplace._search.search import GRADIENT_TOLERANCE, Progress
from stssm.laplace._terms.dense import Block, DenseTerm
from stssm.laplace._terms.gather import Gather
from stssm.laplace._terms.gaussian import given_mean
from stssm.laplace._terms.protocol import Term
from stssm.laplace._terms.rows import RowFunction, Rows
from stssm.laplace._terms.staged import Staged, Sums

__all__ = [
    "GRADIENT_TOLERANCE",
    "Block",
    "Checkpoint",
    "DenseTerm",
    "Estimate",
    "Gather",
    "Joint",
    "Layout",
    "Linearised",
    "Optimum",
    "Point",
    "Posterior",
    "Progress",
    "RowFunction",
    "Rows",
    "Staged",
    "Sums",
    "Term",
    "approach",
    "compiled",
    "diagnose",
    "evaluate",
    "given_mean",
    "is_near_fold",
    "kernel",
    "make_layout",
    "numerics",
    "optimise",
    "skewness",
]
