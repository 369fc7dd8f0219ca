"""The Laplace engine: maximum marginal likelihood for models with random effects."""

import jax

# Log determinants and their differences are useless in single precision.
jax.config.update("jax_enable_x64", True)

from stssm.laplace._fit import fit  # noqa: E402
from stssm.laplace._gather import Take  # noqa: E402
from stssm.laplace._gaussian import Gaussian  # noqa: E402
from stssm.laplace._local import Local  # noqa: E402
from stssm.laplace._marginal import Marginal  # noqa: E402
from stssm.laplace._precision import Precision  # noqa: E402
from stssm.laplace._result import Result  # noqa: E402

__all__ = ["Gaussian", "Local", "Marginal", "Precision", "Result", "Take", "fit"]
