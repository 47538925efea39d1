"""The numbers behind a figure, as CSV."""

import csv
import io
import re
from collections.abc import Iterator
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._support.types import Array, Json

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The `gid` of a curve that is only rounding noise.
ROUNDING = "rounding"
#: How matplotlib marks the axes of a colour bar.
_COLOUR_BAR = "<colorbar>"


class _Point(NamedTuple):
    curve: str
    x: float
    y: float
    z: float | None = None  #: on a map


def _panels(figure: "Figure") -> Iterator[tuple[str, "Axes"]]:
    """Each axes but the colour bars, under the letter in its title or else that of its place."""
    panels = [ax for ax in figure.axes if ax.get_label() != _COLOUR_BAR]
    for i, ax in enumerate(panels):
        lettered = re.match(r"\((\w)\)", ax.get_title("left") or ax.get_title())
        if lettered:
            yield lettered[1], ax
        else:
            laps, place = divmod(i, len(ascii_lowercase))  # After z come aa, bb, ...
            yield ascii_lowercase[place] * (1 + laps), ax


def _label(artist: "Artist") -> str:
    """An apostrophe keeps a spreadsheet from running a label as a formula."""
    label = str(artist.get_label()).lstrip("_")
    return f"'{label}" if label.lstrip().startswith(("=", "+", "-", "@")) else label


def _points(ax: "Axes") -> Iterator[_Point]:
    """The curves, dots and maps. Rasterized pictures are too large: see `Run.save`."""
    for line in ax.lines:
        if line.get_transform() == ax.transData:
            label = _label(line)
            for x, y in np.asarray(line.get_xydata()).tolist():
                yield _Point(label, x, y)
    shapes: Any  # This folder may not import matplotlib's classes to tell them apart.
    for shapes in ax.collections:
        if hasattr(shapes, "get_coordinates") and not shapes.get_rasterized():
            corners = shapes.get_coordinates()
            centres = (corners[:-1, :-1] + corners[1:, 1:]).reshape(-1, 2) / 2
            values: Array = np.ma.asarray(shapes.get_array(), dtype=float).ravel().filled(np.nan)
            for (x, y), z in zip(centres, values, strict=False):
                yield _Point("map", x, y, z)
        elif type(shapes).__name__ == "PathCollection":
            for x, y in np.ma.filled(shapes.get_offsets(), np.nan):
                yield _Point(_label(shapes), x, y)


def table(figure: "Figure") -> str:
    """Columns panel, curve, x, y and, for a map, z."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("panel", "curve", "x", "y", "z"))
    for panel, ax in _panels(figure):
        for point in _points(ax):
            z = "" if point.z is None else f"{point.z:.10g}"
            writer.writerow((panel, point.curve, f"{point.x:.10g}", f"{point.y:.10g}", z))
    return text.getvalue()


def hints(figure: "Figure") -> Json:
    """What a comparison must know: the logarithmic axes, and the curves that are only noise.

    Each of those comes with its panel's place in the picture: left, bottom, right and top.
    """
    logarithmic = []
    noise = []
    for panel, ax in _panels(figure):
        if ax.get_xscale() != "linear":
            logarithmic.append(f"{panel}/x")
        if ax.get_yscale() != "linear":
            logarithmic.append(f"{panel}/y")
        box = [round(float(edge), 2) for edge in ax.get_position().extents]
        for line in ax.lines:
            if line.get_gid() == ROUNDING:
                noise.append([panel, _label(line), box])
    return {"log": logarithmic, "rounding": noise}
