"""The Laplace engine: maximum marginal likelihood for models with random effects.

Importing it switches JAX to double precision for the whole process.
"""

from stssm.laplace._fit import fit
from stssm.laplace._inference.consistency import LaplaceCheck
from stssm.laplace._inference.derived import Derived
from stssm.laplace._inference.importance import ImportanceCheck
from stssm.laplace._inference.profile import Profile
from stssm.laplace._inference.result import Result
from stssm.laplace._marginal import Marginal
from stssm.laplace._plain import Plain
from stssm.laplace._sparse import gmrf_logpdf, logdet, sparse
from stssm.laplace._terms.blocks import GMRF, StateSpace
from stssm.laplace._terms.gather import Take
from stssm.laplace._terms.gaussian import Gaussian
from stssm.laplace._terms.local import Local
from stssm.laplace._terms.precision import Precision
from stssm.laplace._terms.spde import spde_precision as spde
from stssm.laplace._terms.structures import ar1, independent, scaled, separable, unstructured

__all__ = [
    "GMRF",
    "Derived",
    "Gaussian",
    "ImportanceCheck",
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
    "gmrf_logpdf",
    "independent",
    "logdet",
    "scaled",
    "separable",
    "sparse",
    "spde",
    "unstructured",
]
