"""The energy book-keeping of the compiled loop. `fv/scheme.py` states the energy and its balance.

Two devices keep the arithmetic in range:

- The stored state is the true one divided by a power of two, renewed as it decays. This is exact,
  and gives the logarithm of an energy far below the smallest float.
- Every increment gains `FLOOR`, a hundred orders of magnitude below rounding. The quiet region
  ahead of a wave then holds no subnormal numbers, which many processors handle slowly.

The ledger is a record (`fv/records.py`) of running totals: EXPONENT, DISSIPATED and WORK.
"""

import math

from ..._support.types import Array
from ..records import DISSIPATED, ENERGY, EXPONENT, FAR_EXPONENT, H1, L2, WORK
from .chain import Chain, State
from .compiler import ONE, compiled, unsigned

FLOOR = 2.0**-400
#: The ledger has no energy, and keeps the rigid shift of a floating rod in its place.
SHIFT = ENERGY

#: How far the size of a state may stray from 1 before it is rescaled. That costs a pass over it.
_STATE_RANGE = 1e6


@compiled()
def book_walls(chain: Chain, state: State, ledger: Array) -> None:
    """Add the work of the force that each wall needs to follow its path."""
    u, w, z = state.u, state.w, state.z
    for wall, node in ((0, 1), (len(u) - 1, len(u) - 2)):
        link = min(wall, node)
        v = w[wall] + z[wall] / 2
        du, dw, dz = u[wall] - u[node], w[wall] - w[node], z[wall] - z[node]
        stress = chain.k[link] * (du + chain.theta * dz) + chain.d[link] * (dw + dz / 2)
        ledger[WORK] += v * (chain.m[wall] * z[wall] + chain.g[wall] * v + stress)
        ledger[DISSIPATED] += chain.g[wall] * v * v


@compiled("reassoc")
def magnitude(u: Array, w: Array) -> float:
    """The size of a state."""
    total = 0.0
    for i in range(ONE, unsigned(len(u) - 1)):
        total += abs(u[i]) + abs(w[i])
    return total


@compiled()
def power_of_two(exponent: float) -> float:
    """2**exponent, which may underflow to zero."""
    return math.ldexp(1.0, int(max(exponent, -FAR_EXPONENT)))


@compiled()
def rescale(u: Array, w: Array, size: float) -> int:
    """Bring a state back to order one if it has strayed. Returns the power of two taken out."""
    if size == 0 or 1 / _STATE_RANGE < size < _STATE_RANGE:
        return 0
    exponent = int(math.log2(size))
    for i in range(len(u)):
        u[i] = math.ldexp(u[i], -exponent)
        w[i] = math.ldexp(w[i], -exponent)
    return exponent


@compiled()
def recentre(u: Array, ledger: Array) -> None:
    """Take out the rigid shift of a floating rod, whose rounding would hide a decaying motion."""
    shift = u[1]
    ledger[SHIFT] += shift * power_of_two(ledger[EXPONENT])
    for i in range(1, len(u) - 1):
        u[i] -= shift


@compiled("reassoc")
def measure(chain: Chain, u: Array, w: Array, exponent: float, shift: float, record: Array) -> None:
    """Write the energy and the norms of a stored state into a record."""
    m, k, volume, theta = chain.m, chain.k, chain.volume, chain.theta
    unit = power_of_two(exponent)
    # The shift is in true units. Without one, scale after squaring, which cannot underflow.
    before, after = (1.0, unit) if shift == 0 else (unit, 1.0)
    energy = m[-1] * w[-1] ** 2
    l2 = volume[-1] * (before * u[-1] + shift) ** 2
    h1 = 0.0
    for i in range(unsigned(len(k))):
        du, dw = u[i + ONE] - u[i], w[i + ONE] - w[i]
        energy += m[i] * w[i] ** 2 + k[i] * (du * (du + dw) + theta * dw * dw)
        l2 += volume[i] * (before * u[i] + shift) ** 2
        h1 += k[i] * du * du
    if chain.s[1]:  # Either every unknown has a spring, or none has.
        for i in range(unsigned(len(k))):
            energy += chain.s[i] * (u[i] * (u[i] + w[i]) + theta * w[i] ** 2)
            h1 += chain.s[i] * u[i] ** 2
    record[ENERGY] = energy / 2
    record[EXPONENT] = exponent
    record[L2] = after * math.sqrt(l2)
    record[H1] = unit * math.sqrt(h1)
