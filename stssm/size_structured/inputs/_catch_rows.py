"""One table of catch, as amounts by year, place and class."""

from dataclasses import dataclass, replace

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import Table, caution, choice, group_rows
from stssm.size_structured.inputs._regions import WHOLE_STOCK, named_areas
from stssm.size_structured.inputs._repeats import refuse_repeated_rows, warn_of_mixed_species
from stssm.size_structured.inputs._sizes import (
    AtSize,
    class_label,
    is_long,
    is_wide,
    read_amounts,
    read_at_size,
)
from stssm.size_structured.inputs._source import (
    SEXES,
    UNKNOWN,
    SizedSource,
    read_sex,
    read_years,
    sex_labels,
)
from stssm.size_structured.inputs._stock import LifeHistory
from stssm.size_structured.inputs._subsamples import warn_of_unused_factors
from stssm.size_structured.inputs._swept import mean_weight
from stssm.space import POSITION_COLUMNS, Mesh

TOTAL_WEIGHT = -1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CatchTable(SizedSource):
    by: str | None = None


@dataclass(frozen=True, eq=False)
class CatchRows:
    year: np.ndarray  # calendar year
    place: np.ndarray  # a name that sorts: "0" the whole stock, "1 name" an area, "2 00012" a knot
    size: np.ndarray  # index of the class, or TOTAL_WEIGHT
    discarded: np.ndarray
    amount: np.ndarray

    def take(self, keep: np.ndarray) -> "CatchRows":
        return CatchRows(**{name: values[keep] for name, values in vars(self).items()})

    @staticmethod
    def join(parts: list["CatchRows"]) -> "CatchRows":
        return CatchRows(
            **{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])}
        )

    def groups(self) -> tuple[np.ndarray, np.ndarray]:
        return group_rows(self.year, self.place, self.discarded, self.size)


def place_label(place: str) -> str:
    return {"0": WHOLE_STOCK, "1": place[2:]}.get(place[0]) or f"knot {int(place[2:])}"


def read_catch_rows(
    source: CatchTable, table: Table, mesh: Mesh, life: LifeHistory, fished: np.ndarray, notes: list[str]
) -> tuple[CatchRows, dict[str, np.ndarray]]:
    """The table's sums, and the km2 by vertex of the named areas that it uses."""
    year = read_years(table)
    place, areas, keys = _places(source, table, mesh)
    keys = {"year": year, **keys}
    parts: list[CatchRows] = []
    for column, discarded in _amount_columns(source, table):
        entries = _entries(source, table, column, life, fished, [] if parts else notes)
        keys |= entries.keys
        if table.has("x") or table.has("lon"):  # separate landings from one place add up
            amounts = np.bincount(entries.row, np.nan_to_num(entries.amount), len(table))
            keys[column if table.has(column) else "numbers"] = np.where(
                amounts > 0, amounts, -table.rows - 1.0
            )
        _require_fished(table, entries, life, fished)
        row = entries.row
        parts.append(
            CatchRows(year[row], place[row], entries.size, np.full(len(row), discarded), entries.amount)
        )
    keys |= {"sex": sex_labels(table)} if table.has("sex") else {}
    refuse_repeated_rows(table, keys, source.sum_over, "catch")
    warn_of_mixed_species(table, source.sum_over, "catch")
    warn_of_unused_factors(table)

    rows = CatchRows.join(parts)
    rows = rows.take(np.argsort(rows.amount))  # so that the sums do not depend on the order of rows
    group, first = rows.groups()
    sums = replace(rows.take(first), amount=np.bincount(group, rows.amount))
    if np.isnan(sums.amount).any():
        notes.append(f"{table.name}: blank catches were taken as missing, not as zero.")
    return sums, areas


def _places(
    source: CatchTable, table: Table, mesh: Mesh
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each row's place, the named areas among them, and the columns that tell places apart."""
    coordinates = [column for column in POSITION_COLUMNS if table.has(column)]
    default = "position" if coordinates else "area" if table.has("area") else "stock"
    by = choice(source.by or default, "catch.by", ("position", "area", "stock"))
    keys = {name: table.numbers(name, blanks=True) for name in coordinates}
    keys |= {"area": table.labels("area", blanks=True)} if table.has("area") else {}
    if by == "stock":
        return np.full(len(table), "0"), {}, keys
    if by == "area":
        table.require("area")
        names, areas = named_areas(table, mesh)
        return np.char.add("1 ", names), areas, keys | {"area": names}
    names = np.array([f"2 {vertex:05d}" for vertex in range(len(mesh.vertices))])
    return names[mesh.nearest_knot(mesh.positions(table))], {}, keys


def _amount_columns(source: CatchTable, table: Table) -> list[tuple[str, bool]]:
    """The column of landings and the column of discards, as far as the table has them."""
    if is_wide(table, source):
        return [("number", False)]
    kinds = ("number", "weight") if is_long(table) else ("weight",)
    found = []
    for prefix in ("", "discard_"):
        found += [(prefix + kind, bool(prefix)) for kind in kinds if table.has(prefix + kind)][:1]
    if not found:
        raise InputError(
            f"{table.name} has {table.describe_columns()}. A catch table needs 'size' and 'number', a "
            "column for each size bin, or a total 'weight' in kg. Name yours as in "
            'columns = { weight = "tonnes" }, units = { weight = "t" }.'
        )
    if len(found) == 2 and found[1][0] == f"discard_{found[0][0]}":
        _warn_of_one_declared_unit(table, found[0][0], found[1][0])
    return found


def _warn_of_one_declared_unit(table: Table, *pair: str) -> None:
    for declared, other in (pair, pair[::-1]):
        if table.factors.get(declared, 1.0) != 1 and other not in table.factors:
            caution(
                f"{table.title(declared)!r} of {table.name} has a unit, and {table.title(other)!r} has none, "
                f"so it was read as {'kg' if 'weight' in other else 'ones'}. Declare both under 'units'.",
                table.notes,
            )


def _entries(
    source: CatchTable, table: Table, column: str, life: LifeHistory, fished: np.ndarray, notes: list[str]
) -> AtSize:
    if column.endswith("weight") and life.weight is None:
        raise InputError(f"{table.name} gives catch as weight. Add biology.weight, in kg by class.")
    if not (is_long(table) or is_wide(table, source)):
        amounts = read_amounts(table, column, source, "catch")
        return AtSize(np.arange(len(table)), np.full(len(table), TOTAL_WEIGHT), amounts, {})
    entries = read_at_size(table, column, life.size_edges, source, "catch", notes)
    if life.weight is None or not column.endswith("weight"):
        return entries
    notes.append(f"{table.name}: weights at size were turned into numbers with biology.weight.")
    return replace(entries, amount=entries.amount / mean_weight(life, fished)[entries.size])


def _require_fished(table: Table, entries: AtSize, life: LifeHistory, fished: np.ndarray) -> None:
    def rows_with_catch(chosen: np.ndarray) -> np.ndarray:
        return np.bincount(entries.row, chosen & (entries.amount > 0), len(table)) > 0

    unfished = ~np.isin(entries.size, [TOTAL_WEIGHT, *life.size[fished]])
    if rows_with_catch(unfished).any():
        label = class_label(life.size_edges, entries.size[unfished & (entries.amount > 0)][0])
        problem = f"there is catch in class {label}, which is not fished in the model"
        table.refuse(rows_with_catch(unfished), None, problem, "Check catch.minimum_size and catch.sexes.")
    if table.has("sex") and "all" not in life.sex:
        caught = [UNKNOWN, *(code for code, sex in enumerate(SEXES) if sex in life.sex[fished])]
        other_sex = rows_with_catch(~np.isin(read_sex(table), caught)[entries.row])
        remedy = "Name it in catch.sexes, or leave its rows out with the key 'where'."
        table.refuse(other_sex, "sex", "is a sex that is not fished in the model", remedy)
