"""The checks of a size-structured fit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from stssm.assessment import Check, Groups, checks_group, convergence_checks, judged
from stssm.io.store import Group
from stssm.io.tables import listing
from stssm.size_structured.results._catch_check import catch_checks
from stssm.size_structured.results._dynamics_check import dynamics_check, lasting_check
from stssm.size_structured.results._selection import size_labels

if TYPE_CHECKING:
    from stssm.laplace import Result
    from stssm.size_structured.inputs._stock import Stock
    from stssm.size_structured.population import Population

_COLLAPSED_SD = 0.01
_VANISHING_RECRUITMENT = 1e-3  # of the mean year
_LARGE_CV = 1.0
_LARGE_CORRECTION = 0.5
_TINY_F, _LARGE_F, _LARGE_LOCAL_F = 1e-3, 3.0, 10.0
_LARGE_ANISOTROPY = 4.0
_RESIDUAL_DISTANCE = 0.05  # between distribution functions, beyond what chance allows


def run_checks(stock: Stock, groups: Groups, result: Result, population: Population) -> Group:
    simplify = 'covariance = "ar1", fewer classes, default priors on'
    if population.surveys:
        simplify = "given catchability, growth and mortality, default priors on"
    checks = list(convergence_checks(groups["summary"], result.unidentified, simplify))
    for more in (_variances, _ranges, _coverage, _estimates, _fishing, catch_checks, _misfit):
        checks += more(stock, groups)
    if population.lasting:
        checks.append(lasting_check(*population.lasting))
    return checks_group([*checks, dynamics_check(stock, population)])


def _with_role(groups: Groups, role: str) -> list[tuple[str, float]]:
    table = groups["natural_parameters"]
    chosen = table["role"] == role
    return list(zip(table["parameter"][chosen].tolist(), table["estimate"][chosen].tolist(), strict=True))


def _variances(stock: Stock, groups: Groups) -> Iterator[Check]:
    sds = _with_role(groups, "sd")
    small = [f"{name} = {value:.2g}" for name, value in sds if not value > _COLLAPSED_SD]
    if sds:
        yield judged(
            "collapsed variance",
            f"Every estimated sd is above {_COLLAPSED_SD}.",
            f"Nearly 0: {'; '.join(small)}." if small else "",
            "The data show no such variation, which does no harm to the estimates. To be rid of it, "
            f'{"" if stock.penalties else "set penalties = true, "}use covariance = "factor" with few '
            "factors, or give the sd a value.",
        )


def _ranges(stock: Stock, groups: Groups) -> Iterator[Check]:
    ranges, mesh = _with_role(groups, "range"), stock.mesh
    if not ranges:
        return
    width = float(np.hypot(*np.ptp(mesh.domain, axis=0)))
    spacing = float(np.sqrt(mesh.area.sum() / len(mesh.knots)))
    long = "; ".join(f"{name} = {km:,.0f} km" for name, km in ranges if km > width)
    short = "; ".join(f"{name} = {km:,.3g} km" for name, km in ranges if km < spacing)
    yield judged(
        "range within the domain",
        f"No range exceeds the {width:,.0f} km across the domain.",
        long and f"Longer than the {width:,.0f} km across the domain: {long}.",
        "That variation is nearly the same everywhere, so its range and sd are poorly known; totals are not "
        f"harmed. Check the units of the positions{'' if stock.penalties else ', and set penalties = true'}.",
    )
    yield judged(
        "range above the mesh",
        f"Every range exceeds the {spacing:,.3g} km between knots.",
        short and f"Shorter than the {spacing:,.3g} km between knots: {short}.",
        "The mesh cannot follow patches this small, and their sd is overstated. Use more knots, and see "
        "whether the totals change.",
    )
    for _, ratio in _with_role(groups, "anisotropy"):
        finding = f"The longest range is {ratio:.2g} times the shortest."
        remedy = "A narrow domain says little about the range across it. Try anisotropy = false, and compare."
        yield judged("anisotropy", finding, finding if ratio > _LARGE_ANISOTROPY else "", remedy)


def _coverage(stock: Stock, groups: Groups) -> Iterator[Check]:
    totals = groups["survey_totals"]
    tows, empty = totals["tows"], totals["empty_tows"]

    def cases(mask: np.ndarray) -> str:
        found = [(label, stock.years[mask[:, place]]) for place, label in enumerate(totals["category"])]
        return "; ".join(f"{label} in {listing(years, limit=6)}" for label, years in found if len(years))

    unsurveyed = stock.years[tows.sum(axis=1) == 0]
    yield judged(
        "years without a survey",
        "Every year has tows.",
        f"No tows in {listing(unsurveyed)}." if len(unsurveyed) else "",
        "Those years follow from the dynamics alone: expect wider errors, above all for recruits.",
    )
    never, always = cases((tows > 0) & (empty == tows)), cases((tows > 0) & (empty == 0))
    yield judged(
        "class never caught",
        "Every class was caught in every surveyed year.",
        never and f"Caught in no tow: {never}.",
        "The data give only an upper limit there. If that is so in most years, merge the class with another.",
    )
    if (
        stock.survey.family.startswith("poisson-link")
        and groups["summary"].attrs["model"] == "spatiotemporal"
    ):
        finding = f"Caught in every tow: {always}." if always else "Each class has empty tows every year."
        yield judged(
            "class always caught",
            finding,
            finding if (empty.sum(axis=0) == 0).any() else "",
            "Without any empty tow, the group size of a class is hardly known, which does no harm to the "
            'estimates. Give survey.group_size, or use family = "lognormal" if no class has zeros.',
        )


def _estimates(stock: Stock, groups: Groups) -> Iterator[Check]:
    recruits, total = groups["recruitment"]["estimate"], groups["total_abundance"]
    vanished = stock.years[~(recruits > _VANISHING_RECRUITMENT * recruits.mean())]
    yield judged(
        "recruitment near zero",
        f"The weakest year has {recruits.min() / recruits.mean():.1%} of the mean recruitment.",
        f"Under {_VANISHING_RECRUITMENT:.1%} of the mean in {listing(vanished)}." if len(vanished) else "",
        'Use recruitment = "field", which lets a nursery area persist. Check that growth does not keep too '
        "many animals in the first class, and that the survey's catchability of that class is right.",
    )
    variation = total["se"] / total["estimate"]
    if np.isfinite(variation).all():
        vague = stock.years[variation > _LARGE_CV]
        yield judged(
            "precision",
            f"The CV of total abundance is at most {variation.max():.0%}.",
            f"The CV of total abundance is over {_LARGE_CV:.0%} in {listing(vague)}." if len(vague) else "",
            "Restrict the domain and the years to those surveyed, or tighten the prior on catchability.",
        )
    abundance = groups["abundance"]
    correction = np.abs(abundance["corrected"] / abundance["estimate"] - 1)
    large = [
        label
        for label, by_year in zip(size_labels(stock.life), correction.T, strict=True)
        if (by_year > _LARGE_CORRECTION).any()
    ]
    yield judged(
        "bias correction",
        f"It changes no total by more than {correction.max():.0%}.",
        f"It changes totals by up to {correction.max():.0%}, in class {listing(large)}." if large else "",
        "Those totals depend on places, years or states that the survey hardly sees. Quote them with their "
        'intervals. A change of many times means that the approximation fails: try covariance = "ar1".',
    )


def _fishing(stock: Stock, groups: Groups) -> Iterator[Check]:
    if "fishing_mortality" in groups:
        fishing = groups["fishing_mortality"]["estimate"]
        heavy = stock.years[~(fishing < _LARGE_F)]
        yield judged(
            "fishing mortality",
            f"Stock-level F is at most {fishing.max():.2f}.",
            f"Stock-level F is over {_LARGE_F:g} in {listing(heavy)}." if len(heavy) else "",
            "The catch is nearly all that the survey finds. Check its units, and the catchability.",
        )
        finding = f"The largest stock-level F of any year is {fishing.max():.2g}."
        yield judged(
            "fishing near zero",
            finding,
            finding if 0 < fishing.max() < _TINY_F else "",
            "The catch is next to nothing beside the survey. Check whether it is in tonnes or in thousands.",
        )
    if "knots" in groups and "fishing_mortality" in groups["knots"]:
        largest = groups["knots"]["fishing_mortality"].max()
        finding = f"Fully selected fishing mortality at a knot is at most {largest:,.3g}."
        yield judged(
            "local fishing mortality",
            finding,
            "" if largest < _LARGE_LOCAL_F else finding,
            "Fishing may be standing in for absent animals, or no class may be fully selected. Give a map of "
            "catch.effort, set catch.field = false, or give the selectivity.",
        )


def _misfit(stock: Stock, groups: Groups) -> Iterator[Check]:
    if "residuals" in groups:
        residual = groups["residuals"]["residual"]
        quantiles = np.sort(special.ndtr(residual))
        distance = np.abs(quantiles - (np.arange(len(quantiles)) + 0.5) / len(quantiles)).max()
        finding = (
            f"They have mean {residual.mean():.2f} and sd {residual.std():.2f}, and their distribution "
            f"function is up to {distance:.3f} from the standard normal's."
        )
        is_fine = distance < max(_RESIDUAL_DISTANCE, 1.63 / np.sqrt(len(residual)))  # Kolmogorov's 1% point
        remedy = "Try another survey family or more knots, and compare them by cross-validation."
        yield judged("survey residuals", finding, "" if is_fine else finding, remedy)
