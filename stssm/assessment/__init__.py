"""What every family of assessment models shares. Importing it loads no JAX."""

from stssm.assessment._checks import Check, checks_group, convergence_checks, judged
from stssm.assessment._fit import BaseFit, Groups, MissingResult, Progress, result, verdict_group
from stssm.assessment._parameters import OFF_ZERO, Blueprint, Prior
from stssm.assessment._report import add_checks, add_verdict, trend
from stssm.assessment._tables import long_form, series, with_interval

__all__ = [
    "OFF_ZERO",
    "BaseFit",
    "Blueprint",
    "Check",
    "Groups",
    "MissingResult",
    "Prior",
    "Progress",
    "add_checks",
    "add_verdict",
    "checks_group",
    "convergence_checks",
    "judged",
    "long_form",
    "result",
    "series",
    "trend",
    "verdict_group",
    "with_interval",
]
