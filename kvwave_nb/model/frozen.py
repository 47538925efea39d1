"""Hold a problem's Python functions still, so that a finished run never changes.

A function may read a variable that its author changes later. One of x alone is therefore
`Copied`: replaced by its pieces. Any other would be too large to copy, so it is `Watched`: its
values on a grid are kept, and it is refused once it gives others.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np

from .._support.types import Array, Field, Numbers
from . import fields, inputs, sampling
from .pieces import Pieces, quadrature
from .problem import COEFFICIENTS, POSITIVE, Driven, End, Layer, Problem, check_problem
from .resolver import PROBES, spread
from .sampling import Box
from .table import Table

#: A watched function has changed if it moves by more than this share of its largest value.
#: Less may be the rounding of another machine, or of another number of threads.
_CHANGED = 1e-12


class _Held(fields.Bound):
    """Stands for a user's function, and compares equal to it."""

    def __init__(self, function: Callable[..., object], values: Array) -> None:
        self.function = function
        self._key = values.tobytes()
        self.__name__ = getattr(function, "__name__", type(function).__name__)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, _Held):
            return self.function is other.function and self._key == other._key
        return other is self.function

    def __hash__(self) -> int:
        return object.__hash__(self.function)

    def __repr__(self) -> str:
        return repr(self.function)


class Copied(_Held, sampling.Resolved):
    """A function of x, replaced by its pieces wherever they reach, and never under `least`."""

    def __init__(self, function: Callable[..., object], pieces: Pieces, least: float) -> None:
        super().__init__(function, np.append(pieces.edges, pieces.series))
        self._pieces = pieces
        self._least = least

    @property
    def pieces(self) -> Pieces:
        return self._pieces

    def __call__(self, x: Numbers) -> Array:
        x = np.asarray(x, dtype=float)
        start, end = self.pieces.edges[[0, -1]]
        beyond = np.abs(x - x.clip(start, end))
        if (beyond > inputs.SLACK * end).any():
            values = fields.evaluate(self.__name__, self.function, {}, x=x)
        else:
            values = np.maximum(self.pieces(x), self._least)
        return values[()]  # a number, if x was one


class Watched(_Held):
    """Any other function, with its values on a grid, by which a later change is noticed.

    Each variable runs over its entry in `ranges`.
    """

    def __init__(self, name: str, function: Callable[..., object], ranges: Box) -> None:
        self.nin = len(ranges)
        count = round(PROBES ** (1 / len(ranges)))
        axes = [spread(cuts[0], cuts[-1], count) for cuts in ranges.values()]
        self._at = dict(zip(ranges, np.ix_(*axes), strict=True))
        super().__init__(function, fields.evaluate(name, function, {}, **self._at))

    def __call__(self, *at: Numbers) -> Array:
        points = dict(zip(self._at, at, strict=True))
        return fields.evaluate(self.__name__, self.function, {}, **points)[()]

    def check(self, name: str) -> None:
        """Refuse a function that no longer gives what it gave."""
        then = np.frombuffer(self._key)
        now = self(*self._at.values()).ravel()
        if np.abs(now - then).max() > _CHANGED * np.abs(then).max():
            remedy = (
                "the function has changed since the run was made; bind its variables, as in "
                "lambda t, d=d: ..., or use a formula"
            )
            raise inputs.bad(name, self.function, remedy)


def frozen(problem: Problem, T: float | None = None, *, data: bool = True) -> Problem:
    """The same problem, proof against changes in its functions; those of time only up to T.

    Without `data`, u0 and v0 are not touched, so they may be missing, as in a loaded run.
    A problem with nothing to hold is returned itself.
    """
    check_problem(problem)
    held: dict[str, Any] = {}
    layers = [_held_layer(problem, j) for j in range(len(problem.layers))]
    if any(new is not old for new, old in zip(layers, problem.layers, strict=True)):
        held["layers"] = layers
    if T:
        held["source"] = _watched("source", problem.source, problem.box | _until(T))
    if data:
        held["u0"] = _held_data(problem, "u0")
        held["v0"] = _held_data(problem, "v0")
    if T:
        held["left"] = _held_end(problem.left, T)
        held["right"] = _held_end(problem.right, T)
    changes = {name: value for name, value in held.items() if value is not getattr(problem, name)}
    return replace(problem, **changes) if changes else problem


def _is_live(value: Field) -> TypeGuard[Callable[..., object]]:
    """Whether this is a user's function that is not yet held."""
    return callable(value) and not isinstance(value, _Held | Table)


def _until(T: float) -> dict[str, Array]:
    return {"t": np.array([0, T])}


def _watched(name: str, value: Field, ranges: Box) -> Field:
    """Start to watch a function, or check one that is watched already."""
    if isinstance(value, Watched):
        value.check(name)
    if _is_live(value):
        return Watched(name, value, ranges)
    return value


def _held_layer(problem: Problem, j: int) -> Layer:
    """Layer j with its functions held. A series may undershoot, so each copy has a floor."""
    layer = problem.layers[j]
    copies: dict[str, Any] = {}
    for name in COEFFICIENTS:
        function = getattr(layer, name)
        if fields.depends_on_y(function):
            ranges = problem.box | {"x": problem.interfaces[j : j + 2]}
            watched = _watched(f"{name} of layers[{j}]", function, ranges)
            if watched is not function:
                copies[name] = watched
            continue
        if not _is_live(function):
            continue
        pieces = sampling.in_layer(problem, name, j)
        least = 0.0
        if name in POSITIVE:
            x, _ = quadrature(pieces.edges, [])
            least = problem.coefficient(name, j, x).min() / 2
        copies[name] = Copied(function, pieces, least)
    return replace(layer, **copies) if copies else layer


def _held_data(problem: Problem, name: str) -> Field:
    """u0 or v0: copied on a rod, and watched on a membrane."""
    value: Field = getattr(problem, name)
    if problem.height:
        return _watched(name, value, problem.box)
    if _is_live(value):
        return Copied(value, sampling.along(problem, name), least=-np.inf)
    return value


def _held_end(end: End, T: float) -> End:
    """An end, with the motion of a driven one watched."""
    if not isinstance(end, Driven):
        return end
    f = _watched("Driven f", end.f, _until(T))
    return end if f is end.f else Driven(f)
