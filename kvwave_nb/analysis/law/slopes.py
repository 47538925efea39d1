"""The r of something that falls like frequency^-r, from its values at geometric frequencies.

The next term of such a law is a smaller power. So the local slopes approach their limit like a
geometric sequence, whose remaining way Aitken's formula gives: from the last two moves m and m',
with q = m' / m, it is m' q / (1 - q).
"""

from typing import NamedTuple

import numpy as np

from ..._support.types import Array

_SLOPES = 4  # the last ones, which give two extrapolations
_NOISE = 1e-4  # in a slope, from the errors of the values
_SLOWEST = 0.9  # of the ratios q. A larger one is too near to 1 for the sum of its series to hold.
#: The error is this share of the extrapolated way, plus the extrapolation's own remaining way.
_SHARE_OF_THE_WAY = 0.25


class Exponent(NamedTuple):
    """r. Its error is infinite where the slopes approach no limit."""

    value: float
    error: float


def last_slope(branch: Array) -> float:
    """Of ln damping against ln frequency, over the last decade of some eigenvalues."""
    if len(branch) < 2:
        return np.nan
    top = branch[-1]
    lower = branch[np.abs(np.log(10 * branch[:-1].imag / top.imag)).argmin()]
    return float(np.log(top.real / lower.real) / np.log(top.imag / lower.imag))


def exponent_of(frequencies: Array, values: Array) -> Exponent:
    """In the limit of high frequency."""
    slopes = (-np.diff(np.log(values)) / np.diff(np.log(frequencies)))[-_SLOPES:]
    if len(slopes) < _SLOPES or not np.isfinite(slopes).all():
        return Exponent(np.nan, np.inf)
    moves = np.diff(slopes)
    ratios = moves[1:] / moves[:-1]
    if ((ratios > 0) & (ratios < _SLOWEST)).all():
        before, limit = slopes[2:] + moves[1:] * ratios / (1 - ratios)
        error = abs(limit - before) / (1 - ratios[-1]) + _SHARE_OF_THE_WAY * abs(limit - slopes[-1])
        return Exponent(float(limit), float(error) + _NOISE)
    if (ratios <= 0).any() or np.abs(moves).max() < 10 * _NOISE:  # They only scatter.
        return Exponent(float(slopes[-1]), 2 * float(np.ptp(slopes)) + _NOISE)
    return Exponent(float(slopes[-1]), np.inf)
