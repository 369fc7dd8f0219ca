"""Neighbouring classes pooled, where a panel for each would be too many to read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stssm.size_structured.results._selection import class_word, size_labels

if TYPE_CHECKING:
    from stssm.size_structured.inputs._stock import LifeHistory, SurveyData

_MOST_CLASSES = 8


def pools(
    life: LifeHistory, size: np.ndarray | None = None, kinds: Sequence[str] = ("",)
) -> dict[str, np.ndarray]:
    """By label, which items each panel adds up. An item has a class, `size`, and a kind, such as its sex.

    Kinds are never mixed, and begin the label. By default the items are the classes themselves.
    """
    labels, found = size_labels(life), {}
    size = np.arange(len(labels)) if size is None else size
    for kind in dict.fromkeys(kinds):
        of_kind = np.array(kinds) == kind
        classes = np.unique(size[np.broadcast_to(of_kind, size.shape)])
        count = len(classes) if len(classes) <= _MOST_CLASSES else 6 if len(set(kinds)) <= 2 else 3
        for band in np.array_split(classes, count):
            if len(band) == 1:
                label = labels[band[0]]
            elif class_word(life) == "age":
                label = f"{labels[band[0]]}-{labels[band[-1]]}"
            else:
                label = f"{life.size_edges[band[0]]:g}-{life.size_edges[band[-1] + 1]:g}"
            found[kind + label] = of_kind & np.isin(size, band)
    return found


def survey_pools(life: LifeHistory, survey: SurveyData) -> dict[str, np.ndarray]:
    labels = np.array(size_labels(life))[survey.category_size]
    kinds = [whole.removesuffix(end) for whole, end in zip(survey.category_label, labels, strict=True)]
    return pools(life, survey.category_size, kinds)
