"""How well the default model, the published form and a mean for each year and class predict withheld tows."""

import numpy as np
from _common import arguments, progress
from bering_snow_crab import bering_model

import stssm

FORMS = {"default": {}, "published": {"process": stssm.Process(recruitment="published"), "penalties": False}}

if __name__ == "__main__":
    args = arguments(__doc__, knots=40)
    scores = {}
    for form, settings in FORMS.items():
        fit = stssm.fit(
            bering_model(args.data, args.knots, **settings), standard_errors="none", progress=progress
        )
        validation = fit.cross_validate(folds=4, progress=progress)
        validation.to_netcdf(args.out / f"{form}.nc", engine="h5netcdf")
        scores[form], scores["mean by year and class"] = validation.log_score, validation.baseline
        print(
            f"{form}: {int(validation.converged.sum())} of {validation.sizes['fold']} folds converged",
            flush=True,
        )
    for form, score in scores.items():
        # The classes of one tow are not independent, so the error is taken over tows.
        gain = (scores["default"] - score).values
        by_tow = np.bincount(validation.tow, gain - gain.mean())
        error = np.sqrt((by_tow**2).sum()) / len(gain)
        print(f"{form}: log score {float(score.mean()):.4f}; default gains {gain.mean():.4f} +- {error:.4f}")
