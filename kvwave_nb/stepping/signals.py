"""A load that depends on time alone, during one chunk of steps, and its means over those steps.

A number or a formula has a Chebyshev interpolant, which `TimeGrid.means` uses. A table is piecewise
linear, and so is the interpolant of a Python function. The mean of such a load over a step is a
weighted sum of its values at the knots, so a rough step needs no further calls of the function.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import sparse

from .._support.types import Array, Field
from ..model import arguments, fields, functions, sampling
from ..model.formula import Function
from ..model.piecewise import MIDPOINT_RTOL, PiecewiseChebyshev, interval_of
from ..model.polyline import Polyline, build_polyline
from ..model.table import Table
from .time_grid import TimeGrid

#: A table takes its exact mean over any step in which the midpoint rule is off by more than this.
_TABLE_RTOL = 1e-12


@dataclass(frozen=True, eq=False)
class FormulaSignal:
    """A load that is a number or a formula."""

    f: Function
    pieces: PiecewiseChebyshev

    def means(self, time: TimeGrid, steps: range) -> Array:
        """Return the load at some consecutive steps."""
        return time.means(self.f, [self.pieces], steps)


@dataclass(frozen=True, eq=False)
class LinearSignal:
    """A load that is a table or a Python function. Its values may be vectors."""

    f: Function
    line: Polyline  #: the load, or one combination of its entries
    at_knots: Callable[[Array], Array]  #: the load at the knots with some indices
    #: A step is smooth if the error of the midpoint rule is below this fraction of the mean of |f|.
    #: That mean is small for a short pulse, so the pulse keeps its momentum.
    rtol: float

    @cached_property
    def pieces(self) -> PiecewiseChebyshev:
        """The interpolant, in the form that the diagnostics use."""
        return self.line.pieces()

    @cached_property
    def _mean_size(self) -> float:
        return float(np.trapezoid(np.abs(self.line.values), self.line.t) / np.ptp(self.line.t))

    def means(self, time: TimeGrid, steps: range) -> Array:
        """Return the load at some consecutive steps."""
        n = np.arange(steps.start, steps.stop + 1)
        edges = time.interval_starts(n)
        weights = _mean_weights(self.line.t, edges)
        means = weights @ self.line.values
        error = means - np.interp((edges[:-1] + edges[1:]) / 2, self.line.t, self.line.values)
        is_rough = np.abs(error) > self.rtol * self._mean_size

        loads = np.empty((len(steps), *self.at_knots(np.arange(1)).shape[1:]))
        if not is_rough.all():
            loads[~is_rough] = self.f(time.midpoints(n[:-1][~is_rough]))
        if is_rough.any():
            weights = weights[np.flatnonzero(is_rough)]
            knots = np.flatnonzero(np.bincount(weights.indices))
            loads[is_rough] = weights[:, knots] @ self.at_knots(knots)
        return loads


Signal = FormulaSignal | LinearSignal


def _mean_weights(knots: Array, edges: Array) -> sparse.csr_array:
    """Return the matrix that takes values at the knots to the means between the edges."""
    first, last = knots.searchsorted(edges[[0, -1]])
    cuts = np.union1d(edges, knots[first:last])
    first_panel = cuts.searchsorted(edges)
    knot = interval_of(cuts[:-1], knots)
    # On each panel between two cuts, the mean is the value at the centre.
    fraction = ((cuts[:-1] + cuts[1:]) / 2 - knots[knot]) / (knots[knot + 1] - knots[knot])
    entries = np.column_stack([1 - fraction, fraction]).clip(0, 1)
    entries *= (np.diff(cuts) / np.diff(edges).repeat(np.diff(first_panel)))[:, None]
    columns = np.add.outer(knot, [0, 1]).ravel()
    shape = len(edges) - 1, len(knots)
    matrix = sparse.csr_array((entries.ravel(), columns, 2 * first_panel), shape=shape)
    matrix.sum_duplicates()
    return matrix


def scalar_signal(
    name: str, value: Field, constants: Mapping[str, float], time: TimeGrid, chunk: int
) -> Signal:
    """Return the signal of a number, a formula, a table or a Python function of t."""
    span = time.span(chunk)

    def f(t: Array) -> Array:
        return fields.evaluate(name, value, constants, t=t)

    if isinstance(value, float | str):
        return FormulaSignal(f, sampling.sample(name, value, constants, "t", span))
    if isinstance(value, Table):
        return _table_signal(name, value, tuple(span))
    assert isinstance(value, Hashable) and callable(value)
    line = _function_line(name, id(value), value, tuple(span), time.T)
    return LinearSignal(f, line, line.values.take, MIDPOINT_RTOL)


@lru_cache(maxsize=2)
def _table_signal(name: str, table: Table, span: tuple[float, ...]) -> LinearSignal:
    """Return the signal of a table. The levels of a refinement share it, since it may be large."""
    f = partial(_evaluate, name, table)
    line = _table_line(table, f, np.array(span))
    return LinearSignal(f, line, line.values.take, _TABLE_RTOL)


def _table_line(table: Table, f: Function, span: Array) -> Polyline:
    """Return the part of a table between the two times of `span`, at which f gives its limits."""
    (t,) = table.axes
    inside = slice(t.searchsorted(span[0], "right"), t.searchsorted(span[1]))
    first, last = f(np.nextafter(span, span.mean()))
    return Polyline(
        t=np.hstack([span[0], t[inside], span[1]]),
        values=np.hstack([first, table.values[inside], last]),
        breaks=t[inside],
    )


@lru_cache(maxsize=2)
def _function_line(
    name: str, identity: int, function: arguments.UserFunction, span: tuple[float, ...], T: float
) -> Polyline:
    """Interpolate a function. The levels of a refinement share the result.

    Each call of `solve` or `march` wraps the user's function anew, so its `identity` keeps a later
    call from using the values of a function that has changed.
    """
    f = partial(_evaluate, name, function)
    original = getattr(function, "function", function)
    return build_polyline(f, np.array(span), T, functions.accepts_arrays(original, np.array(span)))


def _evaluate(name: str, function: Field, t: Array) -> Array:
    """Return the values of a table or a Python function of t."""
    return fields.evaluate(name, function, {}, t=t)
