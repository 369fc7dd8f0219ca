"""From a fitted stock to advice."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from stssm._base.errors import InputError
from stssm.io.text import write_csv, write_json
from stssm.management._closures import closure_rows
from stssm.management._findings import Findings
from stssm.management._options import BAND, Measured, Options, band
from stssm.management._page import advice_page
from stssm.management._page_tables import Amounts
from stssm.management._points import reference_rows
from stssm.management._rules import Tier
from stssm.management.dynamics import Dynamics, ratio
from stssm.management.projection import Outlook
from stssm.management.settings import Settings
from stssm.plots import Figures, Page

_FEWER_DRAWS = 200  # for what gives intervals, and no chances
_TABLES = ("options", "reference_points", "projection", "areas", "closures")


@dataclass(frozen=True, eq=False, kw_only=True)
class Assessed:
    """What a model family hands over."""

    estimate: Dynamics
    draws: Dynamics
    assumptions: list[str]
    warnings: list[str]
    areas: dict[str, Any] = field(default_factory=dict)  # columns that describe each area; none: one area
    closures: dict[str, np.ndarray] = field(default_factory=dict)  # name -> share of each area
    map_of: Callable[[np.ndarray, str], Any] | None = None  # (values by area, title) -> a map for the page


class Advice(Findings):
    """What `fit.advise` returns. `summary` holds what advice.json does, and each table a CSV file."""

    def report(self, path: str | os.PathLike[str], *, title: str = "Catch advice") -> None:
        """Write a self-contained HTML page."""
        self._page(title).write(path)

    def plot(self, name: str | None = None) -> Any:
        """The page's figure of that name, for matplotlib; without a name, a mapping of them all."""
        figures = Figures(self._page().figures)
        return figures if name is None else figures[name]

    def _page(self, title: str = "") -> Page:
        return advice_page(self, title)

    def write(self, folder: str | os.PathLike[str], *, title: str = "Catch advice") -> None:
        """Write advice.json, advice.html and the tables, as `stssm advise` does."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        # The summary comes last, so that it never vouches for files from another run.
        (folder / "advice.json").unlink(missing_ok=True)
        for name in _TABLES:
            # Other names are taken by a fit's own files and data, which may be in the same folder.
            path = folder / f"{name if name == 'options' else f'advice_{name}'}.csv"
            if len(getattr(self, name)):
                write_csv(path, getattr(self, name))
            else:
                path.unlink(missing_ok=True)
        self.report(folder / "advice.html", title=title)
        write_json(folder / "advice.json", self.summary)

    def __str__(self) -> str:
        """The status, the catch, and what was assumed."""
        facts = self.summary
        amounts = Amounts.of(facts["unit"], facts["b_target"])
        catches = {"ABC": "abc", "OFL": "ofl"} if facts["abc"] is not None else {"quota": "quota"}
        lines = [
            f"The stock is {facts['status']}, at {facts['b_ratio']:.0%} of the target. For {facts['year']}: "
            + ", ".join(f"{label} {amounts.text(facts[key])}" for label, key in catches.items())
            + ".",
            "Assumed:",
        ]
        bullets = (
            fill(each, 100, initial_indent="- ", subsequent_indent="  ") for each in facts["assumptions"]
        )
        return "\n".join([*lines, *bullets])

    def __repr__(self) -> str:
        facts = self.summary
        return f"Advice({facts['year']}, {facts['status']}, quota {facts['quota']:,.6g} {facts['unit']})"


def advise(stock: Assessed, settings: Settings, progress: Callable[[str], None] | None = None) -> Advice:
    say, rule, notes = progress or (lambda line: None), settings.rule, list(stock.warnings)
    if not stock.estimate.season(stock.estimate.start(), np.ones(1)).landings[0] > 0:
        raise InputError(
            "The fishery can land nothing: no animals are selected where it fishes. Check `pattern`."
        )
    say("reference points")
    estimate = Measured.by(rule, stock.estimate.pooled())
    draws = Measured.by(rule, stock.draws.pooled(), estimate)
    options = Options(settings, estimate, draws)
    listed, spr = options.listed(), getattr(rule, "spr", 0.35)
    points = reference_rows(estimate.dynamics, draws.dynamics.first(_FEWER_DRAWS), spr, notes)
    rows, paths = [], [_past(options)]
    for count, option in enumerate(listed, start=1):
        say(f"option {count} of {len(listed)}")
        path = options.run(option, settings.years)
        rows.append(options.row(option, path))
        paths.append(_by_year(options, path, option.name, rows[-1]["catch"]))
    say("largest catches")
    summary = _summary(options)
    summary["assumptions"] = [rule.describe(), *stock.assumptions, *_method(options)]
    summary["warnings"] = notes + options.notes + _cautions(options)
    say("areas and closures")
    fishing = settings.closure_fishing or float(stock.estimate.recent_fishing[0])
    if stock.closures and not fishing > 0:
        raise InputError(
            "There was no recent fishing for a closure to change. Give an F as `closure_fishing`."
        )
    summary["closure_fishing"] = fishing if stock.closures else None
    closures = [
        {"closure": name, **row}
        for name, share in stock.closures.items()
        for row in closure_rows(
            share, stock.estimate, stock.draws.first(_FEWER_DRAWS), fishing, spr, settings
        )
    ]
    return Advice(
        summary=summary,
        options=pd.DataFrame(rows).sort_values("catch", kind="stable", ignore_index=True),
        reference_points=pd.DataFrame(points),
        projection=pd.concat(paths, ignore_index=True),
        areas=_areas(stock, float(estimate.marks.f_target[0])),
        closures=pd.DataFrame(closures),
        _settings=settings,
        _map_of=stock.map_of,
    )


def failed_checks(fit: Any) -> list[str]:
    """A fit's own warnings, which a manager must see too."""
    return [f"The fit's check of {warning}" for warning in fit.warnings]


def _summary(options: Options) -> dict[str, Any]:
    rule, stock = options.rule, options.estimate.dynamics

    def figures(measured: Measured) -> dict[str, np.ndarray]:
        biomass, allowed = (getattr(measured.ceiling, at)[:, 0] for at in (rule.biomass_at, rule.measure))
        found = measured.marks._asdict() | {"biomass": biomass, "b_ratio": biomass / measured.marks.b_target}
        return found | (
            {"f_ofl": measured.ceiling.fishing[:, 0], "ofl": allowed} if isinstance(rule, Tier) else {}
        )

    point = {name: float(each[0]) for name, each in figures(options.estimate).items() if np.isfinite(each[0])}
    drawn = figures(options.draws)
    below = [name for name in ("limit", "target") if point["biomass"] < point[f"b_{name}"]]
    return {
        "year": stock.first_year,
        "unit": stock.unit,
        "status": f"below the {below[0]}" if below else "above the target",
        **dict.fromkeys(("f_target", "f_ofl", "ofl")),
        **point,
        "abc": options.quota if isinstance(rule, Tier) else None,
        "quota": options.quota,
        "catch_is": "all dead catch" if rule.measure == "dead" else "landings",
        **{
            f"p_below_{each}": float(np.mean(drawn["biomass"] < drawn[f"b_{each}"]))
            for each in ("limit", "target")
        },
        "intervals": {name: np.quantile(drawn[name], BAND[::2]).tolist() for name in point},
        "risk": options.settings.risk,
        "largest_catch": {
            each: options.largest_catch(each) for each in ("below_limit", "below_target", "overfishing")
        },
        "draws": options.draws.dynamics.draws,
        "seed": options.settings.seed,
    }


def _method(options: Options) -> list[str]:
    count = options.draws.dynamics.draws
    return [
        f"Risks come from {count:,} joint draws of all that was estimated, each with its own reference "
        "points. Every option meets the same draws. A chance has a standard error of at most "
        f"{50 / count**0.5:.1f} percentage points. Intervals hold 90% of the draws; for the long run and "
        f"closures, of {min(count, _FEWER_DRAWS)}.",
        "An option's catch or F is held in every year. The option 'rule' instead applies the rule to each "
        "draw's true state, which flatters it: a real assessment errs.",
    ]


def _cautions(options: Options) -> list[str]:
    found, most = [], options.estimate.dynamics.most_fishing
    if (capped := np.mean(options.draws.marks.f_target >= most * (1 - 1e-9))) > 0:
        found.append(
            f"In {capped:.1%} of the draws no F up to {most:g} reaches the target, and {most:g} is used."
        )
    if (target := options.estimate.marks.f_target[0]) > 3:
        found.append(
            f"The target F of {target:.3g} takes nearly every animal that the gear selects, because many of "
            "the spawners are out of its reach. Consider counting only the larger ones, with `spawners`."
        )
    return found


def _past(options: Options) -> pd.DataFrame:
    return _by_year(options, options.draws.dynamics.history(), "past", np.nan)


def _by_year(options: Options, path: Outlook | Any, name: str, catch: float) -> pd.DataFrame:
    biomass, marks = getattr(path, options.rule.biomass_at), options.draws.marks
    return pd.DataFrame(
        {
            "option": name,
            "first_catch": catch,
            "year": path.years,
            **band("biomass", biomass),
            **band("catch", getattr(path, options.rule.measure)),
            "fishing": np.median(path.fishing, axis=0),
            "exploitation_rate": np.median(ratio(path.landings, path.surveyed), axis=0),
            "b_ratio": np.median(biomass / marks.b_target[:, None], axis=0),
            "f_ratio": np.median(ratio(path.fishing, marks.f_target[:, None]), axis=0),
        }
    )


def _areas(stock: Assessed, target: float) -> pd.DataFrame:
    """Each area's spawners now, and in the long run as a share of its unfished level."""
    if not stock.areas:
        return pd.DataFrame()
    estimate = stock.estimate
    unfished = estimate.unfished().area_spawners[0]
    levels = {"recent": estimate.recent_fishing} | (
        {"target": np.array([target])} if np.isfinite(target) else {}
    )
    return pd.DataFrame(
        stock.areas
        | {"spawners": estimate.season(estimate.start(), np.zeros(1)).area_spawners[0]}
        | {
            f"depletion_at_{at}_f": ratio(estimate.equilibrium(f).area_spawners[0], unfished)
            for at, f in levels.items()
        }
        | {f"closed: {name}": share for name, share in stock.closures.items()}
    )
