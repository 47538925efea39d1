"""The step in a damper, or anywhere for the implicit scheme: one tridiagonal solve,

    A Z = F - K U - D W / dt,    W <- W + Z,    U+ = U + W,

with A = M / dt^2 + D / (2 dt) + theta K. It dissipates dt V.D.V, where dt V = W + Z / 2.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from ..._support.types import Array
from .chain import Chain
from .compiler import ONE, TWO, Index, compiled
from .ledger import book_walls
from .modes import DISSIPATED, WORK

Weight = Array | float


@compiled(entry=True)
def factorise(chain: Chain, c: Array) -> None:
    """Fill in the factors of A, whose link weights are c, eliminating from both ends inward."""
    for stretch in chain.stretches:
        start, stop = np.int64(stretch[0]), np.int64(stretch[1])
        middle = (start + stop) // 2
        for row in range(stop - start):
            i = start + row if start + row < middle else stop - 1 - (start + row - middle)
            diagonal = chain.m[i] + chain.g[i] / 2 + chain.theta * chain.s[i] + c[i - 1] + c[i]
            if i <= middle:
                diagonal -= c[i - 1] * chain.above[i - 1]
            if i >= middle:
                diagonal -= c[i] * chain.below[i + 1]
            chain.pivot[i] = 1 / diagonal
            chain.below[i], chain.above[i] = c[i - 1] / diagonal, c[i] / diagonal


def _at(weight: Weight, i: Index) -> Any:
    """weight[i], or the weight itself if it is one number for all i."""
    return weight[i] if isinstance(weight, np.ndarray) else weight


@overload(_at, strict=False)
def _compile_at(weight: Any, i: Any) -> Callable[..., Any]:
    many = isinstance(weight, numba.types.Array)
    return (lambda weight, i: weight[i]) if many else (lambda weight, i: weight)


@compiled()
def _residual(
    u: Array, w: Array, z: Array, k: Weight, d: Weight, g: Weight, s: Weight, pivot: Array,
    start: Index, stop: Index, floor: float,
) -> None:  # fmt: skip
    """z = -(K U + D W / dt) / pivots."""
    for i in range(start, stop):
        right = _at(k, i) * (u[i + ONE] - u[i]) + _at(d, i) * (w[i + ONE] - w[i])
        left = _at(k, i - ONE) * (u[i] - u[i - ONE]) + _at(d, i - ONE) * (w[i] - w[i - ONE])
        z[i] = pivot[i] * (right - left - _at(g, i) * w[i] - _at(s, i) * u[i]) + floor


@compiled()
def _two_rows(z: Array, factor: Array, i: Index, j: Index, carried: float) -> float:
    """z += factor * (the previous z) in row i and then row j, waiting only once for `carried`."""
    first, a, b = z[i], factor[i], factor[j]  # Read before any write, or they are read twice.
    last = (z[j] + b * first) + (b * a) * carried
    z[i], z[j] = first + a * carried, last
    return last


@compiled()
def _sweep(z: Array, below: Array, above: Array, start: Index, stop: Index) -> None:
    """Solve for z in place: eliminate from both ends to the middle row, and substitute outward.

    Each row waits for the last, so the two halves run side by side, two rows at a time.
    """
    middle, pairs = (start + stop) >> ONE, (stop - start - ONE) >> TWO
    low, high = middle - TWO * pairs, middle + TWO * pairs  # A few rows lie outside these.
    for i in range(start, low):
        z[i] += below[i] * z[i - ONE]
    for r in range(ONE, stop - high):
        z[stop - r] += above[stop - r] * z[stop - r + ONE]
    top, bottom = z[low - ONE], z[high + ONE]
    for r in range(pairs):
        i, j = low + TWO * r, high - TWO * r
        top = _two_rows(z, below, i, i + ONE, top)
        bottom = _two_rows(z, above, j, j - ONE, bottom)
    z[middle] = top = bottom = z[middle] + below[middle] * top + above[middle] * bottom
    for r in range(pairs):
        i, j = middle - ONE - TWO * r, middle + ONE + TWO * r
        top = _two_rows(z, above, i, i - ONE, top)
        bottom = _two_rows(z, below, j, j + ONE, bottom)
    for r in range(low - start):
        z[low - ONE - r] += above[low - ONE - r] * z[low - r]
    for i in range(high + ONE, stop):
        z[i] += below[i] * z[i - ONE]


@compiled("reassoc")
def _accept(
    u: Array, w: Array, ahead: Array, z: Array, d: Weight, g: Weight, start: Index, stop: Index
) -> float:
    """W += Z and U+ = U + W. Returns dt V.D.V for these nodes and the links to their right.

    dt V is the mean of the old and the new W.
    """
    loss = 0.0
    for i in range(start, stop):
        v, new = w[i] + z[i] / 2, w[i] + z[i]
        loss += _at(d, i) * (w[i + ONE] + z[i + ONE] / 2 - v) ** 2 + _at(g, i) * v * v
        w[i], ahead[i] = new, u[i] + new
    return loss


@compiled()
def damped(
    chain: Chain, u: Array, w: Array, ahead: Array, z: Array, n: Index, start: Index, stop: Index,
    floor: float, unit: float, loads: Array, row: int, driven: bool, ledger: Array,
) -> None:  # fmt: skip
    """The whole step on stretch n, with its entries in the ledger."""
    k, d, g, s, pivot = chain.k, chain.d, chain.g, chain.s, chain.pivot
    low, high = chain.stretches[n, 3], chain.stretches[n, 4]
    _residual(u, w, z, k, d, g, s, pivot, start, low, floor)
    if low < stop:  # In the core, numbers in place of arrays spare the cache.
        _residual(u, w, z, k[low], d[low], g[low], s[low], pivot, low, high, floor)
        _residual(u, w, z, k, d, g, s, pivot, high, stop, floor)
    if len(loads):
        for i in range(start, stop):
            z[i] += pivot[i] * loads[row, i]
    _sweep(z, chain.below, chain.above, start, stop)
    if len(loads):
        for i in range(start, stop):
            ledger[WORK] += loads[row, i] * (w[i] + z[i] / 2)
    if driven:
        book_walls(chain, u, w, z, ledger)
    out = start - ONE
    loss = d[out] * (w[start] - w[out] + (z[start] - z[out]) / 2) ** 2
    loss += _accept(u, w, ahead, z, d, g, start, low)
    if low < stop:
        loss += _accept(u, w, ahead, z, d[low], g[low], low, high)
        loss += _accept(u, w, ahead, z, d, g, high, stop)
    ledger[DISSIPATED] += loss * unit * unit
    if driven:
        for wall in (0, len(u) - 1):
            w[wall] += z[wall]
            ahead[wall] = u[wall] + w[wall]
