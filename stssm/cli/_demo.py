"""`stssm demo`: simulate a small stock as a project folder, then run `stssm fit` and `stssm advise` on it."""

import argparse
import sys
from pathlib import Path
from typing import Any

from stssm._base.errors import InputError
from stssm._base.files import write_text
from stssm.cli import _advise, _fit

_KNOTS, _TOWS = 24, 60
_INPUTS = ("model.toml", "survey.csv", "catch.csv", "grid.csv", "truth.csv", "advice.toml")
_HEADING = "# A simulated stock, written by `stssm demo`. truth.csv holds its true abundance.\n"
_MODEL = """
model = "two-scale"

[survey]
file = "survey.csv"
family = "poisson-link-lognormal"
catchability = 1  # the simulated net misses nothing

[catch]
file = "catch.csv"

[mesh]
grid = "grid.csv"
knots = {knots}

[biology]
{biology}
"""
_ADVICE = """# What `stssm advise` is asked. Every key may be left out.
rule = { kind = "tier-3", spr = 0.35, buffer = 0.2 }
years = 10

[closures]
"near the port" = [[230, 90], [310, 90], [310, 190], [230, 190]]  # x and y, in km
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", type=Path, help="for the data and the results")
    parser.add_argument("--seed", type=int, default=1, help="of the stock and its data (default: 1)")
    parser.add_argument("--quiet", action="store_true", help="print no progress")


def run(args: argparse.Namespace) -> int:
    from stssm.io.tables import whole_number

    seed, out = whole_number(args.seed, "--seed", minimum=0), args.out
    _fit.prepare_folder(out)
    _protect_other_work(out)
    write_project(out, seed)
    if not args.quiet:
        print(f"Simulated a stock in {out}.", file=sys.stderr)
    return _command("fit", _fit, ["model.toml"], "A simulated stock", args) or _command(
        "advise", _advise, ["fit.nc", "advice.toml"], "Catch advice for a simulated stock", args
    )


def _command(name: str, module: Any, files: list[str], title: str, args: argparse.Namespace) -> int:
    paths = [str(args.out / file) for file in files]
    if not args.quiet:
        print(f"Now running: stssm {name} {' '.join(paths)} --out {args.out}", file=sys.stderr)
    parser = argparse.ArgumentParser()
    module.add_arguments(parser)
    options = [f"--out={args.out}", f"--title={title}", *["--quiet"] * args.quiet]
    return module.run(parser.parse_args([*options, "--", *paths]))


def write_project(folder: Path, seed: int) -> None:
    import numpy as np

    from stssm.io.text import write_csv
    from stssm.replicates import named_rng
    from stssm.simulation.shelf import shelf_stock
    from stssm.space import Mesh

    stock, rng = shelf_stock(seed=seed), named_rng(seed, "demo")
    truth, grid = stock.simulate(seed), stock.grid.table().round(3)
    settings = {key: value for key, value in vars(stock.biology).items() if value not in (None, ())}
    biology = "\n".join(f"{key} = {_toml(value)}" for key, value in settings.items())
    write_text(folder / "model.toml", _HEADING + _MODEL.format(knots=_KNOTS, biology=biology))
    write_text(folder / "advice.toml", _ADVICE)
    write_csv(folder / "grid.csv", grid)
    survey = truth.survey(rng, tows=_TOWS, family="poisson-link-lognormal", dispersion=0.4, group_size=1.5)
    write_csv(folder / "survey.csv", survey.round(3))
    write_csv(folder / "catch.csv", truth.catch(rng, mesh=Mesh.from_grid(grid, knots=_KNOTS)).round(3))
    year, size = np.meshgrid(truth.years, truth.life.midpoints, indexing="ij")
    columns = {"year": year, "size": size, "abundance": truth.abundance.round()}
    write_csv(folder / "truth.csv", {name: values.ravel() for name, values in columns.items()})
    # Steps saved from an earlier demo may belong to other data.
    (folder / "checkpoint.npz").unlink(missing_ok=True)


def _protect_other_work(folder: Path) -> None:
    """An earlier demo may be replaced, but not somebody's project or results."""
    model = folder / "model.toml"
    if model.is_file() and model.read_bytes().startswith(_HEADING.encode()):
        return
    if existing := [name for name in (*_INPUTS, "fit.nc", "report.html") if (folder / name).exists()]:
        raise InputError(
            f"{folder} already has {', '.join(existing)}, which would be lost. Name a new folder."
        )


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return f'"{value}"' if isinstance(value, str) else str(value)
