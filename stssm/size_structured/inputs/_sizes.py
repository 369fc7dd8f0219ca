"""Amounts at size, from a long or a wide table, summed into the model's classes."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, caution, choice, column_key, listing, name_list
from stssm.size_structured.inputs._source import SizedSource
from stssm.size_structured.inputs._subsamples import raised

SIZE_COLUMNS = ("size", "size_lo", "size_hi", "age")
_WIDE = re.compile(
    r"(?P<prefix>\D*?)_?(?P<low>\d+(\.\d+)?)(_(to_)?(?P<high>\d+(\.\d+)?))?(_?[mc]m)?(?P<open>_?(\+|plus|inf))?"
)
_LEFT_OUT = -1
_MOST_OUTSIDE = {"first": 99, "last": 80}  # percent; small animals often far outnumber the modelled ones


@dataclass(frozen=True, eq=False)
class AtSize:
    """Entries that lie within the classes. Several may share a row and a class."""

    row: np.ndarray  # (entry,) index into the table
    size: np.ndarray  # (entry,) index of the class
    amount: np.ndarray  # (entry,) NaN where blank and taken as missing
    keys: dict[str, np.ndarray]  # the size column, by table row, that tells rows apart; none if wide


def class_label(edges: np.ndarray, size: int | np.integer) -> str:
    low, high = edges[size], edges[size + 1]
    is_age = (np.diff(edges) == 1).all() and low % 1 == 0.5
    return f"{low + 0.5:g}" if is_age else f"{low:g}-{high:g}"


def is_long(table: Table) -> bool:
    return any(table.has(column) for column in SIZE_COLUMNS)


def size_column(table: Table) -> str:
    if table.has("size_lo") or table.has("size_hi"):
        return "size_lo"
    return "age" if table.has("age") and not table.has("size") else "size"


def is_wide(table: Table, source: SizedSource) -> bool:
    return source.size_columns is not None or (not is_long(table) and bool(_wide_groups(table)))


def has_size_bins(table: Table) -> bool:
    return any(len(group) > 2 or group[0]["high"] for group in _wide_groups(table).values())


def bin_columns(table: Table, source: SizedSource) -> list[str]:
    """The columns of a wide table that hold its numbers, or that might."""
    wanted, groups = source.size_columns, _wide_groups(table)
    if isinstance(wanted, list | tuple):
        return [column_key(name) for name in wanted]
    chosen = [groups[key] for key in groups if key == str(wanted).casefold().strip("_ ")] or groups.values()
    return [match.string for group in chosen for match in group]


def read_amounts(table: Table, column: str, source: SizedSource, section: str) -> np.ndarray:
    blanks = choice(source.blanks, f"{section}.blanks", ("refuse", "missing", "zero"))
    remedy = f'Fill it in, or say what a blank means with {section}.blanks = "missing" or "zero".'
    values = table.numbers(column, minimum=0, blanks=True)
    is_blank = np.isnan(values) & ~table.is_missing(column)  # a declared code is missing, never zero
    table.refuse(is_blank & (blanks == "refuse"), column, "is blank", remedy)
    return raised(table, np.where(is_blank & (blanks == "zero"), 0.0, values))


def read_at_size(
    table: Table, column: str, edges: np.ndarray, source: SizedSource, section: str, notes: list[str]
) -> AtSize:
    if is_wide(table, source):
        return _read_wide(table, edges, source, section, notes)
    name = size_column(table)
    if name == "size_lo":
        low = table.numbers(name)
        high = np.nan_to_num(table.numbers("size_hi", blanks=True), nan=np.inf)
        table.refuse(high < low, "size_hi", "is below the bin's lower edge", "Correct it.")
    else:
        low = high = table.numbers(name)
    amount = read_amounts(table, column, source, section)
    size, faults = _classify(low, high, edges, source, section)
    for faulty, problem, remedy in faults:
        if factor := _other_unit(low[amount > 0], edges) * table.factors.get("size", 1.0):
            remedy = f"Sizes seem to be in another unit than size_edges: set units = {{ size = {factor:g} }}."
        table.refuse(faulty & ((amount != 0) | (low > 0)), name, problem, remedy)  # size 0 marks no catch
    _note_outside(table, low, amount, edges, source, notes)
    row = np.flatnonzero(size != _LEFT_OUT)
    if not len(row):
        raise InputError(f"No size in {table.name} is from {edges[0]:g} to {edges[-1]:g}. Check their unit.")
    return AtSize(row, size[row], amount[row], {name: low})


def _other_unit(sizes: np.ndarray, edges: np.ndarray) -> float:
    """10 or 0.1, if that would move most sizes into the classes, which hold few of them; or else 0."""
    inside = {by: ((by * sizes >= edges[0]) & (by * sizes < edges[-1])).sum() for by in (1, 10, 0.1)}
    best = max(inside, key=inside.__getitem__)
    return best if inside[best] > max(len(sizes) / 2, 5 * inside[1]) else 0.0


def _classify(
    low: np.ndarray, high: np.ndarray, edges: np.ndarray, source: SizedSource, section: str
) -> tuple[np.ndarray, list[tuple[np.ndarray, str, str]]]:
    """Each bin's class, and for each possible fault: the bins that have it, the problem and the remedy."""
    below = choice(source.sizes_below, f"{section}.sizes_below", ("refuse", "drop", "first-class"))
    above = choice(source.sizes_above, f"{section}.sizes_above", ("refuse", "drop", "plus-group"))
    rounding = 1e-6 * np.diff(edges).min()
    first = np.searchsorted(edges, low + rounding, side="right") - 1
    last = np.maximum(np.searchsorted(edges, high - rounding, side="right") - 1, first)
    top = len(edges) - 2
    last = np.where(np.isinf(high) & (first == top), top, last)
    limits = (0 if below == "first-class" else -1, top if above == "plus-group" else top + 1)
    first, last = np.clip(first, *limits), np.clip(last, *limits)
    faults = [
        (
            (first < 0) & (below == "refuse"),
            f"is below the first class, which starts at {edges[0]:g}",
            f'Correct it, or set {section}.sizes_below = "drop" or "first-class".',
        ),
        (
            (last > top) & (above == "refuse"),
            f"is beyond the last class, which ends at {edges[-1]:g}",
            f'Correct it, or set {section}.sizes_above = "plus-group" or "drop".',
        ),
        (
            first != last,
            "starts a bin that lies in two classes",
            f"Size edges must be edges of bins too; they are now {listing(f'{edge:g}' for edge in edges)}.",
        ),
    ]
    return np.where(first > top, _LEFT_OUT, first), faults


def _note_outside(
    table: Table,
    low: np.ndarray,
    amount: np.ndarray,
    edges: np.ndarray,
    source: SizedSource,
    notes: list[str],
) -> None:
    rounding = 1e-6 * np.diff(edges).min()
    sides = (
        (low + rounding < edges[0], f"below {edges[0]:g}", source.sizes_below, "first"),
        (low + rounding >= edges[-1], f"of {edges[-1]:g} and more", source.sizes_above, "last"),
    )
    for outside, sizes, rule, end in sides:
        if (part := np.nansum(amount[outside])) > 0:
            action = "left out" if rule.strip().casefold() == "drop" else f"counted in the {end} class"
            share = 100 * part / np.nansum(amount)
            note = f"{table.name}: sizes {sizes}, {share:.2g}% of the total, were {action}."
            if share > _MOST_OUTSIDE[end]:
                caution(f"{note} Check that they are in the unit of size_edges.", notes)
            else:
                notes.append(note)


def _wide_groups(table: Table) -> dict[str, list[re.Match[str]]]:
    """Columns that end in a size or a bin, by what comes before it."""
    groups = defaultdict(list)
    for column in table.cells:
        if match := _WIDE.fullmatch(column):
            groups[match["prefix"]].append(match)
    return {prefix: group for prefix, group in groups.items() if len(group) > 1 or group[0]["high"]}


def _wide_columns(
    table: Table, edges: np.ndarray, wanted: object, section: str
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The columns of numbers, and their bins' lower and upper edges."""
    if wanted is not None and not isinstance(wanted, str):
        names = list(name_list(wanted, f"{section}.size_columns"))
        if len(names) != len(edges) - 1:
            raise InputError(f"{section}.size_columns has {len(names)} names. Give one for each size class.")
        return names, edges[:-1], edges[1:]
    groups = _wide_groups(table)
    chosen = (
        list(groups) if wanted is None else [key for key in groups if key == wanted.casefold().strip("_ ")]
    )
    if len(chosen) != 1:
        raise InputError(
            f"It is not clear which columns of {table.name} hold the numbers at size; it has "
            f"{table.describe_columns()}. Set {section}.size_columns to the start of their names, such as "
            '"n" for n_25_30, or to a list with one name for each class.'
        )
    matches = groups[chosen[0]]
    low = np.array([float(match["low"]) for match in matches])
    high = np.array([np.inf if match["open"] else float(match["high"] or match["low"]) for match in matches])
    order = np.argsort(low, kind="stable")
    if (high < low).any() or (high[order][:-1] > low[order][1:]).any() or len(set(low)) < len(low):
        raise InputError(f"The size bins in the header of {table.name} overlap. Remove any column of totals.")
    unit = table.factors.get("size", 1.0)
    return [matches[at].string for at in order], low[order] * unit, high[order] * unit


def _read_wide(
    table: Table, edges: np.ndarray, source: SizedSource, section: str, notes: list[str]
) -> AtSize:
    names, low, high = _wide_columns(table, edges, source.size_columns, section)
    size, faults = _classify(low, high, edges, source, section)
    for faulty, problem, remedy in faults:
        if faulty.any():
            raise InputError(
                f"{table.name}, column {table.title(names[faulty.argmax()])!r} {problem}. {remedy}"
            )
    amounts = np.column_stack([read_amounts(table, name, source, section) for name in names])
    amounts = amounts * table.factors.get("number", 1.0)
    _note_outside(table, low, np.nansum(amounts, axis=0), edges, source, notes)
    classes = np.unique(size[size != _LEFT_OUT])
    if not len(classes):
        raise InputError(f"No size in {table.name} is from {edges[0]:g} to {edges[-1]:g}. Check their unit.")
    width = np.bincount(size + 1, high - low, len(edges))[1:]
    if partial := [class_label(edges, at) for at in classes if 0 < width[at] < 0.999 * np.diff(edges)[at]]:
        notes.append(f"The size columns of {table.name} cover only part of class {listing(partial)}.")
    summed = np.column_stack([amounts[:, size == index].sum(axis=1) for index in classes])
    return AtSize(
        np.repeat(np.arange(len(table)), len(classes)), np.tile(classes, len(table)), summed.ravel(), {}
    )
