"""A film of a run's snapshots."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .._support import files
from ..api.run import Run
from ..model import inputs
from . import pictures

MAX_FRAMES = 300


class Stage:
    """A figure, outside pyplot's care, that shows one snapshot at a time."""

    def __init__(self, run: Run, size: tuple[float, float] = (6, 2.6)) -> None:
        self.run, self.figure = run, Figure(figsize=size, dpi=100)
        FigureCanvasAgg(self.figure)
        ax = self.figure.add_axes((0.14, 0.2, 0.83 if run.y is None else 0.78, 0.66))
        top = np.abs(run.u).max(initial=0) or 1
        if run.y is None:
            self.ax = pictures.profile(run, ax)
            self.ax.set(ylim=(-1.1 * top, 1.1 * top), ylabel="$u$")
        else:
            self.figure.set_figheight(4)
            self.ax = pictures.profile(run, ax, vmax=top)

    def show(self, j: int) -> list[Any]:
        """Turn to snapshot j."""
        if self.run.y is None:
            self.ax.lines[-1].set_ydata(self.run.u[j])
        else:
            self.ax.collections[0].set_array(self.run.u[j])
        self.ax.set_title(f"t = {self.run.snapshot_t[j]:.4g}")
        return []


class _Film(FuncAnimation):
    def _repr_html_(self) -> str:
        return self.to_jshtml()

    def __del__(self) -> None:
        """Unlike matplotlib, do not warn of a film that was never played."""


def animate(run: Run, path: str | PathLike[str] | None = None, *, fps: Any = 20) -> FuncAnimation:
    """See `Run.animate`. More than `MAX_FRAMES` snapshots are thinned evenly."""
    fps = inputs.count("fps", fps)
    if path is not None and Path(path).suffix.lower() != ".gif":
        raise inputs.bad("path", str(path), "give a name that ends in .gif")
    stage = Stage(run)
    count = min(len(run.u), MAX_FRAMES)

    def film(frames: int) -> _Film:
        shown = np.linspace(0, len(run.u) - 1, frames).round().astype(int)
        return _Film(stage.figure, stage.show, shown.tolist(), interval=1000 / fps)

    if path is not None:
        # A GIF counts in hundredths of a second, and browsers slow down any frame under two.
        ticks = max(2, -(-100 // fps))
        with files.replacing(path) as scratch:
            writer = PillowWriter(100 / (ticks + 1e-6))  # type: ignore[arg-type]
            film(max(1, round(count * 100 / (fps * ticks)))).save(scratch, writer=writer, dpi=100)
    return film(count)
