"""Where to look for the eigenvalues of a medium."""

from itertools import pairwise

import numpy as np

from ..._support.types import Array
from .medium import Medium
from .roots import zeros

#: An eigenvalue with Im < REAL * |Re| counts as real: rounding cannot tell it from a double root.
REAL = 1e-6


def spectrum(medium: Medium, top: float) -> Array:
    """The eigenvalues of a medium with 0 < Im <= top."""
    medium = medium.reflecting_part()
    if not medium.slabs:
        return np.empty(0, dtype=complex)
    values = zeros(medium.characteristic, *_boxes(medium, top))
    values = values[values.imag <= top * (1 + 1e-14)]
    real = np.zeros(len(values)) if medium.lossless else np.minimum(values.real, 0)
    return (real + 1j * values.imag)[np.lexsort((real, values.imag))]


def _boxes(medium: Medium, top: float) -> tuple[Array, Array]:
    """Cover the window: short boxes along the imaginary axis, then ever wider columns to the left.

    The odd factors keep the edges off the simple values at which eigenvalues often lie.
    """
    spacing = np.pi / medium.travel
    top = top * 1.000137 + 0.0137 * spacing
    mass = sum(slab.rho * slab.width for slab in medium.slabs)
    floor = 0.1 * REAL / np.sqrt(mass * medium.compliance)
    cuts = np.linspace(floor, top, 2 + int(top / (2.718 * spacing)))
    left = -0.9173 * spacing
    boxes = [(left + 1j * a, 0.5117 * spacing + 1j * b) for a, b in pairwise(cuts)]
    while left > -_depth(medium):
        # Passing the real eigenvalues is costly, so the thin band over them gets its own box.
        levels = [y for y in (-REAL * left, -0.0213 * left) if y < top] + [top]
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
