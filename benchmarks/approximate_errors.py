"""How far approximate standard errors lie from exact ones.

    python benchmarks/approximate_errors.py MODEL [MODEL ...]

A model is a model file, or a folder with a model.toml.
"""

import argparse
from pathlib import Path

import numpy as np
from _measure import print_table

import stssm


def spread(approximate: np.ndarray, exact: np.ndarray) -> str:
    ratio = approximate / exact
    return f"{ratio.min():.3f} to {ratio.max():.3f}, median {np.median(ratio):.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("models", nargs="+", type=Path, metavar="MODEL")
    rows = []
    for path in parser.parse_args().models:
        model = stssm.read_model(path)
        fits = [stssm.fit(model, standard_errors=kind) for kind in ("approximate", "exact")]
        if not all(fit.converged for fit in fits):
            raise SystemExit(f"{path}: {' '.join(fit.message for fit in fits)}")
        results = ([getattr(fit, name)["se"].values for fit in fits] for name in ("parameters", "abundance"))
        rows.append([str(path), *(spread(*pair) for pair in results)])
    print_table(["Approximate over exact", "Fixed effects", "Abundance"], rows)


if __name__ == "__main__":
    main()
