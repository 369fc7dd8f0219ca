"""The content of a piece of advice, from which its files are written."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stssm.management.settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    summary: dict[str, Any]
    options: pd.DataFrame
    reference_points: pd.DataFrame
    projection: pd.DataFrame
    areas: pd.DataFrame
    closures: pd.DataFrame
    _settings: Settings
    _map_of: Callable[[np.ndarray, str], Any] | None
