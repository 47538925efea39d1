"""The `kvwave` command."""

import argparse
import signal
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from ._version import __version__
from .notebook import catalogue, commands, parameters


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which is cleaned up after like Ctrl-C."""


def _terminate(*_: Any) -> NoReturn:
    raise _Terminated


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="kvwave", description="Run, check or copy the notebooks.")
    parser.add_argument("--version", action="version", version=__version__)
    choices = parser.add_subparsers(dest="command", required=True)
    figures, check, init = (
        choices.add_parser(name, help=summary, description=summary)
        for name, summary in (
            ("figures", "run notebooks, and write their figures, curves and results.json"),
            ("check", "run notebooks, and say whether they reproduce the stored results"),
            ("init", "copy the notebooks to a folder, overwriting none"),
        )
    )
    for command in (figures, check):
        add = command.add_argument
        add("names", nargs="*", metavar="NAME", help="a number, name or path (default: all)")
        add(
            "-p",
            nargs=2,
            action="append",
            default=[],
            metavar=("NAME", "VALUE"),
            help="a parameter",
        )
        add("-f", action="append", default=[], metavar="FILE", help="parameters in YAML or JSON")
    places = f"default: {commands.FIGURES}; with any change, {commands.CUSTOM}"
    figures.add_argument("--out", type=Path, metavar="DIR", help=places)
    figures.add_argument("--keep", action="store_true", help="also write the executed notebooks")
    figures.add_argument(
        "--force", action="store_true", help="rewrite figures that have not changed"
    )
    check.add_argument("--against", type=Path, metavar="DIR", help=f"default: {commands.FIGURES}")
    check.add_argument("--drawings", action="store_true", help="also fail if a picture has changed")
    init.add_argument("folder", type=Path, metavar="DIR")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    for i in range(2, len(words)):  # argparse would take the value -1e-3 or -x for an option.
        if words[i - 2] == "-p" and words[i].startswith("-"):
            words[i] = f" {words[i]}"
    options = _parser().parse_args(words)
    in_charge = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, _terminate) if in_charge else None
    try:
        return _run(options)
    except (ValueError, OSError) as error:
        print(f"kvwave: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    except KeyboardInterrupt as stop:
        terminated = isinstance(stop, _Terminated)
        print(f"kvwave: {'terminated' if terminated else 'interrupted'}", file=sys.stderr)
        return 143 if terminated else 130
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)


def _run(options: argparse.Namespace) -> int:
    if options.command == "init":
        for path, copied in catalogue.copy_to(options.folder).items():
            print(f"copied {path}" if copied else f"kept {path}, which exists")
        return 0
    given = {k: v for path in options.f for k, v in parameters.read_file(path).items()}
    given |= {name: value.strip() for name, value in options.p}
    if options.command == "check":
        return int(not commands.check(options.names, given, options.against, options.drawings))
    commands.figures(options.names, given, options.out, options.keep, options.force)
    return 0


if __name__ == "__main__":
    sys.exit(main())
