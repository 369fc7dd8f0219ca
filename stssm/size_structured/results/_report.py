"""The report on a size-structured fit, for a reviewer who knows the field and not this program."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stssm._base.intervals import interval
from stssm.assessment import Groups, add_checks, add_verdict, trend
from stssm.io.store import Group
from stssm.plots import Chart, Page, readable
from stssm.size_structured.results import _report_fit, _report_maps
from stssm.size_structured.results._report_hindcast import add_hindcast
from stssm.size_structured.results._report_pools import pools
from stssm.size_structured.results._selection import Selection, class_word, select, size_labels, size_weights
from stssm.size_structured.results._totals import sum_states

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import Stock

_TITLES = {
    "two-scale": "Two-scale size-structured assessment",
    "spatiotemporal": "Spatiotemporal size-structured assessment",
    "implicit": "Spatially-implicit size-structured assessment",
    "implicit-flexible": "Spatially-implicit size-structured assessment, with process error",
}
_RECRUITS = "Recruitment is the part of the youngest animals that is new, not left from the year before."
_ERRORS = {
    "exact": "Bands and whiskers are 95% intervals, from exact standard errors.",
    "probed": "Bands and whiskers are 95% intervals, from probed standard errors: within 1% of exact.",
    "approximate": "Bands and whiskers are approximate 95% intervals.",
}


def build_report(stock: Stock, groups: Groups, title: str | None = None) -> Page:
    summary, survey = groups["summary"].attrs, stock.survey
    if not summary["converged"]:
        groups = {name: _uncorrected(group) for name, group in groups.items()}
    model = _TITLES[summary["model"]]
    scope = f"{stock.years[0]}\N{EN DASH}{stock.years[-1]} · {len(survey.tow_year):,} tows"
    page = Page(title or model, f"{model + ' · ' if title else ''}{scope} · stssm {summary['stssm_version']}")
    add_verdict(page, groups)
    _headlines(page, stock, groups)
    errors = _ERRORS.get(summary["standard_errors"], "")
    _abundance(page, stock, groups, errors)
    if "catch" in groups:
        _fishing(page, stock, groups, errors)
    frame = _report_maps.StockMap(stock.mesh) if "knots" in groups else None
    if frame is not None:
        _report_maps.add_maps(page, stock, groups, frame, errors)
    _report_fit.add_survey_fit(page, stock, groups, frame)
    _report_fit.add_catch_fit(page, stock, groups)
    add_hindcast(page, groups)
    _report_fit.add_retrospective(page, groups)
    _report_fit.add_cross_validation(page, stock, groups)
    effects = {"Fixed effects": len(groups["parameters"]["se"]), "Random effects": summary["random_effects"]}
    add_checks(page, groups, {"Steps": summary["steps"], **effects})
    _parameters(page, groups)
    _inputs(page, stock, groups)
    return page


def _uncorrected(group: Group) -> Group:
    """Away from the optimum the bias correction means nothing, and could hide what went wrong."""
    if "corrected" not in group:
        return group
    return Group({**group.arrays, "corrected": group.arrays["estimate"]}, group.attrs, group.labels)


def _headlines(page: Page, stock: Stock, groups: Groups) -> None:
    facts = {}
    for name, label, factor in (
        ("total_abundance", "Abundance", 1.0),
        ("spawning_biomass", "Spawning biomass (t)", 1e-3),
        ("recruitment", "Recruits", 1.0),
        ("fishing_mortality", "Fishing mortality", 1.0),
    ):
        if name in groups:
            group = groups[name]
            value, se = group["corrected" if "corrected" in group else "estimate"][-1], group["se"][-1]
            spread = f" (CV {se / group['estimate'][-1]:.0%})" if se > 0 else ""
            facts[f"{label}, {stock.years[-1]}"] = readable(value * factor) + spread
    page.facts(facts)


def _abundance(page: Page, stock: Stock, groups: Groups, errors: str) -> None:
    total, text = groups["total_abundance"], "Numbers in the whole domain at the start of each year."
    is_corrected = not np.array_equal(total["corrected"], total["estimate"])
    if is_corrected:
        text += " The bias-corrected total allows for the uncertainty of the densities that it adds up."
    page.section("Abundance", f"{text} {errors}")
    charts = [trend(groups["total_abundance"], "All classes")]
    for name, title in (("biomass", "Biomass"), ("spawning_biomass", "Spawning biomass")):
        if name in groups:
            charts.append(trend(groups[name], title, y_label="Tonnes", factor=1e-3))
    page.figure([*charts, trend(groups["recruitment"], "Recruitment")], _RECRUITS, name="abundance")
    life, labels = stock.life, size_labels(stock.life)
    bands = pools(life)
    of_states = np.array(list(bands.values())) @ size_weights(life)
    pooled = sum_states(groups["states"], Selection(of_states, {"band": np.array(list(bands))}, "number"))
    charts = [trend(pooled, f"{class_word(life).title()} {label}", at) for at, label in enumerate(bands)]
    page.figure(charts, "Abundance by class. Each panel has its own scale.", name="abundance_by_class")
    split = [axis for axis in ("sex", "maturity") if len(set(getattr(life, axis))) > 1]
    if split:
        totals = sum_states(groups["states"], select(life, by=split))
        charts = [
            trend(
                totals,
                ", ".join(totals[axis][at] for axis, at in zip(split, place, strict=True)).capitalize(),
                *place,
            )
            for place in np.ndindex(totals["estimate"].shape[1:])
        ]
        page.figure(charts, f"Abundance by {' and '.join(split)}.", name="abundance_by_group")
    if "area_totals" in groups:
        totals = groups["area_totals"]
        charts = [trend(totals, name, at) for at, name in enumerate(totals["area"])]
        page.figure(charts, "Abundance by named area.", name="abundance_by_area")
    columns = {"Year": stock.years}
    for place, label in enumerate(labels):
        abundance = groups["abundance"]
        columns[label] = abundance["corrected"][:, place]
        columns[f"CV {label}"] = abundance["se"][:, place] / abundance["estimate"][:, place]
    page.table(columns, f"Table of {'bias-corrected ' * is_corrected}abundance by class", folded=True)


def _fishing(page: Page, stock: Stock, groups: Groups, errors: str) -> None:
    page.section(
        "Fishing",
        "The stock-level fishing mortality of a class is the rate that would kill the same number if the "
        "stock were evenly mixed. F is its largest value in the year, and selectivity is each class's share "
        f"of that. It can be dome-shaped if large animals live where there is less fishing. {errors}",
    )
    selectivity, sizes = groups["selectivity"], stock.life.midpoints
    by_size = Chart("Stock-level selectivity", x_label=class_word(stock.life).title(), y_limits=(0, 1.05))
    fished = np.flatnonzero(np.isfinite(selectivity["estimate"]).all(axis=1))
    for year in fished[:-1]:
        by_size.line(sizes, selectivity["estimate"][year], "Earlier years", colour="#c3c9d1")
    for year in fished[-1:]:
        low, high = interval(selectivity["estimate"][year], selectivity["se"][year], is_share=True)
        by_size.line(sizes, selectivity["estimate"][year], colour="#d55e00")
        by_size.points(
            sizes, selectivity["estimate"][year], f"{stock.years[year]}", low=low, high=high, colour="#d55e00"
        )
    charts = [trend(groups["fishing_mortality"], "Stock-level F", y_label="Per year"), by_size]
    if "catch_weight" in groups:
        charts.append(trend(groups["catch_weight"], "Landings", y_label="Tonnes", factor=1e-3))
    page.figure(charts, name="fishing")
    mortality = groups["fishing_mortality"]
    columns = {"Year": stock.years, "F": mortality["estimate"], "Standard error": mortality["se"]}
    for place, label in enumerate(size_labels(stock.life)):
        columns[f"Selectivity {label}"] = selectivity["estimate"][:, place]
    page.table(columns, "Table of fishing mortality and selectivity", folded=True)


def _parameters(page: Page, groups: Groups) -> None:
    natural, engine = groups["natural_parameters"], groups["parameters"]
    about = "approximate " if groups["summary"].attrs["standard_errors"] == "approximate" else ""
    page.section("Parameters")
    page.table(
        {
            "Parameter": natural["parameter"],
            "Estimate": natural["estimate"],
            f"Lower {about}95%": natural["low"],
            f"Upper {about}95%": natural["high"],
            "Units": natural["units"],
        }
    )
    columns = {"Parameter": engine["parameter"], "Estimate": engine["estimate"], f"{about}SE": engine["se"]}
    page.table(columns, "All fixed effects, on the scale on which they were estimated", digits=4, folded=True)


def _inputs(page: Page, stock: Stock, groups: Groups) -> None:
    life, mesh, process, catch = stock.life, stock.mesh, stock.process, stock.catch
    page.section("Model and data")
    numbers = stock.survey.number
    mortality = " to ".join(
        dict.fromkeys(f"{m:.3g}" for m in np.percentile(life.natural_mortality, [0, 100]))
    )
    basis = "given" if life.mortality_log_sd is None else "as a prior"
    rows = {
        "Domain": f"{mesh.area.sum():,.0f} km²",
        f"{class_word(life).title()} classes": ", ".join(size_labels(life)),
        "Natural mortality": f"{mortality} a year, {basis}",
        "Survey": f"{len(numbers):,} observations, {np.mean(numbers == 0):.0%} of them 0",
        "Survey catchability": ", ".join(f"{value:.3g}" for value in groups["catchability"]["estimate"]),
        "Catch": "none: all deaths count as natural"
        if catch is None
        else f"{len(catch.amount):,} observations",
    }
    if catch is not None:
        rows["Fishery"] = "all year" if life.pulse is None else f"one pulse, {life.pulse:.0%} into the year"
    if "knots" in groups:
        covariates = [*process.recruitment_covariates, *process.density_covariates]
        rows |= {
            "Survey distribution": stock.survey.family,
            "Mesh": f"{len(mesh.knots)} knots, {len(mesh.vertices)} vertices",
            "Interpolation": mesh.interpolation,
            "Recruitment": "the same everywhere"
            if process.recruitment == "published"
            else "a lasting pattern",
            "Boundary": process.boundary,
            "Covariance over size": process.covariance,
            "Movement": "diffusion" if process.movement else "none",
            "Covariates": ", ".join(covariates) or "none",
        }
        if process.maturity == "tracked":
            rows["Maturity"] = "tracked from the fitted densities"
        if stock.shared:
            rows["Shared between classes"] = ", ".join(stock.shared)
        if stock.reml:
            rows["Levels of recruitment and the first year"] = "integrated out (REML)"
    rows["Weak default priors"] = "yes" if stock.penalties else "no"
    page.table({"Item": list(rows), "Setting": list(rows.values())})
    if stock.notes:
        page.heading("Notes from reading the data")
        page.bullets(stock.notes)
