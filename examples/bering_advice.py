"""Bering snow crab, from the tows of 1989-2017 to catch options for 2017/18. This is not official advice."""

import numpy as np
from _common import arguments, compare_catch, compare_survey, progress
from _stocks import agency_snow_crab, agency_table

import stssm

SPAWNERS = {"all mature males": {}, "mature males from 95 mm": {"sizes": [95, 135]}}
COLUMNS = ["option", "catch", "p_below_limit", "p_below_target", "p_overfishing"]

if __name__ == "__main__":
    args = arguments(__doc__, knots=30)
    fit = stssm.fit(agency_snow_crab(args.data, args.knots), progress=progress)
    fit.write(args.out, title="Bering snow crab males, with the agency's biology")
    print(fit.message)
    compare_survey(fit)
    compare_catch(fit)
    for number, (label, spawners) in enumerate(SPAWNERS.items(), start=1):
        advice = fit.advise(spawners={**spawners, "time": 0.63}, progress=progress)
        advice.write(args.out / f"advice-{number}", title=f"Not official advice: {label}")
        figures = {name: advice.summary[name] for name in ("f_target", "b_target", "biomass", "ofl", "abc")}
        print(f"\nCounting {label}:", *(f"{name} {value:.3g}" for name, value in figures.items()), sep="\n  ")
        print(advice.options[COLUMNS].to_string(index=False, float_format="%.3g"))
        if not spawners:
            ours = advice.projection.query("option == 'past'").set_index("year").biomass / 1e6
            theirs = agency_table(args.data, "series").set_index("year").mmb_kt[ours.index]
            correlation, ratio = np.corrcoef(np.log([ours, theirs]))[0, 1], np.median(ours / theirs)
            print(f"Biomass at mating over the agency's: {ratio:.2f}; log correlation {correlation:.3f}")
            ours.to_frame("ours").assign(agency=theirs).round(1).to_csv(args.out / "mature_male_biomass.csv")
    print("\nAs the agency set them, in kt:", agency_table(args.data, "past_advice", year=2017), sep="\n")
    print("This is not official advice.")
