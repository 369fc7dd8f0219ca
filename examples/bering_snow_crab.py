"""Eastern Bering Sea snow crab males, 1989-2014, from the survey alone.

Survey: NOAA Fisheries, Alaska Fisheries Science Center. Natural mortality, growth, maturity and weights are
summaries of the inputs of the stock's assessment (C. Szuwalski, NOAA Fisheries), averaged over our classes.
"""

import pandas as pd
from _common import arguments, compare, progress

import stssm


def bering_model(data, knots, **more):
    survey = stssm.Survey(
        data / "ebs_snow_crab/survey_wide.csv.gz",
        where={"flag": {"not": "caught_no_sizes"}},
        sizes_below="drop",
        sizes_above="plus-group",
    )
    biology = stssm.Biology(
        dynamics="terminal-molt",
        maturity_states=False,
        sexes=["male"],
        size_edges=[35, 55, 75, 95, 115, 135],
        natural_mortality=0.271,
        growth={"model": "gamma", "intercept": 3.9, "slope": 1.202, "scale": 0.75},
        maturity=[0.06, 0.29, 0.41, 0.78, 1.0],
        weight=[0.037, 0.113, 0.256, 0.49, 0.8],
    )
    mesh = stssm.Mesh.from_grid(data / "grids/eastern_bering_sea_36140.csv", knots=knots)
    return stssm.SizeStructured(survey=survey, mesh=mesh, biology=biology, years=[1989, 2014], **more)


def compare_large_males(fit, data):
    design_based = pd.read_csv(data / "ebs_snow_crab/validation.csv", index_col="year").male_ge95_published
    compare("Males of 95 mm and more", fit.totals(sizes=(95, None), surveyed=True), design_based)


if __name__ == "__main__":
    args = arguments(__doc__, knots=80)
    fit = stssm.fit(bering_model(args.data, args.knots), progress=progress)
    fit.write(args.out, title="Eastern Bering Sea snow crab males")
    print(fit.message)
    compare_large_males(fit, args.data)
    recruits = fit.recruitment.estimate
    print(f"Weakest year class: {float(recruits.min() / recruits.median()):.2f} of the median")
    raise SystemExit(not fit.converged)
