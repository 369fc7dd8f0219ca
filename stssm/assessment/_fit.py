"""The base of every `Fit`: its verdict, its results and its files."""

from __future__ import annotations

import itertools
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stssm._base.errors import InputError, StssmWarning
from stssm._base.files import discard
from stssm._base.version import __version__
from stssm.assessment._checks import checks_in
from stssm.assessment._tables import records, with_interval
from stssm.io import store
from stssm.io.store import Group
from stssm.io.text import write_csv, write_json

if TYPE_CHECKING:
    from xarray import Dataset

    from stssm.laplace.extend import Optimum
    from stssm.plots import Page

Groups = Mapping[str, Group]
Progress = Callable[[str], None] | None
_HESSIAN = {"positive definite": True, "not positive definite": False, "not computed": None}
_VERDICT = "objective converged max_gradient positive_definite message standard_errors"


class MissingResult(InputError, AttributeError):
    """A result that this fit does not have, so that `hasattr` is false for it."""


def result(name: str, meaning: str, needs: str = "a new fit", scale: str = "log") -> Any:
    """The property that gives a group as a Dataset. `scale` is that of `with_interval`."""
    return property(lambda fit: fit._dataset(fit._group(name, needs), scale), doc=meaning)


def _fact(name: str, meaning: str, kind: Callable[[Any], Any] = str) -> Any:
    def get(fit: BaseFit) -> Any:
        if name not in (facts := fit._groups["summary"].attrs):
            raise MissingResult(f"This fit was saved without its {name}. That needs a new fit.")
        return kind(facts[name])

    return property(get, doc=meaning)


def verdict_group(kind: str, optimum: Optimum, message: str) -> Group:
    """The group "summary", which every fit holds beside "checks", "natural_parameters" and "optimum"."""
    facts = {
        "model": kind,
        "converged": int(optimum.converged),
        "message": message,
        "objective": float(optimum.point.value),
        "max_gradient": float(optimum.max_gradient),
        "hessian": next(words for words, state in _HESSIAN.items() if state == optimum.positive_definite),
        "standard_errors": optimum.standard_errors if np.isfinite(optimum.covariance).all() else "none",
        "steps": int(optimum.steps),
        "random_effects": int(optimum.point.layout.n_random),
        "stssm_version": __version__,
    }
    return Group({}, facts)


class BaseFit(ABC):
    """What `stssm.fit` and `stssm.open_fit` return. It never changes: each result is a fresh xarray Dataset.

    Results hold `estimate`, `se` and a 95% interval from `low` to `high`. All but the first are NaN if the
    fit did not converge, or if no standard errors were asked for.
    """

    __slots__ = ("_groups",)
    _groups: dict[str, Group]

    kind = _fact("model", "The kind of model.")
    converged = _fact("converged", "Whether the gradient is small and any exact Hessian is sound.", bool)
    message = _fact("message", "Why the fit counts as converged, or not.")
    objective = _fact("objective", "The negative log marginal likelihood, with any priors.", float)
    max_gradient = _fact("max_gradient", "The largest absolute gradient of the objective.", float)
    positive_definite = _fact("hessian", "Whether the exact Hessian is; None if not computed.", _HESSIAN.get)
    steps = _fact("steps", "The number of steps that the optimiser took.", int)
    standard_errors = _fact("standard_errors", 'Of every `se`: "probed", "exact", "approximate" or "none".')
    checks = result("checks", "Named checks: their `status`, `finding` and `remedy`.")
    natural_parameters = result("natural_parameters", "Parameters in the user's units.")

    @property
    def estimate(self) -> dict[str, np.ndarray]:
        """Every parameter and random effect by the likelihood's own name."""
        return self._optimum["estimate"]

    @property
    def se(self) -> dict[str, np.ndarray]:
        """The standard errors of `estimate`."""
        return self._optimum["se"]

    @property
    @abstractmethod
    def notes(self) -> tuple[str, ...]:
        """What was merged, filled in or assumed when the data were read."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """The checks that did not pass, each with its remedy, and any refits that did not converge."""
        found = [
            f"{name}: {finding} {remedy}".strip()
            for name, status, finding, remedy in checks_in(self._groups["checks"])
            if status != "passed"
        ]
        for name in ("retrospective", "cross_validation", "hindcast"):
            if name in self._groups and not (converged := self._groups[name]["converged"]).all():
                found.append(f"{name.replace('_', '-')}: {(~converged).sum()} of the fits did not converge.")
        return tuple(found)

    def summary(self) -> dict[str, Any]:
        """The verdict, the parameters and the checks, as in summary.json."""
        facts = self._groups["summary"].attrs
        return {
            "format_version": 1,
            **{key: facts.get(key) for key in ("stssm_version", "model")},
            **{key: getattr(self, key) for key in _VERDICT.split()},
            **{key: facts.get(key) for key in ("steps", "random_effects")},
            "natural_parameters": records(self._groups["natural_parameters"], "parameter"),
            "checks": records(self._groups["checks"], "check"),
            "warnings": self.warnings,
            "notes": self.notes,
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the data, the settings and all results to one netCDF file, for `stssm.open_fit`."""
        results = {name: getattr(type(self), name, None) for name in self._groups}
        meanings = {name: str(each.__doc__) for name, each in results.items() if isinstance(each, property)}
        store.write(path, self.kind, {**self._groups, "model": self._model_group()}, meanings)

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write a self-contained HTML report."""
        if not Path(path).parent.is_dir() or Path(path).is_dir():
            raise InputError(f"Cannot write the report to {path}. Name a file in a folder that exists.")
        with np.errstate(all="ignore"):
            self._page(title).write(path)

    def plot(self, name: str | None = None, *, advice: Any = None) -> Any:
        """The report's figure of that name, for matplotlib; without a name, a mapping of them all.

        With `advice`, the result of `advise`, the figures of its page are among them.
        """
        from stssm.plots import Figures

        with np.errstate(all="ignore"):
            figures = Figures(self._page(None).figures | ({} if advice is None else advice._page().figures))
        return figures if name is None else figures[name]

    def write(self, folder: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write fit.nc, report.html, CSV files of the main results and summary.json, as `stssm fit` does.

        A file that another program holds is left as it is, with a warning, and a numbered one is written.
        """
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        held = _write_or_number(folder / "fit.nc", self.save)
        # The summary comes last, so that it never vouches for files from another run.
        discard(folder / "summary.json")
        held += _write_or_number(folder / "report.html", partial(self.report, title=title))
        for name, columns in self._tables().items():
            if columns is None:
                discard(folder / name)  # an earlier fit's
            else:
                held += _write_or_number(folder / name, partial(write_csv, columns=self._labelled(columns)))
        held += _write_or_number(folder / "summary.json", partial(write_json, content=self.summary()))
        for warning in held:
            warnings.warn(warning, StssmWarning, stacklevel=2)

    @classmethod
    def _check_refits(cls, model: Any, *, peels: int, folds: int) -> None:
        """Refuse, before a fit is made, retrospective runs or cross-validation that it could not give."""
        if peels or folds:
            raise InputError(f"--peels and --folds do not apply to a {model.kind} model. Leave them out.")

    @abstractmethod
    def _model_group(self) -> Group:
        """The data and the settings, to be saved."""

    @abstractmethod
    def _page(self, title: str | None) -> Page:
        """The report."""

    @abstractmethod
    def _tables(self) -> dict[str, dict[str, Any] | None]:
        """The columns of each CSV file; None for one that only other fits of this model have."""

    @property
    def _optimum(self) -> dict[str, Any]:
        return store.unpack(self._group("optimum", "a new fit"), ())

    def _group(self, name: str, needs: str) -> Group:
        if name not in self._groups:
            raise MissingResult(f"This fit has no {name.replace('_', ' ')}. That needs {needs}.")
        return self._groups[name]

    def _dataset(self, group: Group, scale: str = "log") -> Dataset:
        dataset = with_interval(group, scale).to_xarray()
        return dataset.assign_attrs(fit_converged=int(self.converged), standard_errors=self.standard_errors)

    def _labelled(self, columns: dict[str, Any]) -> dict[str, Any]:
        """A table with any caveat on every row, since it gets passed on without its summary."""
        if self.converged and self.standard_errors != "approximate":
            return columns
        caveat = "se is approximate" if self.converged else "not converged"
        return columns | {"note": [caveat] * len(next(iter(columns.values())))}


def _write_or_number(path: Path, write: Callable[[Path], None]) -> list[str]:
    """Write a file or, if it cannot be replaced, a numbered one beside it, and then return a warning."""
    try:
        write(path)
        return []
    except PermissionError:
        if not path.exists():
            raise
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    write(spare := next(each for each in numbered if not each.exists()))
    return [
        f"{path} is open in another program or read-only, and is out of date. The new one is {spare.name}."
    ]
