"""A film of a run's snapshots."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .._support import files
from ..fv.run import Run
from ..model import inputs
from . import pictures

MAX_FRAMES = 300


class Stage:
    """A figure, outside pyplot's care, that shows one snapshot at a time."""

    def __init__(self, run: Run, size: tuple[float, float] = (6, 2.6)) -> None:
        self.run, self.figure = run, Figure(figsize=size, dpi=100)
        FigureCanvasAgg(self.figure)
        self.ax = pictures.profile(run, self.figure.add_axes((0.11, 0.2, 0.86, 0.66)))
        top = 1.1 * np.abs(run.u).max() or 1
        self.ax.set(ylim=(-top, top), ylabel="$u$")

    def show(self, j: int) -> list[Any]:
        """Turn to snapshot j."""
        self.ax.lines[-1].set_ydata(self.run.u[j])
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
    frames = np.linspace(0, len(run.u) - 1, min(len(run.u), MAX_FRAMES)).round().astype(int)
    film = _Film(stage.figure, stage.show, frames.tolist(), interval=1000 / fps)
    if path is not None:
        with files.replacing(path) as scratch:
            film.save(scratch, writer=PillowWriter(fps), dpi=100)
    return film
