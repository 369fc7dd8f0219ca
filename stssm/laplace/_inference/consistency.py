"""A check of the Laplace approximation by simulation: an exact likelihood has a score of mean zero."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stssm._base.errors import FitError, InputError, StssmWarning
from stssm.laplace._layout import broadcast_to_parameter
from stssm.laplace._model import Model
from stssm.laplace._search.joint import numerics
from stssm.laplace._search.point import evaluate

Simulator = Callable[[dict[str, np.ndarray], np.random.Generator], Any]


@dataclass(frozen=True, eq=False)
class LaplaceCheck:
    names: list[str]
    """The free fixed effects."""
    scores: np.ndarray
    """The gradient of the log marginal likelihood, of shape (replicate, parameter); NaN where it failed."""
    p_value: float
    """Of Hotelling's test that the mean score is zero. A small one says that the approximation is biased."""
    bias: np.ndarray
    """What that mean implies for each estimate. It matters when it is not small beside the standard error."""
    bias_se: np.ndarray
    """The Monte Carlo error of `bias`."""
    joint_p_value: float | None
    """The same test before integrating. A small one says that the simulator is not the likelihood's model."""
    failed: int


def _mean_test(scores: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The p-value, the bias and its error. The scores' own covariance estimates the information."""
    from scipy.special import fdtrc

    count, mean = len(scores), scores.mean(axis=0)
    covariance = np.atleast_2d(np.cov(scores.T))
    # Not the sd alone: a score that is constant but not zero must not be scaled up from rounding errors.
    scale = np.sqrt((scores**2).mean(axis=0))
    scale = np.outer(*(np.where(scale > 0, scale, 1.0),) * 2)
    inverse = np.linalg.pinv(covariance / scale, rtol=1e-10, hermitian=True) / scale
    rank = max(round(float(np.vdot(inverse, covariance))), 1)
    statistic = count * (mean @ inverse @ mean) * (count - rank) / (rank * (count - 1))
    return float(fdtrc(rank, count - rank, statistic)), inverse @ mean, np.sqrt(np.diag(inverse) / count)


def _split(simulated: Any, model: Model) -> tuple[Any, Mapping[str, Any] | None]:
    """The data, and the random effects if the simulator returned them too."""
    if simulated is None:
        raise InputError(
            "`simulate` returned nothing. Return new data, or a new `nll` if the fit had no `data`."
        )
    if isinstance(simulated, tuple) and len(simulated) == 2 and isinstance(simulated[1], Mapping):
        layout = model.layout
        random = {name for name, index in layout.index.items() if (index < layout.n_random).any()}
        if random & set(simulated[1]):
            if missing := random - set(simulated[1]) - set(model.reml):
                raise InputError(
                    f"`simulate` returned random effects, but not {min(missing)!r}. Return them all."
                )
            return simulated[0], {name: simulated[1][name] for name in random & set(simulated[1])}
    return simulated, None


def check_laplace(
    model: Model, x: np.ndarray, simulate: Simulator, replicates: int, seed: Any
) -> LaplaceCheck:
    layout = model.layout
    if not 0 < layout.n_free < replicates - 1:
        raise InputError(
            f"There are {layout.n_free} free fixed effects and {replicates} replicates. The check needs at "
            "least one of the first, and at least two more replicates than that."
        )
    scores, joint_scores = np.full((2, replicates, layout.n_free), np.nan)
    for number, generator in enumerate(np.random.default_rng(seed).spawn(replicates)):
        new, effects = _split(simulate(layout.unpack(x), generator), model)
        joint = replace(model, prior=None, **{"nll" if model.data is None else "data": new}).joint()
        start = x.copy()
        for name, values in (effects or {}).items():
            index = layout.index[name]
            values = broadcast_to_parameter(values, index.shape, f"The simulated {name!r}")
            start[index] = np.where(index < layout.n_random, values, x[index])
        with numerics():
            if effects:
                joint_scores[number] = -joint.value_and_gradient(start)[1][layout.free]
            try:
                scores[number] = -evaluate(joint, start).gradient
            except FitError:
                continue
    worked = np.isfinite(scores).all(axis=1)
    failed = int((~worked).sum())
    if failed:
        problem = f"The Laplace approximation could not be evaluated for {failed} of {replicates} simulations"
        if worked.sum() < layout.n_free + 2:
            raise FitError(f"{problem}. Check that `simulate` returns data like those that were fitted.")
        warnings.warn(
            f"{problem}. The test rests on the others, and may mislead.", StssmWarning, stacklevel=3
        )
    joint_p_value = _mean_test(joint_scores)[0] if np.isfinite(joint_scores).all() else None
    return LaplaceCheck(layout.free_labels(), scores, *_mean_test(scores[worked]), joint_p_value, failed)
