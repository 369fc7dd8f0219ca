"""Alaska sablefish in three areas: movement from 44 years of tags, and reference points with intervals.

    python examples/sablefish.py FOLDER --out sablefish

FOLDER holds NOAA's longline survey, fishery and tagging data as Cheng et al. (2025) prepared them for the R
package SPoRC, written out as the CSV files read below. It defaults to $STSSM_SHARED/data/sablefish_3area.
This is a demonstration, not the assessment: sexes are pooled, and the trawl selectivity, sample sizes and
steepness are our own choices.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import stssm
from stssm import multi_area

AREAS = {1: "west", 2: "central", 3: "east"}
FLEETS = {1: "fixed gear", 2: "trawl"}
SURVEYS = {1: "cooperative", 2: "domestic"}
PLUS_GROUP = 17
NATURAL_MORTALITY = 0.104884  # with the tag losses below, from the source's case study


def read(folder: Path, name: str) -> pd.DataFrame:
    table = pd.read_csv(folder / name)
    regions = [column for column in table if column.endswith("region")]
    return table.assign(**{column.replace("region", "area"): table[column].map(AREAS) for column in regions})


def biology(folder: Path) -> pd.DataFrame:
    """Weight is the mean of the sexes, and maturity is scaled so that spawning biomass is the females'."""
    table = read(folder, "weight_maturity_at_age.csv.gz")
    table["spawning"] = 2 * (table["sex"] == 1) * table["weight_kg"] * table["maturity"]
    table["alive"] = np.exp(-NATURAL_MORTALITY * table["age"])
    groups = table["age"].clip(upper=PLUS_GROUP)
    sums = table[["weight_kg", "spawning"]].mul(table["alive"], axis=0).groupby(groups).sum()
    means = sums.div(table["alive"].groupby(groups).sum(), axis=0)
    female = means["spawning"] / means["weight_kg"]
    means.attrs["female_share"] = female.max() / 2
    return means.assign(maturity=female / female.max()).reset_index()


def ages(folder: Path, name: str, gear: str, names: dict[int, str]) -> pd.DataFrame:
    table = read(folder, name)
    table[gear] = table["fleet"].map(names)
    return table.groupby(["year", "area", gear, "age"])["value"].sum().rename("proportion").reset_index()


def tags(folder: Path) -> multi_area.Tags:
    releases = read(folder, "tag_releases.csv").rename(columns={"age": "release_age"})
    returns = read(folder, "tag_recaptures.csv.gz")
    # Recaptures are listed by age at recapture, which is unknown within the source's plus group. Those of
    # its last ages all fall in our own plus group, whatever their age at release.
    returns["release_age"] = returns["age"] - (returns["liberty_index"] - 1)
    cohort = ["release_year", "release_area", "release_age"]
    return multi_area.Tags(
        releases=releases.groupby(cohort)["released"].sum().reset_index(),
        recaptures=returns.groupby([*cohort, "recapture_year", "recapture_area"])["recaptured"]
        .sum()
        .reset_index(),
        life=10,
        mixing="constant",
        overdispersion=2.0,
        tagging_mortality=0.1,
        shedding=0.02,
    )


def model(folder: Path) -> multi_area.Model:
    at_age = biology(folder)
    catch = read(folder, "catch.csv").assign(fleet=lambda table: table["fleet"].map(FLEETS))
    index = read(folder, "survey_index.csv").assign(survey=lambda table: table["fleet"].map(SURVEYS))
    relative_age = at_age["age"] / 4.0
    return multi_area.Model(
        structure="spatial-heterogeneity",
        areas=list(AREAS.values()),
        biology=multi_area.Biology(
            at_age, natural_mortality=NATURAL_MORTALITY, female_share=at_age.attrs["female_share"]
        ),
        catch=multi_area.Catch(
            catch.assign(catch=1000 * catch["catch_kt"]),  # tonnes, so that numbers are in thousands
            ages=ages(folder, "fishery_age_comps.csv", "fleet", FLEETS),
            sample_size=40,
            selectivity={
                "trawl": (relative_age * np.exp(1 - relative_age)) ** 2
            },  # a dome that peaks at age 4
            selectivity_by_area=False,
        ),
        survey=multi_area.Survey(
            index.assign(index=index["value"], log_sd=np.hypot(index["se"], 0.1)),
            measure="numbers",
            ages=ages(folder, "survey_age_comps.csv", "survey", SURVEYS),
            sample_size=60,
            selectivity_by_area=False,
            catchability_by_area=False,
        ),
        tags=tags(folder),
        movement=multi_area.Movement(form="constant", age_groups=[2, 8]),
        reference_points=multi_area.ReferencePoints(spr=0.4, steepness=0.8, floor=0.15),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, help="the data")
    parser.add_argument("--out", type=Path, default=Path("sablefish"), help="folder for the results")
    args = parser.parse_args()
    if args.folder is None and "STSSM_SHARED" not in os.environ:
        parser.error("give the folder of the data, or set STSSM_SHARED")
    assessment = model(args.folder or Path(os.environ["STSSM_SHARED"]) / "data" / "sablefish_3area")
    print(assessment.describe())
    fit = stssm.fit(assessment, progress=True)
    fit.write(args.out, title="Alaska sablefish in three areas")
    print(fit.message, *fit.warnings, sep="\n")
    if not fit.converged:
        return 1
    columns = ["estimate", "low", "high"]
    for result in (fit.parameters, fit.movement.isel(period=0, drop=True), fit.reference_points()):
        print(result[columns].to_dataframe().to_string(float_format="{:.3f}".format), end="\n\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
