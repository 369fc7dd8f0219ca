"""Rows that agree in some columns."""

import numpy as np


def group_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, numbered in the sorted order of the columns, and each group's first row."""
    group = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        values, code = distinct_values(column)
        _, first, group = np.unique(group * len(values) + code, return_index=True, return_inverse=True)
    return group, first


def distinct_values(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """np.unique with its inverse. Sorting text is slow, so runs of equal values are sorted as one."""
    starts = np.r_[True, column[1:] != column[:-1]][: len(column)]
    values, code = np.unique(column[starts], return_inverse=True)
    return values, code[np.cumsum(starts) - 1]


def varies_within(group: np.ndarray, column: np.ndarray) -> np.ndarray:
    """For each row, whether the column has several values in its group."""
    _, first = group_rows(group, column)
    return np.bincount(group[first])[group] > 1
