"""The oscillating eigenvalues of a rod: the zeros of a characteristic function F(z).

A stack of constant layers has F in closed form (`transfer/characteristic.py`), and a bound on how
far to the left its zeros lie. Any other rod has F by shooting, for |Re z| < Im z.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._support import display
from .._support.types import Array
from .rod import NotCovered, Rod
from .transfer import search, shooting

#: Eigenvalues of a stack that are sought at once. More are faster, but hold up the progress bar.
_AT_ONCE = 5000
#: A search that has found nothing must have gone this many e-folds per crossing to the left before
#: it may stop with a warning. Otherwise it would report an empty list that means nothing.
_DEEP_ENOUGH = 10


def batches(rod: Rod, bottom: float, top: float) -> Iterator[Array]:
    """The eigenvalues with bottom < Im <= top."""
    if not rod.is_stack:
        yield from _by_shooting(rod, bottom, top)
        return
    cuts = np.linspace(bottom, top, 2 + int((top - bottom) / (_AT_ONCE * rod.spacing)))
    for low, high in pairwise(cuts):
        yield search.spectrum(rod, low, high)


def _by_shooting(rod: Rod, bottom: float, top: float) -> Iterator[Array]:
    """Band by band, and in each from right to left, for as long as rounding allows."""
    stopped_at = []
    for low, high in shooting.bands(rod, bottom, top):
        count, depth = 0, 0.0
        try:
            for column in shooting.columns(rod, low, high):
                count += len(column.values)
                depth = column.depth
                yield column.values
        except NotCovered:
            if not count and depth < _DEEP_ENOUGH / rod.travel:
                raise
            stopped_at.append((depth, low))
    if stopped_at:
        depth, frequency = min(stopped_at)
        display.warn(
            f"eigenvalues with a damping above {depth:.3g} may be missing, from frequency "
            f"{frequency:.3g} on: rounding hides them; the less damped ones are all given"
        )
