"""Where to look for the eigenvalues of a stack.

Most lie near the imaginary axis, about `spacing` = pi / travel apart, and a strip of short boxes
covers those. Ever wider columns follow to the left, as far as an oscillating eigenvalue can lie.
The negative real axis holds infinitely many, so each column stops short of it, at Im = slope |Re|.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from ..._support.types import Array
from ..rod import Rod
from .characteristic import characteristic
from .layers import reflecting_part
from .roots import OFF_ROUND, Boxes, zeros

#: An eigenvalue with Im < REAL * |Re| counts as real: rounding cannot tell it from a double root.
REAL = 1e-6
#: Nor is one sought whose |Re| is this many times the top of the window.
FAR = 1e3
#: The contour of a creep encloses every eigenvalue with Im < STEEP * |Re|.
STEEP = 0.007
#: From one column to the next. A wider column holds too many zeros, and narrower ones are many.
WIDENING = 3 * (1 + OFF_ROUND)

# A box of the strip, in spacings. It is to hold two or three zeros, which `roots` finds uncut.
_BOX_HEIGHT, _BOX_LEFT, _BOX_RIGHT = 2.7 * (1 + OFF_ROUND), -0.9 * (1 + OFF_ROUND), 0.5
#: Passing close over the real eigenvalues is costly. So the part of a column under this slope is a
#: box of its own, which is nearly always empty and so is never cut and passed again.
_SHALLOW = 0.02 * (1 + OFF_ROUND)
#: The relative error of an eigenvalue. A window is searched this far beyond its top, at least.
_ACCURACY = 1e-9
_ON_THE_EDGE = 1 + 1e-14  # An eigenvalue within rounding of a window's edge counts as on it.
#: An elastic layer whose waves fade by this many e-folds in one crossing has no echo to speak of.
_NO_ECHO = 5
_DEPTH_MARGIN = 4  # over the largest of the layers' rates, which is an argument from scales only


def spectrum(rod: Rod, bottom: float, top: float, slope: float = REAL) -> Array:
    """The eigenvalues with bottom < Im <= top; those with Im < slope * |Re| may be left out."""
    reflecting = reflecting_part(rod)
    if reflecting is None:
        return np.empty(0, dtype=complex)
    values = zeros(partial(characteristic, reflecting), _boxes(reflecting, bottom, top, slope))
    return tidy(values, bottom, top, reflecting.lossless)


def in_windows(rod: Rod, bottoms: Array, tops: Array) -> Array:
    """The eigenvalues in rising windows, which may overlap, but for those that a creep holds."""
    starts_a_span = np.append(True, bottoms[1:] > tops[:-1] + rod.spacing)
    spans = zip(bottoms[starts_a_span], tops[np.roll(starts_a_span, -1)], strict=True)
    boxes = _joined([_boxes(rod, bottom, top, STEEP) for bottom, top in spans])
    return tidy(zeros(partial(characteristic, rod), boxes), 0, np.inf, rod.lossless)


def tidy(values: Array, bottom: float, top: float, lossless: bool) -> Array:
    """Those in a window, in order, and none in the right half plane by rounding."""
    values = values[(values.imag > bottom * _ON_THE_EDGE) & (values.imag <= top * _ON_THE_EDGE)]
    real = np.zeros(len(values)) if lossless else np.minimum(values.real, 0)
    tidied: Array = real + 1j * values.imag
    return tidied[np.lexsort((real, values.imag))]


def strip(bottom: float, top: float, spacing: float) -> Boxes:
    """Short boxes along the imaginary axis, for eigenvalues about `spacing` apart."""
    cuts = np.linspace(bottom, top, 2 + int((top - bottom) / (_BOX_HEIGHT * spacing)))
    cuts[1:-1] += OFF_ROUND * spacing
    return Boxes(_BOX_LEFT * spacing + 1j * cuts[:-1], _BOX_RIGHT * spacing + 1j * cuts[1:])


def column(left: float, right: float, levels: list[float]) -> Boxes:
    """The boxes between successive levels of Im."""
    bottoms, tops = np.transpose(list(pairwise(levels))).reshape(2, -1)
    return Boxes(left + 1j * bottoms, right + 1j * tops)


def _joined(parts: list[Boxes]) -> Boxes:
    low, high = np.hstack(parts)
    return Boxes(low, high)


def _boxes(rod: Rod, bottom: float, top: float, slope: float) -> Boxes:
    """Cover a window, with a little to spare."""
    margin = OFF_ROUND * rod.spacing
    # z = 0 is a branch point of s, so the lowest edge stays above it, by far less than any mode.
    bottom = max(bottom - margin, REAL / 10 / np.sqrt(rod.mass * rod.compliance))
    top = max(top, bottom) * (1 + _ACCURACY) + margin
    parts = [strip(bottom, top, rod.spacing)]
    right, furthest = _BOX_LEFT * rod.spacing, -min(_depth(rod), FAR * top)
    while right > furthest:
        floors = {max(-s * right, bottom) for s in (slope, max(slope, _SHALLOW))}
        levels = [*sorted(floor for floor in floors if floor < top), top]
        parts.append(column(WIDENING * right, right, levels))
        right *= WIDENING
    return _joined(parts)


def _depth(rod: Rod) -> float:
    """How far to the left an oscillating eigenvalue can lie.

    Beyond these rates each elastic layer acts as a dashpot and each viscous layer as a heat
    equation, which together have only real eigenvalues.
    """
    Z = max(*rod.dashpots, *(slab.impedance for slab in rod.slabs))
    rates = []
    for slab in rod.slabs:
        rates.append(slab.gamma / slab.rho)
        if slab.eta:
            relaxation = slab.k / slab.eta
            # That at which the stiffest dashpot stops this layer, or the skin of it that moves.
            stopping = Z / slab.rho * max(1 / slab.width, Z / slab.eta)
            rates += [relaxation, np.sqrt(relaxation * stopping)]
        else:
            rates.append(_NO_ECHO / slab.travel)
    return _DEPTH_MARGIN * max(rates)
