"""What `kvwave figures` and `kvwave check` do, and what they say about it."""

import json
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._support import display, files
from . import catalogue, comparison, parameters, runner
from .comparison import TOLERANCE, Difference
from .results import RESULTS, read_results, write_results

FIGURES, CUSTOM = Path("figures"), Path("figures-custom")
_HEADLINES = 4


def _chosen(names: list[str]) -> list[Path]:
    return list(dict.fromkeys(map(catalogue.find, names))) or catalogue.notebooks()


@contextmanager
def _executed(
    changes: Mapping[Path, dict[str, Any]], **options: bool
) -> Iterator[list[runner.Job]]:
    """The notebooks, run into scratch folders. A failed one is kept, and warnings are passed on."""
    with tempfile.TemporaryDirectory(prefix="kvwave-") as scratch:
        jobs = [
            runner.Job(path, values, Path(scratch, str(i)))
            for i, (path, values) in enumerate(changes.items())
        ]
        for job in jobs:
            job.stage.mkdir()
        try:
            runner.execute(jobs, **options)
        except runner.Failure as failure:
            kept = Path(tempfile.mkdtemp(prefix="kvwave-failed-"), failure.job.path.name)
            files.write(kept, failure.job.executed.encode())
            raise ValueError(f"{failure} (the failed notebook is kept as {kept})") from None
        finally:
            for job in jobs:
                for warning in job.warnings:
                    print(f"kvwave: warning: {job.path.stem}: {warning}", file=sys.stderr)
        yield jobs


def figures(
    names: list[str], given: dict[str, Any], out: Path | None, keep: bool, force: bool
) -> None:
    """Run notebooks. Nothing reaches `out` until every one has succeeded."""
    paths = list(dict.fromkeys(catalogue.edited_copy(path) or path for path in _chosen(names)))
    folder = parameters.read({"output_dir": given.pop("output_dir", None)})["output_dir"]
    changes = catalogue.plan(paths, given)
    changed = any(changes.values()) or not set(paths) <= set(catalogue.notebooks())
    out = Path(out or folder or (CUSTOM if changed else FIGURES)).expanduser()
    if changed and out.resolve() in (FIGURES.resolve(), catalogue.FIGURES):
        raise ValueError(f"{out} is kept for the unchanged figures: choose another --out")
    files.check_folder(out)
    read_results(out)
    with _executed(changes, pictures=keep) as jobs:
        written: dict[str, Path] = {}
        for job in jobs:
            for name in read_results(job.stage):
                if written.setdefault(name, job.path) != job.path:
                    raise ValueError(
                        f"{written[name].name} and {job.path.name} both write their files as "
                        f"{name}: give Page another name in one"
                    )
        for job in jobs:
            print(f"{job.path.stem}: {_publish(job, out, force)}")
            if keep:
                stage, place = (json.dumps(str(p))[1:-1] for p in (job.stage, out.resolve()))
                text = job.executed.replace(stage, place)
                files.write(out / f"{job.path.stem}.executed.ipynb", text.encode())
    print(f"the files are in {out}")


def _publish(job: runner.Job, out: Path, force: bool) -> str:
    """Copy what is new, and sum it up. A figure that has changed only by rounding is left alone."""
    entries, unchanged, headlines = read_results(out), set(), []
    renewed = False
    for name, entry in read_results(job.stage).items():
        old = entries.get(name, {})
        alike = not force and old.get("parameters") == entry["parameters"]
        for stem, hints in entry["comparison"]["figures"].items():
            png, pdf, table = group = [f"{stem}.{suffix}" for suffix in ("png", "pdf", "csv")]
            if (
                alike
                and (out / pdf).exists()
                and comparison.in_curves(job.stage / table, out / table, hints).size <= TOLERANCE
                and comparison.looks_alike(job.stage / png, out / png, hints)
            ):
                unchanged.update(group)
        if not (
            alike and "comparison" in old and comparison.in_entry(entry, old).size <= TOLERANCE
        ):
            write_results(out, entries := entries | {name: entry})
            renewed = True
        headlines += [
            f"{key} = {display.text(value)}"
            for key, value in entry["results"].items()
            if not isinstance(value, dict | list)
        ]
    new = [
        p
        for p in sorted(job.stage.rglob("*"))
        if p.is_file() and p.name not in {RESULTS, *unchanged}
    ]
    for path in new:
        files.write(out / path.relative_to(job.stage), path.read_bytes())
    state = (
        f"wrote {len(new)} files"
        if new
        else "wrote its results"
        if renewed
        else "nothing new to write"
    )
    return "; ".join(filter(None, [", ".join(headlines[:_HEADLINES]), state]))


def check(names: list[str], given: dict[str, Any], against: Path | None, drawings: bool) -> bool:
    """Run notebooks into a scratch folder, and say whether each reproduces what is stored."""
    changes = catalogue.plan(_chosen(names), given)
    folder = against or (
        FIGURES if FIGURES.is_dir() or not catalogue.FIGURES.is_dir() else catalogue.FIGURES
    )
    if not (stored := read_results(folder := folder.expanduser())):
        raise ValueError(f"{folder} holds no {RESULTS}: give --against the folder of a run")
    good = True
    with _executed(changes, quiet=True) as jobs:
        for job in jobs:
            worst, redrawn = _compare(job.stage, folder, stored)
            place = worst.where if worst.size > TOLERANCE else worst.where.rsplit(" is ", 1)[0]
            passed = worst.size <= TOLERANCE and not (drawings and redrawn)
            detail = (
                f"worst difference {worst.size:.0e}, at" if worst.size < float("inf") else "because"
            )
            detail = f"{detail} {place}" if worst.size else "no difference"
            note = f"; the drawing of {redrawn[0]} has changed" if redrawn else ""
            verdict = "reproduced" if passed else "DIFFERS"
            print(f"{job.path.stem}: {verdict} (tolerance {TOLERANCE:g}): {detail}{note}")
            good &= passed
    return good


def _compare(stage: Path, folder: Path, stored: Mapping[str, Any]) -> tuple[Difference, list[str]]:
    """The worst difference in the numbers, and the figures that look different."""
    entries = read_results(stage)
    found, redrawn = (
        [comparison.NONE if entries else Difference(float("inf"), "it records nothing")],
        [],
    )
    for name, entry in entries.items():
        if name not in stored:
            return Difference(float("inf"), f"{folder} has no results of {name}"), []
        found.append(comparison.in_entry(entry, stored[name]))
        for stem, hints in entry["comparison"]["figures"].items():
            found.append(comparison.in_curves(stage / f"{stem}.csv", folder / f"{stem}.csv", hints))
            if not comparison.looks_alike(stage / f"{stem}.png", folder / f"{stem}.png", hints):
                redrawn.append(stem)
    return max(found, key=lambda difference: difference.size), redrawn
