"""Piecewise Chebyshev series, and composite Gauss-Legendre quadrature adapted to their pieces.

On piece i, from edges[i] to edges[i + 1], a function is represented as

    f(x) = sum_n series[i, n] T_n(s),    s = 2 (x - edges[i]) / width[i] - 1,

and is evaluated by Clenshaw's recurrence. `interpolation.py` constructs such series.

The mean of f over a mesh interval is computed with a single Gauss-Legendre rule if f is smooth
across the interval. An interval is called rough if it contains a breakpoint of f (a point where
f is not smooth) or if f varies rapidly in it. A rough interval is divided into panels at the
edges of the pieces, and the rule is applied to each panel.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .._support.types import Array

#: A function is smooth on an interval if its wavenumber times the width is at most this limit. A
#: lower limit would subdivide more intervals, and a higher one would leave the five-point rule with
#: fewer than twelve digits.
SMOOTH_RADIANS = 1.0
#: The limit is lower for the midpoint rule, whose relative error is radians^2 / 24, here 0.3%.
_MIDPOINT_RADIANS = 0.25
MIDPOINT_RTOL = _MIDPOINT_RADIANS**2 / 24
#: Jumps below this fraction of the scale are not reported, as they may be noise and matter little.
_MIN_REPORTED_JUMP = 1e-4
#: Points closer than this fraction of max |x| coincide, so that a breakpoint that lies on a mesh
#: edge to within rounding error makes neither adjacent interval rough.
_POSITION_RTOL = 1e-13
#: A table with more pieces than this gets two Gauss points on each piece that differs from its
#: mean by at most the second fraction. The mean of 1 / f is then accurate to 1e-6.
_MANY_PIECES, _MAX_RELATIVE_CHANGE = 20_000, 0.05
#: On this fraction of a piece, two Gauss points integrate its square to rounding error.
_NARROW_PANEL = 1e-4


@dataclass(frozen=True, eq=False)
class PiecewiseChebyshev:
    """A function represented by a Chebyshev series on each interval between consecutive `edges`."""

    edges: Array  #: increasing, with shape (pieces + 1,)
    series: Array  #: the coefficients, with shape (pieces, degree + 1)
    #: the points where f is not smooth
    breaks: Array = field(default_factory=lambda: np.empty(0))
    #: the points where interpolation did not converge
    unresolved: Array = field(default_factory=lambda: np.empty(0))

    def __call__(self, x: Array) -> Array:
        """Return the values at x, using the first or last series for points outside the domain."""
        i = interval_of(x, self.edges)
        s = 2 * (x - self.edges[i]) / self.widths[i] - 1
        return clenshaw(self.series, i, s)

    @cached_property
    def widths(self) -> Array:
        """Return the width of each piece."""
        return np.diff(self.edges)

    @cached_property
    def is_short(self) -> Array:
        """Return, for each piece, whether it is a nearly constant piece of a long table."""
        if len(self.series) <= _MANY_PIECES or self.series.shape[1] != 2:
            return np.zeros(len(self.series), dtype=bool)
        mean, change = np.abs(self.series).T
        return np.asarray(change <= _MAX_RELATIVE_CHANGE * mean)

    @cached_property
    def scale(self) -> float:
        """Return max_i sum_n |series[i, n]|, an upper bound that approximates max |f|."""
        return float(np.abs(self.series).sum(axis=1).max())

    @cached_property
    def slope(self) -> "PiecewiseChebyshev":
        """Return the piecewise derivative, which ignores any jumps."""
        series = chebyshev.chebder(self.series, axis=1) * 2 / np.diff(self.edges)[:, None]
        return replace(self, series=series)

    @cached_property
    def end_values(self) -> Array:
        """Return the values at the left and right ends of each piece, with shape (pieces, 2)."""
        degrees = np.arange(self.series.shape[1])
        # T_n(-1) = (-1)^n and T_n(1) = 1.
        return self.series @ np.power.outer([-1.0, 1.0], degrees).T

    @cached_property
    def square(self) -> float:
        """Return the integral of f^2 over the domain."""
        rule = quadrature(self.edges, [])
        return rule.integrate(self(rule.x) ** 2)

    def plus(self, constant: float) -> "PiecewiseChebyshev":
        """Return the function f + `constant`."""
        series = self.series.astype(float)
        series[:, 0] += constant
        return replace(self, series=series)

    def largest_jump(self) -> tuple[float, float] | None:
        """Return the position and signed size of the largest jump, or None if it is negligible."""
        sizes = np.abs(self.jumps)
        if sizes.max(initial=0) > _MIN_REPORTED_JUMP * self.scale:
            i = sizes.argmax()
            return self.edges[i + 1], self.jumps[i]
        return None

    @property
    def jumps(self) -> Array:
        """Return the right limit minus the left limit at each interior edge."""
        return self.end_values[1:, 0] - self.end_values[:-1, 1]

    @cached_property
    def wavenumbers(self) -> Array:
        """Return an estimate of the local wavenumber k on each piece.

        A sinusoid with amplitude `scale` and wavenumber k has a coefficient of degree n of about
        2 scale (k width / 4)^n / n!. This relation is solved for k at each degree n >= 2, and the
        largest solution is taken.
        """
        n = np.arange(2, self.series.shape[1])
        factorials = np.cumprod(n, dtype=float)
        powers = np.abs(self.series[:, 2:]) * factorials / (2 * self.scale or 1)
        k: Array = 4 * (powers ** (1 / n)).max(axis=1, initial=0) / np.diff(self.edges)
        return k

    def rough(self, edges: Array, radians: float) -> Array:
        """Return, for each interval between `edges`, whether it is rough.

        An interval is rough if it contains a breakpoint, or if it overlaps a piece whose
        wavenumber times the width of the interval exceeds `radians`.
        """
        widths = np.diff(edges)
        is_rough = np.zeros(len(widths), dtype=bool)
        if not len(self.breaks) and self.wavenumbers.max() * widths.max() <= radians:
            return is_rough
        atol = _POSITION_RTOL * np.abs(self.edges[[0, -1]]).max()

        if self.series.shape[1] > 2:  # A linear piece has no wavenumber.
            # Consecutive cuts bound the overlap of one interval with one piece.
            cuts = np.union1d(edges, self.edges.clip(edges[0], edges[-1]))
            interval = interval_of(cuts[:-1], edges)
            piece = interval_of(cuts[:-1], self.edges)
            fast = self.wavenumbers[piece] * widths[interval] > radians
            is_rough[interval[fast & (np.diff(cuts) > atol)]] = True

        breaks_before_start = np.searchsorted(self.breaks, edges[:-1] + atol)
        breaks_before_end = np.searchsorted(self.breaks, edges[1:] - atol)
        is_rough |= breaks_before_start < breaks_before_end
        return is_rough


def interval_of(x: Array, edges: Array) -> Array:
    """Return the indices i with edges[i] <= x < edges[i + 1], clipped to the valid intervals."""
    return np.searchsorted(edges[1:-1], x, side="right")


def clenshaw(series: Array, i: Array, s: Array) -> Array:
    """Return sum_n series[i, n] T_n(s), for arrays i and s of the same shape.

    The sum is evaluated by Clenshaw's recurrence, b_n = series[i, n] + 2 s b_(n+1) - b_(n+2).
    """
    b1 = b2 = 0.0 * s
    two_s = 2 * s
    for coefficients in reversed(series.T[1:]):
        b1, b2 = coefficients[i] + two_s * b1 - b2, b1
    total: Array = series[i, 0] + s * b1 - b2
    return total


def join(parts: Sequence[PiecewiseChebyshev]) -> PiecewiseChebyshev:
    """Return the concatenation of functions on adjacent domains, given from left to right."""
    if len(parts) == 1:
        return parts[0]
    size = max(part.series.shape[1] for part in parts)
    padded = [np.pad(part.series, [(0, 0), (0, size - part.series.shape[1])]) for part in parts]
    return PiecewiseChebyshev(
        edges=np.concatenate([parts[0].edges[:1], *(part.edges[1:] for part in parts)]),
        series=np.vstack(padded),
        breaks=np.concatenate([part.breaks for part in parts]),
        unresolved=np.concatenate([part.unresolved for part in parts]),
    )


@dataclass(frozen=True, eq=False)
class GaussRule:
    """A composite Gauss-Legendre rule for the mean of a function over each of several intervals."""

    x: Array  #: the nodes of all the intervals, in order
    weights: Array  #: one per node, summing to 1 over each interval
    starts: Array  #: the index of the first node of each interval
    rough: Array  #: whether each interval is rough

    @property
    def owner(self) -> Array:
        """Return the index of the interval that contains each node."""
        counts = np.diff(self.starts, append=len(self.x))
        return np.repeat(np.arange(len(self.starts)), counts)

    def means(self, values: Array, axis: int = -1) -> Array:
        """Return the mean over each interval, given `values` at the nodes along `axis`."""
        if len(self.x) == len(self.starts):
            return values
        shape = [1] * values.ndim
        shape[axis] = len(self.weights)
        return np.add.reduceat(values * self.weights.reshape(shape), self.starts, axis=axis)


@cache
def _gauss_legendre(order: int) -> tuple[Array, Array]:
    """Return the nodes and weights of the Gauss-Legendre rule with `order` points on (-1, 1)."""
    return legendre.leggauss(order)


def gauss_rule(
    edges: Array, parts: Sequence[PiecewiseChebyshev], order: int = 5, fine: int = 9
) -> GaussRule:
    """Return a rule for the means over the intervals between `edges`.

    An interval on which all the functions in `parts` are smooth gets `order` nodes. A rough
    interval is divided at the edges of their pieces, and gets `fine` nodes on each panel, or two
    on the short pieces of a long table.
    """
    radians = SMOOTH_RADIANS if order > 1 else _MIDPOINT_RADIANS
    rough = np.zeros(len(edges) - 1, dtype=bool)
    for part in parts:
        rough |= part.rough(edges, radians)
    cuts = edges
    if rough.any():
        extra = np.concatenate([part.edges for part in parts])
        is_inside = np.pad(rough, 1)[edges.searchsorted(extra, "right")]
        cuts = np.union1d(edges, extra[is_inside])

    # The following arrays have one entry per panel. A smooth interval is a single panel.
    first_panel = np.searchsorted(cuts, edges)
    low, width, panel_counts = cuts[:-1], np.diff(cuts), np.diff(first_panel)
    fraction = width / np.diff(edges).repeat(panel_counts)
    counts = np.where(rough, fine, order).repeat(panel_counts)
    if rough.any() and all(part.is_short.any() for part in parts):
        is_short = np.all([part.is_short[interval_of(low, part.edges)] for part in parts], axis=0)
        counts[is_short & rough.repeat(panel_counts)] = 2
    first_node = np.cumsum(counts) - counts

    x = np.empty(counts.sum())
    weights = np.empty(counts.sum())
    for n in np.flatnonzero(np.bincount(counts)).tolist():
        panels = counts == n if counts.min() < counts.max() else slice(None)  # A slice is no copy.
        first = first_node[panels]
        lows, widths, fractions = low[panels], width[panels], fraction[panels]
        for i, (node, weight) in enumerate(zip(*_gauss_legendre(n), strict=True)):
            x[i:][first] = lows + widths * ((1 + node) / 2)
            weights[i:][first] = fractions * (weight / 2)
    return GaussRule(x, weights, first_node[first_panel[:-1]], rough)


class Quadrature(NamedTuple):
    """The nodes and the weights of a composite rule, with one row for each panel."""

    x: Array
    weights: Array

    def integrate(self, values: Array) -> float:
        """Return the integral of a function, given its values at the nodes."""
        return float(np.sum(values * self.weights))


def quadrature(edges: Array, parts: Sequence[PiecewiseChebyshev], order: int = 16) -> Quadrature:
    """Return Gauss-Legendre nodes and weights for integrating products of the `parts`.

    The panels lie between the union of `edges` and the edges of the parts, from ``edges[0]`` to
    ``edges[-1]``. Both arrays have shape (panels, order).
    """
    cuts = _panel_edges(edges, parts)
    half_width = np.diff(cuts)[:, None] / 2
    nodes, weights = _gauss_legendre(order)
    return Quadrature(cuts[:-1, None] + half_width * (1 + nodes), half_width * weights)


def batched_quadrature(edges: Array, parts: Sequence[PiecewiseChebyshev]) -> Iterator[Quadrature]:
    """Yield a rule like that of `quadrature` in batches, for parts that may be long tables.

    A full batch of panels that are far narrower than any nonlinear piece gets two nodes on each,
    which integrate a product of three linear pieces exactly.
    """
    cuts = _panel_edges(edges, parts)
    scale = min((part.widths.min() for part in parts if part.series.shape[1] > 2), default=np.inf)
    for start in range(0, len(cuts) - 1, _MANY_PIECES):
        batch = cuts[start : start + _MANY_PIECES + 1]
        is_narrow = len(batch) > _MANY_PIECES and np.diff(batch).max() < _NARROW_PANEL * scale
        yield quadrature(batch, [], 2) if is_narrow else quadrature(batch, [])


def _panel_edges(edges: Array, parts: Sequence[PiecewiseChebyshev]) -> Array:
    """Return the union of `edges` and those edges of the parts that lie within their range."""
    inner = [part.edges.clip(edges[0], edges[-1]) for part in parts]
    return np.unique(np.concatenate([edges, *inner]))
