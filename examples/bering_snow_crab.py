"""Eastern Bering Sea snow crab males, 1989-2014: 22 classes by maturity, with the retained catch."""

import pandas as pd
from _common import arguments, compare, compare_catch, progress
from _stocks import bering_snow_crab

import stssm

if __name__ == "__main__":
    args = arguments(__doc__, knots=80, width={"type": int, "default": 5, "help": "of a class, in mm"})
    fit = stssm.fit(bering_snow_crab(args.data, args.knots, args.width), progress=progress)
    fit.write(args.out, title="Eastern Bering Sea snow crab males")
    print(fit.message)
    published = pd.read_csv(args.data / "ebs_snow_crab/validation.csv", index_col="year").male_ge95_published
    compare("Males of 95 mm and more", fit.totals(sizes=(95, None), surveyed=True), published)
    compare_catch(fit)
    raise SystemExit(not fit.converged)
