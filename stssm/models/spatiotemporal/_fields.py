"""Covariances: over space, and among the states at one place."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm.data._stock import Stock
from stssm.laplace._gaussian import Gaussian
from stssm.laplace._precision import Precision
from stssm.laplace._spde import spde_precision
from stssm.models._blueprint import OFF_ZERO, Blueprint, Prior
from stssm.space import finite_elements

NUGGET = 1e-6
_START_SD = 0.3


def _inverse_variance(values: dict[str, Any], _: dict[str, Any]) -> Any:
    return jnp.exp(-2 * values["log_sd"]).reshape(1, 1)


def iid(log_sd: str) -> Precision:
    return Precision(_inverse_variance, {"log_sd": log_sd}, 1)


def _powers(correlation: Any, exponents: Any) -> Any:
    # A running product, since a negative number to a real power has no derivative.
    return jnp.append(1.0, jnp.cumprod(jnp.full(len(exponents), correlation)))[exponents]


def state_covariance(values: dict[str, Any], constants: dict[str, Any]) -> Any:
    """Theta: loadings times their transpose, plus variances that are correlated as an AR(1) over size."""
    identity = jnp.eye(len(constants["size"]))
    covariance = NUGGET * identity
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
    return covariance


class Fields:
    """Builds the model's precisions, adding their parameters to it."""

    def __init__(self, stock: Stock, model: Blueprint, log_kappa: float) -> None:
        self._stock, self._model, self._log_kappa = stock, model, log_kappa
        elements = finite_elements(stock.mesh.vertices, stock.mesh.triangles)
        self._mass, self._stiffness, self._anisotropy = elements.mass, elements.stiffness, None
        model.add_fixed("log_kappa", log_kappa, Prior(log_kappa, 1.5), unit=0.7)
        if stock.process.anisotropy:
            self._anisotropy = model.add_fixed("anisotropy", np.zeros(2), Prior(sd=2.0), unit=0.5)
            self._stiffness = (elements.xx, elements.xy, elements.yy)

    def _spde(self, log_kappa: str) -> Precision:
        return spde_precision(self._mass, self._stiffness, log_kappa=log_kappa, anisotropy=self._anisotropy)

    def yearly(self) -> Precision:
        """The spatial precision of a year's process errors."""
        return self._spde("log_kappa")

    def lasting(self) -> Precision:
        """The spatial precision of patterns that took many years to form, which have a range of their own."""
        start = self._log_kappa - 0.3
        return self._spde(self._model.add_fixed("log_kappa_lasting", start, Prior(start, 1.0), unit=0.7))

    def add_lasting(self, name: str, start: np.ndarray, sd: float) -> None:
        self._model.add_random(name, start)
        variance = iid(self._model.add_fixed(f"log_sd_{name}", np.log(sd), OFF_ZERO))
        term = Gaussian(name, sites=self.lasting(), components=variance, name=name.replace("_", " "))
        self._model.terms.append(term)

    def _among_states(self, inputs: dict[str, str], **constants: np.ndarray) -> Precision:
        life = self._stock.life
        differences = sum((trait[:, None] != trait).astype(int) for trait in (life.sex, life.maturity))
        constants |= {"size": life.size, "stage_differences": np.asarray(differences)}
        return Precision(state_covariance, inputs, len(life.size), constants=constants, is_covariance=True)

    def _add_correlation(self, name: str) -> str:
        """On the inverse tanh scale: between adjacent classes, then between sexes or maturities."""
        life = self._stock.life
        n_stages = len(set(zip(life.sex, life.maturity, strict=True)))
        start = np.full(min(n_stages, 2), 0.5)
        alone = np.arange(len(start)) < (len(np.unique(life.size)) == 1)
        return self._model.add_fixed(name, start, Prior(0.5, 1.0), unit=0.5, held=alone)

    def process_covariance(self) -> Precision:
        model, process, n_states = self._model, self._stock.process, len(self._stock.life.size)
        if process.covariance in ("ar1", "diagonal"):
            inputs = {
                "log_sd": model.add_fixed("log_sd_process", np.full(n_states, np.log(_START_SD)), OFF_ZERO)
            }
            if process.covariance == "ar1":
                inputs["correlation"] = self._add_correlation("process_correlation")
            return self._among_states(inputs, sd_index=np.arange(n_states))

        full = process.covariance == "full"
        n_factors = n_states if full else min(process.factors or 1, n_states)
        rows, columns = np.tril_indices(n_states, 0, n_factors)
        index = np.full((n_states, n_factors), len(rows))
        index[rows, columns] = np.arange(len(rows))
        start = _START_SD * 0.4 ** (rows - columns)
        prior = Prior(sd=3.0, off_zero=rows == columns)
        inputs = {"loadings": model.add_fixed("loadings", start, prior, unit=0.2)}
        if not full:
            inputs["log_sd"] = model.add_fixed("log_sd_process", np.log([_START_SD / 2]), OFF_ZERO)
        return self._among_states(inputs, loading_index=index, sd_index=np.zeros(n_states, dtype=int))

    def first_year_covariance(self, sd: np.ndarray) -> Precision:
        """One sd for each class, from the starting `sd` by state, with AR(1) correlation."""
        _, size = np.unique(self._stock.life.size, return_inverse=True)
        start = np.log(np.bincount(size, sd) / np.bincount(size))
        inputs = {
            "log_sd": self._model.add_fixed("log_sd_initial", start, OFF_ZERO),
            "correlation": self._add_correlation("initial_correlation"),
        }
        return self._among_states(inputs, sd_index=size)
