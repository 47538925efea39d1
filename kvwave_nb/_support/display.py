"""Show tables, progress bars, messages and warnings in a form that suits the caller.

The same code runs in terminals, in interactive notebooks, and under papermill or nbval. The last
two store and compare the output, which must therefore contain no progress bars or memory addresses.
"""

import inspect
import re
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import fields, is_dataclass
from html import escape
from typing import Any, Protocol

from tqdm import tqdm

#: The time before a progress bar appears and between its refreshes, since a bar for shorter work
#: would only flicker.
_BAR_DELAY_SECONDS = 1
#: The largest total that a bar prints in full, since 12.3k is easier to read than 12345.
_MAX_UNSCALED_TOTAL = 10_000
#: This matches the temporary file name that ipykernel gives to a cell, which differs in every run,
#: and the name that cloudpickle gives to the file of a function that it sends to a worker.
_NO_REAL_FILE = re.compile(r".*ipykernel_\d+[/\\]\d+\.py|<dynamic-code>")
#: A warning points to no line of these modules: ours, and that of our decorators' wrappers.
_SKIPPED_MODULES = ("kvwave_nb.", "contextlib")


class MeshWarning(UserWarning):
    """The warning that the mesh or the time step does not resolve a feature of the problem."""


class Bar(Protocol):
    """The part of tqdm's progress bar that the package uses."""

    def update(self, n: float = 1) -> object:
        """Advance the bar by `n` units."""


def text(value: object) -> str:
    """Return a short description of a value, without memory addresses for functions."""
    if isinstance(value, float):
        return f"{value:.6g}"
    if callable(value):  # A table has a label of its own.
        name = getattr(value, "__name__", type(value).__name__)
        return str(getattr(value, "label", f"function {name}"))
    if is_dataclass(value):
        parts = ", ".join(text(getattr(value, field.name)) for field in fields(value))
        return f"{type(value).__name__}({parts})"
    return str(value)


def table(
    title: str, rows: Iterable[Sequence[object]], header: Sequence[str] = (), note: str = ""
) -> str:
    """Return an HTML table, with a title above it and an optional note below it."""

    def row(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text(c))}</{tag}>" for c in cells) + "</tr>"

    head = f"<thead>{row('th', header)}</thead>" if header else ""
    foot = f"<p><i>{escape(note)}</i></p>" if note else ""
    body = "".join(row("td", cells) for cells in rows)
    return f"<p><b>{escape(title)}</b></p><table>{head}<tbody>{body}</tbody></table>{foot}"


def _kernel() -> Any:
    """Return the Jupyter kernel of this process, or None, without importing IPython."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None)


def in_a_kernel() -> bool:
    """Return whether this process is a Jupyter kernel."""
    return _kernel() is not None


def in_live_notebook() -> bool:
    """Return whether the current cell is being executed interactively in a notebook.

    An interactive client sets `allow_stdin` in its execute request, and papermill and nbval do not.
    That field is part of the Jupyter protocol, but access to the request depends on ipykernel. If
    the request is unavailable, the result is False.
    """
    try:
        return bool(_kernel().get_parent()["content"]["allow_stdin"])
    except (AttributeError, LookupError):
        return False


class _NotebookBar(tqdm):  # type: ignore[misc]
    """A progress bar that is one line of a cell's output, and is emptied when the bar closes.

    tqdm's own bar for notebooks is a widget, which would reopen as an error in a saved notebook.
    """

    _handle: Any = None

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        """Draw the bar, or erase it if `msg` is empty."""
        from IPython.display import display

        data = {} if msg == "" else {"text/plain": str(self)}
        if self._handle is None:
            self._handle = display(data, raw=True, display_id=True)  # type: ignore[no-untyped-call]
        else:
            self._handle.update(data, raw=True)


@contextmanager
def progress_bar(total: float | None, unit: str, show: bool | None) -> Iterator[Bar]:
    """Yield a progress bar, which `show` turns on or off.

    If `show` is None, the bar appears after a second, and only in the main thread of a terminal
    session or an interactive notebook.
    """
    if threading.current_thread() is not threading.main_thread() and not show:
        show = False
    is_live = in_live_notebook()
    disable = False if is_live else None  # With None, tqdm checks for a terminal.
    make_bar = _NotebookBar if is_live else tqdm
    done = threading.Event()
    with make_bar(
        total=total,
        unit=unit,
        unit_scale=(total or 0) > _MAX_UNSCALED_TOTAL,
        disable=disable if show is None else not show,
        delay=0 if show else _BAR_DELAY_SECONDS,
        leave=bool(show) and not is_live,
        miniters=0,
    ) as bar:

        def refresh() -> None:
            """Keep the elapsed time up to date during a long unit of work."""
            while not done.wait(_BAR_DELAY_SECONDS):
                with bar.get_lock():  # The bar must not be drawn again while it closes.
                    bar.update(0)

        if not bar.disable:
            # The context tells ipykernel to which cell the thread's output belongs.
            threading.Thread(target=copy_context().run, args=[refresh], daemon=True).start()
        try:
            yield bar
        finally:
            done.set()


def notify(message: str) -> None:
    """Print a message if the process runs in a terminal or an interactive notebook."""
    if in_live_notebook():
        print(message)  # A notebook would show the standard error stream on a red background.
    elif sys.stderr and sys.stderr.isatty():
        tqdm.write(message, file=sys.stderr)  # This moves any progress bar out of the way.


def warn(message: str, category: type[UserWarning] = UserWarning) -> None:
    """Issue a warning that is attributed to the first caller outside this package."""
    frame: Any = inspect.currentframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_SKIPPED_MODULES):
        frame = frame.f_back
    module = frame.f_globals.get("__name__", "<string>")
    registry = frame.f_globals.setdefault("__warningregistry__", {})
    file = frame.f_code.co_filename
    if _NO_REAL_FILE.fullmatch(file):
        file = frame.f_globals.get("__file__", "<cell>")
    warnings.warn_explicit(message, category, file, frame.f_lineno, module, registry)
