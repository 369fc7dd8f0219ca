"""What we would have seen and advised as Bering snow crab collapsed. This is not official advice.

After 2017 the tows at hand give all males in only three classes, and are complete only from 2007. Each fit
ends with one summer's survey and knows no later catch. There was no survey in 2020. The catchability is the
agency's of 2025, averaged over these classes, and the rest of the biology is coarsened from it.
"""

import pandas as pd
from _common import arguments, progress
from _stocks import BERING_GRID, agency_catch, agency_table

import stssm

CLASSES = ["male_0_78", "male_78_95", "male_95_up"]


def model(data, knots, last, **biology):
    tows = pd.read_csv(data / "ebs_snow_crab_recent/all_shells_by_group_1995_2022.csv.gz")
    curves = {"selectivity": {"l50": 100, "slope": 0.15}, "retention": {"l50": 99, "slope": 0.736}}
    return stssm.SizeStructured(
        kind="two-scale",
        survey=stssm.Survey(
            tows.filter(regex="^(?!female)"), size_columns=CLASSES, catchability=[0.18, 0.33, 0.65]
        ),
        catch=agency_catch(data, last, **curves),
        mesh=stssm.Mesh.from_grid(data / BERING_GRID, knots=knots),
        biology=stssm.Biology(
            dynamics="terminal-molt",
            size_edges=[25, 78, 95, 125],
            natural_mortality=0.29,
            pulse=0.62,
            growth=[[0.85, 0, 0], [0.15, 0.1, 0], [0, 0.9, 1]],
            maturity=[0.08, 0.45, 0.85],
            weight=[0.05, 0.27, 0.52],
            **biology,
        ),
        years=[2007, last],
    )


if __name__ == "__main__":
    args = arguments(__doc__, knots=30)
    agency, rows = agency_table(args.data, "past_advice").set_index("year"), []
    # A die-off can be named only once a survey has shown it.
    for last, die_off in ((2018, []), (2019, []), (2020, []), (2021, []), (2021, [2018, 2019, 2020])):
        fit = stssm.fit(model(args.data, args.knots, last, mortality_years=die_off), progress=progress)
        row = {"year": last, "die-off named": bool(die_off)}
        try:
            advice = fit.advise(spawners={"sizes": [95, 125], "time": 0.63})
        except stssm.InputError as refusal:
            print(f"{last}: {refusal}")
        else:
            advice.write(args.out / f"{last}{'-die-off' * bool(die_off)}", title="Not official advice")
            row |= {name: advice.summary[name] / 1e6 for name in ("biomass", "ofl", "abc")}
            row |= {name: advice.summary[name] for name in ("b_ratio", "p_below_limit")}
        millions = fit.project(years=1).survey.sum(["year", "size"]) / 1e6
        row |= {f"next survey {share:.0%}": float(millions.quantile(share)) for share in (0.05, 0.5, 0.95)}
        row["this survey"] = float(fit.survey_totals.observed.sel(year=last).sum(min_count=1)) / 1e6
        rows.append(row | agency.loc[last].add_prefix("agency ").to_dict())
    table = pd.DataFrame(rows)
    table.to_csv(args.out / "collapse.csv", index=False, float_format="%.4g")
    print("Weights in kt, surveys in millions of males.", table.round(2).T, sep="\n")
    print("This is not official advice.")
