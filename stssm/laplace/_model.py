"""A user's model as given to `fit` or `Marginal`: its terms, priors and bounds, checked."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from stssm._base.errors import InputError
from stssm.laplace._constraints import constraints, names_in
from stssm.laplace._layout import Layout, broadcast_to_parameter, make_layout, require_known
from stssm.laplace._plain import Plain
from stssm.laplace._search.joint import Joint
from stssm.laplace._terms.protocol import Term

Prior = tuple[Any, Any] | Callable[[Any], Any]


def data_for(function: Callable[..., Any], data: Any) -> Any:
    """`data`, unless the function takes the parameters alone."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return data
    for given in ([] if data is None else [(None, data)]) + [(None,)]:
        try:
            signature.bind(*given)
        except TypeError:
            continue
        return data if len(given) == 2 else None
    raise InputError(
        f"The function {getattr(function, '__name__', '')}{signature} cannot be called. It must take the "
        "dict of parameters and, only if `data` is given, the data."
    )


def as_terms(nll: Any, data: Any = None) -> list[Term]:
    parts = list(nll) if isinstance(nll, list | tuple) else [nll]
    if not parts or not all(hasattr(part, "bind") or callable(part) for part in parts):
        raise InputError("`nll` must be a function of the parameters, a term, or a list of those.")
    terms: list[Term] = []
    for number, part in enumerate(parts):
        name = getattr(part, "__name__", "")
        if not name.isidentifier():
            name = "nll" if len(parts) == 1 else f"nll[{number}]"
        terms.append(part if hasattr(part, "bind") else Plain(part, data_for(part, data), name))
    if data is not None and not any(getattr(term, "data", None) is data for term in terms):
        raise InputError("`data` is given, but nothing in `nll` takes it. Write nll(parameters, data).")
    return terms


def _require_fixed_effects(settings: Any, layout: Layout, role: str, remedy: str) -> None:
    if not isinstance(settings, Mapping):
        raise InputError(f"{role} must be a dict with the names of parameters as its keys.")
    require_known(settings, layout.index, role)
    for name in settings:
        if (layout.index[name] < layout.n_random).any():
            raise InputError(
                f"{role} names {name!r}, which is integrated out by `random` or `reml`. {remedy}"
            )


def _normal(value: Any, mean: Any, sd: Any) -> Any:
    return -(((value - mean) / sd) ** 2) / 2 - jnp.log(sd * np.sqrt(2 * np.pi))


def _pair(value: Any, shape: tuple[int, ...], role: str, form: str, blanks: tuple[float, float]) -> list[Any]:
    try:
        pair = [
            np.asarray(blank if part is None else part, float)
            for part, blank in zip(value, blanks, strict=True)
        ]
    except (TypeError, ValueError):
        raise InputError(f"{role} is {value!r}. Give {form}.") from None
    return [broadcast_to_parameter(part, shape, role) for part in pair]


def bound_vectors(bounds: Mapping[str, tuple[Any, Any]], layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper bounds of the free fixed effects."""
    _require_fixed_effects(bounds, layout, "`bounds`", "Transform it instead, for example by exp.")
    lower, upper = np.full(layout.size, -np.inf), np.full(layout.size, np.inf)
    for name, bound in bounds.items():
        index, role = layout.index[name], f"`bounds[{name!r}]`"
        low, high = _pair(
            bound, index.shape, role, "(lower, upper), with None for no bound", (-np.inf, np.inf)
        )
        with np.errstate(invalid="ignore"):
            np.maximum.at(lower, index, low)
            np.minimum.at(upper, index, high)
        if not (lower[index] < upper[index]).all():
            raise InputError(
                f"{role} leaves no room: each lower bound must be a number below its upper bound. "
                "To hold a parameter at one value, name it in `fixed`."
            )
    return lower[layout.free], upper[layout.free]


def _negative_log_prior(parameters: dict[str, Any], priors: dict[str, Any]) -> Any:
    total = jnp.zeros(())
    for name, (prior, counted) in priors.items():
        value = parameters[name]
        log_density = prior(value) if callable(prior) else _normal(value, *prior)
        is_elementwise = jnp.shape(log_density) == counted.shape
        total -= jnp.sum(jnp.where(counted, log_density, 0.0) if is_elementwise else log_density)
    return total


def _prior_term(priors: Mapping[str, Prior], layout: Layout) -> Plain:
    _require_fixed_effects(priors, layout, "`priors`", "Put its density in the likelihood.")
    checked = {}
    for name, prior in priors.items():
        index, role = layout.index[name], f"`priors[{name!r}]`"
        if not callable(prior):
            form = "the (mean, sd) of a normal prior, or a function that returns the log density"
            mean, sd = prior = tuple(_pair(prior, index.shape, role, form, (np.nan, np.nan)))
            if not (np.isfinite([mean, sd]).all() and (sd > 0).all()):
                raise InputError(f"{role} needs a finite mean and a positive, finite sd.")
        counted = np.zeros(index.size, dtype=bool)  # shared elements count once, fixed ones not at all
        counted[np.unique(index, return_index=True)[1]] = True
        checked[name] = prior, np.asarray(counted.reshape(index.shape) & (index < layout.free.stop))
    return Plain(_negative_log_prior, checked, "priors")


@dataclass(frozen=True, eq=False)
class Model:
    nll: Any
    data: Any
    layout: Layout
    prior: Plain | None
    reml: list[str]
    backend: str

    def joint(self) -> Joint:
        """The prior, if there is one, is the last term."""
        terms = as_terms(self.nll, self.data)
        return Joint([*terms, self.prior] if self.prior else terms, self.layout, self.backend)


def make_model(
    nll: Any,
    parameters: Mapping[str, Any],
    random: Iterable[str] | None,
    *,
    data: Any,
    fixed: Mapping[str, Any] | Iterable[str] | None,
    shared: Mapping[str, Any] | None,
    priors: Mapping[str, Prior] | None,
    reml: Iterable[str] | bool,
    backend: str,
) -> Model:
    if reml is True:
        raise InputError(
            "REML integrates out the parameters of the mean, and a function does not say which those are. "
            'Name them, as in reml=["beta"].'
        )
    shapes = {name: index.shape for name, index in make_layout(parameters).index.items()}
    restricted = names_in(reml, "`reml`")
    require_known(restricted, shapes, "`reml`")
    integrated = names_in(random, "`random`") + restricted
    layout = make_layout(parameters, integrated, *constraints(fixed, shared, shapes))
    return Model(nll, data, layout, _prior_term(priors, layout) if priors else None, restricted, backend)
