"""The limits and ticks of one axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stssm.plots._text import MINUS, TIMES, power_of_ten

_HUGE = 1e150


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    log: bool
    ticks: list[tuple[float, str]]
    exponent: int = 0  # the power of ten that the tick labels leave out

    def share(self, values: np.ndarray | float) -> np.ndarray:
        """How far along the axis each value lies, from 0 to 1; not finite where it has no place."""
        values = np.asarray(values, dtype=float)
        with np.errstate(all="ignore"):
            if self.log:
                return np.log(values / self.low) / math.log(self.high / self.low)
            return (values - self.low) / (self.high - self.low)

    def title(self, label: str) -> str:
        return f"{label} ({TIMES}{power_of_ten(self.exponent)})".strip() if self.exponent else label


def category_axis(labels: Sequence[str], room: int) -> Axis:
    every = math.ceil(len(labels) / max(room, 1)) or 1
    ticks = [(float(place), str(label)) for place, label in enumerate(labels) if place % every == 0]
    return Axis(-0.6, len(labels) - 0.4, False, ticks)


def number_axis(values: np.ndarray, room: int, *, log: bool = False, pad: float = 0.04) -> Axis:
    """An axis that holds `values`, with at most about `room` ticks."""
    values = values[(np.abs(values) < _HUGE) & ((values > 1 / _HUGE) | (not log))]
    low, high = (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)
    if log:
        margin = (high / low) ** pad if high > low * (1 + 1e-9) else 2.0
        return Axis(low / margin, high * margin, True, _log_ticks(low / margin, high * margin, room))
    whole = high - low >= 2 and bool((values == np.round(values)).all())
    margin = (high - low) * pad
    if high - low <= max(1e-9 * abs(high), 1 / _HUGE):
        whole = high == round(high)
        margin = 1.0 if whole and abs(high) < 1e4 else max(abs(high) / 10, 1 / _HUGE)
    low, high = low - margin * (low != 0), high + margin
    ticks = _round_numbers(low, high, room, whole)
    exponent = math.floor(math.log10(max(abs(low), abs(high))))
    exponent = 0 if -3 <= exponent < 4 else exponent // 3 * 3
    labelled = [(tick, _tick_label(tick / 10.0**exponent)) for tick in ticks]
    return Axis(low, high, False, labelled, exponent)


def _round_numbers(low: float, high: float, room: int, whole: bool = False) -> list[float]:
    least = max((high - low) / max(room, 2), 1.0 if whole else 0.0)
    unit = 10.0 ** math.floor(math.log10(least))
    step = next(unit * multiple for multiple in (1, 2, 5, 10) if unit * multiple >= least * 0.85)
    return [step * count for count in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]


def _log_ticks(low: float, high: float, room: int) -> list[tuple[float, str]]:
    decades = math.log10(high / low)
    exponents = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    multiples = (1, 2, 5) if 3 * decades <= room else (1, 3) if 2 * decades <= room + 1 else (1,)
    every = max(math.ceil(decades / max(room, 2)), 1)
    ticks = [multiple * 10.0**power for power in exponents if power % every == 0 for multiple in multiples]
    ticks = _round_numbers(low, high, min(room, 4)) if decades < 0.8 else ticks
    return [(tick, _log_label(tick)) for tick in ticks if low <= tick <= high]


def _tick_label(value: float) -> str:
    return f"{value:.10g}".replace("-", MINUS)


def _log_label(value: float) -> str:
    if 1e-3 <= value < 1e4:
        return _tick_label(value)
    exponent = math.floor(math.log10(value) + 1e-9)
    mantissa = _tick_label(value / 10.0**exponent)
    return power_of_ten(exponent) if mantissa == "1" else f"{mantissa}{TIMES}{power_of_ten(exponent)}"
