"""Southern Gulf of St Lawrence snow crab, 1997-2018: both sexes, by maturity, with the landings.

Survey, landings, growth and weights: Fisheries and Oceans Canada, Gulf Region. The chances of a terminal
molt, the females' growth and the natural mortality are our own rough values.
"""

import pandas as pd
from _common import arguments, compare, compare_catch, progress

import stssm

DOMAIN_KM2 = 58_075


def landings(folder):
    """The fishery is in spring and the survey in autumn, so a model year holds the next spring's catch."""
    tonnes = pd.read_csv(folder / "landings_by_zone.csv").groupby("year").landings_t.sum()
    return pd.DataFrame({"year": tonnes.index - 1, "weight": 1000 * tonnes.to_numpy()})


def gulf_model(data, knots):
    folder = data / "sgsl_snow_crab"
    survey = stssm.Survey(
        folder / "counts.csv.gz",
        tows=folder / "tows.csv",
        where={"regular": 1, "in_domain": 1},
        sum_over=["shell"],
        sizes_below="drop",
        sizes_above="plus-group",
        family="negative-binomial",
    )
    biology = stssm.Biology(
        dynamics="terminal-molt",
        sexes=["male", "female"],
        size_edges=[35, 55, 75, 95, 135],
        natural_mortality=0.3,
        pulse=0.7,
        growth={
            "male": {"model": "gamma", "intercept": 7.7, "slope": 1.126, "scale": 0.75},
            "female": [[0.4, 0, 0, 0], [0.6, 0.75, 0, 0], [0, 0.25, 1, 0], [0, 0, 0, 1]],
        },
        maturity={"male": [0.03, 0.15, 0.25, 0.55], "female": [0.4, 0.85, 1, 1]},
        weight={"male": [0.035, 0.11, 0.25, 0.56], "female": [0.035, 0.1, 0.17, 0.17]},
    )
    catch = stssm.Catch(landings(folder), log_sd=0.05, minimum_size=95, selectivity={"l50": 95, "slope": 0.5})
    return stssm.SizeStructured(
        survey=survey,
        catch=catch,
        mesh=stssm.Mesh.from_grid(data / "grids/southern_gulf_st_lawrence.csv", knots=knots, areas="zone"),
        biology=biology,
        process=stssm.Process(covariance="ar1"),
        years=[1997, 2018],
    )


if __name__ == "__main__":
    args = arguments(__doc__, knots=30)
    fit = stssm.fit(gulf_model(args.data, args.knots), progress=progress)
    fit.write(args.out, title="Southern Gulf of St Lawrence snow crab")
    print(fit.message)
    density = pd.read_csv(args.data / "sgsl_snow_crab/validation.csv", index_col="year")
    commercial = fit.totals(sizes=(95, None), sex="male", maturity="mature", surveyed=True)
    compare("Mature males of 95 mm and more", commercial, density.dfo_male_mature_ge95_per_km2 * DOMAIN_KM2)
    compare_catch(fit)
    raise SystemExit(not fit.converged)
