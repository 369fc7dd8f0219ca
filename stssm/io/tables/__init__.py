"""Users' tables and settings files, as people save them. Every model reads its input through here."""

from stssm.io.tables._read import TABLE_KEYS, TableSource, read_table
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
from stssm.io.tables._table import Table, group_rows

__all__ = [
    "TABLE_KEYS",
    "Table",
    "TableSource",
    "build",
    "caution",
    "check_keys",
    "choice",
    "flag",
    "group_rows",
    "listing",
    "name_list",
    "nearest",
    "number",
    "number_array",
    "read_table",
    "read_toml",
    "whole_number",
]
