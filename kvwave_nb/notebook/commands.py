"""What `kvwave figures` and `kvwave check` do, and what they say about it."""

import json
import math
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from .._support import display, files
from .._support.types import Json
from .._version import __version__
from . import catalogue, comparison, parameters, runner
from .comparison import TOLERANCE, Difference
from .parameters import Values
from .results import RESULTS, check_free, encoded, read_results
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
        wrote = keep or any(path for job in jobs for path in job.stage.iterdir())
        lines = _publish(jobs, folder, keep, force) if wrote else []
    for line in lines:
        print(line)
    print(f"the files are in {folder}" if wrote else "no notebook saved or recorded anything")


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


def _publish(jobs: list[Job], out: Path, keep: bool, force: bool) -> list[str]:
    """Move what is new into place, results.json last. Returns a line for each notebook."""
    lines = []
    with files.locked(out), files.staged() as stage:
        before = stored = read_results(out)
        for job in jobs:
            entries = read_results(job.stage)
            for name, entry in entries.items():
                check_free(stored, name, entry["figures"], job.path)
            renewed, new = _what_is_new(job.stage, out, {} if force else stored)
            stored = stored | renewed
            for path in new:
                shutil.copyfile(path, stage.path_for(out / path.relative_to(job.stage)))
            if keep:
                kept = stage.path_for(out / f"{job.path.stem}.executed.ipynb")
                kept.write_bytes(_executed_in(out, job).encode())
            lines.append(f"{job.path.stem}: {_summary(entries, len(new), bool(renewed))}")
        if stored != before:
            stage.path_for(out / RESULTS).write_bytes(encoded(stored))
    return lines


def _executed_in(out: Path, job: Job) -> str:
    """The executed notebook, in which `out` takes the place of the scratch folder."""

    def as_in_json(path: Path) -> str:
        return json.dumps(str(path))[1:-1]

    return job.executed.replace(as_in_json(job.stage), as_in_json(out.resolve()))


def _what_is_new(made: Path, out: Path, stored: Json) -> tuple[Json, list[Path]]:
    """The entries and the files of a notebook, but for those that have changed only by rounding."""
    left_alone = {RESULTS}
    renewed = {}
    for name, entry in read_results(made).items():
        old = stored.get(name, {})
        comparable = old.get("parameters") == entry["parameters"]
        if comparable:
            left_alone.update(_unchanged_files(entry, made, out))
        if not (comparable and _same_results(entry, old)):
            renewed[name] = entry
    paths = sorted(made.rglob("*"))
    return renewed, [path for path in paths if path.is_file() and path.name not in left_alone]


def _summary(entries: Json, new_files: int, is_renewed: bool) -> str:
    if new_files:
        state = f"wrote {new_files} files"
    elif is_renewed:
        state = "wrote its results"
    else:
        state = "nothing new to write"
    headlines = _headlines(entries)
    return f"{headlines}; {state}" if headlines else state


def _same_results(entry: Json, old: Json) -> bool:
    if "infinite" not in old.get("comparison", {}):  # as an earlier release wrote it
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
        infinite = entry["comparison"]["infinite"]
        for name, value in entry["results"].items():
            if not isinstance(value, dict | list):
                shown.append(f"{name} = {display.text(infinite.get(name, value))}")
    return ", ".join(shown[:_HEADLINES])


def check(names: list[str], given: Values, against: Path | None, drawings: bool) -> bool:
    """Run notebooks into a scratch folder, and say whether each reproduces what is stored."""
    changes = catalogue.plan(_chosen(names), given)
    folder = (against or catalogue.FIGURES).expanduser()
    stored = read_results(folder)
    if not stored:
        raise ValueError(f"{folder} holds no {RESULTS}: give --against the folder of a run")
    whose = "results" if against else f"results published with kvwave-nb {__version__},"
    print(f"comparing with the {whose} in {folder}", flush=True)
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
            lack = f"has no results of {name}; --against names another folder"
            return Difference(math.inf, str(folder), lack), []
        found.append(comparison.in_entry(entry, stored[name]))
        for stem, hints in entry["comparison"]["figures"].items():
            png, table = f"{stem}.png", f"{stem}.csv"
            found.append(comparison.in_curves(stage / table, folder / table, hints))
            if not comparison.looks_alike(stage / png, folder / png, hints):
                redrawn.append(stem)
    return comparison.worst(found), redrawn
