"""A function of one variable as smooth pieces, and Gauss rules that respect them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev, legendre

from .._support.types import Array

#: Probes over the whole range. A feature wider than the gap between two is always seen.
PROBES = 12_000
MAX_PIECES = 2**18

_SIZE = 16  # coefficients in a piece; even, so that no sample falls on a midpoint
_NODES = -np.cos(np.linspace(0, np.pi, _SIZE))
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _SIZE - 1)).T
_TOLERANCE = 3e-14
_NOISE = 1e-6  # the most that may pass for the function's own rounding
_GAUSS = {n: legendre.leggauss(n) for n in (1, 2, 5, 9, 16, 24)}


def _nowhere() -> Array:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Pieces:
    """A Chebyshev series on each interval between `edges`."""

    edges: Array
    series: Array  #: [piece, degree]
    breaks: Array = field(default_factory=_nowhere)  #: where it is not smooth
    unresolved: Array = field(default_factory=_nowhere)  #: where the series cannot follow it

    def __call__(self, x: Array) -> Array:
        i = np.searchsorted(self.edges[1:-1], x, side="right")
        return _clenshaw(self.series, i, 2 * (x - self.edges[i]) / np.diff(self.edges)[i] - 1)

    @cached_property
    def scale(self) -> float:
        """Roughly the largest absolute value."""
        return float(np.abs(self.series).sum(axis=1).max())

    @cached_property
    def slope(self) -> "Pieces":
        """The derivative, apart from any jumps."""
        series = chebyshev.chebder(self.series, axis=1) * 2 / np.diff(self.edges)[:, None]
        return replace(self, series=series)

    @cached_property
    def sides(self) -> Array:
        """The values at the left and the right end of each piece."""
        return self.series @ np.power.outer([-1.0, 1.0], np.arange(self.series.shape[1])).T

    @cached_property
    def square(self) -> float:
        """The integral of the square."""
        x, weights = quadrature(self.edges, [])
        return float(np.sum(self(x) ** 2 * weights))

    def plus(self, constant: float) -> "Pieces":
        return replace(self, series=self.series + constant * (np.arange(self.series.shape[1]) == 0))

    def largest_jump(self) -> tuple[float, float] | None:
        """Its place and size, if there is a jump that is more than noise."""
        jumps = np.append(self.jumps, 0)
        i = np.abs(jumps).argmax()
        return (self.edges[i + 1], jumps[i]) if abs(jumps[i]) > 1e-4 * self.scale else None

    @property
    def jumps(self) -> Array:
        """The step in value at each inner edge."""
        return self.sides[1:, 0] - self.sides[:-1, 1]

    @cached_property
    def wavenumbers(self) -> Array:
        """How fast each piece varies: that of a wave, as tall as `scale`, with such a series."""
        n = np.arange(2, self.series.shape[1])
        sizes = np.abs(self.series[:, 2:]) * np.cumprod(n, dtype=float) / (2 * self.scale or 1)
        return 4 * (sizes ** (1 / n)).max(axis=1, initial=0) / np.diff(self.edges)

    def rough(self, edges: Array, radians: float) -> Array:
        """Which intervals hold a break, or a piece that turns by more than `radians` in one."""
        slack, widths = 1e-13 * np.abs(self.edges).max(), np.diff(edges)
        marked = np.zeros(len(widths), dtype=bool)
        if len(self.breaks) or self.wavenumbers.max() * widths.max() > radians:
            cuts = np.union1d(edges, self.edges.clip(edges[0], edges[-1]))
            i = np.searchsorted(edges[1:-1], cuts[:-1], side="right")
            piece = np.searchsorted(self.edges[1:-1], cuts[:-1], side="right")
            fast = (self.wavenumbers[piece] * widths[i] > radians) & (np.diff(cuts) > slack)
            marked[i[fast]] = True
            low, high = edges[:-1] + slack, edges[1:] - slack
            marked |= np.searchsorted(self.breaks, low) < np.searchsorted(self.breaks, high)
        return marked


def _clenshaw(series: Array, i: Array, x: Array) -> Array:
    a, b, twice = 0.0 * x, 0.0 * x, 2 * x
    for c in series.T[:0:-1]:
        a, b = c[i] + twice * a - b, a
    return series[i, 0] + x * a - b


def join(parts: Sequence[Pieces]) -> Pieces:
    """Neighbouring functions as one."""
    size = max(part.series.shape[1] for part in parts)
    return Pieces(
        np.concatenate([parts[0].edges[:1], *(part.edges[1:] for part in parts)]),
        np.vstack([np.pad(p.series, [(0, 0), (0, size - p.series.shape[1])]) for p in parts]),
        np.concatenate([part.breaks for part in parts]),
        np.concatenate([part.unresolved for part in parts]),
    )


def resolve(f: Callable[[Array], Array], cuts: Array, peaks: Array, relative: bool) -> Pieces:
    """Halve the intervals between `cuts` until each series matches f, at the probes in it too.

    The probes crowd toward each of the `peaks`. Errors count against the largest value of f, or
    if `relative` against its size on the spot.
    """
    start, end = cuts[0], cuts[-1]
    span, ulp = end - start, np.spacing(np.abs(cuts).max())
    cuts = cuts[np.diff(cuts, prepend=-np.inf) > 32 * ulp]
    cuts = np.append(cuts[: max(1, len(cuts) - 1)], end)
    near = np.add.outer(peaks, np.outer([-span, span], 0.6 ** np.arange(14, 60))).ravel()
    probes = start + span * (np.arange(PROBES) + 0.618034) / PROBES
    probes = np.append(probes, near[(near > start + 8 * ulp) & (near < end - 8 * ulp)])
    seen = f(probes)
    scale = max(np.abs(seen[:PROBES]).min() if relative else np.abs(seen[:PROBES]).max(), 1e-280)
    order = probes.argsort(kind="stable")
    probes, seen = probes[order], seen[order]

    low, high, before = cuts[:-1], cuts[1:], np.full(len(cuts) - 1, np.inf)
    found: list[tuple[Array, Array, Array]] = []
    count = 0
    while len(low):
        width = high - low
        x = low[:, None] + width[:, None] * (1 + _NODES) / 2
        nudge = np.minimum(4 * ulp, width / 8)  # to stay on this side of a jump
        values = f(x.clip((low + nudge)[:, None], (high - nudge)[:, None]))
        series = (values - values[:, :1]) @ _TO_SERIES
        series[:, 0] += values[:, 0]
        size = np.maximum(scale, np.abs(values).max(axis=1))
        # Rounding in x alone disturbs a steep function this much.
        allowed = _TOLERANCE * size + 8 * ulp * np.ptp(values, axis=1) / width * (width > 1e3 * ulp)
        error = np.abs(series[:, -3:]).max(axis=1)
        twin = error[np.arange(len(low)) ^ 1] if found else error
        noisy = (np.minimum(error, twin) > before / 8) & (
            error < size * np.maximum(_NOISE, 1e-11 * span / width)
        )
        allowed = np.where(noisy & (width < span / 200), np.maximum(error, allowed), allowed)
        good = error <= allowed

        i = np.searchsorted(low, probes, side="right") - 1
        inside = (i >= 0) & good[i] & (probes > (low + nudge)[i]) & (probes < (high - nudge)[i])
        i, at = i[inside], probes[inside]
        miss = np.abs(_clenshaw(series, i, 2 * (at - low[i]) / width[i] - 1) - seen[inside])
        np.maximum.at(error, i, miss / 30)
        good &= error <= allowed

        count += len(low)
        tiny = ~good & (width < 128 * ulp)
        series[tiny], series[tiny, 0] = 0, values[tiny, 0]
        done = good | tiny | (count + 2 * np.sum(~good) > 2 * MAX_PIECES)
        small = np.abs(series[:, ::-1]) <= np.maximum(allowed * noisy, 4e-16 * size)[:, None]
        series[:, :0:-1] *= ~np.logical_and.accumulate(small, axis=1)[:, :-1] | ~good[:, None]
        doubt = np.where(good, 0, np.where(tiny, np.ptp(values, axis=1), error))
        found.append((low[done], series[done], doubt[done]))
        thirds = np.column_stack([low, (low + high) / 2, high])[~done]
        low, high, before = thirds[:, :2].ravel(), thirds[:, 1:].ravel(), error[~done].repeat(2)

    low, series, doubt = (np.concatenate(part) for part in zip(*found, strict=True))
    order = low.argsort()
    edges, series, doubt = np.append(low[order], end), series[order], doubt[order]
    series = series[:, : 1 + np.flatnonzero(series.any(axis=0)).max(initial=0)]
    pieces, width = Pieces(edges, series), np.diff(edges)
    # A jump squeezed into a few floats does no harm. A pole does, and so does noise.
    harm = (doubt / (pieces.scale or 1)) ** 2 * width
    total = ((series / (pieces.scale or 1)) ** 2).sum(axis=1) @ width
    unresolved = edges[[harm.argmax()]] if harm.sum() > 1e-8 * total else _nowhere()
    return replace(pieces, breaks=_breaks(pieces), unresolved=unresolved)


def _breaks(pieces: Pieces) -> Array:
    """Edges across which the value or the slope jumps, and points toward which pieces shrink."""
    width, inner = np.diff(pieces.edges), pieces.edges[1:-1]
    narrower = np.minimum(width[:-1], width[1:])
    mismatch = np.abs(pieces.jumps) + np.abs(pieces.slope.jumps) * narrower / 100
    around = sliding_window_view(np.pad(width, 8, "edge"), 17)[:-1]
    valley = (width[:-1] <= 1.01 * around[:, 4:-4].min(axis=1)) & (
        (width[:-1] < around.max(axis=1) / 10) & (width[:-1] < 1e-4 * width.sum())
    )
    valley[1:] &= ~valley[:-1]
    valley[:1] = valley[-1:] = False  # The ends are no news.
    return inner[valley | (mismatch > 1e-8 * pieces.scale)]


@dataclass(frozen=True, eq=False)
class Rule:
    """Nodes `x` and `weights` for the means over some intervals, whose nodes begin at `starts`."""

    x: Array
    weights: Array
    starts: Array
    rough: Array  #: per interval

    @property
    def owner(self) -> Array:
        """The interval of each node."""
        return np.repeat(np.arange(len(self.starts)), np.diff(self.starts, append=len(self.x)))

    def means(self, values: Array, axis: int = -1) -> Array:
        """Of values at the nodes, along one axis."""
        if len(self.x) == len(self.starts):
            return values
        weights = np.expand_dims(self.weights, tuple(range(1, values.ndim - axis % values.ndim)))
        return np.add.reduceat(values * weights, self.starts, axis=axis)


def rule(edges: Array, parts: Sequence[Pieces], order: int = 5, fine: int = 9) -> Rule:
    """Gauss's rule of `order` where all the parts are smooth; elsewhere `fine` on each piece."""
    rough = np.zeros(len(edges) - 1, dtype=bool)
    for part in parts:
        rough |= part.rough(edges, 1 if order > 1 else 0.25)
    cuts, counts = edges, np.full(len(rough), order)
    if rough.any():
        extra = np.concatenate([part.edges for part in parts])
        extra = extra[(extra > edges[0]) & (extra < edges[-1])]
        cuts = np.union1d(edges, extra[rough[np.searchsorted(edges, extra) - 1]])
        owner = np.searchsorted(edges, cuts[:-1], side="right") - 1
        counts = np.where(rough[owner], fine, order)
    first, width = np.cumsum(counts) - counts, np.diff(cuts)
    share = width / np.diff(edges)[owner] if rough.any() else np.ones(len(width))
    x, weights = np.empty((2, counts.sum()))
    for n in {order, fine}:
        chosen, (nodes, unit) = counts == n, _GAUSS[n]
        places = first[chosen, None] + np.arange(n)
        x[places] = cuts[:-1][chosen, None] + width[chosen, None] * (1 + nodes) / 2
        weights[places] = share[chosen, None] * unit / 2
    starts = first[np.searchsorted(cuts, edges[:-1])] if rough.any() else first
    return Rule(x, weights, starts, rough)


def quadrature(edges: Array, parts: Sequence[Pieces], order: int = 16) -> tuple[Array, Array]:
    """Nodes and weights for integrals of products of the parts, in rows between the joint edges."""
    cuts = np.unique(np.concatenate([edges, *(p.edges.clip(edges[0], edges[-1]) for p in parts)]))
    (nodes, weights), half = _GAUSS[order], np.diff(cuts)[:, None] / 2
    return cuts[:-1, None] + half * (1 + nodes), half * weights
