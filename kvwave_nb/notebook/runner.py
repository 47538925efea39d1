"""Run notebooks in kernels, and publish what they write."""

import logging
import os
import subprocess
import tempfile
import uuid
from concurrent.futures import ThreadPoolExecutor, as_completed, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import catalogue, parameters
from .page import RESULTS, read_results, write_results

FIGURES, CUSTOM = Path("figures"), Path("figures-custom")


def figures(names: list[str], given: dict[str, Any], out: Path | None) -> None:
    paths = list(dict.fromkeys(map(catalogue.find, names))) or catalogue.notebooks()
    folder = parameters.read({"output_dir": given.pop("output_dir", None)})["output_dir"]
    changes = catalogue.plan(paths, given)
    changed = any(changes.values()) or not set(paths) <= set(catalogue.notebooks())
    out = Path(out or folder or (CUSTOM if changed else FIGURES)).expanduser()
    if changed and out.resolve() in (FIGURES.resolve(), catalogue.FOLDER.parent / FIGURES):
        raise ValueError(f"{out} is kept for the unchanged figures: choose another --out")
    _publish(changes, out)
    print(f"wrote {out}")


def _publish(jobs: dict[Path, dict[str, Any]], out: Path) -> None:
    """Run the notebooks. Nothing reaches `out` until every one has succeeded."""
    out.mkdir(parents=True, exist_ok=True)
    read_results(out)
    with tempfile.TemporaryDirectory(prefix=".kvwave-", dir=out) as scratch:
        stages = {path: Path(scratch, str(i)).resolve() for i, path in enumerate(jobs)}
        _execute({path: jobs[path] | {"output_dir": str(stage)} for path, stage in stages.items()})
        entries = read_results(out)
        for stage in stages.values():
            entries |= read_results(stage)
            for file in sorted(stage.glob("*")):
                if file.name != RESULTS:
                    file.replace(out / file.name)
        write_results(out, entries)


def _execute(jobs: dict[Path, dict[str, Any]]) -> None:
    """Run notebooks side by side, and stop them all at the first failure or at Ctrl-C."""
    import papermill
    from jupyter_client.manager import KernelManager

    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    # One thread each: the cores are busy, and the figures then do not depend on their number.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    os.environ["MPLBACKEND"] = "agg"  # Nobody sees the notebooks' own copies of the figures.
    kernels: list[KernelManager] = []
    # Kernels that start together can collide on a TCP port; on local sockets they cannot.
    transport, workers = ("ipc", min(os.cpu_count() or 1, 4)) if os.name == "posix" else ("tcp", 1)

    def run(path: Path, sockets: str) -> None:
        print(f"running {path.stem}\n", end="", flush=True)
        kernel = KernelManager(
            kernel_name="python3",
            client_class="jupyter_client.asynchronous.AsyncKernelClient",
            transport=transport,
            connection_file=f"{sockets}/{uuid.uuid4().hex[:8]}.json",
        )
        kernels.append(kernel)
        values = {k: list(v) if isinstance(v, tuple) else v for k, v in jobs[path].items()}
        try:
            no_history = ["--HistoryManager.enabled=False"]
            kernel.start_kernel(extra_arguments=no_history, stderr=subprocess.DEVNULL)
            papermill.execute_notebook(
                path, None, values, kernel_name="python3", progress_bar=False, km=kernel
            )
        except papermill.PapermillExecutionError as error:
            raise ValueError(f"{path.stem}: {error.ename}: {error.evalue}") from None
        except RuntimeError as error:  # The kernel died, or did not start.
            raise ValueError(f"{path.stem}: {error}") from None
        finally:
            kernels.remove(kernel)
            if kernel.has_kernel:
                kernel.shutdown_kernel()

    with tempfile.TemporaryDirectory() as sockets, ThreadPoolExecutor(workers) as pool:
        futures = [pool.submit(run, path, sockets) for path in reversed(jobs)]  # longest first
        try:
            for future in as_completed(futures):
                future.result()
        finally:
            running = [future for future in futures if not future.cancel()]
            while wait(running, timeout=0.2).not_done:
                for kernel in list(kernels):
                    with suppress(RuntimeError):  # It has not started yet, or has just ended.
                        kernel.interrupt_kernel()
