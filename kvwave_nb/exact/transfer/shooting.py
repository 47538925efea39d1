"""The eigenvalues of a rod that is no stack, for |Re| < Im: the zeros of F from `magnus.py`.

The argument principle counts them, so none is passed over, even where the modes are too far from
orthogonal for an eigenvalue solver to find them. The search goes band by band in Im, and within a
band from right to left, as in `search.py`. Each zero is then confirmed on steps of half the length.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ..rod import NotCovered, Rod
from .magnus import Shot
from .roots import OFF_ROUND, follow, zeros
from .search import WIDENING, column, strip, tidy

# A band's steps must suit its top. So it spans under an octave, and a hundred eigenvalues at most.
_BAND_RATIO, _BAND_SPACINGS = 1.9 * (1 + OFF_ROUND), 100 + OFF_ROUND
_LEAST_MARGIN = 1e-12  # of the frequency, by which a band is widened: more than its rounding
#: Far to the left, the steps' own faint echoes can swamp F, and the search would go on for ever. So
#: a column may evaluate F this often, and this much more for each eigenvalue: ten times the usual.
_EVALUATIONS, _EVALUATIONS_EACH = 3000, 300
_DIAGONAL = (
    1.001  # |Re| / Im up to which zeros are confirmed: 1, and their error with room to spare
)
#: Halving the steps divides the error by 64. So these changes, in the damping and in the whole
#: eigenvalue, leave relative errors of 5e-7 and 2e-7.
_DAMPING_CHANGE, _CHANGE = 3e-5, 1e-5
_ROUNDING = 1e-13  # of an eigenvalue, by which the smallest damping may change
_HALVINGS = 4  # Steps that need more are not converging, and each costs twice the last.


class Column(NamedTuple):
    """One more part of a band."""

    values: Array  #: its eigenvalues
    depth: float  #: the damping up to which all have now been found
    work: int  #: Magnus steps


def bands(rod: Rod, bottom: float, top: float) -> Iterator[tuple[float, float]]:
    """Cut a window into bands. With |Re| < Im, no eigenvalue has Im under lowest / sqrt(2)."""
    bottom = max(bottom, (1 - OFF_ROUND) * rod.lowest / np.sqrt(2))
    while bottom < top:
        end = min(top, _BAND_RATIO * bottom, bottom + _BAND_SPACINGS * rod.spacing)
        yield bottom, end
        bottom = end


def columns(rod: Rod, bottom: float, top: float) -> Iterator[Column]:
    """The eigenvalues with bottom < Im <= top <= 2 bottom, the least damped first.

    Raises `NotCovered` at the first column that cannot be confirmed.
    """
    spacing = min(rod.spacing, top)
    margin = OFF_ROUND * min(spacing, top - bottom) + _LEAST_MARGIN * top
    levels = [bottom - margin, top + margin]
    # With springs, a short band just above the lowest frequency holds as many as a far longer one.
    expected = (np.sqrt(top**2 - bottom**2) if rod.mu else top - bottom) / spacing
    boxes = strip(bottom - margin, top + margin, spacing)
    while True:
        left = boxes.low[0].real
        shot = Shot.fitted(rod, np.array([1j * bottom, 1j * top, left + 1j * top]))
        shot.budget = len(shot.h) * (_EVALUATIONS + _EVALUATIONS_EACH * expected)
        with np.errstate(all="ignore"):
            values = zeros(shot, boxes)
            values = values[-values.real < _DIAGONAL * values.imag]
            values, work = _confirmed(shot, values)
        yield Column(tidy(values, bottom, top, rod.lossless), -left, shot.work + work)
        if left < -top or rod.lossless:
            return
        boxes = column(max(WIDENING * left, -(1 + OFF_ROUND) * top), left, levels)


def _confirmed(shot: Shot, values: Array) -> tuple[Array, int]:
    """Halve the steps until the zeros stay put. Returns them, and the work."""
    if not len(values):
        return values, 0
    work = 0
    for _ in range(_HALVINGS):
        shot, before = shot.halved(), values
        values = follow(shot, before)
        work += shot.work
        change = values - before
        good = np.abs(change) <= _CHANGE * np.abs(before)
        if not shot.rod.lossless:
            allowed = _DAMPING_CHANGE * np.abs(before.real) + _ROUNDING * np.abs(before)
            good &= np.abs(change.real) <= allowed
        if good.all():
            return values, work
        if np.isnan(values).any():
            break
    raise NotCovered(f"the eigenvalue near {before[~good][0]:.6g} changes under refinement")
