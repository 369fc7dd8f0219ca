"""Maximum marginal likelihood."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from stssm._base.files import discard
from stssm.laplace._inference.derived import check_derived
from stssm.laplace._inference.diagnosis import first_point
from stssm.laplace._inference.result import Result
from stssm.laplace._model import Prior, bound_vectors, make_model
from stssm.laplace._search.optimise import Progress, optimise


def fit(
    nll: Any,
    parameters: Mapping[str, Any],
    random: Iterable[str] | None = (),
    *,
    data: Any = None,
    fixed: Mapping[str, Any] | Iterable[str] | None = (),
    shared: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    priors: Mapping[str, Prior] | None = None,
    derived: Any = None,
    reml: Iterable[str] | bool = False,
    standard_errors: str = "probed",
    backend: str = "auto",
    max_steps: int = 300,
    progress: Progress | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Integrate out the `random` parameters by the Laplace approximation, and optimise the others.

    A fit that does not converge is returned, marked as such. `FitError` means that the likelihood
    cannot be evaluated at the start.

    Args:
        nll: The joint negative log likelihood: a JAX function `nll(parameters)` or
            `nll(parameters, data)`, a structured term, or a list of these, which are added.
        parameters: Starting values by name.
        random: The names of the random effects.
        data: Any nest of arrays, tables and sparse matrices. Other data of the same shapes reuse the code.
        fixed: Names held at their starting values, or a dict of masks of the elements that are.
        shared: Labels by element; elements of a parameter with the same label are one parameter.
            Those labelled NaN or None are held at their starting values.
        bounds: `(lower, upper)` by name, None for no bound. A start outside moves to the bound.
        priors: By name, the `(mean, sd)` of a normal prior or a function that returns the log density.
        derived: A function like `nll` that returns a dict of arrays, or a dict of functions.
        reml: The names of the mean's parameters, to integrate out under a flat prior.
        standard_errors: "probed" (within 1% of exact, and exact where that is as quick), "exact", "none",
            or "approximate", which costs nothing but needs structured terms. The result's
            `standard_errors` says which were computed.
        backend: The sparse Cholesky code: "auto", "blocks" or "cholmod".
        max_steps: The most steps of the outer optimiser.
        progress: Called with a line of text after each step, such as `print`.
        checkpoint: A file that holds the last step, from which an interrupted fit resumes.
    """
    model = make_model(
        nll,
        parameters,
        random,
        data=data,
        fixed=fixed,
        shared=shared,
        priors=priors,
        reml=reml,
        backend=backend,
    )
    lower, upper = bound_vectors(bounds or {}, model.layout)
    if derived is not None:
        check_derived(derived, data, model.layout)
    joint = model.joint()
    if standard_errors == "approximate" and not joint.is_structured:  # it could be far off
        standard_errors = "exact"
    start, free = model.layout.start.copy(), model.layout.free
    start[free] = np.clip(start[free], lower, upper)
    optimum = optimise(
        joint,
        start=first_point(joint, start, tolerance=1e-6).x,
        lower=lower,
        upper=upper,
        standard_errors=standard_errors,
        max_steps=max_steps,
        progress=progress,
        checkpoint=checkpoint,
    )
    result = Result(optimum, model, (lower, upper), derived)
    discard(checkpoint)
    return result
