"""Ready-made terms for random fields and time series, each a few lines over `Gaussian`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.laplace._layout import Layout, broadcast_to_parameter, require_known
from stssm.laplace._terms.gather import Take
from stssm.laplace._terms.gaussian import Gaussian, given_mean
from stssm.laplace._terms.precision import Precision
from stssm.laplace._terms.protocol import BoundTerm
from stssm.laplace._terms.structures import Separable, as_precision, separable


def _shape(parameter: str, layout: Layout, term: str) -> tuple[int, ...]:
    require_known([parameter], layout.index, f"Term {term!r}")
    return layout.index[parameter].shape


@dataclass(frozen=True, eq=False)
class GMRF:
    """The negative log density of a Gaussian Markov random field, with all its constants.

    `precision` comes from `ar1`, `spde`, `scaled`, `independent`, `unstructured` or `separable`, or is a
    matrix or a `Precision`. It covers the last axes of `parameter`; any before them are independent
    replicates. `mean` names a parameter that broadcasts against the field.
    """

    parameter: str
    precision: Any
    _: KW_ONLY
    mean: str | None = None
    name: str | None = None

    def bind(self, layout: Layout) -> BoundTerm:
        name = self.name or f"GMRF of {self.parameter}"
        shape, precision = _shape(self.parameter, layout, name), as_precision(self.precision)
        factors = precision.factors if isinstance(precision, Separable) else (precision,)
        sizes = tuple(factor.size for factor in factors)
        if shape[-len(sizes) :] != sizes and shape[-1:] != (precision.size,):
            raise InputError(
                f"Term {name!r}: {self.parameter!r} has shape {shape}, but its last axes must be {sizes} "
                "to match the precision. Check the order of the axes."
            )
        # A dense last factor is cheaper as the components of each row than inside the sparse pattern.
        sites, components = precision, None
        if len(factors) > 1 and factors[-1].pattern is None:
            sites, components = separable(*factors[:-1]), factors[-1]
        if self.mean is None:
            return Gaussian(self.parameter, sites=sites, components=components, name=name).bind(layout)
        mean_shape = _shape(self.mean, layout, name)
        elements = np.arange(layout.index[self.mean].size).reshape(mean_shape)
        index = broadcast_to_parameter(elements, shape, f"Term {name!r}: the mean {self.mean!r}")
        inputs = {"mean": Take(self.mean, index.reshape(-1, components.size if components else 1))}
        return Gaussian(
            self.parameter, given_mean, inputs, sites=sites, components=components, name=name
        ).bind(layout)


@dataclass(frozen=True)
class _Transition:
    step: Callable[..., Any]
    has_data: bool

    @property
    def __name__(self) -> str:
        return getattr(self.step, "__name__", "step")

    def __call__(self, values: dict[str, Any], data: dict[str, Any]) -> Any:
        parameters = dict(values)
        previous = parameters.pop("previous state")
        return self.step(previous, parameters, data) if self.has_data else self.step(previous, parameters)


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The negative log density of `state[t + 1] ~ Normal(step(state[t], parameters), noise)`.

    Time is the first axis of the parameter `state`. `step` sees the parameters named in `inputs`, and
    `noise` is the precision of one step's error, as for `GMRF`. With `data`, whose arrays have one row for
    each transition, the call is `step(previous, parameters, row)`. The first state gets no density here.
    `step` is compiled once for given shapes, so it must depend on its arguments alone.
    """

    state: str
    step: Callable[..., Any]
    noise: Any
    _: KW_ONLY
    inputs: Sequence[str] = ()
    data: Mapping[str, Any] = field(default_factory=dict)
    name: str | None = None

    def bind(self, layout: Layout) -> BoundTerm:
        name = self.name or f"dynamics of {self.state}"
        shape = _shape(self.state, layout, name)
        if not shape or shape[0] < 2:
            raise InputError(f"Term {name!r}: {self.state!r} needs at least two times along its first axis.")
        index = np.arange(layout.index[self.state].size).reshape(shape)
        noise: Precision = as_precision(self.noise)
        if noise.size != index[0].size:
            raise InputError(
                f"Term {name!r}: one state has {index[0].size} elements, but the noise has {noise.size}. "
                "Give a precision of the state's size."
            )
        named = [self.inputs] if isinstance(self.inputs, str) else self.inputs
        inputs: dict[str, Take | str] = {
            "previous state": Take(self.state, index[:-1]),
            **{n: n for n in named},
        }
        transition = _Transition(self.step, bool(self.data))
        return Gaussian(
            Take(self.state, index[1:]), transition, inputs, self.data, components=noise, name=name
        ).bind(layout)
