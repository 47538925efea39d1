"""Run notebooks side by side, through papermill."""

import json
import logging
import math
import os
import re
import signal
import sys
import threading
import time
from collections import deque
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from .._support.threads import usable_cores
from .._support.types import Json
from ..analysis.sweeps import FailedCasesWarning
from . import catalogue
from .cells import assignments
from .kernel import Kernel, scratch_folder
from .parameters import Values

#: A warning as Python prints it, unless it is a deprecation: "file:line: category: message".
_WARNING = re.compile(r"^.*:\d+: (?!\w*Deprecation)(\w*Warning): (.*)$", re.M)
#: More kernels cost memory and their imports, and the longest notebook sets the time anyway.
_MOST_KERNELS = 4
#: Seconds for which an interrupted kernel may tidy up, before it is killed.
_GRACE = 1
#: Seconds between signals, which are repeated because a kernel may be only just starting.
_SIGNAL_PAUSE = 0.2
_KILL = getattr(signal, "SIGKILL", signal.SIGTERM)  # Windows has no SIGKILL.


@dataclass
class Job:
    """A notebook, its parameters, and an empty folder for what it writes."""

    path: Path
    values: Values
    stage: Path
    executed: str = ""  #: the notebook with its outputs
    warnings: list[str] = field(default_factory=list)


class Failure(ValueError):
    """A notebook that ran, and failed."""

    def __init__(self, job: Job, cause: str) -> None:
        super().__init__(f"{job.path.stem}: {cause}")
        self.job = job


class _Warning(NamedTuple):
    category: str
    message: str


def execute(jobs: list[Job], pictures: bool = False, quiet: bool = False) -> None:
    """Run them, the longest first, and stop them all at the first failure or at Ctrl-C."""
    _import_papermill()
    count = 1
    if os.name == "posix":
        count = min(usable_cores(), _MOST_KERNELS, len(jobs))
    with scratch_folder() as scratch, ThreadPoolExecutor(count) as pool:
        queue = _Queue(jobs, Path(scratch), pictures, quiet)
        try:
            workers = [pool.submit(queue.work) for _ in range(count)]
            for worker in wait(workers, return_when=FIRST_EXCEPTION).done:
                worker.result()
        finally:
            queue.stop()


def _import_papermill() -> None:
    """Without a checker of web addresses that jsonschema would spend seconds building."""
    modules: dict[str, Any] = sys.modules
    blocked = modules.setdefault("rfc3987_syntax", None) is None
    try:
        import papermill  # noqa: F401
    finally:
        if blocked:
            del modules["rfc3987_syntax"]


def _expected_seconds(job: Job) -> float:
    return catalogue.COLLECTION.get(job.path.stem, math.inf)


class _Queue:
    """The jobs that wait, and the kernels of the threads that take them."""

    def __init__(self, jobs: list[Job], scratch: Path, pictures: bool, quiet: bool) -> None:
        self._waiting = deque(sorted(jobs, key=_expected_seconds, reverse=True))
        self._scratch = scratch
        self._pictures = pictures
        self._quiet = quiet
        self._kernels: list[Kernel] = []
        self._stopped = threading.Event()
        # The threads sign in themselves, since Ctrl-C may come before the pool has returned one.
        self._working: set[int] = set()

    def work(self) -> None:
        """Take jobs until none is left.

        Notebooks of the collection take turns in one kernel, which spares them their imports.
        Any other gets a fresh kernel, in its own folder.
        """
        kernel = None
        last_was_ours = False
        self._working.add(threading.get_ident())
        try:
            while not self._stopped.is_set():
                try:
                    job = self._waiting.popleft()
                except IndexError:
                    return
                ours = job.path in catalogue.notebooks()
                if not self._quiet:
                    name = job.path.stem if ours else f"your own {job.path}"
                    print(f"running {name}\n", end="", flush=True)  # in one piece, among threads
                if kernel and not (ours and last_was_ours):
                    kernel.close()
                    kernel = None
                if kernel is None:
                    cwd = self._scratch if ours else job.path.parent
                    kernel = Kernel(self._scratch, cwd, self._pictures)
                    self._kernels.append(kernel)
                last_was_ours = ours
                _run(job, kernel)
        finally:
            try:
                if kernel:
                    kernel.close()
            finally:
                self._working.remove(threading.get_ident())

    def stop(self) -> None:
        """Interrupt the kernels, and then kill them, until every thread has ended."""
        self._stopped.set()
        deadline = time.monotonic() + _GRACE
        while self._working:
            time.sleep(_SIGNAL_PAUSE)
            number = _KILL if time.monotonic() > deadline else signal.SIGINT
            for kernel in list(self._kernels):
                kernel.signal(number)


def _run(job: Job, kernel: Kernel) -> None:
    """Run one notebook, and fill in the job's outputs and warnings."""
    import nbformat
    import papermill

    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    arguments = (str(job.path), str(job.stage))
    opening = f"from kvwave_nb.notebook.context import begin\nbegin{arguments!r}"
    notebook = nbformat.from_dict(_prepared(job.path, opening))  # type: ignore[no-untyped-call]
    is_tagged = any("parameters" in cell.metadata.get("tags", ()) for cell in notebook.cells)
    values = job.values | {"output_dir": str(job.stage)} if is_tagged else {}
    copy = job.stage.with_suffix(".ipynb")
    cause = ""
    died = False
    try:
        papermill.execute_notebook(
            notebook,
            str(copy).replace("{", "{{").replace("}", "}}"),  # It is taken for a format string.
            json.loads(json.dumps(values)),  # papermill would pass a tuple as text.
            kernel_name="python3",
            language="python",
            progress_bar=False,
            request_save_on_cell_execute=False,
            autosave_cell_every=0,
            km=kernel.manager,
        )
    except papermill.PapermillExecutionError as error:
        cause = f"{error.ename}: {error.evalue}"
    except RuntimeError:
        cause = kernel.death()
        died = True

    if copy.exists():
        notebook = nbformat.read(copy, 4)  # type: ignore[no-untyped-call]
    started = any(cell.get("execution_count") for cell in notebook.cells[1:])
    if died and not started:  # The notebook is not at fault, and not worth keeping.
        raise ValueError(f"{job.path.stem}: {cause}")
    notebook.cells = [cell for cell in notebook.cells if cell.source != opening]
    notebook.metadata.pop("papermill", None)  # It holds a second copy of the notebook.
    job.executed = nbformat.writes(notebook)  # type: ignore[no-untyped-call]
    _judge(job, _warnings(notebook), cause)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    if any(output.get("ename") == "SystemExit" for output in outputs):
        stopped = "it stopped at sys.exit(), and its later cells did not run"
        if not any(job.stage.iterdir()):
            raise Failure(job, f"{stopped}; it had written nothing")
        job.warnings.append(stopped)


def _prepared(path: Path, opening: str) -> Json:
    """A notebook under a new first cell, and without the parameters of an earlier run."""
    content = catalogue.read_notebook(path)
    first: Json = {
        "cell_type": "code",
        "source": opening,
        "metadata": {},
        "outputs": [],
        "execution_count": None,
    }
    cells = [first]
    for cell in content["cells"]:
        if "injected-parameters" not in cell["metadata"]["tags"]:
            cells.append(cell)
    _tag_parameters(cells[1:])
    for i, cell in enumerate(cells):
        cell["id"] = f"cell-{i}"
    return content | {"cells": cells, "nbformat": 4, "nbformat_minor": 5}


def _tag_parameters(cells: list[Json]) -> None:
    """Some editors keep no tags. The parameters cell is then the one that sets `output_dir`."""
    if any("parameters" in cell["metadata"]["tags"] for cell in cells):
        return
    for cell in cells:
        with suppress(SyntaxError):
            if cell["cell_type"] == "code" and "output_dir" in assignments(cell["source"]):
                cell["metadata"]["tags"].append("parameters")
                return


def _warnings(notebook: Json) -> list[_Warning]:
    """Those that an executed notebook printed."""
    printed = ""
    for cell in notebook["cells"]:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                printed += output["text"]
    return [_Warning(*match) for match in _WARNING.findall(printed)]


def _judge(job: Job, warnings: list[_Warning], cause: str) -> None:
    """Fail if there is a cause, or if a figure was made after a sweep with failed cases."""
    job.warnings = list(dict.fromkeys(warning.message for warning in warnings))
    failed_sweeps = [w.message for w in warnings if w.category == FailedCasesWarning.__name__]
    has_figure = any(job.stage.glob("*.png"))
    if failed_sweeps and (cause or has_figure):
        first = failed_sweeps[0]
        job.warnings.remove(first)
        raise Failure(job, f"{first}; then {cause}" if cause else first)
    if cause:
        raise Failure(job, cause)
