"""The one place that samples a user's function. Everything else works from the pieces found here.

A formula or a table shows its own breakpoints. In a Python function of one variable, a feature
is sure to be seen if it is wider than 1e-4 of the range. A field of several variables is cut into
slices along each, at places chosen from a grid of `GRID` points a side.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._support.types import Array, Field
from . import breakpoints, fields
from .breakpoints import Landmarks
from .pieces import Pieces, interval_of, join, quadrature
from .problem import COEFFICIENTS, POSITIVE, Problem
from .resolver import OFF_ROUND, resolve, spread
from .table import Table

#: Points a side, by the number of variables: about 100,000 values in all, for a few milliseconds.
GRID = {2: 256, 3: 48}
#: The most slices along one variable. Each is resolved in full, and few fields need more.
_SLICES = 6
#: A remainder under this share of the largest value is rounding, and asks for no further slice.
_EXHAUSTED = 1e-9
#: A remainder over this share is a feature that moves. One under it cannot spoil a run.
_MOVING = 0.01
#: A point of the grid lies this share of the range beside each peak, which may be a pole.
_BESIDE_PEAK = 1e-13

#: The range of each variable, with any points at which it must be cut.
Box = Mapping[str, Array]
#: A value for each variable.
Point = Mapping[str, float]


class Resolved:
    """A function that carries its own pieces, as those of a finished run do."""

    @property
    def pieces(self) -> Pieces:
        raise NotImplementedError


@dataclass(frozen=True)
class _Request:
    """The arguments of `sample`, in a form that can be the key of a cache."""

    name: str
    value: Field
    constants: tuple[tuple[str, float], ...]
    variable: str
    cuts: tuple[float, ...]
    at: tuple[tuple[str, float], ...]
    relative: bool


def sample(
    name: str,
    value: Field,
    constants: Mapping[str, float],
    variable: str,
    cuts: Array,
    at: Point | None = None,
    *,
    relative: bool = False,
) -> Pieces:
    """A field along one variable. `at` holds all the variables, in order, if there are others.

    Errors count against its largest value or, if `relative`, against its value on the spot.
    """
    ends = cuts[[0, -1]]
    if isinstance(value, float):
        return Pieces(ends, np.array([[value]]))
    if isinstance(value, Resolved) and np.array_equal(value.pieces.edges[[0, -1]], ends):
        return value.pieces
    at = at or {variable: 0.0}
    request = _Request(
        name, value, tuple(constants.items()), variable, tuple(cuts), tuple(at.items()), relative
    )
    if isinstance(value, str | Table):  # Unlike a function, these cannot change.
        return _remembered(request)
    return _sample(request)


def _sample(request: _Request) -> Pieces:
    constants = dict(request.constants)
    at = dict(request.at)
    cuts = np.array(request.cuts)

    def f(x: Array) -> Array:
        points: dict[str, float | Array] = {**at, request.variable: x}
        return fields.evaluate(request.name, request.value, constants, **points)

    breaks, peaks = _landmarks(request.value, constants, request.variable, cuts, at)
    return resolve(f, np.union1d(cuts, breaks), peaks, request.relative)


_remembered = lru_cache(maxsize=64)(_sample)


def _landmarks(
    value: Field, constants: Mapping[str, float], variable: str, cuts: Array, at: Point
) -> Landmarks:
    """The breaks and peaks that a formula or a table shows. A function shows none."""
    start, end = cuts[0], cuts[-1]
    if isinstance(value, str):
        return breakpoints.landmarks(value, variable, {**at, **constants}, start, end)
    axis = list(at).index(variable)
    if isinstance(value, Table) and axis < len(value.axes):
        knots = value.axes[axis]
        return Landmarks(breaks=knots[(knots > start) & (knots < end)], peaks=np.empty(0))
    return Landmarks(breaks=np.empty(0), peaks=np.empty(0))


def in_layer(problem: Problem, name: str, j: int) -> Pieces:
    """A coefficient of one layer, checked for its sign."""
    label = f"{name} of layers[{j}]"
    value = getattr(problem.layers[j], name)
    ends = problem.interfaces[j : j + 2]
    pieces = sample(label, value, problem.constants, "x", ends, relative=name in POSITIVE)
    if not isinstance(value, float):
        x, _ = quadrature(pieces.edges, [])
        problem.coefficient(name, j, x)  # refuses a wrong sign
    return pieces


def along(problem: Problem, name: str) -> Pieces:
    """The data "u0" or "v0", or a coefficient, along the whole rod."""
    if name not in COEFFICIENTS:
        return sample(name, getattr(problem, name), problem.constants, "x", problem.interfaces)
    given = [getattr(layer, name) for layer in problem.layers]
    if all(isinstance(value, float) for value in given):  # the usual case, and far quicker
        return Pieces(problem.interfaces, np.array(given)[:, None])
    return join([in_layer(problem, name, j) for j in range(len(problem.layers))])


def coefficient_at(problem: Problem, name: str, x: Array) -> Array:
    """A coefficient at points anywhere along the rod."""
    given = [getattr(layer, name) for layer in problem.layers]
    numbers = np.array([value if isinstance(value, float) else np.nan for value in given])
    layer = interval_of(x, problem.interfaces)
    values: Array = numbers[layer]
    for j in np.flatnonzero(np.isnan(numbers)).tolist():
        inside = layer == j
        if inside.any():
            values[inside] = problem.coefficient(name, j, x[inside])
    return values


def initial_energy(problem: Problem) -> Array:
    """The integral of (k u0'^2 + rho v0^2) / 2 over each layer.

    It leaves out the infinite energy of any jump in u0.
    """
    slope = along(problem, "u0").slope
    v0 = along(problem, "v0")
    k = along(problem, "stiffness")
    rho = along(problem, "density")
    x, weights = quadrature(problem.interfaces, [slope, v0, k, rho])
    energies = ((k(x) * slope(x) ** 2 + rho(x) * v0(x) ** 2) * weights).sum(axis=1) / 2
    middles = x[:, x.shape[1] // 2]
    return np.bincount(interval_of(middles, problem.interfaces), energies)


@dataclass(frozen=True, eq=False)
class Slices:
    """A field of several variables, as pieces along each of them."""

    along: dict[str, list[Pieces]]
    moving: bool  #: whether it has features that these few slices do not hold


def slices(name: str, value: Field, constants: Mapping[str, float], box: Box) -> Slices:
    """Slice a field where a grid of its values says that the slices differ most."""
    ranges = tuple((variable, tuple(cuts)) for variable, cuts in box.items())
    if isinstance(value, str | Table):
        return _remembered_slices(name, value, tuple(constants.items()), ranges)
    return _slices(name, value, tuple(constants.items()), ranges)


def _slices(
    name: str,
    value: Field,
    lengths: tuple[tuple[str, float], ...],
    ranges: tuple[tuple[str, tuple[float, ...]], ...],
) -> Slices:
    constants, box = dict(lengths), {variable: np.array(cuts) for variable, cuts in ranges}
    if isinstance(value, float):
        flat = {v: [sample(name, value, constants, v, cuts)] for v, cuts in box.items()}
        return Slices(flat, moving=False)

    middle = {v: float(cuts[0] + (1 - OFF_ROUND) * (cuts[-1] - cuts[0])) for v, cuts in box.items()}
    grids = {}
    for variable, cuts in box.items():
        landmarks = _landmarks(value, constants, variable, cuts, middle)
        grids[variable] = _grid(cuts, landmarks, GRID[len(box)])
    mesh = dict(zip(box, np.ix_(*grids.values()), strict=True))
    values = fields.evaluate(name, value, constants, **mesh)
    values = values / (np.abs(values).max() or 1)

    found = {}
    moving = False
    for variable, cuts in box.items():
        places, remainder = _telling_places(values, grids, variable)
        # A function may have a feature that the grid misses, but a whole slice meets.
        if callable(value) or not places:
            places.insert(0, middle)
        found[variable] = [
            sample(name, value, constants, variable, cuts, middle | place) for place in places
        ]
        moving |= remainder > _MOVING
    return Slices(found, moving)


_remembered_slices = lru_cache(maxsize=8)(_slices)


def _grid(cuts: Array, landmarks: Landmarks, size: int) -> Array:
    """`size` even points, and up to as many more: between the breaks, and beside the peaks."""
    start, end = cuts[0], cuts[-1]
    breaks = np.union1d(cuts, landmarks.breaks)
    between_breaks = (breaks[:-1] + breaks[1:]) / 2
    beside_peaks = landmarks.peaks + _BESIDE_PEAK * (end - start)
    marks = np.concatenate([between_breaks, beside_peaks])
    stride = 1 + len(marks) // size
    return np.append(spread(start, end, size), marks[::stride].clip(start, end))


def _telling_places(
    values: Array, grids: Mapping[str, Array], variable: str
) -> tuple[list[dict[str, float]], float]:
    """Where to hold the other variables, for slices along this one; and how much those leave out.

    Let A have a column for each slice on the grid. A step of Gaussian elimination with full
    pivoting, A -= A[:, j] A[i, :] / A[i, j], takes from every column what column j explains.
    So the pivots' columns are slices worth having, and max |A| at the end is the remainder.
    """
    others = {v: grid for v, grid in grids.items() if v != variable}
    axis = list(grids).index(variable)
    A = np.moveaxis(values, axis, 0).reshape(len(grids[variable]), -1).copy()
    places = []
    for _ in range(_SLICES):
        i, j = np.unravel_index(np.abs(A).argmax(), A.shape)
        if abs(A[i, j]) < _EXHAUSTED:
            break
        index = np.unravel_index(j, [len(grid) for grid in others.values()])
        places.append({v: others[v][n] for v, n in zip(others, index, strict=True)})
        A -= np.outer(A[:, j], A[i] / A[i, j])
    return places, float(np.abs(A).max())
