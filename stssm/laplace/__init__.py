"""The Laplace engine: maximum marginal likelihood for models with random effects."""

import jax

# Log determinants and their differences are useless in single precision.
jax.config.update("jax_enable_x64", True)
