"""Interpolants of the fields of a problem, and frozen copies of its Python functions.

The rest of the package learns where a field is smooth from the adaptive piecewise Chebyshev
interpolants built here (see `interpolation.py`). The breakpoints of a formula or a table are
located beforehand and become edges of the pieces. A Python function can only be sampled, so a
feature of it is certain to be detected only if it is wider than 1e-4 of the domain. Fields of
several variables are interpolated along slices (see `slices.py`).

A Python function may also read a variable that is modified later, which would alter a finished
run. To prevent this, `freeze` replaces each function of x alone by its interpolant (`Surrogate`).
An interpolant of any other function could be too large, so its values on a grid are recorded
instead, and it is rejected if they change (`Fingerprinted`).
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeGuard, TypeVar

import numpy as np

from .._support.types import Array, Field, Numbers
from . import arguments, fields, formula, inputs
from .formula import Features
from .interpolation import TEST_POINTS, build_interpolant, linear_interpolant, offset_grid
from .piecewise import PiecewiseChebyshev, batched_quadrature, interval_of, join, quadrature
from .problem import COEFFICIENTS, POSITIVE, SIDES, ForcedEnd, Layer, Problem, check_problem
from .table import Table

#: A fingerprinted function has changed if it differs by more than this fraction of its largest
#: value; smaller differences may be rounding errors that depend on the machine or the thread count.
_FINGERPRINT_RTOL = 1e-12

#: A box maps each variable to the ends of its range and any required breakpoints between them.
Box = Mapping[str, Array]
#: A point maps each variable to its value.
Point = Mapping[str, float]
#: The items of a point, or of the constants of a problem.
_Items = tuple[tuple[str, float], ...]
_Dataclass = TypeVar("_Dataclass", bound=Problem | Layer | ForcedEnd)


def sample(
    name: str,
    value: Field,
    constants: Mapping[str, float],
    variable: str,
    cuts: Array,
    at: Point | None = None,
    *,
    relative: bool = False,
) -> PiecewiseChebyshev:
    """Return the interpolant of a field along `variable`, from ``cuts[0]`` to ``cuts[-1]``.

    Bisection starts from the intervals between the `cuts`. For a field of several variables, `at`
    gives a value for every variable, in order; the value for `variable` itself is ignored. The
    tolerance is relative to the field's largest magnitude or, if `relative` is true, to its local
    magnitude. `name` labels the field in error messages.
    """
    ends = cuts[[0, -1]]
    if isinstance(value, float):
        return PiecewiseChebyshev(ends, np.array([[value]]))
    if isinstance(value, Surrogate) and np.array_equal(value._pieces.edges[[0, -1]], ends):
        return value._pieces
    # Formulas and tables cannot change, so their interpolants are cached.
    build = _cached_sample if isinstance(value, str | Table) else _sample
    point = tuple((at or {variable: 0.0}).items())
    return build(name, value, tuple(constants.items()), variable, tuple(cuts), point, relative)


def _sample(
    name: str,
    value: Field,
    constants: _Items,
    variable: str,
    cuts: tuple[float, ...],
    at: _Items,
    relative: bool,
) -> PiecewiseChebyshev:
    """Implement `sample`, with arguments that can serve as the key of a cache."""

    def f(x: Array) -> Array:
        points: dict[str, float | Array] = {**dict(at), variable: x}
        return fields.evaluate(name, value, dict(constants), **points)

    breaks, peaks = known_features(value, dict(constants), variable, np.array(cuts), dict(at))
    if isinstance(value, Table):
        return linear_interpolant(f, np.union1d(cuts, breaks))
    return build_interpolant(f, np.union1d(cuts, breaks), peaks, relative)


_cached_sample: Callable[..., PiecewiseChebyshev] = lru_cache(maxsize=64)(_sample)


def known_features(
    value: Field, constants: Mapping[str, float], variable: str, cuts: Array, at: Point
) -> Features:
    """Return the breakpoints and possible peaks that are known without interpolating a field.

    These come from the syntax tree of a formula or the knots of a table. None are known for a
    Python function.
    """
    start, end = cuts[0], cuts[-1]
    if isinstance(value, str):
        return formula.find_features(value, variable, start, end, **at, **constants)
    axis = list(at).index(variable)
    if isinstance(value, Table) and axis < len(value.axes):
        knots = value.axes[axis]
        return Features(breaks=knots[(knots > start) & (knots < end)], peaks=np.empty(0))
    return Features(breaks=np.empty(0), peaks=np.empty(0))


def layer_interpolant(problem: Problem, name: str, j: int) -> PiecewiseChebyshev:
    """Return the interpolant of the coefficient `name` in layer j, after checking its sign."""
    label = f"{name} of layers[{j}]"
    value = getattr(problem.layers[j], name)
    ends = problem.interfaces[j : j + 2]
    pieces = sample(label, value, problem.constants, "x", ends, relative=name in POSITIVE)
    if not isinstance(value, float) and not _has_valid_sign(name, value):
        x, _ = quadrature(pieces.edges, [])
        problem.coefficient(name, j, x)  # This raises ValueError if the sign is wrong.
    return pieces


def _has_valid_sign(name: str, value: Field) -> bool:
    """Return whether a coefficient is a table, all of whose values have the right sign."""
    if not isinstance(value, Table):
        return False
    least = value.values.min()
    return bool(least > 0 if name in POSITIVE else least >= 0)


def interpolant(problem: Problem, name: str) -> PiecewiseChebyshev:
    """Return the interpolant of "u0", "v0" or a coefficient over the whole rod."""
    if name not in COEFFICIENTS:
        return sample(name, getattr(problem, name), problem.constants, "x", problem.interfaces)
    given = [getattr(layer, name) for layer in problem.layers]
    if all(isinstance(value, float) for value in given):  # This common case needs no sampling.
        return PiecewiseChebyshev(problem.interfaces, np.array(given)[:, None])
    return join([layer_interpolant(problem, name, j) for j in range(len(problem.layers))])


def coefficient_at(problem: Problem, name: str, x: Array) -> Array:
    """Return the values of the coefficient `name` at the points x, which may lie in any layers."""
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
    """Return the integral of (k u0'^2 + rho v0^2) / 2 over each layer, with shape (layers,).

    The infinite energy of any jump in u0 is omitted.
    """
    slope = interpolant(problem, "u0").slope
    v0 = interpolant(problem, "v0")
    k = interpolant(problem, "stiffness")
    rho = interpolant(problem, "density")
    energies = np.zeros(len(problem.layers))
    for x, weights in batched_quadrature(problem.interfaces, [slope, v0, k, rho]):
        panels = ((k(x) * slope(x) ** 2 + rho(x) * v0(x) ** 2) * weights).sum(axis=1) / 2
        layer = interval_of(x[:, x.shape[1] // 2], problem.interfaces)
        energies += np.bincount(layer, panels, len(energies))
    return energies


# Frozen functions


class _FrozenFunction(arguments.Bound):
    """A wrapper that records values of a user's function, and compares equal to that function.

    Two wrappers are equal if they wrap the same function and have recorded the same values.
    """

    def __init__(self, function: Callable[..., object], values: Array) -> None:
        self.function = function
        self._key = values.tobytes()
        self.__name__ = getattr(function, "__name__", type(function).__name__)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, _FrozenFunction):
            return self.function is other.function and self._key == other._key
        return other is self.function

    def __hash__(self) -> int:
        return object.__hash__(self.function)

    def __repr__(self) -> str:
        return repr(self.function)


class Surrogate(_FrozenFunction):
    """A function of x that is evaluated through its interpolant, bounded below by `least`.

    If any point lies outside the interpolant's domain, the original function is called instead.
    """

    def __init__(
        self, function: Callable[..., object], pieces: PiecewiseChebyshev, least: float
    ) -> None:
        super().__init__(function, np.append(pieces.edges, pieces.series))
        self._pieces = pieces
        self._least = least

    def __call__(self, x: Numbers) -> Array:
        x = np.asarray(x, dtype=float)
        start, end = self._pieces.edges[[0, -1]]
        distance_outside = np.abs(x - x.clip(start, end))
        if (distance_outside > inputs.SLACK * end).any():
            values = fields.evaluate(self.__name__, self.function, {}, x=x)
        else:
            values = np.maximum(self._pieces(x), self._least)
        return values[()]  # A scalar x gives a scalar result.


class Fingerprinted(_FrozenFunction):
    """A function whose values on a grid are recorded, so that a later change can be detected.

    The grid covers the box `ranges`. Calls are passed to the original function.
    """

    def __init__(self, name: str, function: Callable[..., object], ranges: Box) -> None:
        self.nin = len(ranges)
        count = round(TEST_POINTS ** (1 / len(ranges)))
        axes = [offset_grid(cuts[0], cuts[-1], count) for cuts in ranges.values()]
        self._at = dict(zip(ranges, np.ix_(*axes), strict=True))
        super().__init__(function, fields.evaluate(name, function, {}, **self._at))

    def __call__(self, *at: Numbers) -> Array:
        points = dict(zip(self._at, at, strict=True))
        return fields.evaluate(self.__name__, self.function, {}, **points)[()]

    def check(self, name: str) -> None:
        """Raise ValueError if the function no longer returns the recorded values."""
        recorded = np.frombuffer(self._key)
        current = self(*self._at.values()).ravel()
        if np.abs(current - recorded).max() > _FINGERPRINT_RTOL * np.abs(recorded).max():
            remedy = (
                "the function has changed since the run was made; bind its variables, as in "
                "lambda t, d=d: ..., or use a formula"
            )
            raise inputs.invalid(name, self.function, remedy)


def freeze(problem: Problem, T: float | None = None, *, data: bool = True) -> Problem:
    """Return the problem with its Python functions replaced by surrogates or fingerprinted.

    The source and the forced ends are fingerprinted for 0 < t < T, and only if `T` is given. If
    `data` is false, u0 and v0 are left alone, so they may be missing, as in a loaded run. The
    problem itself is returned if nothing needs replacing. ValueError is raised if a function that
    was fingerprinted earlier has changed.
    """
    check_problem(problem)
    frozen: dict[str, object] = {}
    layers = [
        _replace(layer, {name: _freeze_coefficient(problem, name, j) for name in COEFFICIENTS})
        for j, layer in enumerate(problem.layers)
    ]
    if any(new is not old for new, old in zip(layers, problem.layers, strict=True)):
        frozen["layers"] = layers
    if data:
        frozen |= {name: _freeze_initial(problem, name) for name in ("u0", "v0")}
    if T:
        times = {"t": np.array([0, T])}
        frozen["source"] = _fingerprint("source", problem.source, problem.box | times)
        for side, end in zip(SIDES, problem.ends, strict=True):
            if isinstance(end, ForcedEnd):
                f = _fingerprint(f"{type(end).__name__} f", end.f, times)
                frozen[side] = _replace(end, {"f": f})
    return _replace(problem, frozen)


def _replace(instance: _Dataclass, values: Mapping[str, Any]) -> _Dataclass:
    """Return a copy of a dataclass with some new values, or the instance if none of them is new."""
    changes = {key: value for key, value in values.items() if value is not getattr(instance, key)}
    return replace(instance, **changes) if changes else instance


def _needs_freezing(value: Field) -> TypeGuard[Callable[..., object]]:
    """Return whether `value` is a Python function that has not yet been frozen."""
    return callable(value) and not isinstance(value, _FrozenFunction | Table)


def _fingerprint(name: str, value: Field, ranges: Box) -> Field:
    """Return `value`, fingerprinted if it is a function; an existing fingerprint is checked."""
    if isinstance(value, Fingerprinted):
        value.check(name)
    if _needs_freezing(value):
        return Fingerprinted(name, value, ranges)
    return value


def _freeze_coefficient(problem: Problem, name: str, j: int) -> Field:
    """Return a coefficient of layer j, with a function interpolated or, if of y, fingerprinted.

    An interpolant may undershoot, so each surrogate has a lower bound: half the smallest sampled
    value for stiffness and density, and zero for viscosity and friction.
    """
    value: Field = getattr(problem.layers[j], name)
    if arguments.depends_on_y(value):
        ranges = problem.box | {"x": problem.interfaces[j : j + 2]}
        return _fingerprint(f"{name} of layers[{j}]", value, ranges)
    if not _needs_freezing(value):
        return value
    pieces = layer_interpolant(problem, name, j)
    x, _ = quadrature(pieces.edges, [])
    least = problem.coefficient(name, j, x).min() / 2 if name in POSITIVE else 0.0
    return Surrogate(value, pieces, least)


def _freeze_initial(problem: Problem, name: str) -> Field:
    """Return "u0" or "v0", with a function interpolated on a rod or fingerprinted on a membrane."""
    value: Field = getattr(problem, name)
    if problem.height:
        return _fingerprint(name, value, problem.box)
    if _needs_freezing(value):
        return Surrogate(value, interpolant(problem, name), least=-np.inf)
    return value
