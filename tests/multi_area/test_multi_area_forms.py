"""Every form of the model has the parameters that it should, and a likelihood whose axes agree."""

import jax
import numpy as np
import pytest
from multi_area_cases import MOVEMENT, model

from stssm.multi_area import Movement, Recruitment
from stssm.multi_area.likelihood._estimate import joint_of
from stssm.multi_area.likelihood._parameters import parameters_of

# Settings, and the number of movement parameters in 12 years, 5 ages and 2 areas.
FORMS = {
    "panmictic": ({"structure": "panmictic"}, 0),
    "fleets as areas": ({"structure": "fleets-as-areas"}, 0),
    "known": ({"movement": Movement(form="known", rates=MOVEMENT), "tags": {"mixing": "yearly"}}, 0),
    "blocks": ({"structure": "spatial-heterogeneity", "movement": Movement(form="blocks", block_years=5)}, 6),
    "larval and adult": ({"movement": Movement(form="yearly", age_groups=[1, 2])}, 48),
    "one-way walk": (
        {"movement": Movement(form="random-walk", timing="end", closed_routes=[("north", "south")])},
        11,
    ),
    "natal homing": (
        {
            "structure": "natal-homing",
            "movement": Movement(age_groups="each", spawning_migration=0.5),
            "recruitment": Recruitment(steepness=0.8, sd=[0.5, 0.6]),
        },
        10,
    ),
    "natal return": ({"structure": "natal-return", "movement": Movement(return_age=3, return_share=0.8)}, 2),
}


@pytest.mark.parametrize("name", FORMS)
def test_form(name):
    settings, movement_parameters = FORMS[name]
    problem = model(**settings)._problem
    layout = parameters_of(problem).layout()
    assert np.isfinite(layout.start).all()
    assert sum(label.startswith("movement_logit") for label in layout.free_labels()) == movement_parameters
    reached = set()
    for block in joint_of(problem, layout).terms[0].blocks:
        assert jax.eval_shape(block.flat.loss, layout.start[block.places], block.data).shape == ()
        reached |= set(block.places.ravel())
    assert reached >= set(range(layout.n_free))
