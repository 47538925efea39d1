"""The cells of a layered rod: how many in each layer, where they lie, and means over them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._support.types import Array, Field
from ..model import inputs
from ..model.problem import Problem, check_problem

MAX_CELLS = 2_000_000

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells of equal width within each layer.

    Integrals are taken over half cells, from which the control volumes of both meshes are built.
    """

    problem: Problem
    cells: tuple[int, ...]

    @cached_property
    def h(self) -> Array:
        """The width of each cell."""
        widths = np.array([layer.width for layer in self.problem.layers])
        return np.repeat(widths / self.cells, self.cells)

    @cached_property
    def edges(self) -> Array:
        """The cell edges, from 0 to L."""
        x = self.problem.interfaces
        parts = [np.linspace(x[j], x[j + 1], n, endpoint=False) for j, n in enumerate(self.cells)]
        return np.concatenate([*parts, x[-1:]])

    @cached_property
    def half_widths(self) -> Array:
        """The width of each half cell."""
        return np.repeat(self.h / 2, 2)

    @cached_property
    def half_centres(self) -> Array:
        """The middle of each half cell."""
        return (self.edges[:-1, None] + self.h[:, None] * [0.25, 0.75]).ravel()

    def half_means(self, name: str) -> Array:
        """The mean of "u0", "v0" or a coefficient over each half cell, exact to degree 9."""

        def means(value: Field, at: Callable[[Array], Array], halves: slice) -> Array:
            centres, widths = self.half_centres[halves], self.half_widths[halves]
            if isinstance(value, float):
                return np.full(len(centres), value)
            return at(centres[:, None] + widths[:, None] * _NODES / 2) @ _WEIGHTS / 2

        problem = self.problem
        if name in ("u0", "v0"):
            return means(getattr(problem, name), partial(problem.initial, name), slice(None))
        spans = pairwise(2 * np.cumsum([0, *self.cells]))
        parts = [
            means(getattr(layer, name), partial(problem.coefficient, name, j), slice(*span))
            for j, (layer, span) in enumerate(zip(problem.layers, spans, strict=True))
        ]
        return np.concatenate(parts)

    def means(self, name: str) -> Array:
        """Likewise over each cell."""
        halves = self.half_means(name)
        return (halves[::2] + halves[1::2]) / 2


def make_grid(problem: Problem, cells: Any) -> Grid:
    """The grid for one count per layer, or for one total to share out by travel time."""
    check_problem(problem)
    counts = inputs.cell_counts("cells", cells)
    if (counts if isinstance(counts, int) else sum(counts)) > MAX_CELLS:
        raise inputs.bad("cells", cells, f"the memory limit is {MAX_CELLS:,} cells; use fewer")
    if isinstance(counts, int):
        counts = _share(problem, counts)
    if len(counts) != (layers := len(problem.layers)):
        raise inputs.bad("cells", cells, f"give one count for each of {layers} layers, or a total")
    return Grid(problem, counts)


def _share(problem: Problem, total: int) -> tuple[int, ...]:
    """Share cells out so that a wave takes about as long to cross each one."""
    layers = len(problem.layers)
    probe = Grid(problem, (8,) * layers)
    crossing = probe.h * np.sqrt(probe.means("density") / probe.means("stiffness"))
    travel = crossing.reshape(layers, -1).sum(axis=1)
    least = np.array([1 if layer.viscosity == 0 else 2 for layer in problem.layers])
    if total < least.sum():
        raise inputs.bad("cells", total, f"these layers need at least {least.sum()} cells")
    ideal = total * travel / travel.sum()
    counts = np.maximum(least, np.floor(ideal).astype(int))
    while counts.sum() < total:
        counts[np.argmax(ideal - counts)] += 1
    while counts.sum() > total:
        counts[np.argmax(np.where(counts > least, counts / ideal, 0))] -= 1
    return tuple(counts.tolist())
