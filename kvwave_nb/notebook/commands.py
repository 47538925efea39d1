"""Implement ``kvwave figures`` and ``kvwave check``.

Both commands validate their arguments, and then run the notebooks into temporary folders. `figures`
copies the files that have changed to the output folder, all of them or none. `check` compares them
with stored results, and writes nothing.
"""

import json
import math
import shutil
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
from .results import RESULTS, check_owner, encode, read_results, upgrade
from .runner import Job

#: The default output folders, for unchanged notebooks of the collection and for all other runs.
FIGURES = Path("figures")
CUSTOM = Path("figures-custom")
#: The number of results that are printed for each notebook, since more would not fit on a line.
_MAX_PRINTED_RESULTS = 4


def _select(names: list[str]) -> list[Path]:
    """Return the named notebooks, or the whole collection if no name is given."""
    return [catalogue.find(name) for name in names] or catalogue.notebooks()


@contextmanager
def _jobs(overrides: Mapping[Path, Values]) -> Iterator[list[Job]]:
    """Yield a job for each notebook, with a temporary folder for its files."""
    with tempfile.TemporaryDirectory(prefix="kvwave-") as scratch:
        yield [Job(*item, Path(tempfile.mkdtemp(dir=scratch))) for item in overrides.items()]


def figures(names: list[str], given: Values, out: Path | None, keep: bool, force: bool) -> None:
    """Run notebooks with the `given` parameters, and write to `out` if all of them succeed.

    With `keep`, the executed notebooks are written too. With `force`, files are replaced even if
    they have changed only by rounding.
    """
    paths = [catalogue.prefer_edited_copy(path) for path in _select(names)]
    output_dir = parameters.READERS["output_dir"]("output_dir", given.pop("output_dir", None))
    overrides = parameters.distribute(given, paths)
    folder = _output_folder(out or output_dir, overrides)
    with _jobs(overrides) as jobs:
        runner.execute(jobs, inline_figures=keep)
        if not (keep or any(path for job in jobs for path in job.folder.iterdir())):
            print("no notebook saved or recorded anything")
            return
        _check_distinct(jobs)
        summaries = _publish(jobs, folder, keep, force)
    print(*summaries, f"the files are in {folder}", sep="\n")


def _output_folder(requested: Path | str | None, overrides: Mapping[Path, Values]) -> Path:
    """Return the output folder, or raise ValueError if the results could not be written there."""
    is_custom = any(overrides.values()) or not set(overrides) <= set(catalogue.notebooks())
    folder = Path(requested or (CUSTOM if is_custom else FIGURES)).expanduser()
    if is_custom and folder.resolve() in (FIGURES.resolve(), catalogue.FIGURES):
        raise ValueError(f"{folder} is kept for the unchanged figures: choose another --out")
    files.check_folder(folder)
    read_results(folder)  # This raises if another program wrote the folder's results.json.
    return folder


def _check_distinct(jobs: list[Job]) -> None:
    """Raise ValueError if two notebooks have written their results under the same name."""
    writers: dict[str, Path] = {}
    for job in jobs:
        for name in read_results(job.folder):
            if name in writers:
                raise ValueError(
                    f"{writers[name].name} and {job.path.name} both write their files as "
                    f"{name}: give Page another name in one"
                )
            writers[name] = job.path


def _publish(jobs: list[Job], out: Path, keep: bool, force: bool) -> list[str]:
    """Copy the changed files to `out`, results.json last, and return a summary of each job."""
    summaries = []
    with files.locked(out), files.staged() as stage:
        before = stored = read_results(out)
        for job in jobs:
            entries = read_results(job.folder)
            for name, entry in entries.items():
                check_owner(stored, name, entry["figures"], job.path)
            new_entries, new_files = _changes(entries, job.folder, {} if force else stored, out)
            stored = stored | new_entries
            for path in new_files:
                shutil.copyfile(path, stage.path_for(out / path.relative_to(job.folder)))
            if keep:
                # The notebook is JSON text, so the paths in it are escaped as in a JSON string.
                temporary, final = (json.dumps(str(p))[1:-1] for p in (job.folder, out.resolve()))
                kept = stage.path_for(out / f"{job.path.stem}.executed.ipynb")
                kept.write_bytes(job.executed.replace(temporary, final).encode())
            summary = _summary(entries, len(new_files), bool(new_entries))
            summaries.append(f"{job.path.stem}: {summary}")
        if stored != before:
            stage.path_for(out / RESULTS).write_bytes(encode(stored))
    return summaries


def _changes(entries: Json, folder: Path, stored: Json, out: Path) -> tuple[Json, list[Path]]:
    """Return the entries and files in `folder` that differ from those in `out` beyond rounding."""
    skipped = {RESULTS, files.LOCK}
    new_entries = dict(entries)
    for name, entry in entries.items():
        old = upgrade(stored.get(name, {}), entry)
        if name not in stored or old["parameters"] != entry["parameters"]:
            continue
        has_sketches = old["comparison"]["sketches"].keys() >= set(entry["figures"])
        if has_sketches and comparison.compare_entries(entry, old).size <= TOLERANCE:
            del new_entries[name]
        for stem, difference, images_match in comparison.compare_figures(entry, folder, out):
            if difference.size <= TOLERANCE and images_match and (out / f"{stem}.pdf").exists():
                skipped |= {f"{stem}.png", f"{stem}.pdf", f"{stem}.csv"}
    paths = sorted(folder.rglob("*"))
    return new_entries, [path for path in paths if path.is_file() and path.name not in skipped]


def _summary(entries: Json, file_count: int, has_new_results: bool) -> str:
    """Return a line with a notebook's first few scalar results and what was written for it."""
    scalars = []
    for entry in entries.values():
        infinite = entry["comparison"]["infinite"]
        for name, value in entry["results"].items():
            if not isinstance(value, dict | list):
                scalars.append(f"{name} = {display.text(infinite.get(name, value))}")
    if file_count:
        status = f"wrote {file_count} files"
    else:
        status = "wrote its results" if has_new_results else "nothing new to write"
    return f"{', '.join(scalars[:_MAX_PRINTED_RESULTS])}; {status}" if scalars else status


def check(names: list[str], given: Values, against: Path | None, drawings: bool) -> bool:
    """Run notebooks, and print and return whether they reproduce the results in `against`.

    The default reference is the published results. A changed image counts as a failure only with
    `drawings`. If it has panels whose data could not be compared, they are named, and the notebook
    is not said to be reproduced.
    """
    overrides = parameters.distribute(given, _select(names))
    reference = (against or catalogue.FIGURES).expanduser()
    stored = read_results(reference)
    if not stored:
        raise ValueError(f"{reference} holds no {RESULTS}: give --against the folder of a run")
    source = "results" if against else f"results published with kvwave-nb {__version__},"
    print(f"comparing with the {source} in {reference}", flush=True)
    all_passed = True
    with _jobs(overrides) as jobs:
        runner.execute(jobs, quiet=True)
        for job in jobs:
            worst, changed_images = _compare(job.folder, reference, stored)
            passed = worst.size <= TOLERANCE and not (drawings and changed_images)
            all_passed = all_passed and passed
            omitted = list(_not_compared(read_results(job.folder), stored, changed_images))
            verdict = "PARTLY COMPARED" if omitted else "reproduced"
            if not passed:
                verdict = "DIFFERS"
            line = f"{job.path.stem}: {verdict} (tolerance {TOLERANCE:g}): {_describe(worst)}"
            if changed_images:
                line += f"; the drawing of {changed_images[0]} has changed"
            print(line, *omitted, sep="")
    return all_passed


def _not_compared(entries: Json, stored: Json, changed_images: list[str]) -> Iterator[str]:
    """Yield a clause for each panel of a changed image whose data could not all be compared."""
    for name, entry in entries.items():
        sketched = upgrade(stored.get(name, {}), entry)["comparison"]["sketches"]
        for stem in changed_images:
            for panel, sketch in entry["comparison"]["sketches"].get(stem, {}).items():
                if not (sketch and stem in sketched):
                    yield f"; {panel} of {stem} was not compared"


def _describe(worst: Difference) -> str:
    """Return a phrase that gives the size and location of a difference."""
    if worst.size == 0:
        return "no difference"
    if worst.size == math.inf:
        return f"because {worst.where} {worst.how}"
    text = f"worst difference {worst.size:.0e}, at {worst.where}"
    return f"{text} {worst.how}" if worst.size > TOLERANCE else text


def _compare(folder: Path, reference: Path, stored: Json) -> tuple[Difference, list[str]]:
    """Return the largest numerical difference from the reference, and the changed images."""
    entries = read_results(folder)
    if not entries:
        return Difference(math.inf, "it", "records nothing"), []
    differences = []
    changed_images = []
    for name, entry in entries.items():
        if name not in stored:
            how = f"has no results of {name}; give --against the folder of an earlier run"
            return Difference(math.inf, str(reference), how), []
        differences.append(comparison.compare_entries(entry, stored[name]))
        for stem, difference, images_match in comparison.compare_figures(entry, folder, reference):
            differences.append(difference)
            if not images_match:
                changed_images.append(stem)
    return comparison.largest(differences), changed_images
