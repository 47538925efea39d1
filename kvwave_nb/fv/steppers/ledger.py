"""The energy book-keeping. With W = U+ - U and V = (U+ - U-) / (2 dt),

    E = W.M.W / (2 dt^2) + U.K.U+ / 2 + (theta / 2) W.K.W,    E - E- = dt V.(F - D V).

Two devices keep the arithmetic in range:

- The stored state is the true one divided by a power of two, renewed as it decays. This is exact,
  and gives the logarithm of an energy far below the smallest float.
- Every increment gains `FLOOR`, a hundred orders of magnitude below rounding. The quiet region
  ahead of a wave then holds no subnormal numbers, which many processors handle slowly.
"""

import math

import numpy as np

from ..._support.types import Array
from .chain import Chain
from .compiler import ONE, compiled
from .modes import DISSIPATED, ENERGY, EXPONENT, H1, L2, WORK

FLOOR = 2.0**-400

#: The ledger holds running totals in the places of a record, and the rod's rigid shift in this one.
SHIFT = 0


@compiled()
def book_walls(chain: Chain, u: Array, w: Array, z: Array, ledger: Array) -> None:
    """Add the work of the force that each wall needs to follow its path."""
    for wall, node in ((0, 1), (len(u) - 1, len(u) - 2)):
        link, v = min(wall, node), w[wall] + z[wall] / 2
        du, dw, dz = u[wall] - u[node], w[wall] - w[node], z[wall] - z[node]
        stress = chain.k[link] * (du + chain.theta * dz) + chain.d[link] * (dw + dz / 2)
        ledger[WORK] += v * (chain.m[wall] * z[wall] + chain.g[wall] * v + stress)
        ledger[DISSIPATED] += chain.g[wall] * v * v


@compiled("reassoc")
def magnitude(u: Array, w: Array) -> float:
    total = 0.0
    for i in range(ONE, np.uint64(len(u) - 1)):
        total += abs(u[i]) + abs(w[i])
    return total


@compiled()
def power_of_two(exponent: float) -> float:
    """2**exponent, which may underflow to zero."""
    return math.ldexp(1.0, int(max(exponent, -5000.0)))


@compiled()
def rescale(u: Array, w: Array, size: float) -> int:
    """Bring a state back to order one if it has strayed. Returns the power of two taken out."""
    if size == 0 or 1e-6 < size < 1e6:
        return 0
    exponent = int(math.log2(size))
    for i in range(len(u)):
        u[i], w[i] = math.ldexp(u[i], -exponent), math.ldexp(w[i], -exponent)
    return exponent


@compiled(entry=True)
def normalise(values: Array) -> int:
    """Rescale a matrix that has strayed, and zero entries whose products would be subnormal.

    Returns the power of two taken out.
    """
    size = 0.0
    for value in values:
        size = max(size, abs(value))
    exponent = int(math.log2(size)) if 1e-300 < size < 1e-2 or 1e2 < size < 1e300 else 0
    factor = power_of_two(-exponent)
    for i in range(len(values)):
        values[i] = values[i] * factor if abs(values[i]) > 1e-100 * size else 0.0
    return exponent


@compiled()
def recentre(u: Array, ledger: Array) -> None:
    """Take out the rigid shift of a floating rod, whose rounding would hide a decaying motion."""
    shift = u[1]
    ledger[SHIFT] += shift * power_of_two(ledger[EXPONENT])
    for i in range(1, len(u) - 1):
        u[i] -= shift


@compiled("reassoc")
def measure(chain: Chain, u: Array, w: Array, exponent: float, shift: float, out: Array) -> None:
    """The discrete energy and the norms of a state."""
    m, k, volume, theta = chain.m, chain.k, chain.volume, chain.theta
    unit = power_of_two(exponent)
    inner, outer = (1.0, unit) if shift == 0 else (unit, 1.0)
    energy, l2, h1 = m[-1] * w[-1] ** 2, volume[-1] * (inner * u[-1] + shift) ** 2, 0.0
    for i in range(np.uint64(len(k))):
        du, dw = u[i + ONE] - u[i], w[i + ONE] - w[i]
        energy += m[i] * w[i] ** 2 + k[i] * (du * (du + dw) + theta * dw * dw)
        l2 += volume[i] * (inner * u[i] + shift) ** 2
        h1 += k[i] * du * du
    if chain.s[1]:
        for i in range(np.uint64(len(k))):
            energy += chain.s[i] * (u[i] * (u[i] + w[i]) + theta * w[i] ** 2)
            h1 += chain.s[i] * u[i] ** 2
    out[ENERGY], out[EXPONENT] = energy / 2, exponent
    out[L2], out[H1] = outer * math.sqrt(l2), unit * math.sqrt(h1)


@compiled(entry=True)
def measure_rows(
    chain: Chain, states: Array, exponents: Array, rows: Array, records: Array
) -> None:
    """Rescale each state (U, W) of a batch; record it in the given row unless that is -1."""
    n = len(chain.m)
    for j in range(len(states)):
        u, w = states[j, :n], states[j, n:]
        exponents[j] += rescale(u, w, magnitude(u, w))
        if rows[j] >= 0:
            measure(chain, u, w, exponents[j], 0.0, records[rows[j]])
