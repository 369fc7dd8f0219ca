"""Southern Gulf of St Lawrence snow crab males, 1997-2018: 20 classes by maturity, with the landings."""

import pandas as pd
from _common import arguments, compare, compare_catch, progress
from _stocks import gulf_snow_crab

import stssm

DOMAIN_KM2 = 58_075

if __name__ == "__main__":
    args = arguments(__doc__, knots=30)
    fit = stssm.fit(gulf_snow_crab(args.data, args.knots), progress=progress)
    fit.write(args.out, title="Southern Gulf of St Lawrence snow crab males")
    print(fit.message)
    density = pd.read_csv(args.data / "sgsl_snow_crab/validation.csv", index_col="year")
    commercial = fit.totals(sizes=(95, None), maturity="mature", surveyed=True)
    compare("Mature males of 95 mm and more", commercial, density.dfo_male_mature_ge95_per_km2 * DOMAIN_KM2)
    compare_catch(fit)
    raise SystemExit(not fit.converged)
