"""Whether a fit takes the reported landings out of the stock."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from stssm.assessment import Check, Groups, judged
from stssm.io.tables import listing
from stssm.size_structured.results._observed import row_fleets

if TYPE_CHECKING:
    from stssm.size_structured.inputs import Stock

_LARGEST_MISS = 0.15  # of a year's landings
_POOR_FIT = 1.5  # root mean square residual, in sds that the user gave


def catch_checks(stock: Stock, groups: Groups) -> Iterator[Check]:
    """Each year's landings are judged as a total, since an estimated sd grows to excuse any misfit."""
    if stock.catch is None or "catch_fit" not in groups:
        return
    rows = groups["catch_fit"]
    landed = ~rows["discarded"]
    # Weights, which have no size, and numbers are totalled apart.
    keys = np.c_[rows["year"], np.isnan(rows["size"]), row_fleets(stock)]
    totals, place = np.unique(keys[landed], axis=0, return_inverse=True)
    reported, predicted = (np.bincount(place, rows[name][landed]) for name in ("observed", "predicted"))
    years, ratio = totals[reported > 0, 0], predicted[reported > 0] / reported[reported > 0]
    if len(years):
        missed = np.unique(years[~(abs(ratio - 1) <= _LARGEST_MISS)])
        finding = (
            f"Predicted landings are {ratio.min():.0%} to {ratio.max():.0%} of each year's reported total."
        )
        yield judged(
            "fit to the catch",
            finding,
            f"{finding} They are over {_LARGEST_MISS:.0%} off in {listing(missed, limit=6)}."
            if len(missed)
            else "",
            "Fishing mortality is off by as much. Check the catch's units, the selectivity and the survey's "
            "catchability; give a smaller catch.log_sd if the landings are well known.",
        )
    if stock.catch.log_sd is not None and np.isfinite(rows["residual"]).any():
        spread = np.sqrt(np.nanmean(rows["residual"] ** 2))
        finding = f"Reported and predicted catches differ by {spread:.2f} sds (root mean square)."
        remedy = (
            "Raise catch.log_sd or leave it to be estimated; check the selectivity and the catch's units."
        )
        yield judged("catch residuals", finding, finding if spread > _POOR_FIT else "", remedy)
