"""A user's table, whose columns are checked as they are taken out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables._cells import decimal_marks, label, parse, to_numbers
from stssm.io.tables._names import column_key
from stssm.io.tables._settings import listing, nearest, shorten

_LARGEST = 1e30
_LONGEST_LABEL = 200


def group_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, numbered in the sorted order of the columns, and each group's first row."""
    group = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        values, code = _distinct(column)
        _, first, group = np.unique(group * len(values) + code, return_index=True, return_inverse=True)
    return group, first


def _distinct(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """np.unique with its inverse. Sorting text is slow, so runs of equal values are sorted as one."""
    starts = np.r_[True, column[1:] != column[:-1]][: len(column)]
    values, code = np.unique(column[starts], return_inverse=True)
    return values, code[np.cumsum(starts) - 1]


@dataclass(frozen=True, eq=False)
class Table:
    """Columns go by stssm's names; messages use the user's names and row numbers."""

    name: str
    cells: dict[str, np.ndarray]
    titles: dict[str, str]  # column -> its name in the file
    rows: np.ndarray  # (row,) the number by which the user finds it
    factors: dict[str, float]  # column -> multiplier into stssm's unit
    decimal: str | None
    usual_decimal: str | None
    repeated: frozenset[str]  # names that head several columns
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, *columns: str) -> bool:
        return all(column_key(column) in self.cells for column in columns)

    def knows(self, column: str) -> bool:
        """Whether a column goes by this name, in stssm or in the file."""
        return self.has(column) or column_key(column) in map(column_key, self.titles.values())

    def title(self, column: str) -> str:
        return shorten(self.titles.get(column_key(column), column))

    def take(self, keep: np.ndarray) -> Table:
        cells = {column: values[keep] for column, values in self.cells.items()}
        return replace(self, cells=cells, rows=self.rows[keep], decimal=self._mark)

    def require(self, column: str) -> np.ndarray:
        key = column_key(column)
        if key in self.repeated:
            raise InputError(f"{self.name} has several columns named {self.title(key)!r}. Keep only one.")
        if key not in self.cells:
            guess = nearest(column, self.titles.values()) or "its name"
            raise InputError(
                f"{self.name} has no column {column!r}; it has {self.describe_columns()}. Add it, or say "
                f'which one it is with columns = {{ {column} = "{shorten(guess)}" }}.'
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
        blank_remedy: str = "Fill in the value, or remove the row.",
    ) -> np.ndarray:
        """The column in stssm's unit. With `blanks`, a blank cell is NaN and no error."""
        values, unreadable, ambiguous = to_numbers(self.require(column), self._mark)
        advice = "Correct it: a cell holds one number, with no unit, and a file uses one decimal mark."
        self.refuse(unreadable, column, "is not a number", advice)
        advice = 'Say which mark is the decimal one, with decimal = "." or decimal = ",".'
        self.refuse(ambiguous, column, "could hold a decimal mark or a thousands separator", advice)
        self.refuse(np.abs(values) > _LARGEST, column, "is infinite or far too large", "Correct it.")
        if not blanks:
            self.refuse(np.isnan(values), column, "is blank", blank_remedy)
        values = values * self.factors.get(column_key(column), 1.0)
        if positive:
            self.refuse(values <= 0, column, "is zero or negative", "It must be above 0.")
        problem = "is negative" if minimum == 0 else f"is below {minimum:g}"
        self.refuse(values < minimum, column, problem, "Correct it; codes for missing values are not read.")
        self.refuse(values > maximum, column, f"is above {maximum:g}", "Correct it.")
        return values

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
            self.refuse(values == "", column, "is blank", "Fill in the value, or remove the row.")
        return values

    def choices(
        self, column: str, valid: Sequence[str] | Mapping[str, int], *, remedy: str | None = None
    ) -> np.ndarray:
        """The index of each label in `valid`, or the code that `valid` maps it to, in any letter case."""
        exact = (
            dict(valid) if isinstance(valid, Mapping) else {str(name): at for at, name in enumerate(valid)}
        )
        codes = {label(name).casefold(): code for name, code in exact.items()}
        distinct, index = _distinct(self.labels(column, blanks="" in codes))
        found = [exact.get(text, codes.get(text.casefold(), -1)) for text in distinct.tolist()]
        result = np.array(found, dtype=np.int64)[index]
        remedy = remedy or f"Use {listing(map(repr, filter(None, exact)), limit=12, last='or')}."
        self.refuse(result < 0, column, "is unknown", remedy)
        return result

    def matches(self, column: str, wanted: Iterable[object]) -> np.ndarray:
        """Rows whose cell is one of `wanted`, as text in any letter case or as a number."""
        texts = {label(value).casefold() for value in wanted}
        values = {parse(text, ".") for text in texts} - {None}
        distinct, index = _distinct(self.labels(column, blanks=True))
        hit = [text.casefold() in texts or parse(text, self._mark or ".") in values for text in distinct]
        return np.array(hit, dtype=bool)[index]

    def locate(self, faulty: np.ndarray, column: str | None = None) -> str:
        """Such as "survey.csv, column 'n', rows 4 and 9"."""
        rows = self.rows[faulty]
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
        self, columns: Sequence[str], *, keys: Sequence[np.ndarray] | None = None, remedy: str | None = None
    ) -> None:
        """Raise if rows agree in all these columns, or in `keys`, their values as already read."""
        group, first = group_rows(*(keys or [self.labels(column, blanks=True) for column in columns]))
        if len(first) < len(self):
            repeats = np.bincount(group)[group] > 1
            example = group == group[repeats][0]
            others = int(repeats.sum() - example.sum())
            more = f", and {others:,} other rows are repeated too" if others else ""
            raise InputError(
                f"{self.locate(example)}: these rows repeat the same {listing(map(self.title, columns))}"
                f"{more}. {remedy or 'Remove the duplicates, or add them into one row.'}"
            )

    @cached_property
    def _mark(self) -> str | None:
        if self.decimal is not None:
            return self.decimal
        proven = decimal_marks(self.cells.values())
        if len(proven) == 1:
            return proven.pop()
        texts = (cell for column in self.cells.values() if column.dtype == object for cell in column)
        return None if proven or any("," in str(cell) for cell in texts) else self.usual_decimal
