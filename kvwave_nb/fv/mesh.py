"""The cells of a layered rod: how many in each layer, where they lie, and means over them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._support.types import Array
from ..model import inputs
from ..model.frozen import frozen
from ..model.pieces import rule
from ..model.problem import Problem
from ..model.sampling import along, coefficient_at, in_layer

MAX_CELLS = 2_000_000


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
    def half_edges(self) -> Array:
        """The cell edges, with the centres between them."""
        return np.append(self.edges[:-1, None] + self.h[:, None] * [0, 0.5], self.edges[-1])

    @cached_property
    def crossings(self) -> Array:
        """The time that a wave takes to cross each cell."""
        return self.h * np.sqrt(self.means("density") / self.means("stiffness"))

    @cached_property
    def _halves(self) -> dict[str, Array]:
        return {}

    def half_means(self, name: str) -> Array:
        """The mean of a coefficient over each half cell."""
        if name not in self._halves:
            parts = []
            for j, (a, b) in enumerate(pairwise(2 * np.cumsum([0, *self.cells]))):
                if isinstance(value := getattr(self.problem.layers[j], name), float):
                    parts.append(np.full(b - a, value))
                else:
                    gauss = rule(self.half_edges[a : b + 1], [in_layer(self.problem, name, j)])
                    parts.append(gauss.means(self.problem.coefficient(name, j, gauss.x)))
            self._halves[name] = np.concatenate(parts)
        return self._halves[name]

    def means(self, name: str) -> Array:
        """Likewise over each cell."""
        halves = self.half_means(name)
        return (halves[::2] + halves[1::2]) / 2

    def stiffness(self) -> Array:
        """Of each cell. Where it jumps or varies fast inside one, the parts act in series."""
        k, pieces = self.means("stiffness"), along(self.problem, "stiffness")
        if not pieces.rough(self.edges, 1).any():
            return k
        gauss = rule(self.edges, [pieces])
        compliance = gauss.means(1 / coefficient_at(self.problem, "stiffness", gauss.x))
        return np.where(gauss.rough, 1 / compliance, k)


def make_grid(problem: Problem, cells: Any) -> Grid:
    """The grid for one count per layer, or for one total to share out by travel time."""
    problem = frozen(problem, data=False)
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
    travel = Grid(problem, (8,) * layers).crossings.reshape(layers, -1).sum(axis=1)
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
