"""The joint negative log likelihood as a sum of terms, with its sparse Hessian in the random effects."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy import sparse

from stssm._base.machine import thread_count
from stssm._base.threads import in_parallel
from stssm._base.threads import numerics as numerics
from stssm.laplace._cholesky import NotPositiveDefinite, analyse
from stssm.laplace._layout import Layout
from stssm.laplace._plain import AnyPlain
from stssm.laplace._terms.protocol import Expansion, Term

# Below this many Hessian entries, handing work to another thread costs more than it saves.
_WORTH_THREADS = 50_000


def _compile_ahead(terms: Sequence[Any], threads: int) -> None:
    """Compile in the background, what is needed first going first. Errors resurface on first use."""
    pool = ThreadPoolExecutor(threads)
    for stage in zip_longest(*(getattr(term, "kernels", ()) for term in terms)):
        for kernel in filter(None, stage):
            pool.submit(kernel.prepare)
    pool.shutdown(wait=False)


class Joint:
    """Terms bound to a layout, and the symbolic analysis of their Hessian."""

    def __init__(self, terms: Sequence[Term], layout: Layout, backend: str = "auto") -> None:
        self.layout = layout
        self.terms = [term.bind(layout) for term in terms]
        lengths = [len(term.rows) for term in self.terms]
        self.splits = np.cumsum(lengths)[:-1]
        if thread_count() > 1:
            _compile_ahead(self.terms, thread_count())
        self.threads = thread_count() if sum(lengths) > _WORTH_THREADS else 1
        rows = np.concatenate([term.rows for term in self.terms]).astype(np.int32, copy=False)
        columns = np.concatenate([term.columns for term in self.terms]).astype(np.int32, copy=False)
        self.analysis = analyse(layout.n_random, rows, columns, backend)
        is_scale = np.zeros(layout.size, dtype=bool)
        for term in self.terms:
            is_scale[term.scales] = True
        self.is_scale = is_scale[layout.free]
        self.is_structured = not any(isinstance(term, AnyPlain) and len(term.rows) for term in self.terms)
        """Whether no plain function reads random effects. One does not say what is a variance."""

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        parts = [term.value_and_gradient(x) for term in self.terms]
        return float(sum(value for value, _ in parts)), np.sum([gradient for _, gradient in parts], axis=0)

    def expand(self, x: np.ndarray, threads: int | None = None) -> "JointExpansion":
        return JointExpansion(self, x, threads or self.threads)

    def non_finite_terms(self, x: np.ndarray) -> list[str]:
        """What is not finite at x, in words."""
        faults = []
        for term in self.terms:
            value, gradient = term.value_and_gradient(x)
            broken = np.flatnonzero(~np.isfinite(gradient[: self.layout.free.stop]))
            if not np.isfinite(value):
                faults.append(f"term {term.name!r} is {value}")
            elif len(broken):
                faults.append(
                    f"the derivative of term {term.name!r} by {self.layout.label(broken[0])} is not finite"
                )
        return faults


class JointExpansion:
    """Every term's derivatives at `x`."""

    def __init__(self, joint: Joint, x: np.ndarray, threads: int) -> None:
        self.joint, self.x, self.threads = joint, x, threads
        self.parts = in_parallel(lambda term: term.expand(x), joint.terms, threads)
        self.value = float(sum(part.value for part in self.parts))
        self.gradient = np.sum([part.gradient for part in self.parts], axis=0)

    def _each(self, function: Callable[[Expansion], np.ndarray]) -> list[np.ndarray]:
        return in_parallel(function, self.parts, self.threads)

    def entries(self, convex: bool = False) -> list[np.ndarray]:
        return self._each(lambda part: part.entries(convex))

    def factor(self) -> Any:
        return self.joint.analysis.factor(self.entries(), threads=self.threads)

    def exact_factor(self) -> Any:
        """Of the true Hessian, where a term gives the determinant a simpler one; or else None."""
        if not any(hasattr(part, "exact_entries") for part in self.parts):
            return None
        entries = self._each(lambda part: getattr(part, "exact_entries", part.entries)())
        with suppress(NotPositiveDefinite):  # as it may be, after a loose search for the mode
            return self.joint.analysis.factor(entries, threads=self.threads)

    def times(self, directions: np.ndarray) -> np.ndarray:
        return sum(self._each(lambda part: part.times(directions)), np.zeros(directions.shape))

    def determinant_times(self, vectors: np.ndarray) -> np.ndarray:
        """H times `vectors` (x, vector), which are 0 outside the random effects: (random effect, vector)."""
        n_random = self.joint.layout.n_random
        product = np.zeros((n_random, vectors.shape[1]))
        for term, part in zip(self.joint.terms, self.parts, strict=True):
            if hasattr(part, "determinant_times"):
                product += part.determinant_times(vectors)[:n_random]
            elif (kept := (term.rows >= 0) & (term.columns >= 0)).any():
                places = term.rows[kept], term.columns[kept]
                half = sparse.csr_array((part.entries()[kept], places), shape=(n_random, n_random))
                product += half @ vectors[:n_random] + half.T @ vectors[:n_random]
        return product

    def control(self, probes: np.ndarray, inverse: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The sum of the terms' control variates: (probe, free, free)."""
        shares: Any = zip(self.parts, np.split(inverse, self.joint.splits), strict=True)
        return sum(
            (part.control(probes, share, directions) for part, share in shares if hasattr(part, "control")),
            np.zeros((probes.shape[1], directions.shape[1], directions.shape[1])),
        )

    def information(self, directions: np.ndarray) -> np.ndarray:
        """A normal density's counts its scales twice. A term that knows its own Hessian does not."""
        weight = np.where(self.joint.is_scale, np.sqrt(0.5), 1.0)

        def weighted(part: Expansion) -> np.ndarray:
            return part.information(directions) * (
                1 if hasattr(part, "hessian") else np.outer(weight, weight)
            )

        return np.sum(self._each(weighted), axis=0)

    def logdet_gradient(self, inverse: np.ndarray) -> np.ndarray:
        """The gradient by x of half of log det H, from the selected inverse of H."""
        shares = zip(self.parts, np.split(inverse, self.joint.splits), strict=True)
        return np.sum(in_parallel(lambda pair: pair[0].trace_gradient(pair[1]), shares, self.threads), axis=0)
