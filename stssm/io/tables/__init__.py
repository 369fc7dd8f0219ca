"""Users' tables and settings files, as people save them. Every model reads its input through here."""

from stssm.io.tables._columns import join_labels
from stssm.io.tables._groups import group_rows, varies_within
from stssm.io.tables._names import column_key
from stssm.io.tables._read import (
    TABLE_KEYS,
    TableSource,
    by_column,
    open_table,
    read_table,
    require_used,
    table_options,
)
from stssm.io.tables._select import choose_rows, warn_of_subtotals
from stssm.io.tables._settings import (
    build,
    caution,
    check_keys,
    choice,
    flag,
    listing,
    name_list,
    nearest,
    number,
    number_array,
    read_toml,
    whole_number,
)
from stssm.io.tables._table import Table
from stssm.io.tables._units import a_unit_apart

__all__ = [
    "TABLE_KEYS",
    "Table",
    "TableSource",
    "a_unit_apart",
    "build",
    "by_column",
    "caution",
    "check_keys",
    "choice",
    "choose_rows",
    "column_key",
    "flag",
    "group_rows",
    "join_labels",
    "listing",
    "name_list",
    "nearest",
    "number",
    "number_array",
    "open_table",
    "read_table",
    "read_toml",
    "require_used",
    "table_options",
    "varies_within",
    "warn_of_subtotals",
    "whole_number",
]
