"""Animate the snapshots of a run, in a notebook or as a GIF file."""

import math
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .._support import files
from ..model import inputs
from ..solver.results import Run
from .motion import largest_magnitude, profile

#: More frames would look smoother, but would be slow to draw and too large for a notebook.
MAX_FRAMES = 300
_DPI = 100
#: The position of the axes as (left, bottom, width, height). A membrane also needs a colour bar.
_ROD_BOX = (0.14, 0.2, 0.83, 0.66)
_MEMBRANE_BOX = (0.14, 0.2, 0.78, 0.66)
#: A GIF stores the duration of a frame in ticks of 1/100 s. Browsers slow down any frame that is
#: shorter than two ticks.
_TICKS_PER_SECOND = 100
_MIN_TICKS = 2
#: The writer rounds a duration down, so this fraction of a tick is added to absorb rounding error.
_TICK_MARGIN = 1e-6


class SnapshotFigure:
    """A figure that shows one snapshot at a time. It is not registered with pyplot."""

    def __init__(self, run: Run, size: tuple[float, float] = (6, 2.6)) -> None:
        self.run = run
        self.figure = Figure(figsize=size, dpi=_DPI)
        FigureCanvasAgg(self.figure)
        amplitude = largest_magnitude(run.u)
        if run.y is None:
            self.ax = profile(run, self.figure.add_axes(_ROD_BOX))
            self.ax.set(ylim=(-1.1 * amplitude, 1.1 * amplitude), ylabel="$u$")
        else:
            self.figure.set_figheight(4)
            self.ax = profile(run, self.figure.add_axes(_MEMBRANE_BOX), vmax=amplitude)

    def show(self, j: int) -> list[Artist]:
        """Display snapshot j, and return an empty list of artists for `FuncAnimation`."""
        if self.run.y is None:
            self.ax.lines[-1].set_ydata(self.run.u[j])
        else:
            self.ax.collections[0].set_array(self.run.u[j])
        remark = ": not known to 10%" if np.isnan(self.run.u[j]).any() else ""
        # With a given y, matplotlib does not measure the whole axes again to place the title.
        self.ax.set_title(f"t = {self.run.snapshot_t[j]:.4g}{remark}", y=1)
        return []


class _Animation(FuncAnimation):
    """An animation that a notebook displays as a JavaScript player."""

    def _repr_html_(self) -> str:
        return self.to_jshtml()

    def __del__(self) -> None:
        """Suppress matplotlib's warning about an animation that was never rendered."""


def animate(run: Run, path: str | PathLike[str] | None = None, *, fps: int = 20) -> FuncAnimation:
    """Implement `Run.animate`, using at most `MAX_FRAMES` evenly selected snapshots."""
    fps = inputs.count("fps", fps)
    if path is not None and Path(path).suffix.lower() != ".gif":
        raise inputs.invalid("path", str(path), "give a name that ends in .gif")
    snapshot = SnapshotFigure(run)
    count = min(len(run.u), MAX_FRAMES)

    def make_animation(frames: int) -> _Animation:
        shown = np.linspace(0, len(run.u) - 1, frames).round().astype(int)
        return _Animation(snapshot.figure, snapshot.show, shown.tolist(), interval=1000 / fps)

    if path is not None:
        ticks = max(_MIN_TICKS, math.ceil(_TICKS_PER_SECOND / fps))  # The duration of one frame.
        # If that is longer than 1 / fps, frames are dropped to preserve the total duration.
        frames = max(1, round(count * _TICKS_PER_SECOND / (fps * ticks)))
        writer = PillowWriter(_TICKS_PER_SECOND / (ticks + _TICK_MARGIN))  # type: ignore[arg-type]
        with files.replacing(path) as temporary:
            make_animation(frames).save(temporary, writer=writer, dpi=_DPI)
    return make_animation(count)
