"""95% intervals from standard errors."""

from typing import Any

import numpy as np

NORMAL_95 = 1.959964


def interval(estimate: np.ndarray, se: np.ndarray, is_share: Any = False) -> tuple[np.ndarray, np.ndarray]:
    """The limits for a positive quantity: symmetric on the logit scale for shares, else on the log scale."""
    room = np.where(is_share, 1 - estimate, 1.0)
    scale = np.where((estimate > 0) & (room > 1e-12), estimate * room, np.inf)
    factor = np.exp(np.minimum(NORMAL_95 * se / scale, 30))
    low, high = (estimate * by / np.where(is_share, room + estimate * by, 1.0) for by in (1 / factor, factor))
    return low, high
