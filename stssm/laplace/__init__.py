"""The Laplace engine: maximum marginal likelihood for models with random effects."""

import jax

# Log determinants and their differences are useless in single precision.
jax.config.update("jax_enable_x64", True)

# ruff: noqa: E402
from stssm.laplace._blocks import GMRF, StateSpace
from stssm.laplace._consistency import LaplaceCheck
from stssm.laplace._derived import Derived
from stssm.laplace._fit import fit
from stssm.laplace._gather import Take
from stssm.laplace._gaussian import Gaussian
from stssm.laplace._local import Local
from stssm.laplace._marginal import Marginal
from stssm.laplace._plain import Plain
from stssm.laplace._precision import Precision
from stssm.laplace._profile import Profile
from stssm.laplace._result import Result
from stssm.laplace._spde import spde_precision as spde
from stssm.laplace._structures import ar1, independent, scaled, separable, unstructured

__all__ = [
    "GMRF",
    "Derived",
    "Gaussian",
    "LaplaceCheck",
    "Local",
    "Marginal",
    "Plain",
    "Precision",
    "Profile",
    "Result",
    "StateSpace",
    "Take",
    "ar1",
    "fit",
    "independent",
    "scaled",
    "separable",
    "spde",
    "unstructured",
]
