"""The parts of a model that hold no table. Each is a section of the model file, key for key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from stssm._base.errors import InputError
from stssm.io.tables import choice, number, number_array, whole_number
from stssm.multi_area.population._life import TIMINGS

TIME_VARYING = ("blocks", "yearly", "random-walk")
FORMS = ("none", "known", "constant", *TIME_VARYING)
ESTIMATIONS = ("random-effects", "penalised")
MIXING = ("complete", "constant", "yearly")


def settle(section: Any, **values: Any) -> None:
    """Replace fields of a frozen section by their checked values."""
    for name, value in values.items():
        object.__setattr__(section, name, value)


@dataclass(frozen=True, kw_only=True, eq=False)
class Movement:
    """How fish move between areas, and what of that is estimated.

    `form` is "none", "known" (give `rates`), "constant", "blocks" (give `block_years`), "yearly" or
    "random-walk". `age_groups` lists the first age of each group that has rates of its own, or is "each".
    `closed_routes` lists pairs of areas, from and to, that no fish travels in one year. `sd` fixes the
    spread of time-varying movement.
    """

    form: str = "constant"
    block_years: int | None = None
    age_groups: Sequence[int] | str | None = None
    rates: ArrayLike | None = None
    closed_routes: Sequence[Sequence[str]] = ()
    sd: float | None = None
    timing: str = "start"
    spawning_migration: float = 0.0
    return_age: int | None = None
    return_share: float | None = None

    def __post_init__(self) -> None:
        form = choice(self.form, "[movement] form", FORMS)
        settle(self, form=form, timing=choice(self.timing, "[movement] timing", TIMINGS))
        for key, wanted in (("block_years", "blocks"), ("rates", "known")):
            if (getattr(self, key) is None) == (form == wanted):
                raise InputError(
                    f'[movement] {key} goes with form = "{wanted}", and form is "{form}". Give both or '
                    "neither."
                )
        if self.block_years is not None:
            settle(self, block_years=whole_number(self.block_years, "[movement] block_years", minimum=1))
        if self.sd is not None:
            number(self.sd, "[movement] sd", positive=True)
        unused = {
            "sd": self.sd is not None and form not in TIME_VARYING,
            "age_groups": self.age_groups is not None and form == "none",
            "closed_routes": self.closed_routes not in ((), []) and form in ("none", "known"),
        }
        for key in filter(unused.get, unused):
            raise InputError(f'[movement] {key} has no use with form = "{form}". Leave it out.')


@dataclass(frozen=True, kw_only=True, eq=False)
class Recruitment:
    """How recruits vary: about a mean, or about a Beverton-Holt curve if `steepness` is given.

    `sd` fixes the spread of the yearly log deviations: one number, or one a population. `shares` fixes how
    one population's recruits are split, by area name. Both are estimated otherwise.
    """

    steepness: float | None = None
    sd: float | Sequence[float] | None = None
    shares: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if self.steepness is not None:
            number(self.steepness, "[recruitment] steepness", minimum=0.201, maximum=1)
        if self.sd is not None:
            number_array(self.sd, "[recruitment] sd", positive=True)


@dataclass(frozen=True, kw_only=True)
class Penalties:
    """The weights of the penalised form, and the bound on its movement logits.

    With no weight on `initial`, the first year's recruits are the mean and its older ages are free.
    """

    recruitment: float = 1.0
    initial: float = 0.0
    movement: float = 1.0
    logit_bound: float = 10.0

    def __post_init__(self) -> None:
        number(self.recruitment, "[penalties] recruitment", positive=True)
        number(self.initial, "[penalties] initial", minimum=0)
        number(self.movement, "[penalties] movement", minimum=0)
        number(self.logit_bound, "[penalties] logit_bound", minimum=1, maximum=30)


@dataclass(frozen=True, kw_only=True)
class ReferencePoints:
    """The reference points that a fit reports: MSY, and each target that is given.

    `steepness` stands in for the fit's own. `floor` is the least share of each area's unfished spawning
    biomass that MSY may leave. `recent_years` are averaged for movement and for the spread of fishing.
    """

    spr: float | None = 0.4
    depletion: float | None = None
    steepness: float | None = None
    floor: float = 0.0
    recent_years: int = 5

    def __post_init__(self) -> None:
        for key in ("spr", "depletion"):
            if getattr(self, key) is not None:
                number(getattr(self, key), f"[reference_points] {key}", positive=True, maximum=1)
        if self.steepness is not None:
            number(self.steepness, "[reference_points] steepness", minimum=0.201, maximum=1)
        number(self.floor, "[reference_points] floor", minimum=0, maximum=1)
        settle(
            self, recent_years=whole_number(self.recent_years, "[reference_points] recent_years", minimum=1)
        )
