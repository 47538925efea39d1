"""Small HTML tables for notebook displays, progress bars and warnings."""

import sys
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from html import escape
from typing import Any


def text(value: Any) -> str:
    """A short form of a value that is the same in every process (no memory addresses)."""
    if isinstance(value, float):
        return f"{value:.6g}"
    if callable(value):
        name = getattr(value, "__name__", type(value).__name__)
        return getattr(value, "_label", f"function {name}")
    if is_dataclass(value):
        parts = ", ".join(text(getattr(value, field.name)) for field in fields(value))
        return f"{type(value).__name__}({parts})"
    return str(value)


def table(
    title: str, rows: Iterable[Sequence[Any]], header: Sequence[str] = (), note: str = ""
) -> str:
    """An HTML table under a title, and above any note."""

    def row(tag: str, cells: Sequence[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text(c))}</{tag}>" for c in cells) + "</tr>"

    head = f"<thead>{row('th', header)}</thead>" if header else ""
    foot = note and f"<p><i>{escape(note)}</i></p>"
    body = "".join(row("td", cells) for cells in rows)
    return f"<p><b>{escape(title)}</b></p><table>{head}<tbody>{body}</tbody></table>{foot}"


def in_live_notebook() -> bool:
    """Whether a person is running this cell. papermill and nbval do not accept keyboard input."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel"):
        return False
    return bool(shell.kernel.get_parent().get("content", {}).get("allow_stdin"))  # type: ignore


@contextmanager
def progress_bar(total: float | None, unit: str, show: bool | None) -> Iterator[Any]:
    """A bar. By default it appears after a second, in a terminal or a live notebook only."""
    if threading.current_thread() is not threading.main_thread() and not show:
        show = False  # Work behind the scenes keeps quiet.
    if in_live_notebook():
        from tqdm.auto import tqdm

        disable = show is False
    else:
        from tqdm import tqdm  # type: ignore

        disable = None if show is None else not show  # type: ignore
    look: dict[str, Any] = {"unit": unit, "unit_scale": (total or 0) > 1e4, "leave": bool(show)}
    done = threading.Event()
    with tqdm(total=total, disable=disable, delay=0 if show else 1, miniters=0, **look) as bar:

        def keep_alive() -> None:
            """The clock runs even during one long piece of work."""
            while not done.wait(1):
                bar.update(0)

        if not bar.disable:
            threading.Thread(target=keep_alive, daemon=True).start()
        try:
            yield bar
        finally:
            done.set()


def warn(message: str) -> None:
    """A warning that points at the user's own line, however deep in the package it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("kvwave_nb."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
