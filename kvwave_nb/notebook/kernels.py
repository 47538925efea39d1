"""Start the Jupyter kernels in which the command runs notebooks.

papermill can start a kernel itself, but it would use whichever interpreter is registered as
"python3", repeat the imports for every notebook, and offer no way to stop it from another thread.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jupyter_client.manager import KernelManager

#: The longest path, in bytes, of a temporary folder in whose subfolders Unix sockets can be
#: created, since the path of a socket is limited to about 100 bytes.
_MAX_TEMPORARY_FOLDER_LENGTH = 70
#: The file, beside a kernel's connection file, that receives its standard output and errors.
_LOG = "log"
#: A kernel of the collection has nothing left to write, and is stopped within this time. After a
#: sweep it would otherwise wait seconds for joblib's resource tracker, which waits for it in turn.
_SHUTDOWN_SECONDS = 0.2


@contextmanager
def start(cwd: Path | None, inline_figures: bool, is_crowded: bool) -> Iterator["KernelManager"]:
    """Yield a kernel of this interpreter that works in `cwd`, or else in a temporary folder.

    With `inline_figures`, the kernel embeds its figures in the executed notebook. If other kernels
    keep all the cores busy, `is_crowded` makes its sweeps serial by default.
    """
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import KernelManager

    # Kernels that start together can collide on a TCP port, but not on Unix sockets.
    is_long = len(os.fsencode(tempfile.gettempdir())) > _MAX_TEMPORARY_FOLDER_LENGTH
    use_sockets = os.name == "posix" and (not is_long or os.access("/tmp", os.W_OK))
    parent = "/tmp" if is_long and use_sockets else None
    with tempfile.TemporaryDirectory(dir=parent) as folder, Path(folder, _LOG).open("w") as log:
        kernel = KernelManager(
            # With no folders to search, the only kernel is the native one of this interpreter.
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            client_class="jupyter_client.asynchronous.AsyncKernelClient",
            transport="ipc" if use_sockets else "tcp",
            connection_file=str(Path(folder, "k.json")),
        )
        if cwd is None:
            kernel.shutdown_wait_time = _SHUTDOWN_SECONDS
        options = ["--HistoryManager.enabled=False"]
        env = _environment(inline_figures) | ({"LOKY_MAX_CPU_COUNT": "1"} if is_crowded else {})
        try:
            kernel.start_kernel(
                extra_arguments=options, cwd=str(cwd or folder), env=env, stdout=log, stderr=log
            )
            yield kernel
        finally:
            if kernel.has_kernel:
                kernel.shutdown_kernel(now=not kernel.is_alive())


def cause_of_death(kernel: "KernelManager") -> str:
    """Return a message that a kernel died, with the last line of its log."""
    log = Path(kernel.connection_file).with_name(_LOG)
    lines = log.read_text(errors="replace").strip().splitlines()
    return f"the kernel died: {lines[-1]}" if lines else "the kernel died"


def _environment(inline_figures: bool) -> dict[str, str]:
    """Return the environment variables of a kernel."""
    environment = dict(os.environ)
    # The kernels already occupy the cores, and one thread each makes the results independent of
    # the number of cores.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        environment[name] = "1"
    inline = "module://matplotlib_inline.backend_inline"
    environment["MPLBACKEND"] = inline if inline_figures else "agg"
    if environment.get("PYTHONPATH"):  # Relative paths would be wrong in the kernel's folder.
        paths = environment["PYTHONPATH"].split(os.pathsep)
        environment["PYTHONPATH"] = os.pathsep.join(str(Path(path).resolve()) for path in paths)
    return environment
