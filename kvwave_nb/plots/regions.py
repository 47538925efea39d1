"""Find and mark the damped regions of a problem: intervals of x, or outlines on a membrane."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._support.types import Array
from ..model import arguments
from ..model.problem import Problem
from ..model.sampling import layer_interpolant

#: The matplotlib properties of a damped region, and those of its outline.
SHADE: dict[str, Any] = {"color": "#E69F00", "alpha": 0.2, "linewidth": 0}
_OUTLINE: dict[str, Any] = {"colors": "#8A5F00", "linewidths": 0.9}

#: The number of points across a layer, and along each side of a membrane. More would enlarge the
#: files without a visible difference.
_LAYER_POINTS = 201
_MAP_POINTS = 400
#: An outline is the contour at this fraction of the coefficient's range above its minimum. It is
#: not zero, so that a damper with long tails, or on a damped background, also has an outline.
_OUTLINE_LEVEL = 0.02


def damped_intervals(problem: Problem, name: str) -> list[tuple[float, float]]:
    """Return the intervals on which the coefficient `name`, "viscosity" or "friction", is positive.

    Layers in which the coefficient depends on y are skipped.
    """
    intervals: list[tuple[float, float]] = []
    for j, (start, end) in enumerate(pairwise(problem.interfaces)):
        if arguments.depends_on_y(getattr(problem.layers[j], name)):
            continue
        try:
            uniform = np.linspace(start, end, _LAYER_POINTS)
            edges = np.union1d(layer_interpolant(problem, name, j).edges, uniform)
            damped = problem.coefficient(name, j, (edges[:-1] + edges[1:]) / 2) > 0
        except ValueError:  # A loaded run lacks its Python functions, so shade the whole layer.
            edges = np.array([start, end])
            damped = np.array([True])
        changes = edges[np.diff(damped, prepend=False, append=False)]
        intervals += zip(changes[::2], changes[1::2], strict=True)
    return intervals


def draw_rod(problem: Problem, ax: Axes) -> Axes:
    """Set the x axis to the extent of the rod, and shade the intervals that have viscosity."""
    for interval in damped_intervals(problem, "viscosity"):
        ax.axvspan(*interval, **SHADE)
    ax.set(xlim=(0, problem.length), xlabel="$x$")
    return ax


def layer_grid(problem: Problem, j: int) -> tuple[Array, Array]:
    """Return the x and y coordinates of a uniform plotting grid on layer j of a membrane."""
    count = 2 + int(_MAP_POINTS * problem.layers[j].width / problem.length)
    x = np.linspace(problem.interfaces[j], problem.interfaces[j + 1], count)
    return x, np.linspace(0, problem.height or 0, _MAP_POINTS)


def mark_dampers(problem: Problem, ax: Axes) -> None:
    """Shade the damped regions of a membrane, and outline those that depend on y."""
    for name in ("viscosity", "friction"):
        for span in damped_intervals(problem, name):
            ax.axvspan(*span, **SHADE)
        for j, layer in enumerate(problem.layers):
            if arguments.depends_on_y(getattr(layer, name)):
                _outline(problem, name, j, ax)
    ax.set(xlim=(0, problem.length), ylim=(0, problem.height), aspect="equal")
    ax.set(xlabel="$x$", ylabel="$y$")


def _outline(problem: Problem, name: str, j: int, ax: Axes) -> None:
    """Shade and outline the region of layer j in which the coefficient `name` is significant."""
    x, y = layer_grid(problem, j)
    inside = x.clip(np.nextafter(x[0], np.inf), np.nextafter(x[-1], -np.inf))
    c = problem.coefficient(name, j, inside, y[:, None])
    if not c.any():
        return
    damped = c >= c.min() + _OUTLINE_LEVEL * np.ptp(c)
    # A border of undamped points closes the outline along the sides of the layer.
    field = np.pad(x, 1, mode="edge"), np.pad(y, 1, mode="edge"), np.pad(1.0 * damped, 1)
    ax.contourf(*field, levels=[0.5, 1], colors=SHADE["color"], alpha=SHADE["alpha"])
    ax.contour(*field, levels=[0.5], **_OUTLINE)
