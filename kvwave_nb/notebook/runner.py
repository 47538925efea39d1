"""Execute notebooks in parallel with papermill, and decide whether each one succeeded.

Notebooks of the collection reuse kernels, which saves the time of their imports. A user's notebook
gets a new kernel that works in the notebook's folder. The main thread starts and stops every
kernel, and each of the other threads only waits for papermill to execute a notebook.
"""

import json
import logging
import math
import os
import re
import signal
import sys
import tempfile
from concurrent.futures import Future, ThreadPoolExecutor, as_completed, wait
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from joblib import cpu_count

from .._support import files
from .._support.types import Json
from . import catalogue, kernels
from .cells import assignments
from .parameters import Values

if TYPE_CHECKING:
    from jupyter_client.manager import KernelManager

#: The message of a printed warning, "file:line: category: message", unless it is a
#: deprecation warning.
_WARNING = re.compile(r"^.*:\d+: (?!\w*Deprecation)\w*Warning: (.*)$", re.M)
#: The largest number of simultaneous kernels. More would cost memory and import time, while the
#: longest notebook would still determine the total time.
_MAX_KERNELS = 4
#: The time for which an interrupted kernel may clean up before it is killed, which is short enough
#: for Ctrl-C to take effect promptly.
_CLEAN_UP_SECONDS = 1
#: The version of the notebook format that is passed to papermill, in which every cell has an ID.
_NOTEBOOK_FORMAT = {"nbformat": 4, "nbformat_minor": 5}
#: The tag of a cell whose exception is expected.
_RAISES_TAG = "raises-exception"
#: The tag of the cells that papermill adds to a notebook to point to an exception.
_ERROR_MARKER_TAG = "papermill-error-cell-tag"
_SIGKILL = getattr(signal, "SIGKILL", signal.SIGTERM)  # Windows has no SIGKILL.


@dataclass
class Job:
    """A notebook to be executed, and the results of its execution."""

    path: Path
    values: Values  #: The parameters that differ from the notebook's defaults.
    folder: Path  #: An empty folder for the files that the notebook writes.
    executed: str = ""  #: The JSON text of the notebook with its outputs.

    @property
    def failed_cases(self) -> Path:
        """Return the path of the file that a sweep writes if some of its cases fail."""
        return self.folder.with_suffix(".txt")


#: The job and the kernel that belong to each unfinished call of `_execute_notebook`.
_Running = dict[Future[tuple[list[Json], str]], tuple[Job, "KernelManager"]]


def execute(jobs: list[Job], inline_figures: bool = False, quiet: bool = False) -> None:
    """Run the jobs and print their warnings, or stop all of them at the first failure or interrupt.

    Users' notebooks run first, so that none of them is given a used kernel. Those of the collection
    follow, the longest first.
    """
    _import_papermill()
    seconds = {path: catalogue.COLLECTION[path.stem] for path in catalogue.notebooks()}
    count = min(cpu_count(), _MAX_KERNELS) if os.name == "posix" else 1
    durations = [seconds.get(job.path, 0) for job in jobs]
    is_crowded = sum(durations) > count * max(durations, default=0)
    running: _Running = {}
    with ThreadPoolExecutor(count) as threads, ExitStack() as stack:
        try:
            for job in sorted(jobs, key=lambda job: -seconds.get(job.path, math.inf)):
                cwd = None if job.path in seconds else job.path.parent
                idle = _finish_next(running) if len(running) == count else None
                kernel = idle or stack.enter_context(
                    kernels.start(cwd, inline_figures, is_crowded and cwd is None)
                )
                running[threads.submit(_execute_notebook, job, kernel)] = job, kernel
                if not quiet:
                    print("running", f"your own {job.path}" if cwd else job.path.stem, flush=True)
            while running:
                _finish_next(running)
        finally:
            _signal(running, signal.SIGINT)
            wait(running, _CLEAN_UP_SECONDS)
            _signal(running, _SIGKILL)
            wait(running)


def _finish_next(running: _Running) -> "KernelManager | None":
    """Wait for any job to finish, report on it, and return its kernel if that may be reused."""
    future = next(as_completed(running))
    job, kernel = running.pop(future)
    _report(job, *future.result())
    if job.path in catalogue.notebooks():
        return kernel
    kernel.shutdown_kernel()
    return None


def _signal(running: _Running, number: int) -> None:
    """Send a signal to the kernels that are still executing a notebook."""
    for future, (_, kernel) in running.items():
        if not future.done():
            with suppress(RuntimeError, OSError):  # The kernel has just exited.
                kernel.signal_kernel(number)


def _import_papermill() -> None:
    """Import papermill without rfc3987_syntax, which takes most of the import time.

    jsonschema imports that optional package to validate IRIs, which notebooks do not contain. This
    is not a documented interface, but if it changes, the import is only slower.
    """
    modules: dict[str, Any] = sys.modules
    modules.setdefault("rfc3987_syntax", None)
    import papermill  # noqa: F401

    logging.getLogger("papermill").setLevel(logging.CRITICAL)


def _execute_notebook(job: Job, kernel: "KernelManager") -> tuple[list[Json], str]:
    """Set `job.executed`, and return the outputs of all cells and any error message."""
    import nbformat
    import papermill

    arguments = (str(job.path), str(job.folder), str(job.failed_cases))
    setup = f"from kvwave_nb.notebook.context import begin_job\nbegin_job{arguments!r}"
    notebook = nbformat.from_dict(_prepare(job.path, setup))  # type: ignore[no-untyped-call]
    is_tagged = any("parameters" in cell.metadata.tags for cell in notebook.cells)
    values = job.values | {"output_dir": str(job.folder)} if is_tagged else {}
    output_path = job.folder.with_suffix(".ipynb")
    error = ""
    try:
        papermill.execute_notebook(
            notebook,
            str(output_path).replace("{", "{{").replace("}", "}}"),  # This is a format string.
            json.loads(json.dumps(values)),  # papermill would pass a tuple as text.
            kernel_name="python3",
            language="python",
            progress_bar=False,
            request_save_on_cell_execute=False,
            km=kernel,  # papermill passes this on to nbclient.
        )
    except papermill.PapermillExecutionError as exception:
        # papermill reports the last exception, even if it was expected and the notebook went on.
        expected = [cell.source for cell in notebook.cells if _RAISES_TAG in cell.metadata.tags]
        error = "" if exception.source in expected else f"{exception.ename}: {exception.evalue}"
    except RuntimeError:
        raise ValueError(f"{job.path.stem}: {kernels.cause_of_death(kernel)}") from None

    notebook = nbformat.read(output_path, 4)  # type: ignore[no-untyped-call]
    notebook.cells = [cell for cell in notebook.cells if cell.source != setup]
    if not error:
        notebook.cells = [c for c in notebook.cells if _ERROR_MARKER_TAG not in c.metadata.tags]
    notebook.metadata.pop("papermill", None)  # These metadata hold a second copy of the notebook.
    job.executed = nbformat.writes(notebook)  # type: ignore[no-untyped-call]
    return [output for cell in notebook.cells for output in cell.get("outputs", [])], error


def _prepare(path: Path, setup: str) -> Json:
    """Return a notebook with the code `setup` as its first cell, and no injected parameters.

    Some editors discard tags. If no cell is tagged "parameters", the tag is therefore given to the
    first cell that assigns `output_dir`. nbval's marks for an expected exception are translated
    to the standard tag.
    """
    notebook = catalogue.read_notebook(path)
    cells = [c for c in notebook["cells"] if "injected-parameters" not in c["metadata"]["tags"]]
    if not any("parameters" in cell["metadata"]["tags"] for cell in cells):
        for cell in cells:
            if cell["cell_type"] == "code" and "output_dir" in assignments(cell["source"]):
                cell["metadata"]["tags"].append("parameters")
                break
    empty: Json = {"metadata": {"tags": []}, "outputs": [], "execution_count": None}
    cells.insert(0, {"cell_type": "code", "source": setup, **empty})
    for i, cell in enumerate(cells):
        cell["id"] = f"cell-{i}"
        tags = cell["metadata"]["tags"]
        if f"nbval-{_RAISES_TAG}" in tags or "# NBVAL_RAISES_EXCEPTION" in cell["source"]:
            tags[:] = sorted({*tags, _RAISES_TAG})
    return notebook | {"cells": cells} | _NOTEBOOK_FORMAT


def _report(job: Job, outputs: list[Json], error: str) -> None:
    """Print a notebook's warnings. If it has failed, save its executed copy and raise ValueError.

    A notebook fails if it raises an unexpected exception, if a sweep has failed cases, or if it
    calls `sys.exit` before writing anything.
    """
    stderr = "".join(output["text"] for output in outputs if output.get("name") == "stderr")
    warnings = list(dict.fromkeys(_WARNING.findall(stderr)))
    if job.failed_cases.exists():
        sweep = job.failed_cases.read_text(encoding="utf-8")
        warnings = [warning for warning in warnings if warning != sweep]
        error = f"{sweep}; then {error}" if error else sweep
    if not error and any(output.get("ename") == "SystemExit" for output in outputs):
        message = "it stopped at sys.exit(), and its later cells did not run"
        if any(job.folder.iterdir()):
            warnings.append(message)
        else:
            error = f"{message}; it had written nothing"

    for warning in warnings:
        print(f"kvwave: warning: {job.path.stem}: {warning}", file=sys.stderr)
    if error:
        kept = Path(tempfile.mkdtemp(prefix="kvwave-failed-"), job.path.name)
        files.write(kept, job.executed.encode())
        raise ValueError(f"{job.path.stem}: {error} (the failed notebook is kept as {kept})")
