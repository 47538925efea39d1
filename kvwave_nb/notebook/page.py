"""What every notebook shares: checked parameters, the style, and the files that it may write."""

import re
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from .._support import display, files
from .._version import __version__
from ..model import inputs
from . import catalogue, context, curves, parameters
from .results import Rounding, flatten, plain, read_results, write_results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PACKAGES = ("matplotlib", "numba", "numpy", "pandas", "scipy")


class Page:
    """A notebook at work. Make it just after the parameters cell, from `globals()`.

    `p` holds the parameters in clean form. Nothing is written unless `output_dir` is set. The
    files are called by `name`; None takes the name of the notebook's own file.
    """

    def __init__(self, name: str | None, namespace: Mapping[str, Any]) -> None:
        from ..plots import use_style

        path = context.path(namespace)
        self.name = name or (path.stem if path else "my_problem")
        if not re.fullmatch(r"[^/\\]+", self.name):
            raise inputs.bad("name", name, "give a name for the files, not a path")
        values, defaults = context.parameters(namespace)
        if name in catalogue.COLLECTION:
            values |= {k: namespace[k] for k in catalogue.checked_names(name, {}) if k in namespace}
        self.parameters = parameters.clean(
            values, defaults, catalogue.checked_names(self.name, values)
        )
        folder = self.parameters.pop("output_dir", None)
        self.folder = None if folder is None else Path(folder).expanduser()
        if self.folder:
            self._check_place(self.folder, path, name)
            self.folder.mkdir(parents=True, exist_ok=True)
            read_results(self.folder)
        self.p = SimpleNamespace(**self.parameters)
        self._entry: dict[str, Any] = {
            "parameters": plain(self.parameters, "parameters", display.text),
            "figures": [],
            "results": {},
            "comparison": {"rounding": [], "figures": {}},
        }
        use_style()

    def _check_place(self, folder: Path, path: Path | None, name: str | None) -> None:
        """Keep a user's own work out of the committed figures, and from under a borrowed name."""
        ours = catalogue.FOLDER / f"{self.name}.ipynb"
        if folder.resolve() == catalogue.FIGURES:
            same = self.name in catalogue.COLLECTION and path in (None, ours)
            if same:
                own = catalogue.defaults(ours)
                own = parameters.clean(own, {}, catalogue.checked_names(self.name, own))
            if not same or own != self.parameters | {"output_dir": None}:
                remedy = "it is kept for the unchanged figures; choose another folder"
                raise inputs.bad("output_dir", str(folder), remedy)
        if name is None and path is None:
            display.warn(
                f"the notebook's file name is unknown here, so its files are called {self.name}; "
                "give Page a name"
            )
        elif path and name in catalogue.COLLECTION and path.stem != name:
            display.warn(
                f'{path.name} writes its files as {name}; change "{name}" in Page(...) to None '
                "to use its own name"
            )

    def save(self, figure: "Figure", name: str = "") -> None:
        """Write a figure as PNG and PDF, and its curves as CSV."""
        if self.folder is None:
            return
        stem = f"{self.name}_{name}" if name else self.name
        for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            with files.replacing(self.folder / f"{stem}.{suffix}") as scratch:
                figure.savefig(scratch, metadata=metadata)
            figure.set_layout_engine("none")  # Laying out once is enough, and it is slow.
        files.write(self.folder / f"{stem}.csv", curves.table(figure).encode())
        self._entry["figures"] = sorted({*self._entry["figures"], stem})
        self._entry["comparison"]["figures"][stem] = curves.hints(figure)
        self.record()

    def record(self, **results: Any) -> None:
        """Add numbers, or tables of them, to this notebook's entry in results.json.

        Wrap a number that is only rounding noise in `Rounding`, so that a check passes over it.
        """
        self._entry["results"] |= plain(results, "")
        noise = self._entry["comparison"]["rounding"]
        noise[:] = [
            k for k, v in flatten(self._entry["results"]).items() if isinstance(v, Rounding)
        ]
        if self.folder is not None:
            entry = self._entry | {"versions": _versions()}
            write_results(self.folder, read_results(self.folder) | {self.name: entry})


@cache
def _versions() -> dict[str, str]:
    return {"kvwave-nb": __version__} | {name: version(name) for name in _PACKAGES}
