"""Fitting a `Problem` with the engine."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from stssm._base.progress import reporting
from stssm.assessment import Progress
from stssm.laplace.extend import (
    Block,
    DenseTerm,
    Joint,
    Layout,
    Linearised,
    Optimum,
    approach,
    compiled,
    numerics,
    optimise,
)
from stssm.multi_area.inputs._problem import Problem
from stssm.multi_area.likelihood._likelihood import blocks, population_block, predict, predict_tags, tag_block
from stssm.multi_area.likelihood._parameters import parameters_of
from stssm.multi_area.likelihood._priors import SDS, prior_block


@dataclass(frozen=True, eq=False)
class FittedProblem:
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

    def linearised(self, root: np.ndarray) -> dict[str, Linearised]:
        """`expected` as a function of independent standard normals, each moving x by a column of `root`."""
        block, x = self.population, self.optimum.point.x
        inputs, directions = ({name: each[at] for name, at in block.inputs.items()} for each in (x, root))
        slopes = _along((predict, block.form), inputs, block.data, directions)
        return {
            name: Linearised(self.expected[name], slopes[name]) for name in slopes if slopes[name] is not None
        }


@compiled
def _call(what: tuple, inputs: Any, data: Any) -> Any:
    function, form = what
    return function(inputs, data, form)


@compiled
def _along(what: tuple, inputs: Any, data: Any, directions: Any) -> Any:
    function, form = what
    _, linear = jax.linearize(lambda at: function(at, data, form), inputs)
    return jax.vmap(linear, in_axes=-1, out_axes=-1)(directions)


def solve(
    problem: Problem, *, estimate: Any = None, max_steps: int = 300, progress: Progress = None, **options: Any
) -> FittedProblem:
    """Fit a problem. With random effects, all but the sds are integrated out, which makes theirs REML.

    The search starts from `estimate`, an earlier fit's, or else finds its own start.
    """
    model = parameters_of(problem)
    if estimate is not None:
        model.start = {name: estimate[name] for name in model.start}
    sds = [name for name in SDS if name in model.start]
    layout = replace(model, held=model.held | dict.fromkeys(sds, np.array(True))).layout()
    joint = joint_of(problem, layout)
    with numerics(), reporting(progress):
        lower, upper = model.bounds(layout)
        start = layout.start if estimate else approach(joint, lower, upper, 2 * max_steps)
    if sds:
        model.start = layout.unpack(start)
        model.integrate(name for name in model.start if name not in sds)
        layout = model.layout()
        joint, start = joint_of(problem, layout), layout.start
    lower, upper = model.bounds(layout)
    options |= {"lower": lower, "upper": upper, "units": model.units(layout)}
    return FittedProblem(
        problem, optimise(joint, start=start, max_steps=max_steps, progress=progress, **options)
    )


def joint_of(problem: Problem, layout: Layout) -> Joint:
    return Joint([DenseTerm(lambda at: [*blocks(problem, at), prior_block(problem, at)])], layout)
