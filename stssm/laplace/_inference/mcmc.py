"""BlackJAX's no-U-turn sampler, in coordinates in which the fit's normal approximation is standard."""

import contextlib
import warnings
from typing import Any

import jax
import numpy as np

from stssm._base.errors import FitError, InputError, StssmWarning
from stssm._base.threads import numerics
from stssm.laplace._inference.traceable import traceable
from stssm.laplace._search.optimise import Optimum

_MOST_R_HAT = 1.05


class _Target:
    """The joint or marginal objective by z: standard normals for the fixed effects, then for the random."""

    def __init__(self, optimum: Optimum, bounds: tuple[np.ndarray, np.ndarray], is_joint: bool) -> None:
        self._point, self._bounds, self._is_joint = optimum.point, bounds, is_joint
        point, covariance = optimum.point, optimum.covariance.copy()
        held = np.flatnonzero(np.diag(covariance) == 0)
        covariance[held, held] = 1 / (point.gradient**2 + np.abs(np.diag(point.information)) + 1e-2)[held]
        self._root = np.linalg.cholesky(covariance)
        self._count = point.layout.n_free
        self.size = self._count + is_joint * point.layout.n_random

    def _theta(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fixed effects, mirrored into their bounds so that no step is lost there, and their slopes."""
        theta, (lower, upper) = self._point.theta + self._root @ z[: self._count], self._bounds
        both = np.isfinite(upper - lower)
        theta[both] = lower[both] + (theta - lower)[both] % (2 * (upper - lower)[both])
        inside = theta.clip(lower, upper)
        return 2 * inside - theta, np.where(inside == theta, 1.0, -1.0)

    def _with_effects(self, theta: np.ndarray, z: np.ndarray) -> np.ndarray:
        point = self._point
        x = point.x + point.directions @ (theta - point.theta)
        x[: point.layout.n_random] += point.factor.colour(z[self._count :])
        return x

    def value_and_gradient(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        point, (theta, signs) = self._point, self._theta(z)
        with contextlib.suppress(FitError), np.errstate(all="ignore"):
            if not self._is_joint:
                there = point.step_to(theta, 1e-10)
                return there.value, self._root.T @ (signs * there.gradient)
            value, by_x = point.joint.value_and_gradient(self._with_effects(theta, z))
            stop = point.layout.free.stop
            by_theta = self._root.T @ (signs * (by_x[:stop] @ point.directions[:stop]))
            return value, np.append(by_theta, point.factor.whiten(by_x[: point.layout.n_random]))
        return np.inf, np.zeros(self.size)

    def x(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """On the marginal, the random effects are drawn from their normal approximation."""
        theta = self._theta(z)[0]
        if self._is_joint:
            return self._with_effects(theta, z)
        there = self._point.step_to(theta, 1e-10)
        x, count = there.x + there.mean_shift, there.layout.n_random
        x[:count] += there.factor.colour(rng.standard_normal(count))
        return x


def _chain_runner(blackjax: Any, target: _Target, draws: int, warmup: int, acceptance: float) -> Any:
    objective = traceable(target.value_and_gradient)

    def log_density(z: Any) -> Any:
        return -objective(z)

    def run(key: Any, start: Any) -> Any:
        adaptation = blackjax.window_adaptation(blackjax.nuts, log_density, target_acceptance_rate=acceptance)
        first, second = jax.random.split(key)
        (state, settings), _ = adaptation.run(first, start, num_steps=warmup)
        sampler = blackjax.nuts(log_density, **settings)

        def step(state: Any, key: Any) -> Any:
            state, info = sampler.step(key, state)
            statistics = {
                "lp": state.logdensity,
                "diverging": info.is_divergent,
                "energy": info.energy,
                "acceptance_rate": info.acceptance_rate,
                "n_steps": info.num_integration_steps,
            }
            return state, (state.position, statistics)

        return jax.lax.scan(step, state, jax.random.split(second, draws))[1]

    return jax.jit(run)


def _warn(blackjax: Any, x: np.ndarray, divergent: int, layout: Any) -> None:
    faults = [f"{divergent} steps diverged"] if divergent else []
    halves = np.concatenate(np.split(x[:, x.shape[1] % 2 :, layout.free], 2, axis=1))
    if layout.n_free:
        r_hat = np.nan_to_num(
            np.atleast_1d(blackjax.diagnostics.potential_scale_reduction(halves)), nan=np.inf
        )
        if r_hat.max() > _MOST_R_HAT:
            faults.append(f"R-hat is {r_hat.max():.2f} for {layout.free_labels()[r_hat.argmax()]}")
    if faults:
        warnings.warn(
            f"The draws may not represent the posterior: {' and '.join(faults)}. Give the variances priors, "
            'raise `acceptance` or `draws`, or sample with over="marginal".',
            StssmWarning,
            stacklevel=4,
        )


def sample(
    optimum: Optimum,
    bounds: tuple[np.ndarray, np.ndarray],
    over: str,
    draws: int,
    warmup: int,
    chains: int,
    acceptance: float,
    seed: Any,
) -> Any:
    try:
        import blackjax

        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # its notice of version 1
            import arviz
    except ImportError:
        raise InputError(
            'MCMC needs BlackJAX and ArviZ. Install them with: pip install "stssm[mcmc]"'
        ) from None
    if over not in ("joint", "marginal"):
        raise InputError(f'`over` is {over!r}. Choose "joint" or "marginal".')
    if not 0 < acceptance < 1:
        raise InputError(f"`acceptance` is {acceptance}. Give a share between 0 and 1, such as 0.9.")
    layout, positions, records = optimum.point.layout, [], []
    with numerics():
        target = _Target(optimum, bounds, over == "joint")
        if not target.size:
            raise InputError('The model has no free fixed effects. Sample with over="joint".')
        run = _chain_runner(blackjax, target, draws, warmup, acceptance)
        for rng in np.random.default_rng(seed).spawn(chains):
            start = rng.standard_normal(target.size)
            while not np.isfinite(target.value_and_gradient(start)[0]):
                start /= 2
            chain, record = jax.device_get(run(jax.random.key(rng.integers(2**31)), start))
            positions.append([target.x(z, rng) for z in chain])
            records.append(record)
    x = np.array(positions)
    statistics = {name: np.array([record[name] for record in records]) for name in records[0]}
    _warn(blackjax, x, int(statistics["diverging"].sum()), layout)
    posterior = {
        name: x[..., index] for name, index in layout.index.items() if (index < layout.free.stop).any()
    }
    groups: dict[str, Any] = {"posterior": posterior, "sample_stats": statistics}
    return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
