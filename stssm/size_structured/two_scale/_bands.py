"""A survey's tows by band of sizes: a total, and its composition.

Neighbouring sizes in a tow rise and fall together. So the survey's family describes a band's total, and the
shares within the band count as a multinomial sample that is smaller than the catch.
"""

from dataclasses import dataclass, replace

import numpy as np

from stssm.size_structured.inputs import Stock, SurveyData, class_label
from stssm.size_structured.shared import padded_members
from stssm.size_structured.two_scale._layers import Layers, find_layers

_TINY = 1e-100
_BETWEEN_KINDS = 0.5  # the distance between two maturities, as a share of the range of sizes


@dataclass(frozen=True, eq=False)
class Bands:
    totals: SurveyData  # the survey with bands for its categories
    members: np.ndarray  # (band, member) the categories of each band, padded with -1
    layer: np.ndarray  # (category,)
    distance: np.ndarray  # (category, category) in shares of the range of sizes
    row: np.ndarray  # (row of the survey,) its row of totals
    number: np.ndarray  # (row of totals, member)
    observed: np.ndarray  # (row of totals, member) boolean

    def effective_counts(self) -> np.ndarray:
        """`number`, scaled down to the sample that would give a year's shares in the band their variance.

        That variance is taken between tows (Rao and Scott 1981), each left out in turn. All of a year's tows
        have one weight, so the fitted shares are those of the pooled catch.
        """
        survey, total = self.totals, self.totals.number
        cell = survey.tow_year[survey.tow] * len(self.members) + survey.category

        def pooled(values: np.ndarray) -> np.ndarray:
            return np.column_stack([np.bincount(cell, column)[cell] for column in values.T])

        by_member = pooled(self.number)
        whole = np.maximum(by_member.sum(axis=1), _TINY)
        usual = by_member * self.observed
        expected = total[:, None] * usual / np.maximum(usual.sum(axis=1, keepdims=True), _TINY)
        leverage = np.minimum(total / whole, 0.9)
        squares = pooled(((self.number - expected) / (1 - leverage[:, None])) ** 2)
        excess = (squares / np.maximum(by_member, _TINY)).sum(axis=1)
        design_effect = excess / np.maximum((by_member > 0).sum(axis=1) - 1, 1)
        one_animal = self.number[self.number > 0].min(initial=np.inf)
        is_one_tow = pooled(total[:, None] > 0)[:, 0] < 2
        return self.number / np.where(is_one_tow, whole, design_effect.clip(one_animal, whole))[:, None]


def by_band(stock: Stock, survey: SurveyData) -> tuple[SurveyData, np.ndarray]:
    """The survey's totals by band, and which of them each of its rows is part of."""
    bands = find_bands(stock, survey, find_layers(stock))
    return bands.totals, bands.row


def find_bands(stock: Stock, survey: SurveyData, layers: Layers) -> Bands:
    """Categories share a band if they lie between the same hats and are of the same sex and maturity."""
    life, edges = stock.life, stock.life.size_edges
    layer = layers.of_state[survey.category_states.argmax(axis=1)]
    kinds = [
        label.removesuffix(class_label(edges, size))
        for label, size in zip(survey.category_label, survey.category_size, strict=True)
    ]
    distance = layers.distance[np.ix_(layer, layer)] + _BETWEEN_KINDS * np.not_equal.outer(kinds, kinds)
    if not any(
        (survey.category_states @ (life.pairs[:, None] == life.pairs) != survey.category_states).any(axis=1)
    ):
        kinds = [kind.replace("immature ", "").replace("mature ", "") for kind in kinds]
    keys = list(zip(kinds, layers.band[layer].tolist(), strict=True))
    distinct = list(dict.fromkeys(keys))
    band = np.array([distinct.index(key) for key in keys])
    belongs = band == np.arange(len(distinct))[:, None]
    members = padded_members(belongs)

    cells, row = np.unique(survey.tow * len(distinct) + band[survey.category], return_inverse=True)
    number, observed = (
        np.zeros((len(cells), members.shape[1])),
        np.zeros((len(cells), members.shape[1]), bool),
    )
    place = row, (members[band] == np.arange(len(band))[:, None]).argmax(axis=1)[survey.category]
    number[place], observed[place] = survey.number, True
    sizes = [survey.category_size[inside] for inside in belongs]
    totals = replace(
        survey,
        group_size=None if survey.group_size is None else belongs @ survey.group_size / belongs.sum(axis=1),
        category_states=belongs @ survey.category_states,
        category_size=np.array([each[len(each) // 2] for each in sizes]),
        category_label=tuple(
            kind + class_label(edges[[each.min(), each.max() + 1]], 0)
            for (kind, _), each in zip(distinct, sizes, strict=True)
        ),
        tow=cells // len(distinct),
        category=cells % len(distinct),
        number=number.sum(axis=1),
    )
    return Bands(totals, members, layer, distance, row, number, observed)
