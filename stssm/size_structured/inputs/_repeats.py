"""Rows that would be added up: which may be, and what to advise for the others."""

import json
import re

import numpy as np

from stssm.io.tables import Table, caution, column_key, group_rows, listing, name_list, warn_of_subtotals

SPECIES_NAME = re.compile(
    r"spec(ies)?_?(code|id|name)?|spp?|(scientific|common|latin)_?name\w*|(valid_?)?aphia_?(id)?|taxon"
)
TOW_NAME = re.compile(
    r"(vessel|ship|platform|cruise|trip|survey|gear|country|quarter|season|month|day|date|time|station|st"
    r"|haul|tow|set)_?(id|no|nr|name|code|number|type)?"
)


def columns_named(table: Table, pattern: re.Pattern[str]) -> list[str]:
    return [name for name in table.cells if pattern.fullmatch(name) and name not in table.repeated]


def refuse_repeated_rows(table: Table, keys: dict[str, np.ndarray], sum_over: object, section: str) -> None:
    """Rows must differ in `keys`, or in a column that the user has asked to sum over."""
    summed = [table.key_of(name) for name in name_list(sum_over, f"{section}.sum_over")]
    keys = keys | {column: table.labels(column, blanks=True) for column in summed}
    for column in {"sex", "maturity", *summed} & set(keys):
        others = [values for name, values in keys.items() if name != column]
        warn_of_subtotals(table, column, group_rows(*others)[0])
    group, first = group_rows(*keys.values())
    if len(first) < len(table):
        example = table.take(group == np.bincount(group).argmax())
        table.refuse_repeats(
            list(keys), keys=list(keys.values()), remedy=_remedy(example, keys, section), adds_up=True
        )


def _remedy(example: Table, keys: dict[str, np.ndarray], section: str) -> str | None:
    differing = [
        example.title(name)
        for name in example.cells
        if name not in (*keys, *example.repeated)
        and len(np.unique(example.labels(name, blanks=True))) > 1
        and not name.startswith(("number", "weight", "discard"))
        and not name[-1].isdigit()
    ]
    said = f"They differ in {listing(map(repr, differing))}"
    for title in differing:
        if SPECIES_NAME.fullmatch(column_key(title)):
            return f"{said}: choose one species, as in where = {{ {title} = ... }}."
        if section == "survey" and TOW_NAME.fullmatch(column_key(title)):
            parts = example.title("tow_id").split(" + ") if example.has("tow_id") else []
            return (
                f"{said}, so they seem to be of different tows. Tell those apart with columns = "
                f"{{ tow_id = {json.dumps([*parts, title], ensure_ascii=False)} }}."
            )
    specimens = "If each row is an animal or a batch of them, set survey.specimens = true to add them up."
    if differing:
        choose = (
            f"add them up with sum_over = [\"{differing[0]}\"], or choose among them with the key 'where'"
        )
        return f"{said}: {choose}."
    return f"{specimens} Remove a row only if it is a copy." if section == "survey" else None


def warn_of_mixed_species(table: Table, sum_over: object, section: str) -> None:
    summed = [table.key_of(name) for name in name_list(sum_over, f"{section}.sum_over")]
    for column in [name for name in columns_named(table, SPECIES_NAME) if name not in summed][:1]:
        species = sorted(set(table.labels(column, blanks=True).tolist()) - {"", "NA"})
        if len(species) > 1:
            title = table.title(column)
            caution(
                f"{table.name} has several species, {listing(species, limit=4)}, and all were counted. "
                f'Choose one with where = {{ {title} = ... }}, or keep them with sum_over = ["{title}"].',
                table.notes,
            )
