"""What each estimated parameter means, in the user's words and units."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from stssm.densities import FAMILIES
from stssm.size_structured.results._selection import size_labels, state_labels

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import Stock
    from stssm.size_structured.population import FittedSurvey

_ENDS = ("smallest", "largest")
_OF_FAMILIES = ("log_sd_survey", "log_group_size", "logit_power")


@dataclass(frozen=True)
class Meaning:
    label: str
    transform: Callable[[Any], Any] = np.exp  # monotone, so that it carries an interval
    units: str = ""
    role: str = ""  # "sd", "range" and "anisotropy" are checked
    elements: Sequence[str] = ()


def sd(label: str, elements: Sequence[str] = ()) -> Meaning:
    return Meaning(label, np.exp, "log scale", "sd", elements)


def _range(label: str) -> Meaning:
    return Meaning(label, lambda log_kappa: np.sqrt(8) * np.exp(-log_kappa), "km", "range")


def error_labels(stock: Stock) -> list[str]:
    """The states, with those that share their process error joined."""
    labels, group = np.array(state_labels(stock.life)), stock.error_groups
    return [" and ".join(labels[group == each]) for each in range(group.max() + 1)]


def meanings(stock: Stock, has_loadings: bool) -> dict[str, Meaning]:
    """By the likelihoods' names. Those left out, such as yearly recruitment, have results of their own."""
    process, categories = stock.process, stock.survey.category_label
    states, sizes = error_labels(stock), size_labels(stock.life)
    between = ("between adjacent classes", "between sexes or maturities")
    mortality = sizes if "size" in stock.life.mortality_by else ()
    return {
        "log_kappa": _range("Range of yearly process error"),
        "log_kappa_lasting": _range("Range of lasting patterns"),
        "log_sd_process": sd("Own process sd" if has_loadings else "Process sd", states),
        "process_correlation": Meaning("Process correlation", np.tanh, elements=between),
        "log_sd_initial": sd("First-year spatial sd", [sizes[size] for size in np.unique(stock.life.size)]),
        "log_mature_contrast": Meaning("First-year spatial sd of the mature over the immature"),
        "log_sd_first_maturity": sd("First-year sd of the odds of being mature"),
        "initial_correlation": Meaning("First-year correlation", np.tanh, elements=between),
        "mean_log_recruitment": Meaning("Median recruitment", units="number per km2"),
        "log_sd_recruitment": sd("Recruitment sd over years"),
        "log_sd_recruitment_field": sd("Recruitment sd over space"),
        "recruitment_effect": _covariate("recruitment", list(process.recruitment_covariates)),
        "density_effect": _covariate("density", list(process.density_covariates)),
        "log_movement": Meaning("Diffusion", units="km2 per year"),
        "log_mortality": Meaning("Natural mortality over its prior value", elements=mortality),
        "log_catchability": Meaning("Catchability over its prior value", elements=sizes),
        "l50": Meaning("Size at 50% selection", np.asarray, "size"),
        "log_slope": Meaning("Selectivity slope", units="per unit of size"),
        "retention_l50": Meaning("Size at 50% retention", np.asarray, "size"),
        "log_retention_slope": Meaning("Retention slope", units="per unit of size"),
        "log_sd_f": sd("Sd of the yearly change in fishing mortality"),
        "log_sd_shared_f": sd("Sd of the yearly change in fishing mortality shared by all places"),
        "log_sd_fishing_field": sd("Fishing mortality sd over space"),
        "log_sd_local_selectivity": sd("Sd of local departures from the selectivity"),
        "log_sd_catch": sd("Catch sd"),
        "log_sd_survey": sd("Survey sd", categories),
        "log_dispersion": Meaning(f"Survey {FAMILIES[stock.survey.family].dispersion}", elements=categories),
        "log_group_size": Meaning("Group size", units="number", elements=categories),
        "logit_power": Meaning("Tweedie power", lambda logit: 1 + special.expit(logit)),
        "log_sd_selectivity": sd("Sd of selectivity deviations"),
        "atanh_year_correlation": Meaning("Selectivity correlation between years", np.tanh),
        "atanh_size_correlation": Meaning("Selectivity correlation between classes", np.tanh),
    }


def _covariate(target: str, names: Sequence[str]) -> Meaning:
    return Meaning(f"Effect on log {target}", np.asarray, "per sd of the covariate", elements=names)


def two_scale_meanings(stock: Stock, fitted: Sequence[FittedSurvey]) -> dict[str, Meaning]:
    """A second or later survey or fleet has its number after its parameters' names."""
    shared = meanings(stock, False)
    stages, reach = ("immature", "mature"), "share of the range of sizes"
    found = shared | {
        "mean_log_recruitment": Meaning("Median recruitment", units="number"),
        "recruitment_correlation": Meaning("Recruitment correlation between years", np.tanh),
        "log_mortality": Meaning("Natural mortality over its prior value", elements=stages),
        "log_mortality_event": Meaning("Natural mortality in a named year over the usual"),
        "growth": Meaning("Tilt of the growth increments", np.asarray),
        "terminal_molt": Meaning("Odds of a terminal molt over their prior value"),
        "log_sd_process": sd("Sd of the yearly process error", _ENDS),
        "log_sd_lasting_pull": sd("Sd of the lasting pull on growth and maturing"),
        "logit_fidelity": Meaning("Site fidelity", special.expit, elements=_ENDS),
        "log_kappa": _range("Range of the map's yearly changes"),
        "log_sd_map": sd("Sd of the map's yearly changes"),
        "log_reach_map": Meaning("Reach of the map's yearly changes", units=reach),
        "log_sd_first_map": sd("Sd of the first year's map"),
        "log_sd_habitat": sd("Sd of the lasting map"),
        "log_reach_habitat": Meaning("Reach of the lasting map", units=reach),
    }
    by_fleet = {
        name: shared[name] for name in ("l50", "log_slope", "retention_l50", "log_retention_slope")
    } | {
        "log_sd_landed_shares": Meaning("Sd of the landings' root shares at size"),
        "log_sd_discarded_shares": Meaning("Sd of the discards' root shares at size"),
    }
    for index in range(len(stock.catches)):
        found |= _named(by_fleet, index, [catch.name for catch in stock.catches])
    for index, (survey, each) in enumerate(zip(stock.surveys, fitted, strict=True)):
        bands = each.banded(survey)[0].category_label
        by_survey = {name: replace(shared[name], elements=bands) for name in _OF_FAMILIES} | {
            "log_dispersion": Meaning(f"Survey {FAMILIES[survey.family].dispersion}", elements=bands),
            "survey_l50": Meaning("Size at 50% catchability", np.asarray, "size"),
            "survey_log_slope": Meaning("Catchability slope", units="per unit of size"),
            "survey_log_level": Meaning("Catchability of the largest"),
            "log_sd_survey_error": sd("Sd of a survey's yearly error", _ENDS),
            "log_reach_survey": Meaning("Reach of a survey's yearly error", units=reach),
            "log_sd_survey_common": sd("Sd of a survey's yearly error common to all sizes"),
        }
        found |= _named(by_survey, index, [survey.name for survey in stock.surveys])
    return found


def _named(own: dict[str, Meaning], index: int, names: Sequence[str]) -> dict[str, Meaning]:
    suffix, owner = f"_{index + 1}" * bool(index), f" ({names[index]})" * (len(names) > 1)
    return {name + suffix: replace(each, label=each.label + owner) for name, each in own.items()}
