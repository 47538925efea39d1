"""Where to look for the eigenvalues of a medium."""

from itertools import pairwise

import numpy as np

from ..._support.types import Array
from .medium import Medium
from .roots import zeros

#: An eigenvalue with Im < REAL * |Re| counts as real: rounding cannot tell it from a double root.
REAL = 1e-6


#: Nor is one sought whose |Re| is this many times the top of the window.
FAR = 1e3
#: The contour of a creep encloses every eigenvalue with Im < STEEP * |Re|.
STEEP = 0.007


def spectrum(medium: Medium, top: float, bottom: float = 0.0, slope: float = REAL) -> Array:
    """The eigenvalues with bottom < Im <= top; those with Im < slope * |Re| may be left out."""
    medium = medium.reflecting_part()
    if not medium.slabs:
        return np.empty(0, dtype=complex)
    values = zeros(medium.characteristic, *_boxes(medium, bottom, top, slope))
    return tidy(values, bottom, top, medium.lossless)


def in_windows(medium: Medium, bottoms: Array, tops: Array) -> Array:
    """The eigenvalues in rising windows, which may overlap, but for those that a creep holds."""
    starts = np.append(True, bottoms[1:] > tops[:-1] + np.pi / medium.travel)
    spans = zip(bottoms[starts], tops[np.roll(starts, -1)], strict=True)
    low, high = np.hstack([_boxes(medium, a, b, STEEP) for a, b in spans])
    return tidy(zeros(medium.characteristic, low, high), 0, np.inf, medium.lossless)


def tidy(values: Array, bottom: float, top: float, lossless: bool) -> Array:
    """Those in a window, in order, and none in the right half plane by rounding."""
    values = values[(values.imag > bottom * (1 + 1e-14)) & (values.imag <= top * (1 + 1e-14))]
    real = np.zeros(len(values)) if lossless else np.minimum(values.real, 0)
    return (real + 1j * values.imag)[np.lexsort((real, values.imag))]


def strip(bottom: float, top: float, spacing: float) -> tuple[Array, Array]:
    """Short boxes along the imaginary axis, for eigenvalues about `spacing` apart.

    The odd factors keep the edges off the simple values at which eigenvalues often lie.
    """
    cuts = 1j * np.linspace(bottom, top, 2 + int((top - bottom) / (2.718 * spacing)))
    cuts[1:-1] += 0.0731j * spacing
    return cuts[:-1] - 0.9173 * spacing, cuts[1:] + 0.5117 * spacing


def _boxes(medium: Medium, bottom: float, top: float, slope: float) -> tuple[Array, Array]:
    """Cover the window: a strip along the imaginary axis, then ever wider columns to the left."""
    spacing = np.pi / medium.travel
    floor = max(0.1 * REAL / np.sqrt(medium.mass * medium.compliance), bottom - 0.0137 * spacing)
    top = max(top, floor) * (1 + 1.37e-9) + 0.0137 * spacing
    boxes = list(zip(*strip(floor, top, spacing), strict=True))
    left = boxes[0][0].real
    while left > -min(_depth(medium), FAR * top):
        # Passing the real eigenvalues is costly, so the thin band over them gets its own box.
        bands = {max(-s * left, floor) for s in (slope, max(slope, 0.0213))}
        levels = [*sorted(y for y in bands if y < top), top]
        boxes += [(3.0179 * left + 1j * a, left + 1j * b) for a, b in pairwise(levels)]
        left *= 3.0179
    low, high = np.array(boxes).T
    return low, high


def _depth(medium: Medium) -> float:
    """How far to the left an oscillating eigenvalue can lie, with a wide margin.

    Beyond these scales each elastic layer acts as a dashpot and each viscous layer as a heat
    equation, which together have only real eigenvalues.
    """
    Z = max(*medium.dashpots, *(slab.impedance for slab in medium.slabs))
    scales = []
    for slab in medium.slabs:
        scales.append(slab.gamma / slab.rho)
        if slab.eta:
            r = slab.k / slab.eta
            scales += [r, np.sqrt(r * Z / slab.rho * max(1 / slab.width, Z / slab.eta))]
        else:
            scales.append(5 / slab.travel)
    return 4 * max(scales)
