"""Run notebooks side by side, in kernels of this very interpreter."""

import json
import logging
import os
import re
import signal
import sys
import tempfile
import threading
import time
from collections import deque
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from . import catalogue

_WARNING = re.compile(r"^.*:\d+: (?!\w*Deprecation)\w*Warning: (.*)$", re.M)
_FAILED_CASES = "cases have no result"
_LONGEST_SOCKET = 100  # bytes in the path of a local socket


@dataclass
class Job:
    """A notebook, its parameters, and an empty folder for what it writes."""

    path: Path
    values: dict[str, Any]
    stage: Path
    executed: str = ""  #: the notebook with its outputs
    warnings: list[str] = field(default_factory=list)


class Failure(ValueError):
    """A notebook that ran, and failed."""

    def __init__(self, job: Job, cause: str) -> None:
        super().__init__(f"{job.path.stem}: {cause}")
        self.job = job


class _Kernel:
    """One kernel. Notebooks of the collection take turns in it, which spares them their imports."""

    def __init__(self, folder: Path, cwd: Path, pictures: bool) -> None:
        from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
        from jupyter_client.manager import KernelManager

        class OwnInterpreter(KernelSpecManager):
            def get_kernel_spec(self, *_: Any, **__: Any) -> KernelSpec:
                launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
                return KernelSpec(
                    argv=[*launch, "--HistoryManager.enabled=False"], language="python"
                )

        folder = Path(tempfile.mkdtemp(prefix="", dir=folder))
        # Kernels that start together can collide on a TCP port; on local sockets they cannot.
        local = os.name == "posix" and len(os.fsencode(folder)) + 10 < _LONGEST_SOCKET
        self.manager = KernelManager(
            kernel_spec_manager=OwnInterpreter(),
            client_class="jupyter_client.asynchronous.AsyncKernelClient",
            transport="ipc" if local else "tcp",
            connection_file=str(folder / "k.json"),
        )
        # One thread each: the cores are busy, and the figures then do not depend on their number.
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        backend = "module://matplotlib_inline.backend_inline" if pictures else "agg"
        environment = os.environ | threads | {"MPLBACKEND": backend}
        if paths := environment.get("PYTHONPATH"):  # The kernel works in another folder.
            environment["PYTHONPATH"] = os.pathsep.join(
                str(Path(p).resolve()) for p in paths.split(os.pathsep)
            )
        self.log = folder / "log"
        with self.log.open("w") as log:
            self.manager.start_kernel(cwd=str(cwd), env=environment, stdout=log, stderr=log)

    def run(self, job: Job) -> None:
        import nbformat
        import papermill

        logging.getLogger("papermill").setLevel(logging.CRITICAL)
        content = catalogue.read_notebook(job.path)
        content["cells"] = [
            c for c in content["cells"] if "injected-parameters" not in c["metadata"]["tags"]
        ]
        begin = f"from kvwave_nb.notebook.context import begin\nbegin({str(job.path)!r})"
        content["cells"].insert(0, nbformat.v4.new_code_cell(begin))
        for i, cell in enumerate(content["cells"]):
            cell["id"] = f"cell-{i}"
        notebook = nbformat.from_dict(content | {"nbformat": 4, "nbformat_minor": 5})
        values = json.loads(json.dumps(job.values | {"output_dir": str(job.stage)}))
        copy, cause = job.stage.with_suffix(".ipynb"), ""
        try:
            papermill.execute_notebook(
                notebook, re.sub("[{}]", r"\g<0>\g<0>", str(copy)), values, kernel_name="python3",
                language="python", progress_bar=False, request_save_on_cell_execute=False,
                autosave_cell_every=0, km=self.manager,
            )  # fmt: skip
        except papermill.PapermillExecutionError as error:
            cause = f"{error.ename}: {error.evalue}"
        except RuntimeError:
            last = self.log.read_text(errors="replace").strip().splitlines()[-1:]
            cause = ": ".join(["the kernel died", *last])
        notebook = nbformat.read(copy, 4) if copy.exists() else notebook
        started = any(cell.get("execution_count") for cell in notebook.cells[1:])
        if cause.startswith("the kernel") and not started:
            raise ValueError(f"{job.path.stem}: {cause}")
        notebook.cells = [cell for cell in notebook.cells if cell.source != begin]
        notebook.metadata.pop("papermill", None)  # It holds a second copy of the notebook.
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        said = "".join(output.text for output in outputs if output.get("name") == "stderr")
        job.executed, job.warnings = (
            nbformat.writes(notebook),
            list(dict.fromkeys(_WARNING.findall(said))),
        )
        failed = [warning for warning in job.warnings if _FAILED_CASES in warning]
        if cause or (failed and any(job.stage.glob("*.png"))):
            job.warnings = [warning for warning in job.warnings if warning not in failed[:1]]
            raise Failure(job, "; then ".join([*failed[:1], *filter(None, [cause])]))

    def signal(self, number: int) -> None:
        with suppress(RuntimeError, OSError):  # It has just ended.
            self.manager.signal_kernel(number)

    def close(self) -> None:
        if self.manager.has_kernel:
            self.manager.shutdown_kernel(now=not self.manager.is_alive())


def _import_papermill() -> None:
    """Without a checker of web addresses that jsonschema would spend seconds building."""
    blocked = sys.modules.setdefault("rfc3987_syntax", None) is None  # type: ignore[arg-type]
    try:
        import papermill  # noqa: F401
    finally:
        if blocked:
            del sys.modules["rfc3987_syntax"]


def execute(jobs: list[Job], pictures: bool = False, quiet: bool = False) -> None:
    """Run them, the longest first, and stop them all at the first failure or at Ctrl-C."""
    waiting = deque(sorted(jobs, key=lambda job: -catalogue.COLLECTION.get(job.path.stem, 99)))
    kernels: list[_Kernel] = []
    stop = threading.Event()

    def work(folder: Path) -> None:
        kernel, shared = None, False
        try:
            while not stop.is_set():
                try:
                    job = waiting.popleft()
                except IndexError:
                    return
                ours = job.path in catalogue.notebooks()
                if not quiet:
                    print(
                        f"running {job.path.stem if ours else f'your own {job.path}'}\n",
                        end="",
                        flush=True,
                    )
                if kernel and not (ours and shared):
                    kernel.close()
                    kernel = None
                if not kernel:
                    kernels.append(
                        kernel := _Kernel(folder, folder if ours else job.path.parent, pictures)
                    )
                shared = ours
                kernel.run(job)
        finally:
            if kernel:
                kernel.close()

    _import_papermill()
    short = "/tmp" if len(tempfile.gettempdir()) > 60 and os.access("/tmp", os.W_OK) else None
    workers = min(os.cpu_count() or 1, 4, len(jobs)) if os.name == "posix" else 1
    with tempfile.TemporaryDirectory(dir=short) as folder, ThreadPoolExecutor(workers) as pool:
        futures = []
        try:
            for _ in range(workers):
                futures.append(pool.submit(work, Path(folder)))
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
        finally:
            stop.set()
            deadline = time.monotonic() + 1
            while wait(futures, timeout=0.2).not_done:
                late = time.monotonic() > deadline
                for kernel in list(kernels):
                    kernel.signal(
                        getattr(signal, "SIGKILL", signal.SIGTERM) if late else signal.SIGINT
                    )
