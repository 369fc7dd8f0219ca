"""The whole model, from its parts."""

import numpy as np

from stssm.assessment import Blueprint
from stssm.size_structured.inputs import Stock
from stssm.size_structured.spatiotemporal._anchors import NO_ANCHORS, add_anchors
from stssm.size_structured.spatiotemporal._catch import add_catch
from stssm.size_structured.spatiotemporal._fields import Fields
from stssm.size_structured.spatiotemporal._maturity import track_maturity
from stssm.size_structured.spatiotemporal._process import add_dynamics, add_recruitment
from stssm.size_structured.spatiotemporal._rates import add_fishing, add_natural_mortality
from stssm.size_structured.spatiotemporal._start import survey_start
from stssm.size_structured.spatiotemporal._survey import add_survey

_LEVELS = ("log_initial", "log_recruitment", "mean_log_recruitment")


def build(stock: Stock, anchors: np.ndarray = NO_ANCHORS) -> Blueprint:
    stock, tracked = track_maturity(stock)
    model, start = Blueprint(stock.penalties, shared=stock.shared), survey_start(stock)
    model.add_random("log_n", start.log_density, held=~stock.is_site[:, None])
    fields = Fields(stock, model, start)
    among_states = fields.process_covariance()
    catch = stock.catch if stock.catch is not None and (stock.catch.amount > 0).any() else None
    if catch is not None:
        add_fishing(stock, catch, model, fields, start)
    add_natural_mortality(stock, model)
    add_recruitment(stock, model, fields, start)
    add_dynamics(stock, model, fields, start, among_states, tracked)
    add_survey(stock, model)
    if catch is not None:
        add_catch(stock, catch, model)
    add_anchors(model, anchors)
    if stock.reml:
        model.integrate(_LEVELS)
    return model
