"""The numbers behind a figure, as CSV."""

import csv
import io
import re
from collections.abc import Iterator
from string import ascii_lowercase
from typing import Any

import numpy as np

#: The `gid` of a curve that is only rounding noise.
ROUNDING = "rounding"


def _panels(figure: Any) -> Iterator[tuple[str, Any]]:
    """Each axes but the colour bars, under the letter in its title or else that of its place."""
    for i, ax in enumerate(ax for ax in figure.axes if ax.get_label() != "<colorbar>"):
        letter = re.match(r"\((\w)\)", ax.get_title("left") or ax.get_title())
        yield letter[1] if letter else ascii_lowercase[i % 26] * (1 + i // 26), ax


def _label(artist: Any) -> str:
    """An apostrophe keeps a spreadsheet from running a label as a formula."""
    label = str(artist.get_label()).lstrip("_")
    return f"'{label}" if label.lstrip().startswith(("=", "+", "-", "@")) else label


def _points(ax: Any) -> Iterator[tuple[Any, ...]]:
    """The curves, dots and maps. Rasterized pictures are too large: see `Run.save`."""
    for line in ax.lines:
        if line.get_transform() == ax.transData:
            label = _label(line)
            yield from ((label, x, y) for x, y in np.asarray(line.get_xydata()).tolist())
    for shapes in ax.collections:
        if hasattr(shapes, "get_coordinates") and not shapes.get_rasterized():
            corners = shapes.get_coordinates()
            centres = (corners[:-1, :-1] + corners[1:, 1:]).reshape(-1, 2) / 2
            values: Any = np.ma.filled(
                np.ma.asarray(shapes.get_array(), dtype=float).ravel(), np.nan
            )
            yield from (("map", x, y, z) for (x, y), z in zip(centres, values, strict=False))
        elif type(shapes).__name__ == "PathCollection":
            yield from (
                (_label(shapes), x, y) for x, y in np.ma.filled(shapes.get_offsets(), np.nan)
            )


def table(figure: Any) -> str:
    """Columns panel, curve, x, y and, for a map, z."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("panel", "curve", "x", "y", "z"))
    for panel, ax in _panels(figure):
        for label, *numbers in _points(ax):
            writer.writerow((panel, label, *(f"{v:.10g}" for v in numbers), "")[:5])
    return text.getvalue()


def hints(figure: Any) -> dict[str, list[Any]]:
    """What a comparison must know: the logarithmic axes, and the curves that are only noise.

    Each of those comes with its panel's place in the picture: left, bottom, right and top.
    """
    found: dict[str, list[Any]] = {"log": [], "rounding": []}
    for panel, ax in _panels(figure):
        scales = {"x": ax.get_xscale(), "y": ax.get_yscale()}
        found["log"] += [f"{panel}/{axis}" for axis, scale in scales.items() if scale != "linear"]
        box = [round(float(edge), 2) for edge in ax.get_position().extents]
        found["rounding"] += [
            [panel, _label(line), box] for line in ax.lines if line.get_gid() == ROUNDING
        ]
    return found
