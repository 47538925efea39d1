"""What every notebook shares: checked parameters, the style, and the files that it may write."""

import re
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from .._support import display, files
from .._support.types import Json
from .._version import __version__
from ..model import inputs
from . import catalogue, context, curves, parameters
from .parameters import Values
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

        values, defaults = _find_parameters(name, namespace)
        checked = catalogue.checked_names(self.name, values)
        self.parameters = parameters.clean(values, defaults, checked)
        output_dir = self.parameters.pop("output_dir", None)
        self.p = SimpleNamespace(**self.parameters)

        self.folder = None if output_dir is None else Path(output_dir).expanduser()
        if self.folder:
            if self.folder.resolve() == catalogue.FIGURES and not self._is_unchanged(path):
                remedy = "it is kept for the unchanged figures; choose another folder"
                raise inputs.bad("output_dir", str(self.folder), remedy)
            self._warn_of_name(name, path)
            self.folder.mkdir(parents=True, exist_ok=True)
            read_results(self.folder)  # refuses a results.json that is not ours

        self._entry: Json = {
            "parameters": plain(self.parameters, "parameters", display.text),
            "figures": [],
            "results": {},
            "comparison": {"rounding": [], "figures": {}},
        }
        use_style()

    def _is_unchanged(self, path: Path | None) -> bool:
        """Whether this is a notebook of the collection, with its own parameters."""
        ours = catalogue.FOLDER / f"{self.name}.ipynb"
        if self.name not in catalogue.COLLECTION or path not in (None, ours):
            return False
        defaults = catalogue.defaults(ours)
        defaults = parameters.clean(defaults, {}, catalogue.checked_names(self.name, defaults))
        return defaults == self.parameters | {"output_dir": None}

    def _warn_of_name(self, name: str | None, path: Path | None) -> None:
        """If the files will bear a made-up name, or one borrowed from the collection."""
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
        with files.replacing(self.folder / f"{stem}.png") as scratch:
            figure.savefig(scratch)
        figure.set_layout_engine("none")  # Laying out once is enough, and it is slow.
        with files.replacing(self.folder / f"{stem}.pdf") as scratch:
            figure.savefig(scratch, metadata={"CreationDate": None})
        files.write(self.folder / f"{stem}.csv", curves.table(figure).encode())
        self._entry["figures"] = sorted({*self._entry["figures"], stem})
        self._entry["comparison"]["figures"][stem] = curves.hints(figure)
        self.record()

    def record(self, **results: object) -> None:
        """Add numbers, or tables of them, to this notebook's entry in results.json.

        Wrap a number that is only rounding noise in `Rounding`, so that a check passes over it.
        """
        self._entry["results"] |= plain(results, "")
        values = flatten(self._entry["results"])
        noise = [place for place, value in values.items() if isinstance(value, Rounding)]
        self._entry["comparison"]["rounding"] = noise
        if self.folder is not None:
            entry = self._entry | {"versions": _versions()}
            write_results(self.folder, read_results(self.folder) | {self.name: entry})


def _find_parameters(name: str | None, namespace: Mapping[str, Any]) -> context.Found:
    """Those that the kernel shows and, for a page of the collection, those that it always has."""
    found = context.parameters(namespace)
    values: Values = {}
    for key, value in found.values.items():
        if not isinstance(value, Page):  # left by an earlier run of the cell
            values[key] = value
    if name in catalogue.COLLECTION:
        for key in catalogue.checked_names(name, {}) & namespace.keys():
            values[key] = namespace[key]
    return context.Found(values, found.defaults)


@cache
def _versions() -> dict[str, str]:
    return {"kvwave-nb": __version__} | {name: version(name) for name in _PACKAGES}
