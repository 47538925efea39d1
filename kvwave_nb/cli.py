"""The `kvwave` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from ._version import __version__
from .notebook import catalogue, parameters, runner
from .notebook.runner import CUSTOM, FIGURES


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="kvwave", description="Run or copy the notebooks.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    summary = "run notebooks, and write their figures, curves and results.json"
    figures = commands.add_parser("figures", help=summary, description=summary)
    figures.add_argument(
        "names", nargs="*", metavar="NAME", help="a number, name or path (default: all notebooks)"
    )
    figures.add_argument(
        "--out", type=Path, metavar="DIR", help=f"default: {FIGURES}; with any change, {CUSTOM}"
    )
    figures.add_argument(
        "-p", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="a parameter"
    )
    figures.add_argument(
        "-f", action="append", default=[], metavar="FILE", help="parameters in YAML or JSON"
    )
    init = commands.add_parser("init", help="copy the notebooks to a folder, overwriting none")
    init.add_argument("folder", type=Path, metavar="DIR")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    for i in range(2, len(words)):  # argparse would take the value -1e-3 or -x for an option.
        if words[i - 2] == "-p" and words[i].startswith("-"):
            words[i] = f" {words[i]}"
    options = _parser().parse_args(words)
    try:
        if options.command == "init":
            for path, copied in catalogue.copy_to(options.folder).items():
                print(f"copied {path}" if copied else f"kept {path}, which exists")
        else:
            given = {k: v for path in options.f for k, v in parameters.read_file(path).items()}
            given |= {name: value.strip() for name, value in options.p}
            runner.figures(options.names, given, options.out)
    except (ValueError, OSError) as error:
        print(f"kvwave: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("kvwave: interrupted", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
