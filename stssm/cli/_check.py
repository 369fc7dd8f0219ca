"""`stssm check`: read and validate everything, without fitting."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.toml", help="the model file")


def run(args: argparse.Namespace) -> int:
    from stssm._kinds import read_model

    print(read_model(args.model).describe())
    print("The model is ready to fit.")
    return 0
