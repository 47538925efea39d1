"""The compiled time loop. `scheme.py` states the step; `assembly.py` the nodes and links.

Two devices keep the arithmetic in range:

- The stored state is the true one divided by a power of two, renewed as it decays. This is exact,
  and gives the logarithm of an energy far below the smallest float.
- Every increment gains `FLOOR`, a hundred orders of magnitude below rounding. The quiet region
  ahead of a wave then holds no subnormal numbers, which many processors handle slowly.

Indices are unsigned (hence `ONE`): numba otherwise checks each for wrapping round from the end,
which prevents vector instructions and costs a factor of five.

The kernels share one file because numba's cache does not notice a change in another.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload

from ._typing import Array

FLOOR = 2.0**-400
RESCALE_EVERY = 64
BATCH = 32  #: most steps that a tile takes at a time
LINE = 8  #: numbers in a cache line, by which a tile slides at each step
ONE, TWO = np.uint64(1), np.uint64(2)
Index = Any
Weight = Array | float

#: Kinds of stretch: a stencil with one weight, a stencil with many, or a tridiagonal solve.
UNIFORM, VARYING, COUPLED = range(3)

#: Columns of a record: the energy is ENERGY * 4**EXPONENT; the rest are true values.
ENERGY, EXPONENT, DISSIPATED, WORK, L2, H1 = range(6)
#: The ledger holds running totals in the same places, and the rod's rigid shift in this one.
SHIFT = 0


class Chain(NamedTuple):
    """The coefficients of a step, per node or per link."""

    theta: float
    floating: bool
    stretches: (
        Array  #: rows (start, stop, kind, start and stop of a solve's uniform core), unsigned
    )
    tiles: Array  #: rows (start, stop, first stretch, last stretch + 1); none splits a solve
    volume: Array
    m: Array  #: mass / dt^2
    g: Array  #: friction / dt
    k: Array  #: stiffness
    d: Array  #: viscosity / dt
    pivot: Array  #: 1 / pivots of A
    below: Array  #: -A[i, i - 1] / pivot
    above: Array  #: -A[i, i + 1] / pivot


def _compiled(*fastmath: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        options = {"fastmath": {"contract", *fastmath}, "error_model": "numpy", "nogil": True}
        # No kernel allocates, and counting references to arrays would cost more than a small step.
        options.update(_nrt=False, forceinline=function.__name__.startswith("_"))
        try:
            return numba.njit(cache=True, **options)(function)  # type: ignore
        except RuntimeError:  # no writable folder for the cache
            return numba.njit(**options)(function)  # type: ignore

    return decorate


@_compiled()
def factorise(chain: Chain, c: Array) -> None:
    """Fill in the factors of A, whose link weights are c, eliminating from both ends inward."""
    for stretch in chain.stretches:
        start, stop = np.int64(stretch[0]), np.int64(stretch[1])
        middle = (start + stop) // 2
        for row in range(stop - start):
            i = start + row if start + row < middle else stop - 1 - (start + row - middle)
            diagonal = chain.m[i] + chain.g[i] / 2 + c[i - 1] + c[i]
            if i <= middle:
                diagonal -= c[i - 1] * chain.above[i - 1]
            if i >= middle:
                diagonal -= c[i] * chain.below[i + 1]
            chain.pivot[i] = 1 / diagonal
            chain.below[i], chain.above[i] = c[i - 1] / diagonal, c[i] / diagonal


@_compiled()
def _uniform(
    u: Array, w: Array, ahead: Array, weight: float, start: Index, stop: Index, floor: float
) -> None:
    """The explicit update of W and U+ in a uniform, undamped stretch."""
    for i in range(start, stop):
        w[i] = new = w[i] + (weight * ((u[i + ONE] - u[i]) - (u[i] - u[i - ONE])) + floor)
        ahead[i] = u[i] + new


@_compiled()
def _varying(
    u: Array,
    w: Array,
    ahead: Array,
    k: Array,
    pivot: Array,
    start: Index,
    stop: Index,
    floor: float,
) -> None:
    """Likewise where the coefficients vary."""
    for i in range(start, stop):
        force = k[i] * (u[i + ONE] - u[i]) - k[i - ONE] * (u[i] - u[i - ONE])
        w[i] = new = w[i] + (pivot[i] * force + floor)
        ahead[i] = u[i] + new


def _at(weight: Weight, i: Index) -> Any:
    """weight[i], or the weight itself if it is one number for all i."""
    return weight[i] if isinstance(weight, np.ndarray) else weight


@overload(_at, strict=False)
def _compile_at(weight: Any, i: Any) -> Callable[..., Any]:
    many = isinstance(weight, numba.types.Array)
    return (lambda weight, i: weight[i]) if many else (lambda weight, i: weight)


@_compiled()
def _residual(
    u: Array, w: Array, z: Array, k: Weight, d: Weight, g: Weight, pivot: Array,
    start: Index, stop: Index, floor: float,
) -> None:  # fmt: skip
    """z = -(K U + D W / dt) / pivots."""
    for i in range(start, stop):
        right = _at(k, i) * (u[i + ONE] - u[i]) + _at(d, i) * (w[i + ONE] - w[i])
        left = _at(k, i - ONE) * (u[i] - u[i - ONE]) + _at(d, i - ONE) * (w[i] - w[i - ONE])
        z[i] = pivot[i] * (right - left - _at(g, i) * w[i]) + floor


@_compiled()
def _two_rows(z: Array, factor: Array, i: Index, j: Index, carried: float) -> float:
    """z += factor * (the previous z) in row i and then row j, waiting only once for `carried`."""
    first, a, b = z[i], factor[i], factor[j]  # Read before any write, or they are read twice.
    last = (z[j] + b * first) + (b * a) * carried
    z[i], z[j] = first + a * carried, last
    return last


@_compiled()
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


@_compiled("reassoc")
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


@_compiled()
def _look_ahead(u: Array, w: Array, ahead: Array) -> None:
    for i in range(len(u)):
        ahead[i] = u[i] + w[i]


@_compiled()
def _book_walls(chain: Chain, u: Array, w: Array, z: Array, ledger: Array) -> None:
    """Add the work of the force that each wall needs to follow its path."""
    for wall, node in ((0, 1), (len(u) - 1, len(u) - 2)):
        link, v = min(wall, node), w[wall] + z[wall] / 2
        du, dw, dz = u[wall] - u[node], w[wall] - w[node], z[wall] - z[node]
        stress = chain.k[link] * (du + chain.theta * dz) + chain.d[link] * (dw + dz / 2)
        ledger[WORK] += v * (chain.m[wall] * z[wall] + chain.g[wall] * v + stress)
        ledger[DISSIPATED] += chain.g[wall] * v * v


@_compiled("reassoc")
def _size(u: Array, w: Array) -> float:
    total = 0.0
    for i in range(ONE, np.uint64(len(u) - 1)):
        total += abs(u[i]) + abs(w[i])
    return total


@_compiled()
def _unit(exponent: float) -> float:
    """2**exponent, which may underflow to zero."""
    return math.ldexp(1.0, int(max(exponent, -5000.0)))


@_compiled()
def _rescale(u: Array, w: Array, size: float) -> int:
    """Bring a state back to order one if it has strayed. Returns the power of two taken out."""
    if size == 0 or 1e-6 < size < 1e6:
        return 0
    exponent = int(math.log2(size))
    for i in range(len(u)):
        u[i], w[i] = math.ldexp(u[i], -exponent), math.ldexp(w[i], -exponent)
    return exponent


@_compiled()
def normalise(values: Array) -> int:
    """Rescale a matrix that has strayed, and zero entries whose products would be subnormal.

    Returns the power of two taken out.
    """
    size = 0.0
    for value in values:
        size = max(size, abs(value))
    exponent = int(math.log2(size)) if 1e-300 < size < 1e-2 or 1e2 < size < 1e300 else 0
    factor = _unit(-exponent)
    for i in range(len(values)):
        values[i] = values[i] * factor if abs(values[i]) > 1e-100 * size else 0.0
    return exponent


@_compiled()
def _recentre(u: Array, ledger: Array) -> None:
    """Take out the rigid shift of a floating rod, whose rounding would hide a decaying motion."""
    shift = u[1]
    ledger[SHIFT] += shift * _unit(ledger[EXPONENT])
    for i in range(1, len(u) - 1):
        u[i] -= shift


@_compiled("reassoc")
def _measure(chain: Chain, u: Array, w: Array, exponent: float, shift: float, out: Array) -> None:
    """The discrete energy and the norms of a state."""
    m, k, volume, theta = chain.m, chain.k, chain.volume, chain.theta
    unit = _unit(exponent)
    inner, outer = (1.0, unit) if shift == 0 else (unit, 1.0)
    energy, l2, h1 = m[-1] * w[-1] ** 2, volume[-1] * (inner * u[-1] + shift) ** 2, 0.0
    for i in range(np.uint64(len(k))):
        du, dw = u[i + ONE] - u[i], w[i + ONE] - w[i]
        energy += m[i] * w[i] ** 2 + k[i] * (du * (du + dw) + theta * dw * dw)
        l2 += volume[i] * (inner * u[i] + shift) ** 2
        h1 += k[i] * du * du
    out[ENERGY], out[EXPONENT] = energy / 2, exponent
    out[L2], out[H1] = outer * math.sqrt(l2), unit * math.sqrt(h1)


@_compiled()
def measure_rows(
    chain: Chain, states: Array, exponents: Array, rows: Array, records: Array
) -> None:
    """Rescale each state (U, W) of a batch; record it in the given row unless that is -1."""
    n = len(chain.m)
    for j in range(len(states)):
        u, w = states[j, :n], states[j, n:]
        exponents[j] += _rescale(u, w, _size(u, w))
        if rows[j] >= 0:
            _measure(chain, u, w, exponents[j], 0.0, records[rows[j]])


@_compiled()
def _step(
    chain: Chain, u: Array, w: Array, ahead: Array, z: Array, tile: Array, lag: Index,
    floor: float, unit: float, loads: Array, row: int, driven: bool, ledger: Array,
) -> None:  # fmt: skip
    """One step on the nodes of one tile, moved left by `lag`: from U and W-, make W and U+."""
    k, d, g, pivot = chain.k, chain.d, chain.g, chain.pivot
    for s in range(tile[2], tile[3]):
        start = max(chain.stretches[s, 0] + lag, tile[0]) - lag
        stop, kind = min(chain.stretches[s, 1], tile[1] - lag), chain.stretches[s, 2]
        if start >= stop:
            continue
        if kind == UNIFORM:
            _uniform(u, w, ahead, k[start] * pivot[start], start, stop, floor)
        elif kind == VARYING:
            _varying(u, w, ahead, k, pivot, start, stop, floor)
        else:
            low, high = chain.stretches[s, 3], chain.stretches[s, 4]
            _residual(u, w, z, k, d, g, pivot, start, low, floor)
            if low < stop:  # In the core, numbers in place of arrays spare the cache.
                _residual(u, w, z, k[low], d[low], g[low], pivot, low, high, floor)
                _residual(u, w, z, k, d, g, pivot, high, stop, floor)
            if len(loads):
                for i in range(start, stop):
                    z[i] += pivot[i] * loads[row, i]
            _sweep(z, chain.below, chain.above, start, stop)
            if len(loads):
                for i in range(start, stop):
                    ledger[WORK] += loads[row, i] * (w[i] + z[i] / 2)
            if driven:
                _book_walls(chain, u, w, z, ledger)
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


@_compiled()
def march(
    chain: Chain, state: tuple[Array, ...], ledger: Array, first: int, last: int,
    walls: Array, loads: Array,
    sample_at: Array, records: Array, snapshot_at: Array, profiles: Array,
) -> None:  # fmt: skip
    """Make the states n = first, ..., last - 1, recording those in `sample_at` and `snapshot_at`.

    Row n - first of `walls` holds the walls' W, and of `loads` F; no rows means no such forcing.
    `state` holds U, W, U+ and Z; the first two carry over from call to call.
    """
    u, w, ahead, z = state
    forced, floor, unit = len(walls) > 0, FLOOR, 1.0
    n, sample, snapshot, due = first, 0, 0, first
    z[0] = z[-1] = 0
    _look_ahead(u, w, ahead)
    while n < last:
        if n >= due and not forced:
            if chain.floating:
                _recentre(u, ledger)
            size = _size(u, w)
            taken = _rescale(u, w, size)
            if taken or chain.floating:
                ledger[EXPONENT] += taken
                _look_ahead(u, w, ahead)
            floor, unit, due = (
                FLOOR if size > 0 else 0.0,
                _unit(ledger[EXPONENT]),
                n + RESCALE_EVERY,
            )

        # Each tile takes all the steps to the next record while it is in the fastest cache.
        # It slides left as it goes, so the values that it needs are always ready.
        next_sample = sample_at[sample] if sample < len(sample_at) else last
        next_snapshot = snapshot_at[snapshot] if snapshot < len(snapshot_at) else last
        end = min(n + BATCH, last, next_sample + 1, next_snapshot + 1)
        steps = end - max(n, 1)
        for t in range(len(chain.tiles)):
            now, later = ahead, u
            for j in range(steps):
                row = end - steps + j - first
                if forced:
                    z[0], z[-1] = walls[row, 0] - w[0], walls[row, 1] - w[-1]
                tile, lag = chain.tiles[t], np.uint64(LINE * j)
                _step(chain, now, w, later, z, tile, lag, floor, unit, loads, row, forced, ledger)
                now, later = later, now
        if steps % 2:
            u, ahead = ahead, u
        n = end

        if next_sample == n - 1:
            _measure(chain, u, w, ledger[EXPONENT], ledger[SHIFT], records[sample])
            records[sample, DISSIPATED], records[sample, WORK] = ledger[DISSIPATED], ledger[WORK]
            sample += 1
        if next_snapshot == n - 1:
            for i in range(len(u) - 2):
                profiles[snapshot, i] = u[i + 1] * unit + ledger[SHIFT]
            snapshot += 1
    for i in range(len(u)):
        state[0][i] = u[i]
