"""What every notebook shares: checked parameters, the style, and the files that it may write."""

import csv
import io
import json
import math
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import display, files
from .._version import __version__
from . import parameters

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULTS = "results.json"
_PACKAGES = ("matplotlib", "numba", "numpy", "pandas", "scipy")


class Page:
    """A notebook at work. Make it just after the parameters cell, from `globals()`.

    `p` holds the parameters in clean form. Nothing is written unless `output_dir` is set.
    """

    def __init__(self, name: str, namespace: Mapping[str, Any]) -> None:
        from ..plots import use_style

        self.name, self.parameters = name, parameters.read(namespace)
        folder = self.parameters.pop("output_dir", None)
        self.folder = None if folder is None else Path(folder).expanduser()
        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)
            read_results(self.folder)
        self.p = SimpleNamespace(**self.parameters)
        self._entry: dict[str, Any] = {"parameters": self.parameters, "figures": [], "results": {}}
        use_style()

    def save(self, figure: "Figure", name: str = "") -> None:
        """Write a figure as PNG and PDF, and its curves as CSV."""
        if self.folder is None:
            return
        stem = f"{self.name}_{name}" if name else self.name
        for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            with files.replacing(self.folder / f"{stem}.{suffix}") as scratch:
                figure.savefig(scratch, metadata=metadata)
            figure.set_layout_engine("none")  # Laying out once is enough, and it is slow.
        table = io.StringIO()
        header = ("panel", "curve", "x", "y", "z")
        csv.writer(table, lineterminator="\n").writerows([header, *_points(figure)])
        files.write(self.folder / f"{stem}.csv", table.getvalue().encode())
        self._entry["figures"] = sorted({*self._entry["figures"], stem})
        self.record()

    def record(self, **results: Any) -> None:
        """Add numbers, or tables of them, to this notebook's entry in results.json."""
        if self.folder is not None:
            self._entry["results"].update(results)
            versions = {"kvwave-nb": __version__} | {name: version(name) for name in _PACKAGES}
            entry = _plain(self._entry | {"versions": versions})
            write_results(self.folder, read_results(self.folder) | {self.name: entry})


def read_results(folder: Path) -> dict[str, Any]:
    """The entries in a folder's results.json, by notebook."""
    path = folder / RESULTS
    try:
        entries = json.loads(path.read_bytes()) if path.exists() else {}
        if not all("versions" in entry for entry in entries.values()):
            raise TypeError
    except (ValueError, TypeError, AttributeError):
        raise ValueError(f"{path} was not written by kvwave: move it, or write elsewhere") from None
    return entries


def write_results(folder: Path, entries: Mapping[str, Any]) -> None:
    """Replace a folder's results.json."""
    text = json.dumps(dict(sorted(entries.items())), indent=1, allow_nan=False)
    files.write(folder / RESULTS, f"{text}\n".encode())


def _plain(value: Any) -> Any:
    """A value as strict JSON, where a number that is not finite is null."""
    if hasattr(value, "to_dict"):  # a DataFrame: by row name, or else as a list of rows
        value = value.to_dict("index" if value.index.inferred_type == "string" else "records")
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return display.text(value) if callable(value) else value


def _points(figure: "Figure") -> Iterator[tuple[str, ...]]:
    """The plotted curves and maps. Space-time pictures are too large: see `Run.save`."""
    for ax in figure.axes:
        if not (panel := ax.get_title("left")):
            continue  # a colour bar
        panel = panel[1] if panel.startswith("(") else "a"
        for line in ax.lines:
            if line.get_transform() == ax.transData:
                curve = str(line.get_label()).lstrip("_")
                yield from (
                    (panel, curve, f"{x:.10g}", f"{y:.10g}", "")
                    for x, y in np.asarray(line.get_xydata())
                )
        for image in ax.collections:
            if hasattr(image, "get_coordinates") and not image.get_rasterized():
                corners = image.get_coordinates()
                centres = (corners[:-1, :-1] + corners[1:, 1:]).reshape(-1, 2) / 2
                values: Any = np.ma.filled(np.ma.asarray(image.get_array()).ravel(), np.nan)
                for (x, y), z in zip(centres, values, strict=True):
                    yield panel, "map", f"{x:.10g}", f"{y:.10g}", f"{z:.10g}"
