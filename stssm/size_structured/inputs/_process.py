"""The [process] section: the form of the variation that the dynamics do not explain."""

from dataclasses import dataclass

import numpy as np

from stssm._base.errors import InputError
from stssm.io.tables import TableSource, choice, flag, name_list, number, whole_number
from stssm.size_structured.inputs._maps import covariate_maps
from stssm.size_structured.inputs._stock import ProcessSettings
from stssm.space import Mesh


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Process:
    """Process error, recruitment, movement and covariates. docs/model-file.md describes every key."""

    covariance: str | None = None
    factors: int | None = None
    recruitment: str = "field"
    anisotropy: bool = False
    movement: bool | None = None
    movement_rate: float | None = None
    covariates: TableSource = None
    recruitment_covariates: str | list[str] | tuple[str, ...] = ()
    density_covariates: str | list[str] | tuple[str, ...] = ()
    boundary: str = "ring"
    maturity: str = "estimated"
    fidelity: float | None = None
    lasting_error: bool = True


def process_settings(
    process: Process, years: np.ndarray, mesh: Mesh, states: int, notes: list[str]
) -> ProcessSettings:
    covariance, factors = _covariance(process, states)
    movement, rate = _movement(process)
    on_recruits = name_list(process.recruitment_covariates, "process.recruitment_covariates")
    on_density = name_list(process.density_covariates, "process.density_covariates")
    names = tuple(dict.fromkeys(on_recruits + on_density))
    if bool(names) != (process.covariates is not None):
        raise InputError(
            "Covariates need both a table, process.covariates, and the names of its columns to use, in "
            "process.recruitment_covariates or process.density_covariates. Add the one that is lacking."
        )
    maps = covariate_maps(process.covariates, names, years, mesh, notes) if names else {}
    return ProcessSettings(
        covariance=covariance,
        factors=factors,
        recruitment=choice(process.recruitment, "process.recruitment", ("field", "published")),
        anisotropy=flag(process.anisotropy, "process.anisotropy"),
        boundary=_boundary(process),
        maturity=choice(process.maturity, "process.maturity", ("estimated", "tracked")),
        fidelity=None
        if process.fidelity is None
        else number(process.fidelity, "process.fidelity", minimum=0, maximum=1),
        lasting_error=flag(process.lasting_error, "process.lasting_error"),
        mature_contrast=True,
        movement=movement,
        movement_rate=rate,
        recruitment_covariates={name: maps[name] for name in on_recruits},
        density_covariates={name: maps[name] for name in on_density},
    )


def _covariance(process: Process, states: int) -> tuple[str, int | None]:
    default = "full" if process.factors is None else "factor"
    given = default if process.covariance is None else process.covariance
    covariance = choice(given, "process.covariance", ("full", "factor", "ar1", "diagonal"))
    if covariance == "factor":
        factors = min(2, states) if process.factors is None else process.factors
        return covariance, whole_number(factors, "process.factors", minimum=1, maximum=states)
    if process.factors is not None:
        raise InputError('process.factors needs covariance = "factor". Set that, or remove it.')
    return covariance, None


def _boundary(process: Process) -> str:
    boundary = choice(process.boundary, "process.boundary", ("ring", "reflecting"))
    if boundary == "reflecting" and process.anisotropy:
        raise InputError('process.anisotropy needs boundary = "ring". Set that, or remove it.')
    return boundary


def _movement(process: Process) -> tuple[bool, float | None]:
    has_rate = process.movement_rate is not None
    moves = has_rate if process.movement is None else flag(process.movement, "process.movement")
    if has_rate and not moves:
        raise InputError("process.movement_rate is given, but movement is false. Remove one of them.")
    return moves, number(process.movement_rate, "process.movement_rate", positive=True) if has_rate else None
