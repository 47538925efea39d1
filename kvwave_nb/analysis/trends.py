"""Where the damping along a branch of the spectrum is heading, as the frequency rises."""

from typing import Literal, NamedTuple

import numpy as np

from .._support.display import Bar
from .._support.types import Array
from ..exact import branches
from ..exact.rod import NotCovered, Rod

_SETTLED = 0.025  # the relative doubt within which a slope has settled
_CLEAR = 30  # how far a branch must be followed beyond its onset


class Trend(NamedTuple):
    """Where the damping of one branch is heading."""

    kind: Literal["falling", "bounded", "undecided"]  #: falling as a power; bounded away from zero
    value: float  #: the exponent r, or the lower limit of the damping
    error: float
    slope: float
    branch: Array
    doubt: str = ""
    beyond_reach: bool = False  #: whether it is undecided for want of higher frequencies


def follow(rod: Rod, start: float, end: float, bar: Bar) -> Trend:
    """The trend of one cavity's branch."""
    cavity, found = rod.between(start, end), []
    onset, abrupt = branches.onset(rod, start, end)
    for z in branches.branch(rod, start, end):
        found.append(z)
        bar.update()
    values = np.array(found, dtype=complex)
    if not cavity.drag:
        trend = trend_of(values, onset)
        if any(abrupt) and trend.kind == "bounded":
            doubt = "the viscosity starts abruptly, which may tell at frequencies beyond reach"
            return trend._replace(kind="undecided", doubt=doubt, beyond_reach=True)
        return trend
    # Friction and dashpots damp all high modes. A smooth viscous side adds to that. An abrupt
    # one in the end reflects like a wall, and leaves the damping of the cavity between walls.
    trend = _level(values)
    if not abrupt:
        return trend
    walled = _level(np.array(list(branches.branch(cavity, start, end)), dtype=complex))
    if all(abrupt):
        return walled._replace(branch=values, slope=trend.slope)
    if any(abrupt) or not trend.slope > -1e-3:  # It may still fall, but no lower than that.
        return trend._replace(error=max(trend.error, np.nan_to_num(trend.value - walled.value)))
    return trend


def _slopes(values: Array) -> Array:
    """Of ln damping against ln frequency, over each two steps of a branch."""
    x, y = np.log(values.imag), np.log(-values.real)
    slopes: Array = np.nan_to_num(
        (y[2:] - y[:-2]) / (x[2:] - x[:-2]), nan=0.0, posinf=1.0, neginf=-9.0
    )
    return slopes


def _level(values: Array) -> Trend:
    """The lower limit of a damping that is known to be bounded away from zero."""
    if len(values) < 2:
        raise NotCovered("the high frequencies are beyond reach for these coefficients")
    top = -values.real[-max(2, len(values) // 3) :]
    slope = _slopes(values)[-1] if len(values) > 2 else np.nan
    return Trend("bounded", top.min(), np.nan_to_num(np.ptp(top)), slope, values)


def trend_of(values: Array, onset: float) -> Trend:
    """Whether the damping falls as a settled power, or stops falling."""
    slopes = _slopes(values)
    undecided = Trend("undecided", np.nan, np.nan, slopes[-1] if len(slopes) else np.nan, values)
    if len(values) < 4 or values[-1].imag < _CLEAR * onset:
        doubt = "the damper takes its final form only at frequencies beyond reach"
        return undecided._replace(doubt=doubt, beyond_reach=True)
    slope, moves = slopes[-1], np.diff(slopes)
    # If the slope moves geometrically, this much of its way is left.
    ratio = abs(moves[-1] / moves[-2]) if len(moves) > 1 and moves[-2] else 0.7
    left = abs(moves[-1]) * max(1, min(ratio, 0.95) / (1 - min(ratio, 0.95)))
    if len(moves) > 3 and (moves[-4:] > 0).any() and (moves[-4:] < 0).any():  # It only scatters.
        top = values[-max(6, len(values) // 2) :]
        slope = (
            np.polyfit(np.log(top.imag), np.log(-top.real), 1)[0]
            if np.isfinite(top).all()
            else slope
        )
        left = 2 * np.std(slopes[-4:]) / len(top) ** 0.5 + abs(slope - slopes[-4:].mean())
    if slope < -0.02 and left < _SETTLED * -slope:
        return Trend("falling", -slope, left + 1e-4, slope, values)
    fading = slopes[-1] > -1e-3 and slopes[-1] > 0.3 * slopes[-3 if len(slopes) > 2 else -2]
    if fading or (slopes[-1] > -1e-6 and slopes[-1] + 10 * min(moves[-1], 0) > -1e-3):
        level = _level(values)
        return level._replace(value=-values[-1].real, error=level.error * (slopes[-1] < 1e-3))
    return undecided._replace(doubt="its slope has not settled")
