"""`stssm init`: a commented project with made-up data, ready to check and fit."""

import argparse
from pathlib import Path

from stssm._base.errors import InputError
from stssm._base.files import write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", nargs="?", help="where to write it (default: here)")
    parser.add_argument("--out", metavar="DIR", help="the same as DIR")


def run(args: argparse.Namespace) -> int:
    from stssm.cli._starter import starter_files

    if args.folder and args.out:
        raise InputError("Two folders are given. Give DIR or --out, not both.")
    folder, files = Path(args.folder or args.out or "."), starter_files()
    if existing := [name for name in files if (folder / name).exists()]:
        raise InputError(
            f"{folder} already has {', '.join(existing)}, which would be lost. Name a new folder."
        )
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        write_text(folder / name, text)
    model = folder / "model.toml"
    print(f"Wrote {', '.join(files)} in {folder.resolve()}. The data are made up: replace them with yours.")
    print(f"Next:\n  stssm check {model}\n  stssm fit {model} --out {folder / 'results'}")
    return 0
