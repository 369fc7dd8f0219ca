"""Covariances: over space, and among the states at one place."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm.assessment import OFF_ZERO, Blueprint, Prior
from stssm.laplace import Gaussian, Precision, Take, spde
from stssm.size_structured.inputs import Stock
from stssm.size_structured.shared import iid, reflecting_elements, start_log_kappa
from stssm.size_structured.spatiotemporal._start import Start

_NUGGET = {"estimated": 1e-6, "tracked": 0.005**2}  # by process.maturity: tracked shares are not exact
_OWN_VARIANCE = 0.04  # of a state that shares its errors with others, relative to the shared variance
_MATURE_VARIANCE = 0.1**2  # more of it in the first year; much more would give the random effects two modes


def _powers(correlation: Any, exponents: Any) -> Any:
    # A running product, since a negative number to a real power has no derivative.
    return jnp.append(1.0, jnp.cumprod(jnp.full(len(exponents), correlation)))[exponents]


def state_covariance(values: dict[str, Any], constants: dict[str, Any]) -> Any:
    """Theta: loadings times their transpose, plus variances correlated as an AR(1) over size."""
    identity = jnp.eye(len(constants["size"]))
    covariance = 0 * identity
    if "loadings" in values:
        lower = jnp.append(values["loadings"], 0.0)[constants["loading_index"]]
        covariance += lower @ lower.T
    if "log_sd" in values:
        sd = jnp.exp(values["log_sd"])[constants["sd_index"]]
        correlation = identity
        if "correlation" in values:
            by_size, by_stage = jnp.tanh(values["correlation"][0]), jnp.tanh(values["correlation"][-1])
            lag = jnp.abs(constants["size"][:, None] - constants["size"][None, :])
            correlation = _powers(by_size, lag) * _powers(by_stage, constants["stage_differences"])
        covariance += jnp.outer(sd, sd) * correlation
    group = constants["group"]
    by_state = covariance[group[:, None], group[None, :]]
    if "log_contrast" in values:
        unseen = constants["is_unseen_mature"]
        scale = jnp.exp(values["log_contrast"] * unseen)
        by_state = by_state * jnp.outer(scale, scale) + jnp.diag(_MATURE_VARIANCE * unseen)
    return by_state * (1 + jnp.diag(constants["own_variance"])) + constants["nugget"] * jnp.eye(len(group))


class Fields:
    """Builds the model's precisions, adding their parameters to it."""

    def __init__(self, stock: Stock, model: Blueprint, start: Start) -> None:
        log_kappa = start_log_kappa(stock.mesh)
        self._stock, self._model, self._log_kappa = stock, model, log_kappa
        self._group = stock.error_groups
        first = np.unique(self._group, return_index=True)[1]
        self._start_sd = start.process_sd[first]
        self._size = stock.life.size[first]
        traits = (stock.life.sex[first], stock.life.maturity[first])
        self._stage_differences = np.sum([trait[:, None] != trait for trait in traits], axis=0)
        self._elements: tuple[Any, ...] = (stock.mesh.elements,)
        self._anisotropy = None
        model.add_fixed("log_kappa", log_kappa, Prior(log_kappa, 1.0), unit=0.5)
        if stock.process.boundary == "reflecting":
            self._elements = reflecting_elements(stock.mesh)
        if stock.process.anisotropy:
            self._anisotropy = model.add_fixed("anisotropy", np.zeros(2), Prior(sd=2.0), unit=0.5)

    def _spde(self, log_kappa: str) -> Precision:
        return spde(*self._elements, log_kappa=log_kappa, anisotropy=self._anisotropy)

    def yearly(self) -> Precision:
        """The spatial precision of a year's process errors."""
        return self._spde("log_kappa")

    def lasting(self) -> Precision:
        """The spatial precision of patterns that took many years to form, which have a range of their own."""
        start = self._log_kappa - 0.3
        return self._spde(self._model.add_fixed("log_kappa_lasting", start, Prior(start, 1.0), unit=0.7))

    def add_lasting(self, name: str, start: np.ndarray, sd: float, prior: Prior = OFF_ZERO) -> None:
        self._model.add_random(name, start, held=~self._stock.is_site)
        variance = iid(self._model.add_fixed(f"log_sd_{name}", np.log(sd), prior))
        term = Gaussian(
            Take(name, self._stock.sites),
            sites=self.lasting(),
            components=variance,
            name=name.replace("_", " "),
        )
        self._model.terms.append(term)

    def _among_states(self, inputs: dict[str, str], **constants: np.ndarray) -> Precision:
        group = self._group
        constants |= {
            "size": self._size,
            "stage_differences": self._stage_differences,
            "group": group,
            "nugget": np.array(_NUGGET[self._stock.process.maturity]),
            "own_variance": _OWN_VARIANCE * (np.bincount(group)[group] > 1),
        }
        return Precision(state_covariance, inputs, len(group), constants=constants, is_covariance=True)

    def _add_correlation(self, name: str) -> str:
        """On the inverse tanh scale: between adjacent classes, then between sexes or maturities."""
        start = np.full(2 if self._stage_differences.any() else 1, 0.5)
        one_class = np.arange(len(start)) < (np.ptp(self._size) == 0)
        return self._model.add_fixed(name, start, Prior(0.5, 1.0), unit=0.5, held=one_class)

    def process_covariance(self) -> Precision:
        model, process, n_groups = self._model, self._stock.process, len(self._size)
        if process.covariance in ("ar1", "diagonal"):
            inputs = {"log_sd": model.add_fixed("log_sd_process", np.log(self._start_sd), OFF_ZERO)}
            if process.covariance == "ar1":
                inputs["correlation"] = self._add_correlation("process_correlation")
            return self._among_states(inputs, sd_index=np.arange(n_groups))

        full = process.covariance == "full"
        n_factors = n_groups if full else min(process.factors or 1, n_groups)
        rows, columns = np.tril_indices(n_groups, 0, n_factors)
        index = np.full((n_groups, n_factors), len(rows))
        index[rows, columns] = np.arange(len(rows))
        start = self._start_sd[rows] * 0.4 ** (rows - columns)
        prior = Prior(sd=3.0, off_zero=rows == columns)
        inputs = {
            "loadings": model.add_fixed("loadings", start, prior, unit=float(self._start_sd.max()) / 2 + 0.05)
        }
        if not full:
            inputs["log_sd"] = model.add_fixed(
                "log_sd_process", np.log([self._start_sd.mean() / 2]), OFF_ZERO
            )
        return self._among_states(inputs, loading_index=index, sd_index=np.zeros(n_groups, dtype=int))

    def first_year_covariance(self, sd: np.ndarray) -> Precision:
        """One sd for each class, from the starting `sd` by state, with AR(1) correlation.

        Mature animals that share the pattern of the immature have it with a contrast of their own, being
        the sum of many year classes. Held to the same contrast, a fit would take them to be fewer.
        """
        life = self._stock.life
        classes, size = np.unique(life.size, return_inverse=True)
        start = np.log(np.bincount(size, sd) / np.bincount(size))
        inputs = {
            "log_sd": self._model.add_fixed("log_sd_initial", start, OFF_ZERO),
            "correlation": self._add_correlation("initial_correlation"),
        }
        constants = {"sd_index": np.searchsorted(classes, self._size)}
        unseen = (life.maturity == "mature") & np.isin(self._group, self._group[life.maturity == "immature"])
        if unseen.any() and self._stock.process.mature_contrast:
            inputs["log_contrast"] = self._model.add_fixed(
                "log_mature_contrast", 0.0, Prior(sd=1.0), unit=0.5
            )
            constants["is_unseen_mature"] = 1.0 * unseen
        return self._among_states(inputs, **constants)
