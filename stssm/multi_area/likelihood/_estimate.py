"""Fitting a `Problem` with the engine."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from stssm.laplace.extend import (
    Block,
    DenseTerm,
    Joint,
    Layout,
    Optimum,
    approach,
    compiled,
    make_layout,
    numerics,
    optimise,
)
from stssm.multi_area.inputs._problem import Problem
from stssm.multi_area.likelihood._likelihood import blocks, population_block, predict, predict_tags, tag_block
from stssm.multi_area.likelihood._parameters import Parameters, parameters_of
from stssm.multi_area.likelihood._priors import SDS, prior_block


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    optimum: Optimum

    @property
    def layout(self) -> Layout:
        return self.optimum.point.layout

    @property
    def estimate(self) -> dict[str, np.ndarray]:
        return self.layout.unpack(self.optimum.point.x)

    @cached_property
    def population(self) -> Block:
        return population_block(self.problem, self.layout)

    @cached_property
    def expected(self) -> dict[str, np.ndarray]:
        """The fitted population and expected observations, as `predict` names them."""
        return self.evaluate(predict, self.population)

    def expected_tags(self) -> np.ndarray:
        assert self.problem.tags is not None
        return self.evaluate(predict_tags, tag_block(self.problem, self.problem.tags, self.layout))

    def evaluate(self, function: Callable[..., Any], block: Block, x: np.ndarray | None = None) -> Any:
        x = self.optimum.point.x if x is None else x
        inputs = {name: x[places] for name, places in block.inputs.items()}
        return jax.device_get(_call((function, block.form), inputs, block.data))


@compiled
def _call(what: tuple, inputs: Any, data: Any) -> Any:
    function, form = what
    return function(inputs, data, form)


def solve(
    problem: Problem,
    *,
    standard_errors: str = "exact",
    max_steps: int = 300,
    progress: Callable[[str], None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Solution:
    """With random effects, all but the standard deviations are integrated out, which makes theirs REML."""
    parameters = parameters_of(problem)
    sds = [name for name in SDS if name in parameters.values]
    joint, lower, upper = _prepare(problem, parameters, held=sds)
    with numerics():
        start: np.ndarray | None = approach(joint, lower, upper, 2 * max_steps, progress)
    if sds:
        parameters.values = joint.layout.unpack(start)
        random = [name for name in parameters.values if name not in sds]
        (joint, lower, upper), start = _prepare(problem, parameters, random=random), None
    optimum = optimise(
        joint,
        start=start,
        lower=lower,
        upper=upper,
        units=np.ones(len(lower)),
        standard_errors=standard_errors,
        max_steps=max_steps,
        progress=progress,
        checkpoint=checkpoint,
    )
    return Solution(problem, optimum)


def joint_of(problem: Problem, layout: Layout) -> Joint:
    return Joint([DenseTerm(lambda at: [*blocks(problem, at), prior_block(problem, at)])], layout)


def _prepare(
    problem: Problem, parameters: Parameters, *, random: Sequence[str] = (), held: Sequence[str] = ()
) -> tuple[Joint, np.ndarray, np.ndarray]:
    """The joint likelihood, and the bounds on its free parameters."""
    fixed = parameters.fixed | dict.fromkeys(held, True)
    layout = make_layout(parameters.values, random, fixed, parameters.shared)
    lower, upper = np.zeros((2, layout.size))
    for name, (low, high) in parameters.bounds.items():
        lower[layout.index[name]], upper[layout.index[name]] = low, high
    return joint_of(problem, layout), lower[layout.free], upper[layout.free]
