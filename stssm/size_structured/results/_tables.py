"""The plain files of a fit: summary.json, abundance.csv and series.csv."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stssm.io.store import Group, unpack
from stssm.io.text import write_csv, write_json

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import Stock

_SERIES = (
    "total_abundance",
    "biomass",
    "spawning_biomass",
    "recruitment",
    "catch_weight",
    "fishing_mortality",
    "area_occupied",
)


def write_tables(folder: Path, stock: Stock, groups: Mapping[str, Group]) -> None:
    abundance, summary = groups["abundance"], groups["summary"].attrs
    year, size = np.meshgrid(abundance["year"], abundance["size"], indexing="ij")
    columns = {"year": year.ravel(), "size": size.ravel()}
    columns |= {name: abundance[name].ravel() for name in ("estimate", "se", "corrected")}
    write_csv(folder / "abundance.csv", columns | _caveats(summary, year.size))
    series = _series(stock, groups)
    write_csv(folder / "series.csv", series | _caveats(summary, len(series["year"])))
    write_json(folder / "summary.json", _summary(stock, groups))


def _caveats(summary: Mapping[str, Any], rows: int) -> dict[str, Any]:
    """A column that says so on every row, since a table gets passed on without its summary."""
    if not summary["converged"]:
        return {"note": ["not converged"] * rows}
    return {"note": ["se is approximate"] * rows} if summary["standard_errors"] == "approximate" else {}


def _series(stock: Stock, groups: Mapping[str, Group]) -> dict[str, Any]:
    names, missing = [name for name in _SERIES if name in groups], np.full(len(stock.years), np.nan)
    columns = {"quantity": np.repeat(names, len(stock.years)), "year": np.tile(stock.years, len(names))}
    for column in ("estimate", "se", "corrected"):
        having = {name: groups[name][column] for name in names if column in groups[name]}
        columns[column] = np.concatenate([having.get(name, missing) for name in names])
    return columns | {"units": np.repeat([groups[name].attrs["units"] for name in names], len(stock.years))}


def _records(group: Group, key: str, fields: tuple[str, ...]) -> dict[str, Any]:
    return {str(name): {field: group[field][row] for field in fields} for row, name in enumerate(group[key])}


def _summary(stock: Stock, groups: Mapping[str, Group]) -> dict[str, Any]:
    summary, values = groups["summary"].attrs, unpack(groups["optimum"], ())
    content = {
        "format_version": 1,
        **{key: summary[key] for key in ("stssm_version", "model", "objective")},
        "converged": bool(summary["converged"]),
        "max_gradient": summary["max_gradient"],
        "positive_definite": {"positive definite": True, "not computed": None}.get(summary["hessian"], False),
        **{key: summary[key] for key in ("message", "standard_errors", "steps", "random_effects")},
        "parameters": {
            name: {"estimate": values["estimate"][name], "se": values["se"][name]}
            for name in dict.fromkeys(groups["parameters"]["name"].tolist())
        },
        "natural_parameters": _records(
            groups["natural_parameters"], "parameter", ("estimate", "low", "high", "units")
        ),
        "checks": _records(groups["checks"], "check", ("status", "finding", "remedy")),
        "notes": stock.notes,
    }
    if "retrospective" in groups:
        runs = groups["retrospective"]
        rho = dict(zip(runs["quantity"], runs["mohns_rho"], strict=True))
        content["retrospective"] = {
            "peels": len(runs["peel"]) - 1,
            "converged": runs["converged"][1:],
            "mohns_rho": rho,
        }
    if "cross_validation" in groups:
        scores = groups["cross_validation"]
        content["cross_validation"] = {
            "folds": len(scores["fold"]),
            "converged": scores["converged"],
            **scores.attrs,
        }
    return content
