"""Five-point finite volumes for a membrane whose coefficients depend on x and y.

Nodes and faces are those of `fv/assembly.py`, along x and along y. The mass and the friction of a
node are the integrals of rho and gamma over its control volume. For c = k or c = eta, and cells of
width h across a face, the coefficient of the face is its length times

    mesh "vertex"    c / h, where c is the mean over the two half cells that the face crosses
    mesh "cell"      2 / (h_i / c_i + h_(i+1) / c_(i+1)), for the two half cells in series

Where k is discontinuous across a line x = const or y = const inside a cell, its harmonic mean is
used across that line, as on a rod. A coefficient of y alone therefore gives the matrices of
`separable.py`, with x and y exchanged.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._support.types import Array, Cells, Count, MeshName
from ..fv.assembly import System, assemble_rod, face_coefficients
from ..fv.mesh import cell_means
from ..fv.scheme import bilinear_form
from ..model import arguments
from ..model.piecewise import SMOOTH_RADIANS, PiecewiseChebyshev
from ..model.problem import COEFFICIENTS, Problem, dashpot_coefficient
from ..model.sampling import freeze
from ..model.slices import slice_field
from ..stepping.matrices import LANCZOS_RTOL, SparseSystem
from .means import QuarterMeans, quarter_means
from .system import MembraneSystem, assemble_column

#: The implicit scheme factorises all unknowns, and its factors grow faster than the mesh.
MAX_CELLS = 1_100_000
#: Up to this many unknowns, the stability limit is cheap enough to compute to a tight tolerance.
_TIGHT_RTOL, _MAX_TIGHT_UNKNOWNS = 1e-10, 5000
#: The points along each side of a layer from which its mean material is estimated.
_AVERAGING_POINTS = 16


class Faces(NamedTuple):
    """The face coefficients for k or for eta."""

    in_x: Array  #: [row of unknowns, face]
    in_y: Array  #: [face, column of unknowns]


class LayerCoefficient(NamedTuple):
    """A coefficient that depends on y, within one layer."""

    half_cells: slice  #: the layer's half cells in x
    slices: dict[str, list[PiecewiseChebyshev]]  #: interpolants along "x" and along "y"
    means: QuarterMeans

    @property
    def cells(self) -> slice:
        """The layer's cells in x."""
        return slice(self.half_cells.start // 2, self.half_cells.stop // 2)

    @property
    def edges(self) -> slice:
        """The edges of the layer's cells in x."""
        return slice(self.cells.start, self.cells.stop + 1)


@dataclass(frozen=True, eq=False, repr=False)
class GeneralSystem(MembraneSystem):
    """A membrane whose coefficients depend on y, discretised in space.

    The inherited fields belong to the problem that `_average_over_y` returns. It has the same mesh,
    initial conditions and source, and the same coefficients wherever they depend on x alone.
    """

    original: Problem

    @property
    def problem(self) -> Problem:
        return self.original

    @cached_property
    def layer_coefficients(self) -> dict[str, list[LayerCoefficient]]:
        """The layers in which each coefficient depends on y, by the name of the coefficient."""
        return {name: list(self._layer_coefficients(name)) for name in COEFFICIENTS}

    def _layer_coefficients(self, name: str) -> Iterator[LayerCoefficient]:
        """Compute the means of c and of c^2, or of k and of 1 / k, wherever they depend on y."""
        layer_starts = (2 * np.cumsum([0, *self.grid.cells])).tolist()
        problem, power = self.problem, -1 if name == "stiffness" else 2
        for j, value in enumerate(getattr(layer, name) for layer in problem.layers):
            if arguments.depends_on_y(value):
                start, stop = layer_starts[j : j + 2]
                edges = self.grid.half_edges[start : stop + 1], self.column.grid.half_edges
                box = problem.box | {"x": problem.interfaces[j : j + 2]}
                slices = slice_field(f"{name} of layers[{j}]", value, problem.constants, box).along
                means = quarter_means(partial(problem.coefficient, name, j), slices, *edges, power)
                yield LayerCoefficient(slice(start, stop), slices, means)

    def quarter_means(self, name: str) -> Array:
        """Return the means of a coefficient, with the shape (half cell in y, half cell in x)."""
        means = np.tile(self.grid.half_means(name), (2 * self.rows, 1))
        for layer in self.layer_coefficients[name]:
            means[:, layer.half_cells] = layer.means.of_c
        return means

    def _volume_integrals(self, name: str) -> Array:
        """Integrate a coefficient over the control volumes. The shape is (len(y), len(x))."""
        in_x = self.integrals(self.quarter_means(name))[:, 1:-1]
        return self.column.integrals(in_x.T)[:, 1:-1].T

    def faces(self, name: str) -> Faces:
        """Return the face coefficients for "stiffness" or "viscosity"."""
        means = self.quarter_means(name)
        along_x, along_y = cell_means(means), cell_means(means.T)
        if name == "stiffness":
            along_x[:] = self.grid.stiffness()
            for layer in self.layer_coefficients[name]:
                x_edges, y_edges = self.grid.edges[layer.edges], self.column.grid.edges
                transposed = QuarterMeans(*(array.T for array in layer.means))
                along_x[:, layer.cells] = _stiffness(layer.means, x_edges, layer.slices["x"])
                along_y[layer.half_cells] = _stiffness(transposed, y_edges, layer.slices["y"])
        return Faces(_faces(self, self.column, along_x), _faces(self.column, self, along_y).T)

    @cached_property
    def matrices(self) -> SparseSystem:
        """The matrices M, D and K. They are shared, so the public properties return copies."""
        friction = self._volume_integrals("friction")
        friction[:, 0] += dashpot_coefficient(self.problem.left) * self.column.volume[1:-1]
        friction[:, -1] += dashpot_coefficient(self.problem.right) * self.column.volume[1:-1]
        return SparseSystem(
            M=sparse.diags_array(self._volume_integrals("density").ravel(), format="csr"),
            D=_five_point(self.faces("viscosity"), friction),
            K=_five_point(self.faces("stiffness"), 0 * friction),
            rtol=_TIGHT_RTOL if friction.size <= _MAX_TIGHT_UNKNOWNS else LANCZOS_RTOL,
        )

    @property
    def M(self) -> sparse.csr_array:
        return self.matrices.M.copy()

    @property
    def D(self) -> sparse.csr_array:
        return self.matrices.D.copy()

    @property
    def K(self) -> sparse.csr_array:
        return self.matrices.K.copy()

    @cached_property
    def stability_limit(self) -> float:
        return self.matrices.stability_limit

    @property
    def verified_limit(self) -> float:
        return self.matrices.verified_limit

    def is_provably_stable(self, dt: float) -> bool:
        return self.matrices.is_provably_stable(dt)

    def h1_norm(self, u: Array) -> Array:
        """Return the discrete H1 seminorm over the last two axes, which are y and x."""
        flat = np.reshape(u, (-1, len(self.x) * len(self.y)))
        return np.sqrt(bilinear_form(flat, self.matrices.K, flat)).reshape(np.shape(u)[:-2])


def _stiffness(means: QuarterMeans, edges: Array, slices: list[PiecewiseChebyshev]) -> Array:
    """Return the mean of k over each cell along the last axis, for each line of half cells.

    The harmonic mean is taken in a cell that is rough along this axis, unless the interface curves.
    """
    rough = np.any([f.rough(edges, SMOOTH_RADIANS) for f in slices], axis=0)
    in_series = rough & (cell_means(1.0 * means.curved) == 0)
    return np.where(in_series, 1 / cell_means(means.of_power), cell_means(means.of_c))


def _faces(along: System, across: System, c: Array) -> Array:
    """Return face coefficients [line of unknowns, face], given c [line of half cells, cell]."""
    times_length = across.integrals(c.T)[:, 1:-1].T
    return face_coefficients(along.grid, along.mesh, times_length)


def _five_point(faces: Faces, diagonal: Array) -> sparse.csr_array:
    """Return the five-point matrix of some face coefficients, plus terms on the diagonal."""
    in_x, in_y = faces
    n = diagonal.size
    centre = diagonal + in_x[:, :-1] + in_x[:, 1:] + in_y[:-1] + in_y[1:]
    index = np.arange(n).reshape(diagonal.shape)
    first = np.append(index[:, :-1], index[:-1])
    second = np.append(index[:, 1:], index[1:])
    interior = np.append(in_x[:, 1:-1], in_y[1:-1])
    upper = sparse.csr_array((interior, (first, second)), shape=(n, n))
    matrix = sparse.csr_array(sparse.diags_array(centre.ravel()) - upper - upper.T)
    matrix.eliminate_zeros()
    return matrix


def _average_over_y(problem: Problem) -> Problem:
    """Replace each coefficient that depends on y by its approximate mean over its layer.

    These means serve only to divide a total number of cells among the layers.
    """
    assert problem.height
    points = (np.arange(_AVERAGING_POINTS) + 0.5) / _AVERAGING_POINTS
    layers = []
    for j, layer in enumerate(problem.layers):
        x, y = problem.interfaces[j] + layer.width * points, problem.height * points[:, None]
        names = [name for name in COEFFICIENTS if arguments.depends_on_y(getattr(layer, name))]
        means: dict[str, Any] = {name: problem.coefficient(name, j, x, y).mean() for name in names}
        layers.append(replace(layer, **means))
    return replace(problem, layers=layers)


def assemble_general(
    problem: Problem, cells: Cells, mesh: MeshName, rows: Count | None
) -> GeneralSystem:
    """Discretise a membrane whose coefficients depend on y."""
    problem = freeze(problem, data=False)
    row = assemble_rod(_average_over_y(problem), cells, mesh)
    column = assemble_column(row, rows, MAX_CELLS)
    system = GeneralSystem(**vars(row), column=column, original=problem)
    _ = system.layer_coefficients  # This checks their signs, and reads them before they can change.
    return system
