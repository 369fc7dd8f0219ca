"""Eastern Bering Sea snow crab males, 1989-2014, with the retained catch of the whole stock.

Catch: Alaska Department of Fish and Game. Under 1% of it is below 95 mm, and is left out here.
"""

from _common import arguments, compare_catch, progress
from bering_snow_crab import bering_model, compare_large_males

import stssm

if __name__ == "__main__":
    args = arguments(__doc__, knots=50)
    catch = stssm.Catch(
        args.data / "ebs_snow_crab/retained_catch_at_size.csv",
        columns={"year": "crab_year", "number": "retained_n"},
        where={"size_lo": {"from": 95}},
        minimum_size=95,
        log_sd=0.1,
    )
    fit = stssm.fit(bering_model(args.data, args.knots, catch=catch), progress=progress)
    fit.write(args.out, title="Eastern Bering Sea snow crab males, with catch")
    print(fit.message)
    compare_large_males(fit, args.data)
    compare_catch(fit)
    raise SystemExit(not fit.converged)
