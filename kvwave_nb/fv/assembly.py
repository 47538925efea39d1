"""The semi-discrete system M U'' + D U' + K U = F, on either mesh.

The rod becomes a chain of nodes joined by links. The n unknowns are nodes 1 to n; nodes 0 and
n + 1 are walls, whose motion is prescribed. A free end is a wall on a link of weight zero.

A membrane has the five-point matrices K2 = My (x) K + Ky (x) diag(k), and likewise D2. A sine
transform in y splits them into one rod for each transverse mode, with K + mu^2 diag(k) and
D + mu^2 diag(eta).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._support.types import Array
from ..model import fields, inputs
from ..model.pieces import Pieces, rule
from ..model.problem import Driven, Layer, Problem, is_held, resistance
from ..model.sampling import data_parts
from .mesh import Grid, make_grid

MESHES = ("cell", "vertex")
MAX_MEMBRANE = 20_000_000  #: cells


@dataclass(frozen=True, eq=False)
class System:
    """A problem on a mesh. `M`, `D` and `K` are sparse matrices on the unknowns at `x`.

    A membrane's unknowns are numbered row by row, as in `run.u[j].ravel()`.
    """

    grid: Grid
    mesh: str
    x: Array  #: positions of the unknowns
    owner: Array  #: per half cell: the node whose control volume it belongs to
    volume: Array  #: per node, walls included
    mass: Array  #: per node
    friction: Array  #: per node, dashpots included
    stiffness: Array  #: per link; link j joins nodes j and j + 1
    viscosity: Array  #: per link
    spring: Array  #: per node: the integral of k, by which a membrane's rows pull on each other
    shear: Array  #: likewise of eta
    across: "System | None" = None  #: a membrane's mesh in y, as that of a unit rod

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A rod pickled by the first release lacks what only a membrane needs."""
        vars(self).update(dict.fromkeys(("spring", "shear"), 0 * state["mass"]) | state)

    @property
    def y(self) -> Array | None:
        """The positions of a membrane's rows of unknowns."""
        return self.across.x if self.across else None

    @cached_property
    def mu2(self) -> Array:
        """The squared wavenumber of each transverse mode. A rod has one mode, with none."""
        if not self.across:
            return np.zeros(1)
        h, m = self.across.grid.h, np.arange(1, len(self.across.x) + 1)
        return (2 / h[0] * np.sin(m * np.pi / (2 * len(h)))) ** 2

    def to_modes(self, values: Array, back: bool = False) -> Array:
        """The sine transform over the rows (axis -2), scaled so that the modes' energies add up."""
        if not self.across:
            return values
        from scipy import fft

        transform, kind = fft.idst if back else fft.dst, 2 if self.mesh == "cell" else 1
        result = transform(values, kind, axis=-2, norm="ortho", workers=-1, overwrite_x=True)
        result *= self.across.grid.h[0] ** (-0.5 if back else 0.5)
        return result

    def _matrix(self, links: Array, diagonal: Any, sideways: Array) -> sparse.csr_array:
        matrix = _chain(links, diagonal)
        if self.across:
            matrix = sparse.kron(self.across.M, matrix, "csr")
            matrix += sparse.kron(self.across.K, sparse.diags_array(sideways[1:-1]), "csr")
        return matrix

    @property
    def M(self) -> sparse.csr_array:
        """The diagonal mass matrix."""
        rows = self.across.mass[1:-1] if self.across else [1]
        return sparse.diags_array(np.kron(rows, self.mass[1:-1]), format="csr")

    @property
    def K(self) -> sparse.csr_array:
        """The stiffness matrix."""
        return self._matrix(self.stiffness, 0.0, self.spring)

    @property
    def D(self) -> sparse.csr_array:
        """The damping matrix: viscosity, friction and dashpots."""
        return self._matrix(self.viscosity, self.friction[1:-1], self.shear)

    def of_mode(self, mode: int) -> tuple[Array, Array]:
        """Dense D and K of one transverse mode."""
        friction, spring = self.friction + self.mu2[mode] * self.shear, self.mu2[mode] * self.spring
        D, K = (
            np.diag(c[:-1] + c[1:] + own[1:-1]) - np.diag(c[1:-1], 1) - np.diag(c[1:-1], -1)
            for c, own in ((self.viscosity, friction), (self.stiffness, spring))
        )
        return D, K

    @cached_property
    def stability_limit(self) -> float:
        """The longest stable explicit step, 2 / sqrt(lambda_max(M^-1 K)), whatever D."""
        k, m = self.stiffness, self.mass[1:-1]
        diagonal = (k[:-1] + k[1:] + self.mu2[-1] * self.spring[1:-1]) / m
        beside = -k[1:-1] / np.sqrt(m[:-1]) / np.sqrt(m[1:])
        if (scale := diagonal.max()) == 0:
            return np.inf
        top = linalg.eigvalsh_tridiagonal(
            diagonal / scale, beside / scale, select="i", select_range=(len(m) - 1,) * 2
        )
        return float(2 / np.sqrt(top[0] * scale))

    def l2_norm(self, u: Array) -> Array:
        """sqrt(sum of h_i U_i^2), along the last axis; for a membrane, over the last two."""
        squares = np.square(u) @ self.volume[1:-1]
        return np.sqrt(squares @ self.across.volume[1:-1] if self.across else squares)

    def h1_norm(self, u: Array) -> Array:
        """sqrt(U.K.U), likewise: the paper's H1 semi-norm, weighted by stiffness."""
        squares = np.square(np.diff(u, prepend=0, append=0)) @ self.stiffness
        if self.across:
            sideways = self.across.h1_norm(np.swapaxes(u, -1, -2)) ** 2 @ self.spring[1:-1]
            squares = squares @ self.across.volume[1:-1] + sideways
        return np.sqrt(squares)

    def initial(self, name: str) -> Array:
        """The data "u0" or "v0" at every node: cell means, or point values on the vertex mesh.

        A membrane has a row of them for each y.
        """
        problem, parts = self.grid.problem, data_parts(self.grid.problem, name)
        order = 5 if len(self.mass) * len(self.mu2) < 50_000 else 2  # Two points then suffice.
        x, in_x = self._sampler(name, parts["x"], order)
        if self.across:
            y, in_y = self.across._sampler(name, parts["y"], order)
            blocks = np.array_split(y[:, None], min(len(y), 1 + len(x) * len(y) // 50_000))
            values = in_y[1:-1] @ np.vstack(
                [(in_x @ problem.initial(name, x, b).T).T for b in blocks]
            )
        else:
            values = in_x @ problem.initial(name, x)
        values[..., [0, -1]] = 0
        return values

    def _sampler(
        self, name: str, parts: list[Pieces], order: int
    ) -> tuple[Array, sparse.csr_array]:
        """Points, and the matrix that takes a function's values there to the nodes."""
        grid, nodes = self.grid, np.arange(len(self.mass) + 1)
        if self.mesh == "cell":
            gauss = rule(grid.edges, parts, order)
            x, weights, node = gauss.x, gauss.weights, gauss.owner + 1
        else:
            # Each half cell brings its own one-sided value, in case the data jump at the vertex.
            nudge, half = 4 * np.spacing(grid.edges[-1]), np.arange(len(self.owner))
            sides = np.column_stack([grid.edges[:-1] + nudge, grid.edges[1:] - nudge]).ravel()
            x, weights = sides, np.ones(len(half))
            if not any(len(part.breaks) for part in parts):
                x = grid.edges[(half + 1) // 2].clip(nudge, grid.edges[-1] - nudge)
            rough = np.any([part.rough(grid.edges, 1) for part in parts], axis=0).repeat(2)
            if name == "v0" and rough.any():  # A narrow blow keeps its momentum, wherever it falls.
                gauss = rule(grid.half_edges, parts, 1)
                half, weights = gauss.owner, gauss.weights
                x = np.where(rough[half], gauss.x, x[half])
            node = self.owner[half]
            weights = (
                weights * (grid.half_widths * grid.half_means("density"))[half] / self.mass[node]
            )
        new = np.diff(x, prepend=-1) != 0  # Each point is evaluated once.
        return x[new], sparse.csr_array((weights, np.cumsum(new) - 1, np.searchsorted(node, nodes)))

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


def assemble(problem: Problem, cells: Any, *, mesh: str = "cell", rows: Any = None) -> System:
    """Discretise in space, on the paper's cell-centred mesh or on the vertex-centred one.

    `rows` is a membrane's number of cells in y; by default its cells are about square.
    """
    mesh = inputs.choice("mesh", mesh, MESHES)
    grid = make_grid(problem, cells)
    across = _across(grid, mesh, rows)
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

    names = ("density", "friction", "stiffness", "viscosity")
    mass, friction, spring, shear = (lump(grid.half_means(name)) for name in names)
    friction[1] += resistance(problem.left)
    friction[-2] += resistance(problem.right)
    return System(grid, mesh, x, owner, lump(1.0), mass, friction, k, d, spring, shear, across)


def _across(grid: Grid, mesh: str, rows: Any) -> System | None:
    height, cells = grid.problem.height, len(grid.h)
    if not height:
        if rows is not None:
            raise inputs.bad("rows", rows, "only a membrane has rows; give the Problem a height")
        return None
    square = max(round(cells * height / grid.edges[-1]), 8)
    count = square if rows is None else inputs.count("rows", rows, 2)
    if count * cells > MAX_MEMBRANE:
        raise inputs.bad(
            "rows", count, f"with {cells:,} cells in x that passes the limit of {MAX_MEMBRANE:,} "
            "cells in all; use fewer of either",
        )  # fmt: skip
    return assemble(Problem([Layer(height)]), count, mesh=mesh)


def _in_series(c: Array, left: bool, right: bool) -> Array:
    """Link weights from c / h per cell: two half cells in series, or one at a held wall."""
    with np.errstate(divide="ignore", over="ignore"):
        inner = 2 / (1 / c[:-1] + 1 / c[1:])
    return np.concatenate([[2 * c[0] * left], inner, [2 * c[-1] * right]])


def _chain(links: Array, diagonal: Any) -> sparse.csr_array:
    bands = [-links[1:-1], links[:-1] + links[1:] + diagonal, -links[1:-1]]
    return sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(len(links) - 1,) * 2, format="csr")
