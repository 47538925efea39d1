"""The lower limit, at high frequency, of the damping sigma = -Re z of a cavity's modes.

Look to the left from a point of the cavity, and let a be the echo that comes back for a unit wave.
At the left side a = r. Then, from left to right, with tau and f from `Segments`:

    a segment    a -> a exp(-2 z tau - 2 f)
    a jump       a -> (q + a) / (1 + q a),    q = (Z' - Z) / (Z' + Z)

and z is an eigenvalue if a r = 1 at the right side. The worst case over the phases of the segments
gives a formula, which is a lower bound on the limit. Each of these eigenvalues recurs for ever, so
the least damping in a large sample of them is an upper bound.

If the travel times are rationally independent, the phases run through all their combinations, and
the sample heads for the formula. If not, as when one time is the sum of two others, it stops short.
"""

from typing import NamedTuple

import numpy as np

from .._support.types import Array
from .cavities import Cavity
from .material import Side

_ROUNDING = 1e-14  # A side whose load is this near to the impedance is matched.
ACCURACY = 1e-5  #: relative, of a damping from a formula or from one eigenvalue

#: The damping times the travel time is sought between these. The first is far below rounding. At
#: the second, an echo of the size of rounding would do, so the sides are taken to be matched.
_LEAST, _MOST = 1e-30, 17.0
_BISECTIONS = 60  # of that range of logarithms, which leave only rounding

_SAMPLE = 400_000  # eigenvalues times segments, which take half a second
_HIGHEST = 1e9  # radians, up to which they are drawn: the phases then keep six digits
_NEWTON_STEPS, _CONVERGED = 20, 1e-9  # The second is a step, in radians across the cavity.
#: The gap from the least damping in the sample to that of this rank shows how far the least may
#: still fall. `_CAUTION` times that is allowed for.
_RANK, _CAUTION = 20, 5


class Damping(NamedTuple):
    """An estimate, with the bounds between which the truth lies."""

    value: float
    low: float
    high: float

    @classmethod
    def near(cls, value: float, error: float) -> "Damping":
        if np.isinf(value):
            return cls(value, value, value)
        return cls(value, value - error, value + error)


def limit_of(cavity: Cavity, share: float = 1.0) -> Damping:
    """It is infinite if no echo returns. The sample takes this `share` of the usual work."""
    bound, segments = _worst_case(cavity), len(cavity.segments.travel)
    if np.isinf(bound) or segments == 1:
        return Damping.near(bound, ACCURACY * bound)
    sample = np.sort(_sampled_dampings(cavity, bound, int(share * _SAMPLE / segments)))
    if len(sample) < _RANK:
        return Damping(bound, bound, np.inf)
    # Near a minimum over d phases, the damping of rank n lies above it by a multiple of n^(2 / d).
    fall = (sample[_RANK - 1] - sample[0]) / (_RANK ** (2 / (segments - 1)) - 1)
    least = max(sample[0], bound)
    low = max(least - _CAUTION * fall, bound)
    heads_for_the_formula = low == bound
    value = bound if heads_for_the_formula else least
    return Damping(value, low * (1 - ACCURACY), least * (1 + ACCURACY))


def _worst_case(cavity: Cavity) -> float:
    """The least damping that some choice of the phases allows."""
    travel, fading, _ = cavity.segments
    low, high = _LEAST / travel.sum(), _MOST / travel.min() + (fading / travel).max()
    if not _allowed(cavity, high):
        return np.inf
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if _allowed(cavity, middle) else (middle, high)
    return float(high)


def _allowed(cavity: Cavity, sigma: float) -> bool:
    """Whether |a r| can reach 1 at this damping, if each jump meets the phase that suits it best.

    It works with u = ln |a|, which keeps a tiny damping accurate. A jump then multiplies or divides
    tanh(u / 2) by the ratio of the impedances. Once that reaches 1, any a can be had.
    """
    travel, fading, Z = cavity.segments
    u = _log_reflection(cavity, Side.LEFT)
    for j in range(len(travel)):
        if j > 0:
            ratio = max(Z[j, 0] / Z[j - 1, 1], Z[j - 1, 1] / Z[j, 0])
            tanh = max(np.tanh(u / 2) * ratio, np.tanh(u / 2) / ratio)
            if tanh >= 1:
                return True
            u = 2 * np.arctanh(tanh)
        u += 2 * (sigma * travel[j] - fading[j])
    return bool(u + _log_reflection(cavity, Side.RIGHT) >= 0)


def _reflection(cavity: Cavity, side: Side) -> float:
    """r."""
    g, Z = cavity.sides[side].load, cavity.segments.impedance[side.last, side]
    return -1.0 if np.isinf(g) else float((Z - g) / (Z + g))


def _log_reflection(cavity: Cavity, side: Side) -> float:
    """ln |r|, with no cancellation where that is small."""
    smaller, larger = sorted([cavity.sides[side].load, cavity.segments.impedance[side.last, side]])
    if smaller / larger > 1 - _ROUNDING:
        return -np.inf
    return float(-2 * np.arctanh(smaller / larger))


def _sampled_dampings(cavity: Cavity, bound: float, count: int) -> Array:
    """Of the eigenvalues to which Newton's method leads from random frequencies, at the bound."""
    travel = cavity.segments.travel
    tau = travel.sum()
    frequencies = np.random.default_rng(0).uniform(0, _HIGHEST / tau, count)
    phases = np.exp(-2j * np.outer(travel, frequencies))
    z = np.full(len(frequencies), -bound, dtype=complex)  # less i times the frequency
    found = []
    for _ in range(_NEWTON_STEPS):
        step = _newton_step(cavity, z, phases)
        size = np.abs(step) * tau
        z -= step / np.maximum(1, 2 * size)  # A longer step would leap over its neighbours.
        found.append(-z.real[size < _CONVERGED])
        z, phases = z[size >= _CONVERGED], phases[:, size >= _CONVERGED]
    return np.concatenate(found)


def _newton_step(cavity: Cavity, z: Array, phases: Array) -> Array:
    """For the zeros of bottom - r top, where a = top / bottom. A d_ marks a derivative by z."""
    travel, fading, Z = cavity.segments
    top, bottom = np.full_like(z, _reflection(cavity, Side.LEFT)), np.ones_like(z)
    d_top = d_bottom = np.zeros_like(z)
    for j in range(len(travel)):
        if j > 0:
            q = (Z[j, 0] - Z[j - 1, 1]) / (Z[j, 0] + Z[j - 1, 1])
            top, bottom = q * bottom + top, bottom + q * top
            d_top, d_bottom = q * d_bottom + d_top, d_bottom + q * d_top
        factor = phases[j] * np.exp(-2 * z * travel[j] - 2 * fading[j])
        top, d_top = factor * top, factor * (d_top - 2 * travel[j] * top)
    r = _reflection(cavity, Side.RIGHT)
    step: Array = (bottom - r * top) / (d_bottom - r * d_top)
    return step
