"""Probability distributions that `jax.scipy.stats` lacks, or has only on scales that round badly.

Each has `logpdf(y, ...)` for NumPy or JAX arrays, with all constants and stable third derivatives, and
`draw(rng, ..., size=None)` for NumPy. Those of one variable also have `cdf(y, ...)`, for NumPy. A parameter's
name says which scale it is on. Importing this loads no JAX.
"""

from stssm.densities._bessel import bessel_k, matern
from stssm.densities._compositions import dirichlet_multinomial, logistic_normal, multinomial
from stssm.densities._continuous import gamma, lognormal, student
from stssm.densities._conway_maxwell import conway_maxwell_poisson
from stssm.densities._counts import beta_binomial, binomial, negative_binomial, negative_binomial_1, poisson
from stssm.densities._families import FAMILIES, Family
from stssm.densities._special import log_gamma
from stssm.densities._tweedie import tweedie
from stssm.densities._zeros import delta_gamma, delta_lognormal, poisson_link_gamma, poisson_link_lognormal

__all__ = [
    "FAMILIES",
    "Family",
    "bessel_k",
    "beta_binomial",
    "binomial",
    "conway_maxwell_poisson",
    "delta_gamma",
    "delta_lognormal",
    "dirichlet_multinomial",
    "gamma",
    "log_gamma",
    "logistic_normal",
    "lognormal",
    "matern",
    "multinomial",
    "negative_binomial",
    "negative_binomial_1",
    "poisson",
    "poisson_link_gamma",
    "poisson_link_lognormal",
    "student",
    "tweedie",
]
