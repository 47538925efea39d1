"""The step in a damper, or anywhere for the implicit scheme: one tridiagonal solve,

    A Z = F - K U - D W / dt,    W <- W + Z,    U+ = U + W,

with A = M / dt^2 + D / (2 dt) + theta K. It dissipates dt V.D.V, where dt V = W + Z / 2.
`Chain` has the symbols.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload

from ..._support.types import Array
from ..records import DISSIPATED, WORK
from .chain import CORE_START, CORE_STOP, START, STOP, Chain, State
from .compiler import ONE, TWO, Index, compiled
from .ledger import book_walls

Weight = Array | float


class Weights(NamedTuple):
    """As in `Chain`. In the core of a stretch each is one number, which spares the cache."""

    k: Weight
    d: Weight
    g: Weight
    s: Weight


class Conditions(NamedTuple):
    """What a step needs besides the chain and the state."""

    floor: float  #: see `ledger.py`
    unit: float  #: the true size of a stored 1
    loads: Array  #: F is `loads[row]`; no rows means no source
    row: int
    driven: bool  #: whether the walls may move; if so, Z already holds their change


@compiled()
def factorise(chain: Chain) -> None:
    """Fill in the factors of A, eliminating from both ends of each stretch toward its middle."""
    for stretch in chain.stretches:
        start, stop = int(np.int64(stretch[START])), int(np.int64(stretch[STOP]))
        middle = (start + stop) // 2
        for turn in range(start, stop):
            i = turn if turn < middle else stop - 1 - (turn - middle)
            left = chain.d[i - 1] / 2 + chain.theta * chain.k[i - 1]
            right = chain.d[i] / 2 + chain.theta * chain.k[i]
            diagonal = chain.m[i] + chain.g[i] / 2 + chain.theta * chain.s[i] + left + right
            if i <= middle:
                diagonal -= left * chain.above[i - 1]
            if i >= middle:
                diagonal -= right * chain.below[i + 1]
            chain.inverse[i] = 1 / diagonal
            chain.below[i] = left / diagonal
            chain.above[i] = right / diagonal


def _at(weight: Weight, i: Index) -> float:
    """weight[i], or the weight itself if it is one number for all i."""
    return float(weight[i]) if isinstance(weight, np.ndarray) else weight


def _compiled_at(weight: object, i: object) -> Callable[..., Any]:
    """The same for numba, which chooses by the type when it compiles."""
    if isinstance(weight, numba.types.Array):
        return lambda weight, i: weight[i]
    return lambda weight, i: weight


overload(_at, strict=False)(_compiled_at)


@compiled()
def _residual(
    state: State, weights: Weights, inverse: Array, start: Index, stop: Index, floor: float
) -> None:
    """z = -(K U + D W / dt), times the inverse of each pivot."""
    u, w, z = state.u, state.w, state.z
    k, d, g, s = weights
    for i in range(start, stop):
        right = _at(k, i) * (u[i + ONE] - u[i]) + _at(d, i) * (w[i + ONE] - w[i])
        left = _at(k, i - ONE) * (u[i] - u[i - ONE]) + _at(d, i - ONE) * (w[i] - w[i - ONE])
        z[i] = inverse[i] * (right - left - _at(g, i) * w[i] - _at(s, i) * u[i]) + floor


@compiled()
def _two_rows(z: Array, factor: Array, i: Index, j: Index, carried: float) -> float:
    """z += factor * (the previous z) in row i and then in row j. Returns the new z[j].

    Both are written in terms of `carried`, the z before row i, so j need not wait for i.
    """
    # All is read before anything is written, or the compiler reads it again.
    z_i = z[i]
    factor_i = factor[i]
    factor_j = factor[j]
    z_j: float = (z[j] + factor_j * z_i) + (factor_j * factor_i) * carried
    z[i] = z_i + factor_i * carried
    z[j] = z_j
    return z_j


@compiled()
def _sweep(z: Array, below: Array, above: Array, start: Index, stop: Index) -> None:
    """Solve for z in place: eliminate from both ends to the middle row, and substitute outward.

    Each row waits for the last, so the two halves run side by side, two rows at a time.
    """
    middle = (start + stop) >> ONE
    pairs = (stop - start - ONE) >> TWO  # of rows, in each half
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

    top = bottom = z[middle] + below[middle] * top + above[middle] * bottom
    z[middle] = top

    for r in range(pairs):
        i, j = middle - ONE - TWO * r, middle + ONE + TWO * r
        top = _two_rows(z, above, i, i - ONE, top)
        bottom = _two_rows(z, below, j, j + ONE, bottom)
    for r in range(low - start):
        z[low - ONE - r] += above[low - ONE - r] * z[low - r]
    for i in range(high + ONE, stop):
        z[i] += below[i] * z[i - ONE]


@compiled("reassoc")
def _accept(state: State, weights: Weights, start: Index, stop: Index) -> float:
    """W += Z and U+ = U + W. Returns dt V.D.V for these nodes and the links to their right."""
    u, w, ahead, z = state
    d, g = weights.d, weights.g
    loss = 0.0
    for i in range(start, stop):
        v = w[i] + z[i] / 2
        new = w[i] + z[i]
        loss += _at(d, i) * (w[i + ONE] + z[i + ONE] / 2 - v) ** 2 + _at(g, i) * v * v
        w[i] = new
        ahead[i] = u[i] + new
    return loss


@compiled()
def damped(chain: Chain, state: State, stretch: Index, now: Conditions, ledger: Array) -> None:
    """The whole step on one stretch, with its entries in the ledger."""
    u, w, ahead, z = state
    start, stop = chain.stretches[stretch, START], chain.stretches[stretch, STOP]
    low, high = chain.stretches[stretch, CORE_START], chain.stretches[stretch, CORE_STOP]
    anywhere = Weights(chain.k, chain.d, chain.g, chain.s)
    core = Weights(chain.k[low - ONE], chain.d[low - ONE], chain.g[low], chain.s[low])

    _residual(state, anywhere, chain.inverse, start, low, now.floor)
    if low < stop:
        _residual(state, core, chain.inverse, low, high, now.floor)
        _residual(state, anywhere, chain.inverse, high, stop, now.floor)
    if len(now.loads):
        for i in range(start, stop):
            z[i] += chain.inverse[i] * now.loads[now.row, i]

    _sweep(z, chain.below, chain.above, start, stop)

    if len(now.loads):
        for i in range(start, stop):
            ledger[WORK] += now.loads[now.row, i] * (w[i] + z[i] / 2)
    if now.driven:
        book_walls(chain, state, ledger)
    before = start - ONE
    loss = chain.d[before] * (w[start] - w[before] + (z[start] - z[before]) / 2) ** 2
    loss += _accept(state, anywhere, start, low)
    if low < stop:
        loss += _accept(state, core, low, high)
        loss += _accept(state, anywhere, high, stop)
    ledger[DISSIPATED] += loss * now.unit * now.unit
    if now.driven:
        for wall in (0, len(u) - 1):
            w[wall] += z[wall]
            ahead[wall] = u[wall] + w[wall]
