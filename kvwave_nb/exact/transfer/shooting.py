"""The eigenvalues of a rod that is no stack: the zeros of F from `magnus.py`.

The argument principle counts them, so none is passed over, even where the modes are too far from
orthogonal for an eigenvalue solver to find them. Each is then confirmed on steps of half the
length. The upper left quadrant is searched in two parts, each in columns from right to left:

    |Re| < Im     band by band in Im, as in `search.py`
    |Re| >= Im    the wedge above the negative real axis, where modes hardly oscillate
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ..budget import Budget
from ..rod import NotCovered, Rod
from .magnus import Shot
from .roots import OFF_ROUND, Boxes, follow, zeros
from .search import WIDENING, column, strip, tidy

# A band's steps must suit its top. So it spans under an octave, and a hundred eigenvalues at most.
_BAND_RATIO, _BAND_SPACINGS = 1.9 * (1 + OFF_ROUND), 100 + OFF_ROUND
_LEAST_MARGIN = 1e-12  # of the frequency, by which a band is widened: more than its rounding
#: Far to the left, the steps' own faint echoes can swamp F, and the search would go on for ever. So
#: a column may evaluate F this often, and this much more for each eigenvalue: ten times the usual.
_EVALUATIONS, _EVALUATIONS_EACH = 3000, 300
#: |Re| / Im where the bands end and the wedge begins. It is off 1, at which eigenvalues often lie.
_DIAGONAL = 1 + OFF_ROUND / 10
#: In the wedge, an eigenvalue under this slope Im / |Re| counts as real. Beyond -k / eta the real
#: axis is singular, and passing closer than the second would cost more steps than all the rest.
_REAL, _REAL_IN_CREEP = 1e-4, 0.02 * (1 + OFF_ROUND)
_ALONG_THE_AXIS = 20  # points of a column's lower edge, at which the steps must be short enough
#: Halving the steps divides the error by 64. So these changes, in the damping and in the whole
#: eigenvalue, leave relative errors of 5e-7 and 2e-7.
_DAMPING_CHANGE, _CHANGE = 3e-5, 1e-5
_ROUNDING = 1e-13  # of an eigenvalue, by which the smallest damping may change
_HALVINGS = 4  # Steps that need more are not converging, and each costs twice the last.


class Column(NamedTuple):
    """One more part of a band, or of the wedge."""

    values: Array  #: its eigenvalues
    depth: float  #: the damping up to which all have now been found


def bands(rod: Rod, bottom: float, top: float) -> Iterator[tuple[float, float]]:
    """Cut a window into bands. With |Re| < Im, no eigenvalue has Im under lowest / sqrt(2)."""
    bottom = max(bottom, (1 - OFF_ROUND) * rod.lowest / np.sqrt(2))
    while bottom < top:
        end = min(top, _BAND_RATIO * bottom, bottom + _BAND_SPACINGS * rod.spacing)
        yield bottom, end
        bottom = end


def columns(rod: Rod, bottom: float, top: float, budget: Budget) -> Iterator[Column]:
    """The eigenvalues with |Re| < Im and bottom < Im <= top <= 2 bottom, the least damped first.

    Raises `NotCovered` at the first column that cannot be confirmed, or when the budget is spent.
    """
    spacing = min(rod.spacing, top)
    margin = OFF_ROUND * min(spacing, top - bottom) + _LEAST_MARGIN * top
    levels = [bottom - margin, top + margin]
    # With springs, a short band just above the lowest frequency holds as many as a far longer one.
    expected = (np.sqrt(top**2 - bottom**2) if rod.mu else top - bottom) / spacing
    boxes = strip(bottom - margin, top + margin, spacing)
    while True:
        left = boxes.low[0].real
        shot = Shot.fitted(rod, np.array([1j * bottom, 1j * top, left + 1j * top]), budget)
        values = _zeros(shot, boxes, expected)
        values = _confirmed(shot, values[-values.real < _DIAGONAL * values.imag])
        yield Column(tidy(values, bottom, top, rod.lossless), -left)
        if left < -_DIAGONAL * top or rod.lossless:
            return
        boxes = column(max(WIDENING * left, -(1 + OFF_ROUND) * top), left, levels)


def wedge(rod: Rod, bottom: float, top: float, depth: float, budget: Budget) -> Iterator[Column]:
    """Likewise for |Re| >= Im, up to the damping `depth`."""
    # A floating rod's bound on |z| holds only for modes that oscillate freely.
    nearest = rod.lowest / 10 if rod.floating else rod.lowest / np.sqrt(2)
    right = -(1 - OFF_ROUND) * max(nearest, bottom)
    yield Column(np.empty(0, dtype=complex), -right)
    while -right < depth:
        left = max(WIDENING * right, -(1 + OFF_ROUND) * depth)
        slope = _REAL_IN_CREEP if -left > rod.creep_rate else _REAL
        low, high = max(-slope * right, (1 - OFF_ROUND) * bottom), (1 + OFF_ROUND) * min(top, -left)
        values = np.empty(0, dtype=complex)
        if low < high:
            along = np.linspace(left, right, _ALONG_THE_AXIS) + 1j * low
            shot = Shot.fitted(rod, np.append(along, left + 1j * high), budget)
            values = _zeros(shot, column(left, right, [low, high]), (right - left) / rod.spacing)
            values = _confirmed(shot, values[-values.real >= _DIAGONAL * values.imag])
        yield Column(tidy(values, bottom, top, lossless=False), -left)
        right = left


def _zeros(shot: Shot, boxes: Boxes, expected: float) -> Array:
    shot.evaluations_left = _EVALUATIONS + _EVALUATIONS_EACH * expected
    with np.errstate(all="ignore"):
        return zeros(shot, boxes)


def _confirmed(shot: Shot, values: Array) -> Array:
    """Halve the steps until the zeros stay put."""
    if not len(values):
        return values
    for _ in range(_HALVINGS):
        shot, before = shot.halved(), values
        with np.errstate(all="ignore"):
            values = follow(shot, before)
        change = values - before
        good = np.abs(change) <= _CHANGE * np.abs(before)
        if not shot.rod.lossless:
            allowed = _DAMPING_CHANGE * np.abs(before.real) + _ROUNDING * np.abs(before)
            good &= np.abs(change.real) <= allowed
        if good.all():
            return values
        if np.isnan(values).any():
            break
    raise NotCovered(f"the eigenvalue near {before[~good][0]:.6g} changes under refinement")
