"""A Jupyter kernel of this very interpreter, whichever kernels are installed."""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

#: Bytes in the path of a folder for local sockets. A socket's own path may hold only about 100.
_LONGEST_FOLDER = 90
#: A longer path of the temporary folder leaves no room for the two folders made inside it.
_LONGEST_TEMPORARY = 60


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """A folder for the kernels' files, with a short path if one can be had."""
    if len(tempfile.gettempdir()) > _LONGEST_TEMPORARY and os.access("/tmp", os.W_OK):
        return tempfile.TemporaryDirectory(dir="/tmp")
    return tempfile.TemporaryDirectory()


class Kernel:
    """It keeps its files under `scratch`, and works in `cwd`."""

    def __init__(self, scratch: Path, cwd: Path, pictures: bool) -> None:
        from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
        from jupyter_client.manager import KernelManager

        class OwnInterpreter(KernelSpecManager):
            def get_kernel_spec(self, *_: object, **__: object) -> KernelSpec:
                launch = [sys.executable, "-m", "ipykernel_launcher"]
                options = ["-f", "{connection_file}", "--HistoryManager.enabled=False"]
                return KernelSpec(argv=launch + options, language="python")

        folder = Path(tempfile.mkdtemp(prefix="", dir=scratch))
        # Kernels that start together can collide on a TCP port; on local sockets they cannot.
        local = os.name == "posix" and len(os.fsencode(folder)) < _LONGEST_FOLDER
        self.manager = KernelManager(
            kernel_spec_manager=OwnInterpreter(),
            client_class="jupyter_client.asynchronous.AsyncKernelClient",
            transport="ipc" if local else "tcp",
            connection_file=str(folder / "k.json"),
        )
        self._log = folder / "log"
        environment = _environment(pictures)
        with self._log.open("w") as log:
            self.manager.start_kernel(cwd=str(cwd), env=environment, stdout=log, stderr=log)

    def death(self) -> str:
        """Say that it died, with the last line that it wrote."""
        lines = self._log.read_text(errors="replace").strip().splitlines()
        return f"the kernel died: {lines[-1]}" if lines else "the kernel died"

    def signal(self, number: int) -> None:
        with suppress(RuntimeError, OSError):  # It has just ended.
            self.manager.signal_kernel(number)

    def close(self) -> None:
        if self.manager.has_kernel:
            self.manager.shutdown_kernel(now=not self.manager.is_alive())


def _environment(pictures: bool) -> dict[str, str]:
    """With `pictures`, the figures also go into the executed notebook."""
    environment = dict(os.environ)
    # One thread each: the cores are busy, and the figures then do not depend on their number.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        environment[name] = "1"
    environment["MPLBACKEND"] = "module://matplotlib_inline.backend_inline" if pictures else "agg"
    if environment.get("PYTHONPATH"):  # The kernel works in another folder.
        paths = environment["PYTHONPATH"].split(os.pathsep)
        environment["PYTHONPATH"] = os.pathsep.join(str(Path(path).resolve()) for path in paths)
    return environment
