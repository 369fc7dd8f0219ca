"""What a fit returns."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from stssm._base.errors import FitError, InputError
from stssm.laplace._inference.consistency import LaplaceCheck, Simulator, check_laplace
from stssm.laplace._inference.constrained import HeldQuantity, linear_combination
from stssm.laplace._inference.derived import derive, one_of
from stssm.laplace._inference.diagnosis import diagnose
from stssm.laplace._inference.importance import ImportanceCheck, importance_sample
from stssm.laplace._inference.mcmc import sample
from stssm.laplace._inference.one_step import one_step_residuals
from stssm.laplace._inference.profile import HeldParameter, Profile, profile
from stssm.laplace._layout import require_known
from stssm.laplace._model import Model
from stssm.laplace._search.hessian import Hessian
from stssm.laplace._search.joint import numerics
from stssm.laplace._search.optimise import GRADIENT_TOLERANCE, Optimum


def _require_count(what: str, count: Any, least: int) -> None:
    if not isinstance(count, int | np.integer) or count < least:
        raise InputError(f"The number of {what} is {count!r}. Give a whole number from {least} up.")


class Result:
    """A fit. Asking it for something never changes it.

    Attributes:
        objective: The negative log marginal likelihood, with any priors.
        converged: Whether the gradient is small and, where it was computed, the Hessian positive definite.
        message: Why, in words.
        estimate: Every parameter by name; random effects are at their mode.
        covariance: Of the free fixed effects, in the order of `names`.
        max_gradient: The largest element of the gradient, apart from those that press against a bound.
        positive_definite: Of the exact or probed Hessian; None if that was not computed.
        unidentified: The parameters behind a Hessian that is not positive definite, or that run to a limit.
        at_bound: Those that ended on a bound or at a limit. Other standard errors are conditional on them.
        derived: The quantities that `fit` was asked for, by name.
    """

    def __init__(
        self,
        optimum: Optimum,
        model: Model | None = None,
        bounds: tuple[np.ndarray, np.ndarray] | None = None,
        derived: Any = None,
    ) -> None:
        self._optimum, self._point, self._model = optimum, optimum.point, model
        self._data, self._derived = model and model.data, derived
        self._layout = layout = optimum.point.layout
        self._bounds = bounds or (np.full(layout.n_free, -np.inf), np.full(layout.n_free, np.inf))
        self.objective = float(optimum.point.value)
        self.converged, self.message = optimum.converged, optimum.message
        self.max_gradient, self.positive_definite = optimum.max_gradient, optimum.positive_definite
        self.steps, self.covariance = optimum.steps, optimum.covariance.copy()
        self.standard_errors = optimum.standard_errors
        self.estimate = layout.unpack(optimum.point.x)
        self.at_bound = layout.labels(layout.n_random + np.flatnonzero(optimum.at_bound))
        self.unidentified: list[str] = []
        self._explain()
        self.derived = {} if derived is None else self.derive(derived)

    def _explain(self) -> None:
        optimum, hessian = self._optimum, None
        if optimum.positive_definite is False:
            hessian = optimum.hessian
        elif optimum.standard_errors == "approximate" and optimum.converged and not self._has_covariance:
            hessian = Hessian(self._point.information, 0.0)
            self.message += " The approximate one is not positive definite, so standard errors are withheld."
        # Far from the optimum, curvature says nothing about what the data can identify.
        if hessian is not None and optimum.max_gradient < 1:
            self.unidentified, diagnosis = diagnose(hessian, ~optimum.at_bound, self.names)
            self.message = f"{self.message} {diagnosis}".strip()
        runaways = [self.names[at] for at in optimum.runaways]
        self.unidentified += runaways
        if bounded := [name for name in self.at_bound if name not in runaways]:
            self.message += f" At a bound: {', '.join(bounded)}."
        if runaways:
            self.message += (
                f" Running to a limit, and held where the objective had levelled off: {', '.join(runaways)}. "
                "The other standard errors are conditional on that. Consider the simpler model at the limit."
            )

    @property
    def _has_covariance(self) -> bool:
        return bool(np.isfinite(self._optimum.covariance).all())

    def _require_covariance(self) -> None:
        if not self._has_covariance:
            remedy = 'Fit with standard_errors="probed" or "exact".' if self.converged else self.message
            raise FitError(f"This fit has no standard errors, and so no joint distribution. {remedy}")

    @cached_property
    def names(self) -> list[str]:
        """The labels of the free fixed effects, such as `beta[2]`."""
        return self._layout.free_labels()

    @cached_property
    def se(self) -> dict[str, np.ndarray]:
        """Standard errors by name: 0 for what was fixed, NaN at a bound or when they are withheld.

        Those of random effects include the uncertainty of the fixed effects.
        """
        point, layout = self._point, self._layout
        with numerics():
            variance = ((point.directions @ self._optimum.covariance) * point.directions).sum(axis=1)
            variance[: layout.n_random] += point.conditional_variance
        variance[layout.free][self._optimum.at_bound] = np.nan
        variance[layout.free.stop :] = 0.0
        return layout.unpack(np.sqrt(variance))

    @property
    def aic(self) -> float:
        """Akaike's criterion, without the priors; NaN unless the fit converged.

        Under REML it compares only models with the same mean, whose parameters are counted too.
        """
        model, layout = self._model, self._layout
        prior = self._point.expansion.parts[-1].value if model and model.prior else 0.0
        restricted = {at for name in (model.reml if model else ()) for at in layout.index[name].flat}
        count = layout.n_free + sum(int(at < layout.n_random) for at in restricted)
        return 2 * (self.objective - prior + count) if self.converged else np.nan

    def derive(self, function: Any) -> Any:
        """A `Derived` for each array that `function` returns. It is called like `nll`."""
        return derive(function, self._data, self._point, self._optimum.covariance)

    @cached_property
    def joint_names(self) -> list[str]:
        """The rows of `joint_precision`: random effects, then fixed effects off their bounds."""
        uncertain = np.append(np.ones(self._layout.n_random, dtype=bool), ~self._optimum.at_bound)
        return self._layout.labels(np.flatnonzero(uncertain))

    def joint_precision(self) -> sparse.csc_array:
        """The sparse inverse of the covariance of all estimates, in the order of `joint_names`."""
        self._require_covariance()
        point, n_random, inside = self._point, self._layout.n_random, ~self._optimum.at_bound
        rows = np.concatenate([term.rows for term in point.joint.terms])
        columns = np.concatenate([term.columns for term in point.joint.terms])
        kept = (rows >= 0) & (columns >= 0)
        with numerics():
            entries = np.concatenate(point.expansion.entries())
            half = sparse.csc_array((entries[kept], (rows[kept], columns[kept])), shape=(n_random, n_random))
            units = np.eye(self._layout.size, len(inside), -n_random)
            mixed = (point.expansion.times(units) if n_random and len(inside) else units)[:n_random, inside]
            outer = np.linalg.inv(self._optimum.covariance[np.ix_(inside, inside)])
            outer -= mixed.T @ point.directions[:n_random, inside]
        blocks = [[half + half.T, mixed], [mixed.T, (outer + outer.T) / 2]]
        return sparse.block_array(
            [[sparse.csc_array(block) for block in row] for row in blocks], format="csc"
        )

    def draws(self, count: int, *, seed: Any) -> dict[str, np.ndarray]:
        """Normal draws of all parameters with the joint precision, along a new first axis."""
        self._require_covariance()
        _require_count("draws", count, 1)
        point, n_random, inside = self._point, self._layout.n_random, ~self._optimum.at_bound
        normal = np.random.default_rng(seed).standard_normal((count, n_random + int(inside.sum()))).T
        with numerics():
            root = np.linalg.cholesky(self._optimum.covariance[np.ix_(inside, inside)])
            x = point.x[:, None] + point.directions[:, inside] @ (root @ normal[n_random:])
            x[:n_random] += point.factor.colour(normal[:n_random])
        return {name: x.T[:, index] for name, index in self._layout.index.items()}

    def _require_optimum(self, purpose: str) -> None:
        if not self.max_gradient < GRADIENT_TOLERANCE:
            raise FitError(f"{purpose} from an optimum, and this fit is not at one. {self.message}")

    def profile(self, name: str | Mapping[str, Any] | Callable[..., Any], *, level: float = 0.95) -> Profile:
        """The profile-likelihood interval of one quantity.

        Args:
            name: The label of a fixed effect, such as `"beta[2]"`; the name of one of `derived`; the weights
                of a linear combination, such as `{"beta": [0, 1, -1]}` or `{"beta[1]": 1, "slope": -1}`;
                or a function, called like `nll`, that returns one number. It may read random effects.
            level: The interval's coverage.
        """
        self._require_optimum("A profile starts")
        if isinstance(name, str) and (name in self.names or name not in self.derived):
            if name in self._layout.index and name not in self.names:
                raise InputError(
                    f"{name!r} is not a single free fixed effect. Profile one of: {', '.join(self.names)}; "
                    "or give a function of the parameters."
                )
            require_known([name], [*self.names, *self.derived], "`profile`")
            parameter = HeldParameter(self._optimum, self._bounds, self.names.index(name))
            return profile(parameter, name, self.objective, level)
        self._require_covariance()
        if isinstance(name, str):
            label, function = name, one_of(self._derived, name, self._data)
        elif isinstance(name, Mapping):
            label, function = "the linear combination", linear_combination(name, self._layout)
        elif callable(name):
            label, function = getattr(name, "__name__", "").strip("<>") or "the function", name
        else:
            raise InputError(f"Cannot profile {name!r}. Give a label, a dict of weights, or a function.")
        with numerics():
            held = HeldQuantity(self._optimum, self._bounds, function, self._data)
            return profile(held, label, self.objective, level)

    def one_step_residuals(self, name: str | None = None, *, seed: Any = 0) -> np.ndarray:
        """Residuals that are independent and standard normal if the model is right.

        Each compares an observation with its distribution given those before it, at the estimated fixed
        effects. They are exact if the model is Gaussian, and randomised by `seed` for counts and zeros.
        An observation that is missing, or that a flat prior leaves unpredictable, gets NaN.

        Args:
            name: The array in `data` that holds the observations, or None if `data` is that array.
                The residuals have its shape, and follow its order with the last axis running fastest.
            seed: For `numpy.random.default_rng`.
        """
        if self._model is None:
            raise InputError("Only a result of `stssm.laplace.fit` has one-step-ahead residuals.")
        self._require_optimum("Residuals are worked out")
        return one_step_residuals(self._model, self._point, name, seed)

    def sample(
        self,
        draws: int = 1000,
        *,
        seed: Any,
        over: str = "joint",
        chains: int = 4,
        warmup: int = 300,
        acceptance: float = 0.9,
    ) -> Any:
        """Draws from the posterior by BlackJAX's no-U-turn sampler, in the form that ArviZ reads.

        Fixed effects without `priors` have flat ones within their bounds. It needs the `mcmc` extra.

        Args:
            draws: How many to keep from each chain.
            seed: For `numpy.random.default_rng`.
            over: "joint" samples all parameters, with no approximation. "marginal" samples the fixed effects
                under the Laplace approximation, and draws the random effects from their normal one.
            chains: They run one after another.
            warmup: The steps of each chain that tune the sampler and are left out.
            acceptance: The share of steps to accept. A higher one gives shorter steps and fewer divergences.
        """
        self._require_covariance()
        for what, count, least in (("draws", draws, 4), ("chains", chains, 1), ("warmup steps", warmup, 20)):
            _require_count(what, count, least)
        return sample(self._optimum, self._bounds, over, draws, warmup, chains, acceptance, seed)

    def importance_sample(self, draws: int = 2000, *, seed: Any) -> ImportanceCheck:
        """The objective at the estimates by importance sampling, as a check of the Laplace approximation."""
        _require_count("draws", draws, 4)
        return importance_sample(self._point, draws, seed)

    def check_laplace(self, simulate: Simulator, *, replicates: int = 100, seed: Any) -> LaplaceCheck:
        """Test the Laplace approximation on data simulated at the estimates, without any priors.

        `simulate(parameters, generator)` draws new random effects and data. It returns the data or, if the
        fit had no `data`, a new `nll`. If it returns `(data, {name: random effects})`, it is tested too.
        """
        if self._model is None:
            raise InputError("Only a result of `stssm.laplace.fit` can be checked by simulation.")
        return check_laplace(self._model, self._point.x, simulate, replicates, seed)

    def __repr__(self) -> str:
        return f"Result(objective={self.objective:.6f}, converged={self.converged})"

    def __str__(self) -> str:
        """The verdict, the fixed effects, and the derived quantities that are single numbers."""
        errors = np.where(self._optimum.at_bound, np.nan, np.sqrt(np.diag(self._optimum.covariance)))
        rows = list(zip(self.names, self._point.theta, errors, strict=True))
        for name in self._model.reml if self._model else ():
            index = self._layout.index[name].ravel()
            rows += zip(self._layout.labels(index), self._point.x[index], self.se[name].ravel(), strict=True)
        for name, quantity in self.derived.items():
            if np.ndim(getattr(quantity, "estimate", ())) == 0:
                rows.append((name, quantity.estimate, quantity.se))
        width = max((len(row[0]) for row in rows), default=0)
        heading = "approximate se" if self.standard_errors == "approximate" else "se"
        lines = [
            self.message,
            f"Objective {self.objective:.6f}",
            f"{'':{width}} {'estimate':>12} {heading:>14}",
        ]
        return "\n".join(lines + [f"{name:{width}} {value:12.6g} {se:14.4g}" for name, value, se in rows])
