"""Measured growth: each row is one animal's size, and what it gained in a molt or a year."""

import numpy as np

from stssm._base.errors import InputError
from stssm.biology import States
from stssm.io.tables import TableSource, read_table
from stssm.size_structured.inputs._source import SEXES, read_sex


def read_increments(source: TableSource, edges: np.ndarray, states: States, notes: list[str]) -> np.ndarray:
    """Counts by (class grown into, state grown from)."""
    table = read_table(source, "increments", expect=("size", "increment", "sex"), notes=notes)
    if len(set(states.sex)) > 1:
        table.require("sex")
    before, gain = table.numbers("size", minimum=0), table.numbers("increment", minimum=0)
    problem = "is over twice the animal's size"
    table.refuse(gain > 2 * before, "increment", problem, "Give the gain, in the unit of the sizes.")
    size, grown = (np.searchsorted(edges, each, side="right") - 1 for each in (before, before + gain))
    fits = (size[:, None] == states.size) & (states.maturity != "mature")
    if table.has("sex") and "all" not in states.sex:
        fits &= np.array([*SEXES, ""])[read_sex(table), None] == states.sex
    row, state = np.nonzero(fits)
    if not len(row):
        raise InputError(
            f"No animal in {table.name} is of a sex and size that grows in the model. Check the sizes' unit."
        )
    if len(row) < len(table):
        notes.append(f"{table.name}: {len(table) - len(row)} animals of other sexes or sizes were left out.")
    counts = np.zeros((len(edges) - 1, len(states.size)))
    np.add.at(counts, (np.minimum(grown[row], len(counts) - 1), state), 1)
    return counts
