"""Continuous distributions: lognormal, gamma and Student's t."""

import numpy as np
from scipy import special

from stssm._base.arrays import Array
from stssm.densities._arguments import Size, arrays, rows
from stssm.densities._special import HALF_LOG_TWO_PI, log_gamma, log_rising


class Lognormal:
    """The lognormal with mean exp(log_mean), whose log has the standard deviation exp(log_sd)."""

    def logpdf(self, y: Array, log_mean: Array, log_sd: Array) -> Array:
        xp, y, log_mean, log_sd = arrays(y, log_mean, log_sd)
        log_y, sd = xp.log(xp.where(y <= 0, 1.0, y)), xp.exp(log_sd)
        score = (log_y - log_mean) / sd + sd / 2
        return xp.where(y <= 0, -np.inf, -score * score / 2 - log_sd - log_y - HALF_LOG_TWO_PI)

    def cdf(self, y: Array, log_mean: Array, log_sd: Array) -> np.ndarray:
        y, log_mean, log_sd = rows(y, log_mean, log_sd)
        log_y, sd = np.log(np.where(y <= 0, 1.0, y)), np.exp(log_sd)
        return np.where(y <= 0, 0.0, special.ndtr((log_y - log_mean) / sd + sd / 2))

    def draw(self, rng: np.random.Generator, log_mean: Array, log_sd: Array, size: Size = None) -> Array:
        log_mean, log_sd = rows(log_mean, log_sd, size=size)
        sd = np.exp(log_sd)
        return rng.lognormal(log_mean - sd**2 / 2, sd)


class Gamma:
    """The gamma distribution with mean exp(log_mean) and coefficient of variation exp(log_cv)."""

    def logpdf(self, y: Array, log_mean: Array, log_cv: Array) -> Array:
        xp, y, log_mean, log_cv = arrays(y, log_mean, log_cv)
        log_y, shape = xp.log(xp.where(y <= 0, 1.0, y)), xp.exp(-2 * log_cv)
        log_ratio = log_y - log_mean
        inside = shape * (log_ratio - xp.exp(log_ratio) - 2 * log_cv) - log_gamma(shape) - log_y
        return xp.where(y <= 0, -np.inf, inside)

    def cdf(self, y: Array, log_mean: Array, log_cv: Array) -> np.ndarray:
        y, log_mean, log_cv = rows(y, log_mean, log_cv)
        shape = np.exp(-2 * log_cv)
        return special.gammainc(shape, shape * np.maximum(y, 0) * np.exp(-log_mean))

    def draw(self, rng: np.random.Generator, log_mean: Array, log_cv: Array, size: Size = None) -> Array:
        log_mean, log_cv = rows(log_mean, log_cv, size=size)
        return rng.gamma(np.exp(-2 * log_cv), np.exp(log_mean + 2 * log_cv))


class Student:
    """Student's t with `df` degrees of freedom, moved by `location` and stretched by `scale`.

    It stays accurate as `df` grows without limit, where it becomes the normal.
    """

    def logpdf(self, y: Array, location: Array, scale: Array, df: Array) -> Array:
        xp, y, location, scale, df = arrays(y, location, scale, df)
        score = (y - location) / scale
        height = log_rising(xp.log(df / 2), 0.5) - HALF_LOG_TWO_PI - xp.log(scale)
        return height - (df + 1) / 2 * xp.log1p(score * score / df)

    def cdf(self, y: Array, location: Array, scale: Array, df: Array) -> np.ndarray:
        y, location, scale, df = rows(y, location, scale, df)
        return special.stdtr(df, (y - location) / scale)

    def draw(
        self, rng: np.random.Generator, location: Array, scale: Array, df: Array, size: Size = None
    ) -> Array:
        location, scale, df = rows(location, scale, df, size=size)
        return location + scale * rng.standard_t(df)


lognormal, gamma, student = Lognormal(), Gamma(), Student()
