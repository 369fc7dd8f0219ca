"""The `stssm` command. Each subcommand is a module with `add_arguments(parser)` and `run(args)`."""

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from stssm._base.errors import StssmError, StssmWarning
from stssm.cli._tuning import tune_process

_COMMANDS = {
    "init": "write a commented project, with made-up data, to start from",
    "check": "validate a model file and its data, and estimate memory, without fitting",
    "fit": "fit a model file, and write the results and a report",
    "hindcast": "refit up to earlier years, and score the forecasts of the surveys that followed",
    "advise": "give reference points and a table of catch options from a saved fit",
    "demo": "simulate a stock, fit it, and write the report and the advice",
    "experiment": "run a simulation study",
}
_BAD_INPUT = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Users' labels may not fit the terminal's code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            _print_warnings_plainly()
            return _run(arguments)
    except StssmError as error:
        print(f"stssm: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except BrokenPipeError:
        # Python flushes stdout once more on exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"stssm: error: {place}{error.strerror or error}.", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("\nstssm: interrupted.", file=sys.stderr)
        return _INTERRUPTED


def _run(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="stssm", description="Spatial stock assessment.")
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        # Only the command asked for is imported, which keeps start-up quick.
        if arguments[:1] == [name]:
            module = importlib.import_module(f"stssm.cli._{name}")
            module.add_arguments(command)
    args = parser.parse_args(arguments)
    if args.version:
        from importlib.metadata import version

        print(f"stssm {version('stssm')}")
        return 0
    if args.command is None:
        parser.print_help(sys.stderr)
        return _BAD_INPUT
    return module.run(args)


def _print_warnings_plainly() -> None:
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: object) -> None:
        if issubclass(category, StssmWarning):
            print(f"stssm: warning: {message}", file=sys.stderr)
        else:
            show_other(message, category, *where)  # type: ignore[arg-type]

    warnings.simplefilter("always", StssmWarning)
    warnings.showwarning = show  # type: ignore[assignment]
