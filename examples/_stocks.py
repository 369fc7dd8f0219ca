"""Three crab stocks for the two-scale model, in classes of 5 mm.

Bering Sea surveys: NOAA Fisheries, Alaska Fisheries Science Center. Their catches: Alaska Department of Fish
and Game. Snow crab biology: inputs of the stock's assessment (C. Szuwalski, NOAA Fisheries). Gulf survey,
landings, growth and weights: Fisheries and Oceans Canada, Gulf Region. The Gulf's chance of a terminal molt
and its natural mortality are our own rough values.
"""

import numpy as np
import pandas as pd

import stssm

BERING_GRID = "grids/eastern_bering_sea_36140.csv"


def midpoints(edges):
    return (edges[1:] + edges[:-1]) / 2


def bering_survey(data, **more):
    return stssm.Survey(
        data / "ebs_snow_crab/survey_wide.csv.gz",
        where={"flag": {"not": "caught_no_sizes"}},
        sizes_below="drop",
        sizes_above="plus-group",
        **more,
    )


def bering_catch(data, **more):
    """Retained males. Under 1% of them are below 95 mm, and are left out."""
    return stssm.Catch(
        data / "ebs_snow_crab/retained_catch_at_size.csv",
        columns={"year": "crab_year", "number": "retained_n"},
        where={"size_lo": {"from": 95}},
        minimum_size=95,
        **more,
    )


def bering_snow_crab(data, knots, width=5):
    """Males, 1989-2014. The terminal molt is the mean of 1989-1997, so no hindcast knows a later year's."""
    folder, edges = data / "ebs_snow_crab", np.arange(25, 136, width)
    molt = pd.read_csv(folder / "male_prob_terminal_molt.csv", index_col="year").loc[1989:1997].mean()
    weight = pd.read_csv(folder / "weight_at_size.csv").male_kg
    biology = stssm.Biology(
        dynamics="terminal-molt",
        sexes=["male"],
        size_edges=edges,
        natural_mortality=0.271,
        pulse=0.62,
        growth={"model": "gamma", "intercept": 3.9, "slope": 1.202, "scale": 0.75},
        maturity=np.interp(midpoints(edges), molt.index.astype(float), molt),
        weight=np.interp(midpoints(edges), molt.index.astype(float), weight),
    )
    return stssm.SizeStructured(
        kind="two-scale",
        survey=bering_survey(data),
        catch=bering_catch(data),
        mesh=stssm.Mesh.from_grid(data / BERING_GRID, knots=knots),
        biology=biology,
        years=[1989, 2014],
    )


def tanner_crab(data, knots):
    """Bering Sea males, 1982-2014."""
    folder, edges = data / "ebs_tanner_crab", np.arange(25, 151, 5)
    biology = stssm.Biology(
        dynamics="terminal-molt",
        sexes=["male"],
        size_edges=edges,
        natural_mortality=0.3,
        pulse=0.62,
        growth={"model": "gamma", "intercept": 8.2, "slope": 1.115, "scale": 0.2},
        maturity=np.interp(midpoints(edges), np.arange(37.5, 140, 25), [0.0, 0.054, 0.285, 0.63, 0.95]),
    )
    catch = stssm.Catch(
        folder / "retained_catch_at_size.csv",
        where={"size_lo": {"from": 100}},
        minimum_size=100,
        sizes_above="plus-group",
        closed=[1985, 1986, *range(1997, 2004)],
    )
    return stssm.SizeStructured(
        kind="two-scale",
        survey=stssm.Survey(folder / "survey_males.csv.gz", sizes_below="drop", sizes_above="plus-group"),
        catch=catch,
        mesh=stssm.Mesh.from_grid(data / BERING_GRID, knots=knots),
        biology=biology,
        years=[1982, 2014],
    )


def gulf_landings(folder):
    """The fishery is in spring and the survey in autumn, so a model year holds the next spring's catch."""
    tonnes = pd.read_csv(folder / "landings_by_zone.csv").groupby("year").landings_t.sum()
    return pd.DataFrame({"year": tonnes.index - 1, "weight": 1000 * tonnes.to_numpy()})


def gulf_snow_crab(data, knots):
    """Southern Gulf of St Lawrence males by maturity, 1997-2018."""
    folder, edges = data / "sgsl_snow_crab", np.arange(35, 136, 5)
    survey = stssm.Survey(
        folder / "counts.csv.gz",
        tows=folder / "tows.csv",
        where={"regular": 1, "in_domain": 1, "sex": "M"},
        sum_over=["shell"],
        sizes_below="drop",
        sizes_above="plus-group",
    )
    biology = stssm.Biology(
        dynamics="terminal-molt",
        sexes=["male"],
        size_edges=edges,
        natural_mortality=0.3,
        pulse=0.7,
        growth={"model": "gamma", "intercept": 7.7, "slope": 1.126, "scale": 0.75},
        maturity=np.interp(midpoints(edges), [45, 65, 85, 110, 130], [0.03, 0.15, 0.25, 0.55, 0.95]),
        weight=np.exp(-8.230136 + 3.098 * np.log(midpoints(edges))) / 1000,
    )
    return stssm.SizeStructured(
        kind="two-scale",
        survey=survey,
        catch=stssm.Catch(gulf_landings(folder), minimum_size=95, selectivity={"l50": 95, "slope": 0.5}),
        mesh=stssm.Mesh.from_grid(data / "grids/southern_gulf_st_lawrence.csv", knots=knots, areas="zone"),
        biology=biology,
        years=[1997, 2018],
    )
