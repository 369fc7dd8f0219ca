"""`fit.advise(...)` takes one of these rules and returns `Advice` on catches. See docs/advice.md."""

from typing import TYPE_CHECKING, Any

from stssm.management._rules import ControlRule, SouthernGulf, Tier3, Tier4

if TYPE_CHECKING:
    from stssm.management.advice import Advice

__all__ = ["Advice", "ControlRule", "SouthernGulf", "Tier3", "Tier4"]


def __getattr__(name: str) -> Any:
    if name != "Advice":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from stssm.management.advice import Advice  # loads pandas, which projections do without

    return Advice
