"""A user's table, whose columns are checked as they are taken out."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables._cells import decimal_marks, label, parse, to_numbers
from stssm.io.tables._codes import stray_code
from stssm.io.tables._groups import distinct_values, group_rows
from stssm.io.tables._names import column_key, likely_title
from stssm.io.tables._settings import caution, listing, nearest, shorten
from stssm.io.tables._units import doubt_of_unit

_LARGEST = 1e30
_LONGEST_LABEL = 200
_DECLARE_CODES = "A code for a missing value is declared as in missing = [-9]."
_POSITIONS = ("x", "y", "lon", "lat")


@dataclass(frozen=True, eq=False)
class Table:
    """A user's table. Columns go by stssm's names; messages use the user's names and row numbers."""

    name: str
    cells: dict[str, np.ndarray]
    titles: dict[str, str]  # column -> its name in the file
    rows: np.ndarray  # (row,) the number by which the user finds it
    decimal: str | None
    usual_decimal: str | None
    repeated: frozenset[str]  # names that head several columns
    notes: list[str]  # what was assumed; shared by all tables derived from this one
    factors: dict[str, float] = field(default_factory=dict)  # column -> multiplier into stssm's unit
    missing: dict[str, Any] = field(default_factory=dict)  # column, or "" for all -> codes for a blank
    mapped: frozenset[str] = frozenset()  # columns that the user has named under `columns`
    unused: frozenset[str] = frozenset()  # and those set to false there
    known: frozenset[str] = frozenset()  # the columns that the reader has a use for

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, *columns: str) -> bool:
        return all(column_key(column) in self.cells for column in columns)

    def knows(self, column: str) -> bool:
        """Whether a column goes by this name, in stssm or in the file."""
        return self.key_of(column) in self.cells

    def key_of(self, name: str, *, in_file: bool = False) -> str:
        """stssm's name of the column that goes by `name`. With `in_file`, the file's names come first."""
        key = column_key(name)
        if key in self.cells and not in_file:
            return key
        return next((ours for ours, title in self.titles.items() if column_key(title) == key), key)

    def title(self, column: str) -> str:
        return shorten(self.titles.get(column_key(column), column))

    def take(self, keep: np.ndarray) -> Table:
        cells = {column: values[keep] for column, values in self.cells.items()}
        return replace(self, cells=cells, rows=self.rows[keep], decimal=self._mark)

    def with_column(self, column: str, cells: np.ndarray, title: str | None = None) -> Table:
        titles = self.titles | {column: title or self.titles.get(column, column)}
        return replace(self, cells=self.cells | {column: cells}, titles=titles)

    def require(self, column: str) -> np.ndarray:
        key = column_key(column)
        if key in self.repeated:
            raise InputError(f"{self.name} has several columns named {self.title(key)!r}. Keep only one.")
        if key not in self.cells:
            spare = [title for name, title in self.titles.items() if name not in self.known]
            guess = likely_title(key, spare) or nearest(column, spare) or "its name"
            product = ' Or multiply several: area_swept = ["distance", "width"].' * (key == "area_swept")
            raise InputError(
                f"{self.name} has no column {column!r}; it has {self.describe_columns()}. Add it, or say "
                f'which one it is with columns = {{ {column} = "{shorten(guess)}" }}.{product}'
            )
        return self.cells[key]

    def describe_columns(self) -> str:
        return listing(map(repr, self.titles.values()), limit=15)

    def numbers(
        self,
        column: str,
        *,
        minimum: float = -math.inf,
        maximum: float = math.inf,
        positive: bool = False,
        blanks: bool = False,
        blank_remedy: str = "Fill in the value.",
    ) -> np.ndarray:
        """The column in stssm's unit. With `blanks`, a blank cell is NaN and no error."""
        written = self._as_written(column)
        values = written * self.factors.get(column_key(column), 1.0)
        if not blanks:
            self.refuse(self.is_missing(column), column, "stands for a missing value", blank_remedy)
            self.refuse(np.isnan(values), column, "is blank", blank_remedy)
        if positive:
            self.refuse(values <= 0, column, "is zero or negative", f"It must be above 0. {_DECLARE_CODES}")
        problem = "is negative" if minimum == 0 else f"is below {minimum:g}"
        self.refuse(values < minimum, column, problem, f"Correct it. {_DECLARE_CODES}")
        self.refuse(values > maximum, column, f"is above {maximum:g}", "Correct it.")
        key = column_key(column)
        for doubt in (
            doubt_of_unit(self.name, self.titles[key], key, written, self.factors.get(key)),
            None
            if key in _POSITIONS or self._missing_codes(key) is not None
            else self._doubt_of_code(key, written),
        ):
            if doubt:
                caution(doubt, self.notes)
        return values

    def values(self, column: str) -> np.ndarray:
        """The column in stssm's unit, with NaN for blanks and missing values, whatever their sizes."""
        return self._as_written(column) * self.factors.get(column_key(column), 1.0)

    def loose_values(self, column: str) -> np.ndarray:
        """The column as written, with NaN for all that is no number: for rows that may never be used."""
        return np.where(self.is_missing(column), np.nan, to_numbers(self.require(column), self._mark)[0])

    def is_missing(self, column: str) -> np.ndarray:
        """Rows that hold one of the user's codes for a missing value."""
        codes = self._missing_codes(column_key(column))
        return np.zeros(len(self), bool) if codes is None else self.matches(column, codes)

    def _missing_codes(self, key: str) -> Any:
        if key in self.missing:
            return self.missing[key]
        if key in _POSITIONS:
            return None  # -9 is a good longitude
        is_size_bin = key[-1:].isdigit() or key.endswith(("+", "plus"))
        return self.missing.get("number" if is_size_bin and "number" in self.missing else "")

    def _as_written(self, column: str) -> np.ndarray:
        values, unreadable, ambiguous = to_numbers(self.require(column), self._mark)
        present = ~self.is_missing(column)
        advice = "Correct it: a cell holds one number, with no unit, and a file uses one decimal mark."
        if column in ("lon", "lat"):
            advice = f"Give degrees as in {'-28.4 or 28°24.0W' if column == 'lon' else '55.5 or 55°30.0N'}."
        self.refuse(unreadable & present, column, "is not a number", f"{advice} {_DECLARE_CODES}")
        advice = 'Say which mark is the decimal one, with decimal = "." or decimal = ",".'
        self.refuse(ambiguous & present, column, "could hold a decimal mark or a thousands separator", advice)
        advice = f"Correct it. {_DECLARE_CODES}"
        self.refuse((np.abs(values) > _LARGEST) & present, column, "is infinite or far too large", advice)
        return np.where(present, values, np.nan)

    def _doubt_of_code(self, key: str, written: np.ndarray) -> str | None:
        code = stray_code(written, -1) or stray_code(written, 1)
        if code is None:
            return None
        return (
            f"{self.locate(written == code, key)}: {code:.9g} looks like a code for a missing value, but was "
            f"read as a number. Declare missing = [{code:.9g}] if it is one, and missing = [] if not."
        )

    def integers(self, column: str, *, minimum: float = -1e15, maximum: float = 1e15) -> np.ndarray:
        values = self.numbers(column, minimum=minimum, maximum=maximum)
        self.refuse(values != np.round(values), column, "is not a whole number", "Correct it.")
        return values.astype(np.int64)

    def labels(self, column: str, *, blanks: bool = False) -> np.ndarray:
        """The column as trimmed text."""
        cells = self.require(column).tolist()
        code = {cell: index for index, cell in enumerate(dict.fromkeys(cells))}
        # Every label takes the room of the longest.
        texts = np.array([label(cell)[:_LONGEST_LABEL] for cell in code], dtype=str)
        values = texts[np.fromiter(map(code.__getitem__, cells), np.int64, len(cells))]
        if not blanks:
            self.refuse(values == "", column, "is blank", "Fill in the value.")
        return values

    def choices(
        self, column: str, valid: Sequence[str] | Mapping[str, int], *, remedy: str | None = None
    ) -> np.ndarray:
        """The index of each label in `valid`, or the code that `valid` maps it to, in any letter case."""
        exact = (
            dict(valid) if isinstance(valid, Mapping) else {str(name): at for at, name in enumerate(valid)}
        )
        codes = {_plain(label(name)): code for name, code in exact.items()}
        distinct, index = distinct_values(self.labels(column, blanks="" in codes))
        found = [exact.get(text, codes.get(_plain(text), -1)) for text in distinct.tolist()]
        result = np.array(found, dtype=np.int64)[index]
        remedy = remedy or f"Use {listing(map(repr, filter(None, exact)), limit=12, last='or')}."
        self.refuse(result < 0, column, "is unknown", remedy)
        return result

    def matches(self, column: str, wanted: Any) -> np.ndarray:
        """Rows whose cell is `wanted` or one of them, as text in any letter case or as a number."""
        several = isinstance(wanted, Iterable) and not isinstance(wanted, str | bytes)
        texts = {label(value).casefold() for value in (wanted if several else [wanted])}
        values = {parse(text, ".") for text in texts} - {None}
        distinct, index = distinct_values(self.labels(column, blanks=True))
        hit = [text.casefold() in texts or parse(text, self._mark or ".") in values for text in distinct]
        return np.array(hit, dtype=bool)[index]

    def locate(self, faulty: np.ndarray, column: str | None = None) -> str:
        """Such as "survey.csv, column 'n', rows 4 and 9"."""
        rows = np.unique(self.rows[faulty])
        place = "" if column is None else f", column {self.title(column)!r}"
        return f"{self.name}{place}, row{'s' * (len(rows) > 1)} {listing(rows.tolist())}"

    def refuse(self, faulty: np.ndarray, column: str | None, problem: str, remedy: str) -> None:
        """Raise if any row is `faulty`. With a column, `problem` follows the value: "is negative"."""
        if not faulty.any():
            return
        if column is not None and self.has(column):
            example = shorten(label(self.cells[column_key(column)][faulty][0]))
            problem = f"{f'the value {example!r}' if example else 'the cell'} {problem}"
        raise InputError(f"{self.locate(faulty, column)}: {problem}. {remedy}")

    def refuse_repeats(
        self,
        columns: Sequence[str],
        *,
        keys: Sequence[np.ndarray] | None = None,
        remedy: str | None = None,
        adds_up: bool = False,
    ) -> None:
        """Raise if rows agree in all these columns, or in `keys`, their values as already read.

        With `adds_up`, the rows hold amounts, and the table takes the key `sum_over`.
        """
        group, first = group_rows(*(keys or [self.labels(column, blanks=True) for column in columns]))
        if len(first) < len(self):
            repeats = np.bincount(group)[group] > 1
            example = group == group[repeats][0]
            others = int(repeats.sum() - example.sum())
            more = f", and {others:,} other rows are repeated too" if others else ""
            raise InputError(
                f"{self.locate(example)}: these rows repeat the same {listing(map(self.title, columns))}"
                f"{more}. {remedy or self.take(example)._repeat_remedy(adds_up)}"
            )

    def _differing(self) -> list[str]:
        """The titles of the columns that stssm has no use for, and that tell these rows apart."""
        others = [name for name in self.cells if name not in self.known | self.repeated]
        return [self.title(name) for name in others if len(np.unique(self.labels(name, blanks=True))) > 1]

    def _repeat_remedy(self, adds_up: bool) -> str:
        if not (differing := self._differing()):
            return "Remove a row only if it is a copy." + " Add up parts of one amount." * adds_up
        summed = f', or add them up with sum_over = ["{differing[0]}"]' * adds_up
        return f"They differ in {listing(map(repr, differing))}: choose among them with 'where'{summed}."

    @cached_property
    def _mark(self) -> str | None:
        if self.decimal is not None:
            return self.decimal
        proven = decimal_marks(self.cells.values())
        if len(proven) == 1:
            return proven.pop()
        texts = (cell for column in self.cells.values() if column.dtype == object for cell in column)
        return None if proven or any("," in str(cell) for cell in texts) else self.usual_decimal


def _plain(text: str) -> str:
    """A code in lower case, and 1 for the 1.0 that a column with blanks turns it into."""
    return re.sub(r"^(-?\d+)[.,]0$", r"\1", text.casefold())
