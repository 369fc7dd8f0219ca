"""Forecasts of three crab stocks' surveys, 1 to 3 years ahead, from refits that know nothing later."""

from _common import arguments, compare_catch, compare_survey, progress
from _stocks import bering_snow_crab, gulf_snow_crab, tanner_crab

import stssm

# The model, its origins, and the lower edges of the size groups in mm.
STOCKS = {
    "bering": (bering_snow_crab, range(1997, 2014), [40, 55, 75, 95]),
    "tanner": (tanner_crab, range(1997, 2014), [40, 65, 90, 115]),
    "gulf": (gulf_snow_crab, range(2006, 2018), [40, 55, 75, 95]),
}

if __name__ == "__main__":
    args = arguments(__doc__, knots=20, stocks={"nargs": "+", "choices": STOCKS, "default": list(STOCKS)})
    for name in args.stocks:
        model, origins, groups = STOCKS[name]
        settings = {"origins": list(origins), "groups": groups}
        fit = stssm.fit(model(args.data, args.knots), progress=progress)
        fit = fit.validated(hindcast=settings, progress=progress)
        fit.write(args.out / name)
        fit.plot("hindcast").savefig(args.out / name / "hindcast.png")
        runs = fit.hindcast(**settings)
        print(f"{name}: {fit.message} {int(runs.converged.sum())} of {len(origins)} refits converged.")
        print(
            f"MASE {runs.pooled_mase:.3f}, and {runs.pooled_mase_of_past_mean:.3f} for the mean of past "
            f"surveys. The 90% intervals held {runs.pooled_coverage:.1%}.\n{runs.mase.to_pandas().round(2)}"
        )
        compare_survey(fit)
        compare_catch(fit)
