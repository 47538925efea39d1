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
from .pieces import Pieces, join, quadrature, resolve
from .problem import COEFFICIENTS, Problem
from .table import Table

GRID = {2: 256, 3: 48}  #: by the number of variables
_SLICES = 6

#: The range of each variable, with any points at which it must be cut.
Box = Mapping[str, Array]


def sample(
    name: str, value: Field, constants: Mapping[str, float], variable: str, cuts: Array,
    at: Mapping[str, float] | None = None,
) -> Pieces:  # fmt: skip
    """A field along one variable. `at` holds all the variables, in order, if there are others."""
    if isinstance(value, float):
        return Pieces(cuts[[0, -1]], np.array([[value]]))
    known = getattr(value, "_pieces", None)  # of a function in a finished run
    if known and np.array_equal(known.edges[[0, -1]], cuts[[0, -1]]):
        return known
    look = _remembered if isinstance(value, str | Table) else _sample
    place = tuple((at or {variable: 0.0}).items())
    return look(name, value, tuple(constants.items()), variable, tuple(cuts), place)


def _sample(
    name: str, value: Field, constants: tuple, variable: str, cuts: tuple, at: tuple
) -> Pieces:
    def f(x: Array) -> Array:
        return fields.evaluate(name, value, dict(constants), **dict(at) | {variable: x})

    breaks, peaks = _landmarks(value, dict(constants), variable, cuts[0], cuts[-1], dict(at))
    return resolve(f, np.union1d(cuts, breaks), peaks, name.startswith(("stiffness", "density")))


_remembered = lru_cache(maxsize=64)(_sample)


def _landmarks(
    value: Field, constants: Mapping[str, float], variable: str, start: float, end: float,
    at: Mapping[str, float],
) -> tuple[Array, Array]:  # fmt: skip
    if isinstance(value, str):
        return breakpoints.landmarks(value, variable, {**at, **constants}, start, end)
    knots = dict(zip(at, value.axes if isinstance(value, Table) else [], strict=False))
    breaks = knots.get(variable, np.empty(0))
    return breaks[(breaks > start) & (breaks < end)], np.empty(0)


def in_layer(problem: Problem, name: str, j: int) -> Pieces:
    """A coefficient of one layer, checked for its sign."""
    label, value = f"{name} of layers[{j}]", getattr(problem.layers[j], name)
    pieces = sample(label, value, problem.constants, "x", problem.interfaces[j : j + 2])
    if not isinstance(value, float):
        problem.coefficient(name, j, quadrature(pieces.edges, [])[0])
    return pieces


def along(problem: Problem, name: str) -> Pieces:
    """ "u0", "v0" or a coefficient, along the whole rod."""
    if name in COEFFICIENTS:
        given = [getattr(layer, name) for layer in problem.layers]
        if all(isinstance(value, float) for value in given):
            return Pieces(problem.interfaces, np.array(given)[:, None])
        return join([in_layer(problem, name, j) for j in range(len(problem.layers))])
    return sample(name, getattr(problem, name), problem.constants, "x", problem.interfaces)


def coefficient_at(problem: Problem, name: str, x: Array) -> Array:
    """A coefficient at points anywhere along the rod."""
    given = [getattr(layer, name) for layer in problem.layers]
    layer = np.searchsorted(problem.interfaces[1:-1], x, side="right")
    values = np.array([value if isinstance(value, float) else np.nan for value in given])[layer]
    for j, value in enumerate(given):
        if not isinstance(value, float) and (inside := layer == j).any():
            values[inside] = problem.coefficient(name, j, x[inside])
    return values


def initial_energy(problem: Problem) -> Array:
    """Of the data in each layer, leaving out the infinite energy of any jump in u0."""
    slope, v, k, rho = (
        along(problem, "u0").slope,
        *(along(problem, name) for name in ("v0", "stiffness", "density")),
    )
    x, weights = quadrature(problem.interfaces, [slope, v, k, rho])
    rows = ((k(x) * slope(x) ** 2 + rho(x) * v(x) ** 2) * weights).sum(axis=1) / 2
    return np.bincount(np.searchsorted(problem.interfaces[1:-1], x[:, 8], side="right"), rows)


@dataclass(frozen=True, eq=False)
class Slices:
    """A field of several variables, as pieces along each of them."""

    along: dict[str, list[Pieces]]
    moving: bool  #: whether it has features that these few slices do not hold


def data_parts(problem: Problem, name: str) -> dict[str, list[Pieces]]:
    """ "u0" or "v0" along x, and on a membrane along y."""
    if not problem.height:
        return {"x": [along(problem, name)]}
    value = getattr(problem, name)
    return (_sliced if isinstance(value, str | Table) else _sliced.__wrapped__)(
        name, value, tuple(problem.interfaces), problem.height
    )


@lru_cache(maxsize=8)
def _sliced(name: str, value: Field, interfaces: tuple, height: float) -> dict[str, list[Pieces]]:
    box = {"x": np.array(interfaces), "y": np.array([0, height])}
    return slices(name, value, {"L": interfaces[-1], "H": height}, box).along


def slices(name: str, value: Field, constants: Mapping[str, float], box: Box) -> Slices:
    """Slice a field where a grid of its values says that the slices differ most."""
    if isinstance(value, float):
        return Slices(
            {v: [sample(name, value, constants, v, cuts)] for v, cuts in box.items()}, False
        )
    middle = {v: float(cuts[0] + 0.381966 * (cuts[-1] - cuts[0])) for v, cuts in box.items()}
    grids, size = {}, GRID[len(box)]
    for v, cuts in box.items():
        breaks, peaks = _landmarks(value, constants, v, cuts[0], cuts[-1], middle)
        breaks, span = np.union1d(cuts, breaks), cuts[-1] - cuts[0]
        marks = np.concatenate([(breaks[:-1] + breaks[1:]) / 2, peaks + 1e-13 * span])
        even = cuts[0] + span * (np.arange(size) + 0.618034) / size
        grids[v] = np.append(even, marks[:: 1 + len(marks) // size].clip(cuts[0], cuts[-1]))
    values = fields.evaluate(
        name, value, constants, **dict(zip(box, np.ix_(*grids.values()), strict=True))
    )
    values = values / (np.abs(values).max() or 1)

    found, moving = {}, False
    for axis, (v, cuts) in enumerate(box.items()):
        rest = np.moveaxis(values, axis, 0).reshape(len(grids[v]), -1).copy()
        places = [middle] if callable(value) else []
        # Gaussian elimination with full pivoting: each pivot's column is a slice worth having.
        for _ in range(_SLICES):
            row, column = np.unravel_index(np.abs(rest).argmax(), rest.shape)
            if abs(rest[row, column]) < 1e-9:
                break
            others = [w for w in box if w != v]
            index = np.unravel_index(column, [len(grids[w]) for w in others])
            places.append(middle | {w: grids[w][i] for w, i in zip(others, index, strict=True)})
            rest -= np.outer(rest[:, column], rest[row] / rest[row, column])
        moving |= bool(np.abs(rest).max() > 0.01)
        found[v] = [sample(name, value, constants, v, cuts, at) for at in places or [middle]]
    return Slices(found, moving)
