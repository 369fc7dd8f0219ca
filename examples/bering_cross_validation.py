"""How well the two-scale and spatiotemporal models predict withheld tows, in five classes of 20 mm."""

import numpy as np
from _common import arguments, progress
from _stocks import five_classes

import stssm

if __name__ == "__main__":
    args = arguments(__doc__, knots=40)
    scores = {}
    for kind in ("two-scale", "spatiotemporal"):
        model = five_classes(args.data, args.knots, kind=kind)
        fit = stssm.fit(model, standard_errors="none", progress=progress)
        validation = fit.cross_validate(folds=4, progress=progress)
        validation.to_netcdf(args.out / f"{kind}.nc", engine="h5netcdf")
        scores[kind], scores["mean by year and class"] = validation.log_score, validation.baseline
        print(f"{kind}: {int(validation.converged.sum())} of {validation.sizes['fold']} folds converged")
    for form, score in scores.items():
        # The classes of one tow are not independent, so the error is taken over tows.
        gain = (scores["two-scale"] - score).values
        error = np.sqrt((np.bincount(validation.tow, gain - gain.mean()) ** 2).sum()) / len(gain)
        print(f"{form}: score {float(score.mean()):.4f}; two-scale gains {gain.mean():.4f} +- {error:.4f}")
