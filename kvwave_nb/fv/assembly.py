"""The semi-discrete system M U'' + D U' + K U = F, on either mesh.

The rod becomes a chain of nodes joined by links. The n unknowns are nodes 1 to n; nodes 0 and
n + 1 are walls, whose motion is prescribed. A free end is a wall on a link of weight zero.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._support.types import Array
from ..model import fields, inputs
from ..model.problem import Driven, Problem, is_held, resistance
from ..model.sampling import along
from .mesh import Grid, make_grid

MESHES = ("cell", "vertex")


@dataclass(frozen=True, eq=False)
class System:
    """A problem on a mesh. `M`, `D` and `K` are sparse matrices on the unknowns at `x`."""

    grid: Grid
    mesh: str
    x: Array  #: positions of the unknowns
    owner: Array  #: per half cell: the node whose control volume it belongs to
    volume: Array  #: per node, walls included
    mass: Array  #: per node
    friction: Array  #: per node, dashpots included
    stiffness: Array  #: per link; link j joins nodes j and j + 1
    viscosity: Array  #: per link

    @property
    def M(self) -> sparse.csr_array:
        """The diagonal mass matrix."""
        return sparse.diags_array(self.mass[1:-1], format="csr")

    @property
    def K(self) -> sparse.csr_array:
        """The tridiagonal stiffness matrix."""
        return _chain(self.stiffness, 0.0)

    @property
    def D(self) -> sparse.csr_array:
        """The tridiagonal damping matrix: viscosity, friction and dashpots."""
        return _chain(self.viscosity, self.friction[1:-1])

    @cached_property
    def stability_limit(self) -> float:
        """The longest stable explicit step, 2 / sqrt(lambda_max(M^-1 K)), whatever D."""
        k, m = self.stiffness, self.mass[1:-1]
        diagonal, beside = (k[:-1] + k[1:]) / m, -k[1:-1] / np.sqrt(m[:-1]) / np.sqrt(m[1:])
        if (scale := diagonal.max()) == 0:
            return np.inf
        top = linalg.eigvalsh_tridiagonal(
            diagonal / scale, beside / scale, select="i", select_range=(len(m) - 1,) * 2
        )
        return float(2 / np.sqrt(top[0] * scale))

    def l2_norm(self, u: Array) -> Array:
        """sqrt(sum of h_i U_i^2), along the last axis."""
        return np.sqrt(np.square(u) @ self.volume[1:-1])

    def h1_norm(self, u: Array) -> Array:
        """sqrt(U.K.U), along the last axis: the paper's H1 semi-norm, weighted by stiffness."""
        return np.sqrt(np.square(np.diff(u, prepend=0, append=0)) @ self.stiffness)

    def initial(self, name: str) -> Array:
        """The data "u0" or "v0" at every node: cell means, or point values on the vertex mesh."""
        grid = self.grid
        if self.mesh == "cell":
            values = np.pad(grid.means(name), 1)
        else:
            # Each half cell brings its own one-sided value, in case the data jump at the vertex.
            nudge = 4 * np.spacing(grid.problem.length)
            sides = np.column_stack([grid.edges[:-1] + nudge, grid.edges[1:] - nudge]).ravel()
            point = grid.problem.initial(name, sides)
            if name == "v0":  # A narrow blow keeps its momentum, wherever it falls.
                rough = along(grid.problem, name).rough(grid.edges, 1).repeat(2)
                point = np.where(rough, grid.half_means(name), point) if rough.any() else point
            mass = grid.half_widths * grid.half_means("density")
            total = np.bincount(self.owner, mass * point, len(self.mass))
            values = total / np.where(self.mass > 0, self.mass, 1)
        values[[0, -1]] = 0
        return values

    def loads(self, t: Array) -> Array:
        """The source at every node (columns) at the instants t (rows)."""
        problem, x = self.grid.problem, self.grid.half_edges[:-1] + self.grid.half_widths / 2
        return self.lump(
            fields.evaluate("source", problem.source, problem.constants, x=x, t=t[:, None])
        )

    def lump(self, halves: Array) -> Array:
        """Integrals over the control volumes, from means over half cells along the last axis."""
        starts = np.flatnonzero(np.diff(self.owner, prepend=-1))
        nodes = np.zeros((*halves.shape[:-1], len(self.mass)))
        nodes[..., self.owner[starts]] = np.add.reduceat(
            halves * self.grid.half_widths, starts, axis=-1
        )
        return nodes

    def walls(self, t: Array) -> Array:
        """The displacement of the two walls (columns) at times t (rows)."""
        problem = self.grid.problem
        motions = [end.f if isinstance(end, Driven) else 0.0 for end in problem.ends]
        return np.column_stack(
            [fields.evaluate("Driven f", f, problem.constants, t=t) for f in motions]
        )


def assemble(problem: Problem, cells: Any, *, mesh: str = "cell") -> System:
    """Discretise in space, on the paper's cell-centred mesh or on the vertex-centred one."""
    mesh = inputs.choice("mesh", mesh, MESHES)
    grid = make_grid(problem, cells)
    left, right = map(is_held, problem.ends)
    halves = np.arange(2 * len(grid.h))
    viscosity = grid.means("viscosity")
    conductances = grid.stiffness() / grid.h, viscosity / grid.h
    if mesh == "cell":
        x, owner = grid.edges[:-1] + grid.h / 2, halves // 2 + 1
        k, d = (_in_series(c, left, right) for c in conductances)
        if (idle := (viscosity > 1e-9 * viscosity.max()) & (d[:-1] + d[1:] == 0)).any():
            raise inputs.bad(
                "cells",
                cells,
                f"the single viscous cell at x = {x[idle][0]:g} has no viscous neighbour and would "
                'not damp at all; give its layer at least 2 cells, or use mesh="vertex"',
            )
    else:
        x, owner = grid.edges[left : len(grid.edges) - right], (halves + 1) // 2 + (not left)
        k, d = (np.pad(c, (1 - left, 1 - right)) for c in conductances)
        if len(x) == 0:
            raise inputs.bad("cells", cells, "the vertex mesh needs at least 2 cells")

    def lump(density: Any) -> Array:
        return np.bincount(owner, density * grid.half_widths, len(x) + 2)

    friction = lump(grid.half_means("friction"))
    friction[1] += resistance(problem.left)
    friction[-2] += resistance(problem.right)
    return System(grid, mesh, x, owner, lump(1.0), lump(grid.half_means("density")), friction, k, d)


def _in_series(c: Array, left: bool, right: bool) -> Array:
    """Link weights from c / h per cell: two half cells in series, or one at a held wall."""
    with np.errstate(divide="ignore", over="ignore"):
        inner = 2 / (1 / c[:-1] + 1 / c[1:])
    return np.concatenate([[2 * c[0] * left], inner, [2 * c[-1] * right]])


def _chain(links: Array, diagonal: Any) -> sparse.csr_array:
    bands = [-links[1:-1], links[:-1] + links[1:] + diagonal, -links[1:-1]]
    return sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(len(links) - 1,) * 2, format="csr")
