"""What a running notebook can learn of itself: its file, and the names in its parameters cell."""

import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from .._support import display
from . import cells
from .parameters import Values

_running: Path | None = None  # the notebook that the command is running in this kernel
_stage: Path | None = None  # and the folder that it is to write to
#: papermill starts its cell with this line. A kernel sees no other sign of it.
_INJECTED = "# Parameters\n"
_IPYTHON_NAMES = ("In", "Out", "exit", "quit", "open")


class Found(NamedTuple):
    """A notebook's parameters."""

    values: Values
    defaults: Values  #: of those that papermill has overridden, and that may have come as text


class _Cell(NamedTuple):
    source: str
    assigned: Values


def begin(notebook: str, stage: str) -> None:
    """Clear a kernel for the next notebook that the command runs in it."""
    global _running, _stage
    _running, _stage = Path(notebook), Path(stage)
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
    sys.modules["IPython"].get_ipython().reset()


def stage() -> Path | None:
    """Where the command wants the files, if it is the command that runs this notebook."""
    return _stage


def path(namespace: Mapping[str, Any]) -> Path | None:
    """The notebook's file, as the command, papermill, VS Code or JupyterLab tells it; or None."""
    if _running:
        return _running
    for name in ("PAPERMILL_INPUT_PATH", "__vsc_ipynb_file__"):
        if isinstance(namespace.get(name), str):
            return Path(namespace[name]).resolve()
    with suppress(Exception):  # psutil comes with the kernel, and has errors of its own.
        found = _papermill_input()
        if found:
            return found
    return session_path(namespace)


def session_path(namespace: Mapping[str, Any]) -> Path | None:
    """The file for which JupyterLab started this kernel. It does not follow a rename.

    A kernel that is started from a notebook inherits that notebook's name. But no person runs it.
    """
    session = namespace.get("__session__")
    is_inherited = display.in_a_kernel() and not display.in_live_notebook()
    if isinstance(session, str) and session.endswith(".ipynb") and not is_inherited:
        return Path(session).resolve()
    return None


def _papermill_input() -> Path | None:
    """The notebook on the command line of the kernel's parent, if that parent is papermill."""
    import psutil

    parent = psutil.Process(os.getppid())
    words = parent.cmdline()
    # It starts as bin/papermill, python -m papermill, or python papermill/__main__.py.
    is_papermill = any("papermill" in Path(word).parts[-2:] for word in words[:3])
    notebooks = [Path(word) for word in words if word.endswith(".ipynb")]
    if is_papermill and notebooks:
        for place in (Path(parent.cwd(), notebooks[0]), Path(notebooks[0].name)):
            if place.exists():
                return place.resolve()
    return None


def parameters(namespace: Mapping[str, Any]) -> Found:
    """The parameters, from the cells that the kernel has run.

    Where no cells are kept, as under nbval, the kernel is fresh, and all but its imports count.
    """
    history, injected = _history(namespace.get("_ih", []))
    if not history:
        own = {name: value for name, value in namespace.items() if _is_own(name, value)}
        return Found(own, {})

    defaults: Values = {}
    for cell in _parameter_cells(history):
        defaults |= cell.assigned
    values = {}
    for name in defaults | injected:
        if name in namespace and not name.startswith(("_", "PAPERMILL_")):
            values[name] = namespace[name]
    if _running:  # The command hands over values that are clean already.
        return Found(values, {})
    return Found(values, {name: defaults.get(name) for name in injected})


def _history(sources: list[str]) -> tuple[list[_Cell], Values]:
    """The notebook's own cells as they ran, and what papermill's cell assigned."""
    history: list[_Cell] = []
    injected: Values = {}
    for source in sources:
        if not source.strip():
            continue
        try:
            assigned = cells.assignments(source)
        except SyntaxError:
            continue
        if history and source.startswith(_INJECTED):
            injected |= assigned
        else:
            history.append(_Cell(source, assigned))
    return history, injected


def _parameter_cells(history: list[_Cell]) -> list[_Cell]:
    """A kernel sees no tags, so they are the cells that set `output_dir`.

    Failing that, they are all before the first page, and the one run just before this page.
    """
    marked = [cell for cell in history if "output_dir" in cell.assigned]
    if marked:
        return marked
    before_page = []
    for cell in history:
        if cells.page_calls(cell.source):
            break
        before_page.append(cell)
    return before_page + history[-2:-1]


def _is_own(name: str, value: object) -> bool:
    """Whether the notebook set a name, and neither IPython nor an import did."""
    if name.startswith("_") or name in _IPYTHON_NAMES or isinstance(value, ModuleType):
        return False
    if not callable(value):
        return True
    renamed = getattr(value, "__name__", name) != name  # as in f = np.sin
    defined_here = getattr(value, "__module__", "") == "__main__"
    return renamed or defined_here
