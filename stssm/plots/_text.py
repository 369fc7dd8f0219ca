"""Numbers and labels as a reader should see them."""

import html
import math
from typing import Any

import numpy as np

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
MINUS, TIMES, DASH = "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}", "\N{EN DASH}"


def escape(label: Any) -> str:
    return html.escape(str(label))


def panel_title(title: str, left: int, width: int) -> str:
    """The title of a panel of that width, in smaller type if it would not fit."""
    size = (width - left - 4) / (0.6 * max(len(title), 1))
    style = f' style="font-size:{max(size, 7):.1f}px"' if size < 12.5 else ""
    return f'<text class="title" x="{left}" y="15"{style}>{escape(title)}</text>'


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def readable(value: Any, digits: int = 3) -> str:
    """A float to about `digits` significant digits, a dash for a missing value, anything else as it is."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return DASH if value is None else str(value)
    if math.isnan(value):
        return DASH
    if math.isinf(value) or value == 0:
        return "0" if value == 0 else "∞" if value > 0 else f"{MINUS}∞"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -4 <= int(exponent) < 6:
        return f"{value:,.{max(digits - 1 - int(exponent), 0)}f}".replace("-", MINUS)
    return f"{mantissa.replace('-', MINUS)}{TIMES}{power_of_ten(int(exponent))}"
