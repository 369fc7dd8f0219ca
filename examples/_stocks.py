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


def agency_table(data, name, **chosen):
    """Rows of a table from the 2025 assessment of Bering snow crab (Szuwalski and Adams, NOAA Fisheries)."""
    table = pd.read_csv(data / f"ebs_snow_crab_assessment/{name}.csv")
    return table[(table[list(chosen)] == pd.Series(chosen)).all(axis=1)] if chosen else table


def agency_biology(data):
    """The assessment's, with its yearly chances of a terminal molt averaged over 1989-2017."""
    at_size, edges = agency_table(data, "at_size", sex="male"), np.arange(25, 136, 5)
    growth = agency_table(data, "growth", sex="male").pivot(
        index="to_size_lo", columns="from_size_lo", values="probability"
    )
    molt = agency_table(data, "terminal_molt", sex="male").query("1989 <= year <= 2017")
    mortality = agency_table(data, "natural_mortality", sex="male", year=2017)
    return stssm.Biology(
        dynamics="terminal-molt",
        sexes=["male"],
        size_edges=edges,
        natural_mortality=dict(zip(mortality.maturity, mortality.natural_mortality, strict=True)),
        pulse=0.62,
        growth=growth.reindex(index=edges[:-1], columns=edges[:-1]).fillna(0).to_numpy(),
        maturity=molt.groupby("size_lo").probability.mean().to_numpy(),
        weight={kind: at_size[f"weight_{kind}_kg"].to_numpy() for kind in ("immature", "mature")},
        recruit_share=at_size.recruit_share.to_numpy(),
    )


def agency_catch(data, before, **curves):
    """The pot fishery's landed and discarded males, up to the year `before`."""
    kt = agency_table(data, "catch", fleet="pot", sex="male").query(f"year < {before}")
    kg = 1e6 * kt.pivot(index="year", columns="kind", values="observed_kt")
    table = kg.rename(columns={"retained": "weight", "discarded": "discard_weight"}).reset_index()
    return stssm.Catch(table, handling_mortality=0.3, **curves)


def agency_snow_crab(data, knots):
    """Bering males to the survey of 2017, with the assessment's biology, catchability and pot curves."""
    survey = stssm.Survey(
        data / "ebs_snow_crab_recent/males_by_shell_1982_2017.csv.gz",
        sum_over=["shell"],
        catchability=agency_table(data, "at_size", sex="male").survey_catchability_1989_on.to_numpy(),
    )
    curves = {"selectivity": {"l50": 106.42, "slope": 0.188}, "retention": {"l50": 99.05, "slope": 0.736}}
    return stssm.SizeStructured(
        kind="two-scale",
        survey=survey,
        catch=agency_catch(data, 2017, **curves),
        mesh=stssm.Mesh.from_grid(data / BERING_GRID, knots=knots),
        biology=agency_biology(data),
        years=[1989, 2017],
    )


def five_classes(data, knots, **more):
    """Bering males in classes of 20 mm without maturity states, which the spatiotemporal model can afford."""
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
    mesh = stssm.Mesh.from_grid(data / BERING_GRID, knots=knots)
    return stssm.SizeStructured(
        survey=bering_survey(data), mesh=mesh, biology=biology, years=[1989, 2014], **more
    )
