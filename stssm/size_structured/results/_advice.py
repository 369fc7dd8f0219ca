"""A size-structured fit as management sees it."""

from __future__ import annotations

import importlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stssm._base.errors import InputError
from stssm._base.threads import numerics
from stssm.assessment import Groups, Progress
from stssm.io.tables import number, number_array
from stssm.management.advice import Advice, Assessed, advise, failed_checks
from stssm.management.recruits import describe_recruits
from stssm.management.settings import Settings, read_settings, require_sound
from stssm.size_structured.dynamics import SizeDynamics, with_pattern
from stssm.size_structured.results._report_maps import StockMap
from stssm.size_structured.results._selection import select, select_areas
from stssm.space import names_column

if TYPE_CHECKING:
    from stssm.laplace.extend import Layout
    from stssm.size_structured.inputs import LifeHistory, Stock
    from stssm.space import Mesh

_FORMS = {"two-scale": "two_scale", "implicit": "implicit", "implicit-flexible": "implicit"}
_MOST_DISAGREEMENT = 0.1


def advice_from(fit: Any, source: Any, keys: Mapping[str, Any], progress: Progress) -> Advice:
    settings = read_settings(source, keys)
    with numerics():
        return advise(assessed(fit, settings), settings, progress)


def _require_projectable(stock: Stock, kind: str, groups: Groups, settings: Settings) -> None:
    """Every refusal that needs no likelihood."""
    checks = groups["checks"]
    for at in np.flatnonzero((checks["check"] == "dynamics") & (checks["status"] != "passed")):
        raise InputError(
            "There is no advice from a fit whose process error outweighs its dynamics. "
            f"{checks['finding'][at]} {checks['remedy'][at]}"
        )
    if kind not in _FORMS:
        raise InputError(
            f"There is no advice from a {kind} fit: it takes movement and the survey's errors for births and "
            'deaths, so its process error cannot be run forward. Fit the same file with model = "two-scale".'
        )
    if stock.life.custom is not None:
        raise InputError(
            'Advice needs dynamics = "continuous-growth" or "terminal-molt", and not your own function.'
        )
    if all(catch.bycatch for catch in stock.catches):
        raise InputError(
            "Advice needs the selectivity of a directed fishery. Add its [catch], and fit again."
        )
    if kind != "two-scale" and (settings.closures or settings.pattern is not None):
        raise InputError(f'The {kind} model has one area, so no closure or pattern. Fit model = "two-scale".')
    if "ages" in settings.spawners:
        raise InputError(
            "spawners.ages is for multi-area fits. Choose classes by their edges, with spawners.sizes."
        )


def managed(stock: Stock, kind: str, layout: Layout, points: np.ndarray, settings: Settings) -> SizeDynamics:
    """The stock at `points`, (draw, x), under the adviser's choices."""
    family = importlib.import_module(f"stssm.size_structured.{_FORMS[kind]}")
    chosen = replace(
        family.dynamics(stock, {name: points[:, at] for name, at in layout.index.items()}),
        counted=chosen_spawners(stock.life, _fished(stock), settings.spawners)[0],
        mating=settings.spawners.get("time"),
        recruitment_years=settings.reference_years(stock.years[1:]),
        recent_years=settings.recent_years,
        steepness=settings.steepness,
    )
    return with_pattern(chosen, _pattern(stock.mesh, settings.pattern))


def assessed(fit: Any, settings: Settings) -> Assessed:
    stock, kind, groups = fit._stock, fit.kind, fit._groups
    require_sound(fit)
    _require_projectable(stock, kind, groups, settings)
    who = chosen_spawners(stock.life, _fished(stock), settings.spawners)[1]
    closures = {name: _closed_share(stock.mesh, name, area) for name, area in settings.closures.items()}
    found = fit._restored()
    # The projections take `seed` itself, and must not meet the same random numbers again.
    drawn = found.posterior.draws(np.random.default_rng([settings.seed, 1]), settings.draws)
    estimate, draws = (
        managed(stock, kind, found.point.layout, points, settings) for points in (found.point.x[None], drawn)
    )
    areas, map_of = {}, None
    if estimate.space is not None:
        pattern = np.broadcast_to(estimate.patterns[0, estimate.directed.argmax()], estimate.space.area.shape)
        east, north = stock.mesh.vertices[stock.mesh.knots].T
        areas = {
            "knot": stock.mesh.knots,
            "x": east,
            "y": north,
            "km2": estimate.space.area,
            "pattern": pattern,
        }
        map_of = StockMap(stock.mesh).of
        for name, share in closures.items():
            if not pattern @ (1 - share) > 1e-9:
                raise InputError(
                    f"The closure {name!r} covers all of the fishing grounds: see the option 'no fishing'."
                )
    return Assessed(
        estimate=estimate,
        draws=draws,
        assumptions=list(_assumptions(estimate, draws, kind, who, settings)),
        warnings=[*_warnings(stock, groups, draws), *failed_checks(fit)],
        areas=areas,
        closures=closures,
        map_of=map_of,
    )


def _fished(stock: Stock) -> np.ndarray:
    return np.any([each.vulnerable for each in stock.catches if not each.bycatch], axis=0)


def chosen_spawners(
    life: LifeHistory, fished: np.ndarray, asked: Mapping[str, Any]
) -> tuple[np.ndarray, str]:
    """The share of each state that counts, and those animals in words. `fished` marks states."""
    sexes = np.unique(life.sex[fished])
    sex = asked.get("sex", str(sexes[0]) if len(sexes) == 1 else "all")
    maturity = asked.get("maturity", "all" if life.spawning_share is None else "mature")
    kinds: dict[str, Any] = {
        key: None if value == "all" else value for key, value in (("sex", sex), ("maturity", maturity))
    }
    counted = select(life, sizes=asked.get("sizes"), **kinds).weights[0]
    if not counted.any():
        raise InputError(f"No animal of this stock is among the spawners {dict(asked)!r}. Widen them.")
    who = f"all {'' if maturity == 'all' else f'{maturity} '}{'animals' if sex == 'all' else f'{sex}s'}"
    if "sizes" in asked:
        classes = life.size[counted > 0]
        top = (
            "up" if classes.max() == len(life.midpoints) - 1 else f"to {life.size_edges[classes.max() + 1]:g}"
        )
        who += f" from size {life.size_edges[classes.min()]:g} {top}"
    return counted, who + " (the model has no maturity)" * (life.spawning_share is None)


def _closed_share(mesh: Mesh, name: str, area: Any) -> np.ndarray:
    """(knot,) from an outline or its file, the name of an area, or a list of names."""
    is_named = isinstance(area, str) or (
        isinstance(area, list | tuple) and all(isinstance(a, str) for a in area)
    )
    if isinstance(area, str) and area not in mesh.areas and not names_column(area):
        raise InputError(
            f'The closure {name!r} is no area of the mesh. For a file, write {{ file = "{area}" }}.'
        )
    try:
        km2 = np.sum(list(select_areas(mesh, area if is_named else {name: area}).values()), axis=0)
    except InputError as error:
        raise InputError(f"The closure {name!r} cannot be placed on the mesh. {error}") from None
    return np.minimum(km2[mesh.knots] / mesh.area[mesh.knots], 1)


def _pattern(mesh: Mesh, pattern: Any) -> np.ndarray | None:
    """(knot,) from a value for each knot, or for named areas; what lies outside those is not fished."""
    if not isinstance(pattern, Mapping):
        return (
            None if pattern is None else number_array(pattern, "pattern", length=len(mesh.knots), minimum=0)
        )
    areas = select_areas(mesh, list(pattern))
    effort = np.sum(
        [number(pattern[name], f"pattern.{name}", minimum=0) * km2 for name, km2 in areas.items()], axis=0
    )
    return effort[mesh.knots] / mesh.area[mesh.knots]


def _assumptions(
    stock: SizeDynamics, draws: SizeDynamics, kind: str, who: str, settings: Settings
) -> Iterator[str]:
    when = f"{stock.mating_time:g} of the way through the year"
    if stock.mating is None:
        when = (
            "at the end of the year's fishing" if stock.pulse is None else f"just after the fishery, {when}"
        )
    when = "at the start of the year" if settings.rule.biomass_at == "surveyed" else when
    measure = "in kg" if stock.unit == "kg" else "in numbers (the model has no weights)"
    yield f"Spawning biomass is {who}, {measure}, {when}. The model is {kind}."
    first, last = settings.reference_years(stock.past.years[1:])
    yield describe_recruits(first, last)
    if stock.steepness is not None:
        yield f"MSY uses a Beverton-Holt curve of steepness {stock.steepness:g} through those years' means."
    if stock.process_error is None:
        yield "The model has no process error: only recruitment varies in the future, so risks are too low."
    else:
        yield "Projected years have lognormal process error with a median of 1, and so a mean above 1."
    rates = stock.natural_mortality[0]
    span = " to ".join(dict.fromkeys(f"{each:.2f}" for each in (rates.min(), rates.max())))
    spread = "as given in `pattern`" if settings.pattern is not None else "as in recent years"
    spread = "evenly" if stock.pooled().space is None else spread
    yield f"Natural mortality stays at {span}. Fishing is spread {spread}."
    if stock.space is not None:
        yield _fidelity(stock, draws)
    if not stock.directed.all():
        yield f"Bycatch stays at its mean F of the last {stock.recent_years} years."
    yield (
        f"The first fishery is that of {stock.first_year}, the model's last year. An option replaces any "
        "catch that the fit had for it. If that fishery is over, fit again with `years` that end in "
        f"{stock.first_year + 1}."
    )


def _fidelity(estimate: SizeDynamics, draws: SizeDynamics) -> str:
    assert estimate.space is not None and draws.space is not None
    weights = estimate.numbers[0].sum(axis=0) * estimate.spawning_weight
    middle, drawn = (np.average(each.fidelity, 1, weights) for each in (estimate.space, draws.space))
    low, high = np.quantile(drawn, (0.05, 0.95))
    interval = f" (90% interval {low:.2f} to {high:.2f})" if high > low else ", as given"
    return (
        f"The spawners' site fidelity is {middle[0]:.2f}{interval}. At 1 animals stay where they are, and "
        "at 0 they are dealt out afresh each year."
    )


def _warnings(stock: Stock, groups: Groups, draws: SizeDynamics) -> Iterator[str]:
    if all((each.catchability == 1).all() and each.catchability_log_sd is None for each in stock.surveys):
        yield (
            "The survey's catchability is 1. Biomass and catches scale with 1 / catchability, so they are "
            "too low if the net misses animals, and the risks leave out that doubt."
        )
    excess = draws.numbers.sum() / draws.draws / groups["total_abundance"]["corrected"][-1] - 1
    if abs(excess) > _MOST_DISAGREEMENT:
        yield (
            f"The mean of the drawn numbers in {draws.first_year} is {excess:+.0%} from the fit's "
            "bias-corrected total. The estimates are far from normal, so the risks are rough."
        )
