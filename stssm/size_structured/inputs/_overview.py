"""The magnitudes that the data imply without a model, for the user to hold against what they know."""

import textwrap

import numpy as np

from stssm.size_structured.inputs._sizes import class_label
from stssm.size_structured.inputs._stock import CatchData, Stock
from stssm.size_structured.inputs._swept import exploitation, landed_rows, mean_weight, swept_area_numbers

_WIDTH, _MARGIN = 100, 8


def overview(stock: Stock) -> str:
    """Each class's weight, and by year the first survey's swept-area total, the landings and their ratio."""
    life = stock.life
    numbers = swept_area_numbers(stock.survey, stock.years, stock.mesh, life)
    surveyed = np.where(np.isnan(numbers).all(axis=1), np.nan, 1.0)
    columns = {"Survey, millions": _figures(np.nansum(numbers, axis=1) * surveyed / 1e6)}
    if life.weight is not None:
        columns["Survey, t"] = _figures(np.nansum(numbers * life.weight[None], axis=1) * surveyed / 1e3)
    if stock.catches:
        landed = sum((_landings(catch, stock) for catch in stock.catches), np.zeros(len(stock.years)))
        rates = np.array([exploitation(catch, numbers, life) for catch in stock.catches])
        rate = np.where(np.isnan(rates).all(axis=0), np.nan, np.nansum(rates, axis=0))
        title, unit = ("Landed, millions", 1e6) if life.weight is None else ("Landed, t", 1e3)
        columns[title] = _figures(np.where((landed == 0) & (rate != 0), np.nan, landed / unit))
        columns["Exploitation"] = [f"{each}%".replace("-%", "-") for each in _figures(100 * rate)]
    rows = zip(stock.years, *columns.values(), strict=True)
    table = [
        f"{row[0]:<{_MARGIN}}" + "".join(f"{cell:>18}" for cell in row[1:])
        for row in [("Year", *columns), *rows]
    ]
    legend = "The survey's total is mean density x the domain's area / catchability."
    legend += " Exploitation is the landings over that total of the fished classes." * bool(stock.catches)
    return "\n".join([*_weights(stock), "", *table, textwrap.fill(legend, _WIDTH), ""])


def _weights(stock: Stock) -> list[str]:
    life = stock.life
    if life.weight is None:
        return []
    classes = []
    for size in np.unique(life.size):
        kg = life.weight[life.size == size]
        span = "\0to\0".join(dict.fromkeys(f"{each:.3g}" for each in (kg.min(), kg.max())))
        classes.append(f"{class_label(life.size_edges, size)}:\0{span}\0kg")
    text = textwrap.fill(
        "; ".join(classes), _WIDTH, initial_indent="Weight  ", subsequent_indent=" " * _MARGIN
    )
    return [text.replace("\0", " ")]


def _landings(catch: CatchData, stock: Stock) -> np.ndarray:
    """By year, in kg; or in numbers if the model has no weights."""
    rows = landed_rows(catch)
    each = np.ones(len(catch.size))
    if stock.life.weight is not None:
        each = np.where(catch.size < 0, 1.0, mean_weight(stock.life, catch.vulnerable)[catch.size])
    return np.bincount(catch.year[rows], (catch.amount * each)[rows], len(stock.years))


def _figures(values: np.ndarray) -> list[str]:
    return [
        "-" if np.isnan(value) else f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in values
    ]
