"""What `kvwave figures` and `kvwave check` do, and what they say about it."""

import json
import math
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from .._support import display, files
from .._support.types import Json
from . import catalogue, comparison, parameters, runner
from .comparison import TOLERANCE, Difference
from .parameters import Values
from .results import RESULTS, read_results, write_results
from .runner import Job

FIGURES = Path("figures")
CUSTOM = Path("figures-custom")
#: Results shown for each notebook. More would not fit on its line.
_HEADLINES = 4


def _chosen(names: list[str]) -> list[Path]:
    """The notebooks named, once each; with no name, the whole collection."""
    if not names:
        return catalogue.notebooks()
    return list(dict.fromkeys(catalogue.find(name) for name in names))


@contextmanager
def _executed(
    changes: Mapping[Path, Values], *, pictures: bool = False, quiet: bool = False
) -> Iterator[list[Job]]:
    """The notebooks, run into scratch folders. A failed one is kept, and warnings are passed on."""
    with tempfile.TemporaryDirectory(prefix="kvwave-") as scratch:
        jobs = []
        for i, (path, values) in enumerate(changes.items()):
            stage = Path(scratch, str(i))
            stage.mkdir()
            jobs.append(Job(path, values, stage))
        try:
            runner.execute(jobs, pictures=pictures, quiet=quiet)
        except runner.Failure as failure:
            kept = Path(tempfile.mkdtemp(prefix="kvwave-failed-"), failure.job.path.name)
            files.write(kept, failure.job.executed.encode())
            raise ValueError(f"{failure} (the failed notebook is kept as {kept})") from None
        finally:
            for job in jobs:
                for warning in job.warnings:
                    print(f"kvwave: warning: {job.path.stem}: {warning}", file=sys.stderr)
        yield jobs


def figures(names: list[str], given: Values, out: Path | None, keep: bool, force: bool) -> None:
    """Run notebooks. Nothing reaches `out` until every one has succeeded."""
    paths = list(dict.fromkeys(catalogue.edited_copy(path) or path for path in _chosen(names)))
    output_dir = parameters.READERS["output_dir"]("output_dir", given.pop("output_dir", None))
    changes = catalogue.plan(paths, given)
    folder = _destination(out or output_dir, changes)
    with _executed(changes, pictures=keep) as jobs:
        _check_distinct(jobs)
        for job in jobs:
            print(f"{job.path.stem}: {_publish(job.stage, folder, force)}")
            if keep:
                _keep(job, folder)
    print(f"the files are in {folder}")


def _destination(asked: Path | str | None, changes: Mapping[Path, Values]) -> Path:
    """The folder to write to. One that will not do is refused now, before any work."""
    all_ours = set(changes) <= set(catalogue.notebooks())
    changed = any(changes.values()) or not all_ours
    default = CUSTOM if changed else FIGURES
    folder = Path(asked or default).expanduser()
    if changed and folder.resolve() in (FIGURES.resolve(), catalogue.FIGURES):
        raise ValueError(f"{folder} is kept for the unchanged figures: choose another --out")
    files.check_folder(folder)
    read_results(folder)  # refuses a results.json that is not ours
    return folder


def _check_distinct(jobs: list[Job]) -> None:
    """Refuse two notebooks that would overwrite each other's files."""
    writers: dict[str, Path] = {}
    for job in jobs:
        for name in read_results(job.stage):
            if name in writers:
                raise ValueError(
                    f"{writers[name].name} and {job.path.name} both write their files as "
                    f"{name}: give Page another name in one"
                )
            writers[name] = job.path


def _keep(job: Job, out: Path) -> None:
    """Write the executed notebook, in which `out` takes the place of the scratch folder."""

    def as_in_json(path: Path) -> str:
        return json.dumps(str(path))[1:-1]

    text = job.executed.replace(as_in_json(job.stage), as_in_json(out.resolve()))
    files.write(out / f"{job.path.stem}.executed.ipynb", text.encode())


def _publish(stage: Path, out: Path, force: bool) -> str:
    """Copy what is new, and sum it up. What has changed only by rounding is left alone."""
    stored = read_results(out)
    entries = read_results(stage)
    left_alone = {RESULTS}
    renewed = {}
    for name, entry in entries.items():
        old = stored.get(name, {})
        comparable = not force and old.get("parameters") == entry["parameters"]
        if comparable:
            left_alone.update(_unchanged_files(entry, stage, out))
        if not (comparable and _same_results(entry, old)):
            renewed[name] = entry
    if renewed:
        write_results(out, stored | renewed)

    staged = sorted(stage.rglob("*"))
    new = [path for path in staged if path.is_file() and path.name not in left_alone]
    for path in new:
        files.write(out / path.relative_to(stage), path.read_bytes())

    if new:
        state = f"wrote {len(new)} files"
    elif renewed:
        state = "wrote its results"
    else:
        state = "nothing new to write"
    headlines = _headlines(entries)
    return f"{headlines}; {state}" if headlines else state


def _same_results(entry: Json, old: Json) -> bool:
    if "comparison" not in old:  # as the first release wrote it
        return False
    return comparison.in_entry(entry, old).size <= TOLERANCE


def _unchanged_files(entry: Json, stage: Path, out: Path) -> Iterator[str]:
    """Those of each figure that `out` already has, but for rounding."""
    for stem, hints in entry["comparison"]["figures"].items():
        png, pdf, table = f"{stem}.png", f"{stem}.pdf", f"{stem}.csv"
        if (
            (out / pdf).exists()
            and comparison.in_curves(stage / table, out / table, hints).size <= TOLERANCE
            and comparison.looks_alike(stage / png, out / png, hints)
        ):
            yield from (png, pdf, table)


def _headlines(entries: Json) -> str:
    """The first few results that are single values."""
    shown = []
    for entry in entries.values():
        for name, value in entry["results"].items():
            if not isinstance(value, dict | list):
                shown.append(f"{name} = {display.text(value)}")
    return ", ".join(shown[:_HEADLINES])


def check(names: list[str], given: Values, against: Path | None, drawings: bool) -> bool:
    """Run notebooks into a scratch folder, and say whether each reproduces what is stored."""
    changes = catalogue.plan(_chosen(names), given)
    folder = (against or _stored_figures()).expanduser()
    stored = read_results(folder)
    if not stored:
        raise ValueError(f"{folder} holds no {RESULTS}: give --against the folder of a run")
    all_passed = True
    with _executed(changes, quiet=True) as jobs:
        for job in jobs:
            worst, redrawn = _compare(job.stage, folder, stored)
            verdict = "reproduced"
            if worst.size > TOLERANCE or (drawings and redrawn):
                verdict = "DIFFERS"
                all_passed = False
            line = f"{job.path.stem}: {verdict} (tolerance {TOLERANCE:g}): {_describe(worst)}"
            if redrawn:
                line += f"; the drawing of {redrawn[0]} has changed"
            print(line)
    return all_passed


def _stored_figures() -> Path:
    """figures/ in the current folder or, failing that, in the checkout."""
    if not FIGURES.is_dir() and catalogue.FIGURES.is_dir():
        return catalogue.FIGURES
    return FIGURES


def _describe(worst: Difference) -> str:
    if worst.size == 0:
        return "no difference"
    if worst.size == math.inf:
        return f"because {worst.where} {worst.how}"
    text = f"worst difference {worst.size:.0e}, at {worst.where}"
    return f"{text} {worst.how}" if worst.size > TOLERANCE else text


def _compare(stage: Path, folder: Path, stored: Json) -> tuple[Difference, list[str]]:
    """The worst difference in the numbers, and the figures that look different."""
    entries = read_results(stage)
    if not entries:
        return Difference(math.inf, "it", "records nothing"), []
    found = []
    redrawn = []
    for name, entry in entries.items():
        if name not in stored:
            return Difference(math.inf, str(folder), f"has no results of {name}"), []
        found.append(comparison.in_entry(entry, stored[name]))
        for stem, hints in entry["comparison"]["figures"].items():
            png, table = f"{stem}.png", f"{stem}.csv"
            found.append(comparison.in_curves(stage / table, folder / table, hints))
            if not comparison.looks_alike(stage / png, folder / png, hints):
                redrawn.append(stem)
    return comparison.worst(found), redrawn
