"""The parts of a model that hold tables. Each is a section of the model file, with `table` for its `file`."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from numpy.typing import ArrayLike

from stssm.io.tables import TableSource


@dataclass(frozen=True, eq=False)
class Biology:
    """Columns: age, weight, maturity; optionally area and natural_mortality. The last age is a plus group."""

    table: TableSource
    _: KW_ONLY
    natural_mortality: float | None = None
    spawning_time: float = 0.0
    female_share: float = 0.5


@dataclass(frozen=True, eq=False)
class Catch:
    """Columns: year, area, catch (in weight); optionally fleet and log_sd. Its years are the model's.

    `ages` has the columns year, area, age, and proportion or number; optionally fleet and sample_size.
    `selectivity` gives known values at age, by fleet; the others are estimated as logistic curves, by area
    if `selectivity_by_area`, which by default they are if every area has ages.
    """

    table: TableSource
    _: KW_ONLY
    log_sd: float | None = None
    ages: TableSource = None
    sample_size: float | None = None
    selectivity: Mapping[str, ArrayLike] | None = None
    selectivity_by_area: bool | None = None


@dataclass(frozen=True, eq=False)
class Survey:
    """Columns: year, area, index; optionally survey and log_sd. `ages` and selectivity are as for `Catch`.

    `timing` is the share of the year gone by, and `measure` is "weight" or "numbers"; each is one value, or
    one for each survey by name.
    """

    table: TableSource
    _: KW_ONLY
    log_sd: float | None = None
    ages: TableSource = None
    sample_size: float | None = None
    selectivity: Mapping[str, ArrayLike] | None = None
    selectivity_by_area: bool | None = None
    catchability_by_area: bool | None = None
    timing: float | Mapping[str, float] = 0.5
    measure: str | Mapping[str, str] = "weight"


@dataclass(frozen=True, kw_only=True, eq=False)
class Tags:
    """`releases` has the columns release_year, release_area, released, and release_age if it is known.

    `recaptures` has the same first ones, then recapture_year, recapture_area and recaptured. Tags last
    for `life` years. `reporting` is one rate or one an area by name; it is estimated where it is not given.
    `mixing` is "complete", or "constant" or "yearly" to estimate how tags differ in their first year. A
    cohort's sample size is its releases over `overdispersion`, unless `sample_size` fixes it.
    """

    releases: TableSource
    recaptures: TableSource
    life: int | None = None
    reporting: float | Mapping[str, float] | None = None
    mixing: str = "complete"
    sample_size: float | None = None
    overdispersion: float = 1.0
    tagging_mortality: float = 0.0
    shedding: float = 0.0
    age_offset: bool = False
