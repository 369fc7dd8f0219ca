"""Which settings each kind of model can honour, so that none is ignored in silence."""

from stssm._base.errors import InputError
from stssm.io.tables import listing
from stssm.size_structured.inputs._stock import Stock

TWO_SCALE = "two-scale"
KINDS = ("spatiotemporal", TWO_SCALE, "implicit", "implicit-flexible")


def _used(settings: dict[str, object]) -> list[str]:
    return [name for name, is_used in settings.items() if is_used]


def _only_two_scale(stock: Stock) -> list[str]:
    life, survey = stock.life, stock.survey
    return _used(
        {
            "a second survey": stock.other_surveys,
            "a second fleet": stock.other_catches,
            "survey.time": survey.time,
            "catchability by vessel or period": survey.tow_gear is not None,
            "natural mortality estimated by maturity": "maturity" in life.mortality_by,
            "biology.mortality_years": life.mortality_years,
            "estimated growth": life.growth_log_sd is not None,
            "biology.maturity_logit_sd": life.maturity_logit_sd is not None,
            "process.fidelity": stock.process.fidelity is not None,
            "process.lasting_error": not stock.process.lasting_error,
        }
    )


def _not_two_scale(stock: Stock) -> list[str]:
    process = stock.process
    return _used(
        {
            "a function for biology.dynamics": stock.life.custom is not None,
            "catch.field": any(catch.field for catch in stock.catches),
            "catch.local_selectivity": any(catch.local_selectivity for catch in stock.catches),
            "process.anisotropy": process.anisotropy,
            "process.movement": process.movement,
            "process.covariates": process.recruitment_covariates or process.density_covariates,
        }
    )


def _idle_in_two_scale(stock: Stock) -> list[str]:
    """These choose among forms of the spatiotemporal model, and say nothing of the stock."""
    process = stock.process
    return _used(
        {
            "process.covariance": process.covariance != "full",
            "process.recruitment": process.recruitment != "field",
            "process.maturity": process.maturity != "estimated",
            "fit.reml": stock.reml,
            "fit.shared": stock.shared,
        }
    )


def check_support(stock: Stock, kind: str) -> list[str]:
    """Refuse what this kind of model cannot do. Returns notes on the settings that it has no use for."""
    is_two_scale = kind == TWO_SCALE
    if refused := _not_two_scale(stock) if is_two_scale else _only_two_scale(stock):
        raise InputError(
            f"The {kind} model cannot have {listing(refused, last='or')}. Remove that, or set model = "
            f'"{KINDS[0] if is_two_scale else TWO_SCALE}".'
        )
    if is_two_scale and len(stock.years) < 3:
        raise InputError("The two-scale model needs at least 3 years. Add years, or choose another model.")
    idle = _idle_in_two_scale(stock) if is_two_scale else []
    return [f"The two-scale model has no use for {listing(idle, last='or')}."] if idle else []
