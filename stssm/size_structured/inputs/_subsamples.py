"""From the animals that were measured to those that were caught."""

import re

import numpy as np

from stssm.io.tables import Table, caution, column_key

FACTOR_COLUMNS = ("sampling_factor", "sampling_fraction")
_FACTOR_NAME = re.compile(r"(sub|sampl|rais|expan)\w*fact(or)?|(sub|sampl)\w*fraction")
_RATE_NAME = re.compile(r"cpue|density|(^|_)per_?(h|hr|hour|km2?|sq_?km|nmi?2?|ha)($|_)")


def factor_columns(table: Table) -> list[str]:
    """The columns whose names say that they raise a subsample."""
    return [column for column, title in table.titles.items() if _FACTOR_NAME.fullmatch(column_key(title))]


def sampling_factors(table: Table) -> np.ndarray:
    """What each row's amounts are multiplied by; NaN if blank. A column acts only if named in `columns`."""
    factors = np.ones(len(table))
    if "sampling_factor" in table.mapped:
        factors = table.numbers("sampling_factor", minimum=0, blanks=True)
    if "sampling_fraction" in table.mapped:
        fraction = table.numbers("sampling_fraction", minimum=0, maximum=1, blanks=True)
        factors = factors / np.where(fraction > 0, fraction, np.nan)
    return factors


def raised(table: Table, amounts: np.ndarray) -> np.ndarray:
    named = [column for column in FACTOR_COLUMNS if column in table.mapped]
    if not named:
        return amounts
    factors = sampling_factors(table)
    remedy = "Fill it in, with 1 where everything was measured."
    table.refuse((amounts > 0) & ~(factors > 0), named[0], "cannot raise this row's animals", remedy)
    return np.where(amounts == 0, 0.0, amounts * factors)


def warn_of_unused_factors(*tables: Table) -> None:
    if any(set(FACTOR_COLUMNS) & (table.mapped | table.unused) for table in tables):
        return
    for table in tables:
        for column in set(factor_columns(table)) - {"number"} - table.repeated:
            if (np.nan_to_num(table.loose_values(column), nan=1) != 1).any():
                title = table.title(column)
                key = FACTOR_COLUMNS["fraction" in title.casefold()]
                caution(
                    f"{table.name} has a column {title!r} that is not used. If its numbers are those of a "
                    f'subsample, raise them with columns = {{ {key} = "{title}" }}. If they are raised '
                    f"already, say so with columns = {{ {key} = false }}.",
                    table.notes,
                )


def warn_of_rates(table: Table, swept: np.ndarray) -> None:
    """Numbers per hour or per km2 are right only beside the one area that they stand for."""
    if table.has("number") and _RATE_NAME.search(column_key(table.title("number"))) and np.ptp(swept) > 0:
        caution(
            f"The name of {table.title('number')!r} in {table.name} suggests a rate, which would be divided "
            "by the area swept a second time. Give the animals caught, or an area_swept of the rate's unit.",
            table.notes,
        )
