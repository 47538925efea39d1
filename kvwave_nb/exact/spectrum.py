"""The oscillating eigenvalues of some rods: the zeros of a characteristic function F(z).

A stack of constant layers, however it is written, has F in closed form
(`transfer/characteristic.py`) and a bound on how far to the left its zeros lie. Any other rod has F
by shooting. There those with |Re z| < Im z are found first, and then all others that are no more
damped than one of them.

So the list is always complete up to the damping of its most damped member. Where rounding stops a
search short of that, the list is cut there, with a warning.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from .._support import display
from .._support.types import Array
from .budget import Budget
from .rod import NotCovered, Rod
from .transfer import search, shooting
from .transfer.layers import as_stack

#: Eigenvalues of a stack that are sought at once. More are faster, but hold up the progress bar.
_AT_ONCE = 5000
#: A band in which nothing was found must have been searched this many e-folds per crossing to the
#: left before it may end with a warning. Otherwise its silence would mean nothing.
_DEEP_ENOUGH = 10


class _Search:
    """What has been found, and the damping up to which that is all."""

    def __init__(self, bar: display.Bar) -> None:
        self.bar = bar
        self.values = np.empty(0, dtype=complex)
        self.complete_to = np.inf

    def add(self, values: Array) -> None:
        self.values = np.append(self.values, values)
        self.bar.update(len(values))

    def take(self, columns: Iterable[shooting.Column], least_depth: float = 0.0) -> None:
        """As many as can be had. If they give nothing, they must reach `least_depth`."""
        count, depth = 0, 0.0
        try:
            for values, depth in columns:
                self.add(values)
                count += len(values)
                if depth >= self.complete_to:
                    return
        except NotCovered:
            if not count and depth < least_depth:
                raise
            self.complete_to = min(self.complete_to, depth)


def eigenvalues_of(rods: Sequence[Rod], bottom: float, top: float, bar: display.Bar) -> Array:
    """Those of all the rods with bottom < Im <= top, sorted by Im."""
    found, unlimited, others = _Search(bar), Budget(np.inf), []
    for rod in rods:
        stack = as_stack(rod)
        if stack is None:
            others.append(rod)
            continue
        cuts = np.linspace(bottom, top, 2 + int((top - bottom) / (_AT_ONCE * stack.spacing)))
        for low, high in pairwise(cuts):
            found.add(search.spectrum(stack, low, high))
    for rod in others:
        for low, high in shooting.bands(rod, bottom, top):
            found.take(shooting.columns(rod, low, high, unlimited), _DEEP_ENOUGH / rod.travel)
    depth = min(-found.values.real.min(initial=0), found.complete_to)
    for rod in others:
        found.take(shooting.wedge(rod, bottom, top, depth, unlimited))

    if found.complete_to < np.inf:
        display.warn(
            f"eigenvalues with a damping above {found.complete_to:.3g} may be missing, and none "
            "is given: rounding hides them; the less damped ones are all given"
        )
    values = found.values[-found.values.real <= found.complete_to]
    return values[np.lexsort((values.real, values.imag))]


def eigenvalues_near(rod: Rod, z: complex, reach: float, bar: display.Bar) -> Array:
    """Those within some distance of z, as far as they can be found."""
    bottom, top, depth = max(z.imag - reach, 0), z.imag + reach, reach - z.real
    found, unlimited = _Search(bar), Budget(np.inf)
    stack = as_stack(rod)
    if stack is None:
        found.complete_to = depth
        for low, high in shooting.bands(rod, bottom, top):
            found.take(shooting.columns(rod, low, high, unlimited))
        found.take(shooting.wedge(rod, bottom, top, depth, unlimited))
    else:
        found.add(search.spectrum(stack, bottom, top))
    return found.values[np.abs(found.values - z) <= reach]
