"""One-step-ahead residuals: each observation against its distribution given those before it.

`_observed` makes the observations a parameter. If all is then Gaussian, `_gaussian` has the exact answer.
Otherwise `_shares` finds each observation's part of the likelihood and `_predictors` the few combinations
of random effects that it reads. `_filter` predicts those, and `_chances` integrates over them.
"""

import warnings
from typing import Any

import numpy as np
from scipy.special import ndtri

from stssm._base.errors import StssmWarning
from stssm._base.threads import numerics
from stssm.laplace._inference.one_step._chances import chances
from stssm.laplace._inference.one_step._filter import predict
from stssm.laplace._inference.one_step._gaussian import gaussian_residuals
from stssm.laplace._inference.one_step._observed import Observed
from stssm.laplace._inference.one_step._predictors import Predictors
from stssm.laplace._model import Model
from stssm.laplace._search.point import Point

_LEAST_CHANCE = 1e-15


def one_step_residuals(model: Model, point: Point, name: str | None, seed: Any) -> np.ndarray:
    with numerics():
        observed = Observed(model, point, name)
        if observed.is_gaussian():
            return gaussian_residuals(observed).reshape(observed.shape)
        predictors = Predictors(observed)
        prediction = predict(predictors)
        below, at_most = chances(predictors, prediction)
    if failed := int((np.isnan(below) & predictors.is_used & ~prediction.is_diffuse).sum()):
        warnings.warn(
            f"The density of {failed} of the {len(below)} observations in {observed.label} does not add up "
            "to 1, so their residuals are NaN.",
            StssmWarning,
            stacklevel=3,
        )
    chance = below + np.random.default_rng(seed).random(len(below)) * (at_most - below)
    return ndtri(np.clip(chance, _LEAST_CHANCE, 1 - _LEAST_CHANCE)).reshape(observed.shape)
