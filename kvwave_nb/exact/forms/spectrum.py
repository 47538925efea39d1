"""The regions of the complex plane in which the eigenvalues of a form are sought.

The frequencies are divided into bands. The phase doubles from one band to the next, and each band
has a mesh of its own. Within a band, windows of about a dozen modes cover a strip along the
imaginary axis, and larger rectangles cover the parts to its left and right.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._support import display
from ..._support.types import Array
from ..numerics import MODE_RTOL
from ..rod import NotCovered
from ..transfer.roots import OFFSET
from .layout import Layout
from .loewner import modes_in
from .poles import check_poles
from .splines import Mode, Pencil
from .symbol import frequencies_of

#: The height of a window, and the half width of the strip, in spacings of the modes.
_WINDOW_SPACINGS, _STRIP_SPACINGS = 16, 3
#: A strip is not narrowed to less than this.
_MIN_STRIP_SPACINGS = 0.03
#: The phase at the top of the first band, and the number of bands below it, which span a factor of
#: 4 each and reach down to about 1e-4 of the frequency of a string's lowest mode.
FIRST_PHASE, LOW_BANDS = np.pi * (1 + 3 * OFFSET), 7
#: The factor by which the knots of the mesh for the check are closer.
_REFINEMENT = 1.4
#: The largest ratio of height to width of a rectangle beside the strip.
_MAX_ASPECT = 8
#: The right half plane is not searched if the form is passive at this many points of its edge.
_PASSIVE_POINTS = 8
#: `eigenvalues` covers at most this many doublings of the phase, or about 1,000 modes.
_MAX_DOUBLINGS = 10
MAX_PHASE = FIRST_PHASE * 2**_MAX_DOUBLINGS


class Band:
    """The frequencies from `bottom` to `top`, whose modes are about `spacing` apart."""

    def __init__(self, pencil: Pencil, bottom: float, top: float, spacing: float) -> None:
        self.pencil, self.bottom, self.top, self.spacing = pencil, bottom, top, spacing
        self.half_width = min(top, _STRIP_SPACINGS * spacing)

    @cached_property
    def finer(self) -> Pencil:
        """The matrices on a finer mesh."""
        return Pencil(self.pencil.layout, self.pencil.frequency, _REFINEMENT)

    def windows(self) -> list[tuple[complex, complex]]:
        """Return the corners of the rectangles that cover the strip, from the top down."""
        count = int(np.ceil((self.top - self.bottom) / (_WINDOW_SPACINGS * self.spacing) - OFFSET))
        levels = 1j * np.linspace(self.top, self.bottom, max(count, 1) + 1)
        return [(b - self.half_width, a + self.half_width / 3) for a, b in pairwise(levels)]

    def in_strip(self, count: int | None = None) -> list[Mode]:
        """Return the modes of the strip, or of its highest `count` windows.

        The strip is narrowed if that fails, since a delay crowds the plane further to the left.
        """
        while True:
            try:
                return [m for pair in self.windows()[:count] for m in modes_in(self.pencil, *pair)]
            except NotCovered:
                self.half_width /= 3
                if self.half_width < _MIN_STRIP_SPACINGS * min(self.spacing, self.top):
                    raise

    def left_of_strip(self) -> list[Mode]:
        """Return the strongly damped modes of the band."""
        return self._in_columns(-self.half_width)

    def right_of_strip(self) -> list[Mode]:
        """Return the rapidly growing modes of the band."""
        edge = self.half_width / 3
        if self.pencil.is_passive(edge + 1j * np.linspace(self.bottom, self.top, _PASSIVE_POINTS)):
            return []
        return self._in_columns(edge)

    def right_of_origin(self) -> list[Mode]:
        """Return the modes below the band whose rate of growth lies within it."""
        if self.pencil.is_passive(np.add.outer([self.bottom, self.top], [0, 1j * self.bottom])):
            return []
        return self.near_real_axis(self.bottom, self.top)

    def _in_columns(self, edge: float) -> list[Mode]:
        """Return the modes beyond a real part, from columns that double in width."""
        modes = []
        while abs(edge) < self.top:
            left, right = np.clip(sorted([edge, 2 * edge]), -self.top, self.top)
            levels = 1j * np.linspace(
                self.bottom, self.top, 2 + int(self.top / abs(_MAX_ASPECT * edge))
            )
            for low, high in pairwise(levels):
                modes += modes_in(self.pencil, left + low, right + high)
            edge *= 2
        return modes

    def near_real_axis(self, left: float, right: float) -> list[Mode]:
        """Return the modes between two real parts, from the real axis up to the band."""
        if left >= right:
            return []
        return modes_in(self.pencil, complex(left, -self.bottom / 3), complex(right, self.bottom))


def bands(layout: Layout, doublings: int, top: float = np.inf) -> list[Band]:
    """Return the bands up to some doublings of the first phase, or up to a frequency."""
    phases = FIRST_PHASE * 2.0 ** np.arange(doublings + 1)
    high = frequencies_of(layout, phases)
    edges = np.append(high[0] * 4.0 ** np.arange(-LOW_BANDS, 0), high)
    spacings = np.append(np.full(LOW_BANDS, high[0]), np.pi * np.diff(high) / np.diff(phases))
    found, pencil = [], Pencil(layout, high[2])
    for (bottom, end), spacing in zip(pairwise(edges), spacings, strict=True):
        if bottom < top:
            pencil = Pencil(layout, end) if end > pencil.frequency else pencil
            found.append(Band(pencil, bottom, end, spacing))
    return found


def oscillating(layout: Layout, bottom: float, top: float, bar: display.Bar) -> Array:
    """Return the eigenvalues with |Re| < Im and bottom < Im <= top, from the finer meshes."""
    values, complete_to = [], np.inf
    for band in bands(layout, _MAX_DOUBLINGS, top):
        if band.top <= bottom:
            continue
        check_poles(layout, band.bottom, min(band.top, top))
        modes = band.in_strip() + band.right_of_strip()
        try:
            modes += band.left_of_strip()
        except NotCovered:
            complete_to = min(complete_to, band.half_width)
        for s in (m.s for m in modes if max(abs(m.s.real), bottom) < m.s.imag <= top):
            fine = band.finer.refined(s)
            if fine and abs(fine.s - s) <= MODE_RTOL * abs(s):
                values.append(fine.s)
            elif -s.real > band.spacing:
                complete_to = min(complete_to, -s.real)
            else:
                raise NotCovered(f"the eigenvalue near {s:.6g} changes under refinement")
            bar.update()
    if complete_to < np.inf:
        display.warn(
            f"eigenvalues with a damping above {complete_to:.3g} are left out, because they are "
            "too sensitive to compute; all less damped ones are returned"
        )
    elif not values and not bottom:
        display.warn(f"no mode oscillates below max_frequency = {top:g}, so there is no eigenvalue")
    return np.array(sorted((s for s in values if -s.real < complete_to), key=np.imag), complex)
