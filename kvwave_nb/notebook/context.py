"""What a running notebook can learn of itself: its file, and the names in its parameters cell."""

import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from .catalogue import assignments

_running: Path | None = None  # the notebook that the command is running in this kernel
_INJECTED = "# Parameters\n"  # how papermill starts its cell


def begin(notebook: str) -> None:
    """Clear a kernel for the next notebook that the command runs in it."""
    global _running
    _running = Path(notebook)
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
    sys.modules["IPython"].get_ipython().reset()


def path(namespace: Mapping[str, Any]) -> Path | None:
    """The notebook's file, as the command, papermill, VS Code or JupyterLab tells it."""
    if _running:
        return _running
    for name in ("PAPERMILL_INPUT_PATH", "__vsc_ipynb_file__"):
        if isinstance(namespace.get(name), str):
            return Path(namespace[name]).resolve()
    with suppress(Exception):  # psutil comes with the kernel, and has errors of its own.
        import psutil

        parent = psutil.Process(os.getppid())
        if any("papermill" in Path(word).parts[-2:] for word in parent.cmdline()[:3]):
            first = next(word for word in parent.cmdline() if word.endswith(".ipynb"))
            return next(
                p.resolve()
                for p in (Path(parent.cwd(), first), Path(Path(first).name))
                if p.exists()
            )
    session = namespace.get("__session__")
    return (
        Path(session).resolve() if isinstance(session, str) and session.endswith(".ipynb") else None
    )


def parameters(namespace: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The parameters' values, and the defaults of those that papermill has overridden.

    A kernel sees no tags, but it keeps the cells that it ran. The parameters cell is the one that
    sets `output_dir`; failing that, whatever came before the page. Where no cells are kept, as
    under nbval, the kernel is fresh, and all but its imports are parameters.
    """
    sources = [source for source in namespace.get("_ih", []) if source.strip()]
    cells: list[tuple[str, dict[str, Any]]] = []
    injected: dict[str, Any] = {}
    for source in sources:
        with suppress(SyntaxError):
            if source.startswith(_INJECTED) and cells:
                injected |= assignments(source)
            else:
                cells.append((source, assignments(source)))
    if not cells:
        return {k: v for k, v in namespace.items() if not k.startswith("_") and _is_own(k, v)}, {}
    chosen = [names for _, names in cells if "output_dir" in names]
    if not chosen:
        first = next((i for i, (source, _) in enumerate(cells) if "Page(" in source), len(cells))
        chosen = [names for _, names in cells[:first] + cells[-2:-1]]
    defaults = {name: value for names in chosen for name, value in names.items()}
    values = {
        name: namespace[name]
        for name in defaults | injected
        if name in namespace
        and not name.startswith(("_", "PAPERMILL_"))
        and type(namespace[name]).__name__ != "Page"
    }
    # The command hands over values that are clean already.
    return values, {} if _running else {name: defaults.get(name) for name in injected}


def _is_own(name: str, value: Any) -> bool:
    imported = callable(value) and getattr(value, "__name__", name) == name
    imported = imported and getattr(value, "__module__", "") != "__main__"
    return not (
        imported or isinstance(value, ModuleType) or name in ("In", "Out", "exit", "quit", "open")
    )
