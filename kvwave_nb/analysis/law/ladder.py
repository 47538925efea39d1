"""The modes between the low ones and the limit, sampled in short windows at rising frequencies.

The limit holds only once the waves are shorter than every feature. Before that a thin ramp acts as
a jump, and a barely viscous layer as a cavity, so the damping may dip below the limit. A window's
least damping bounds the rate from above. Where it lies below the limit, the modes that were not
sampled may lie lower still. They are allowed

    the gap to the window's next mode, since dampings may scatter from mode to mode; and
    at a local minimum, a quarter of the rise to the higher neighbour, since no parabola dips more.

More windows are put beside whichever has the lowest such bound, as long as that matters.
"""

from bisect import insort
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._support.display import Bar
from ..._support.types import Array
from ...exact.branches import ROUNDING, Mode, window
from ...exact.budget import Budget
from ...exact.limit import ACCURACY, Damping
from ...exact.rod import NotCovered
from ...exact.rooms import Rooms
from .verdict import Candidate

#: Between successive windows. A dip an octave wide needs the fine ratio. The coarse one serves
#: where all modes have been searched, and where the damping is `_FAR_ABOVE` any that matters.
_COARSE, _FINE, _FAR_ABOVE = 10 ** (1 / 2), 10 ** (1 / 8), 3
FIRST_MODE = 10  #: The ladder starts this many spacings up. Lower modes follow no law.
_HIGHEST = 1.1e8  # radians across the rod, beyond which rounding blurs any damping
_BLURRED = 1e-3  # The ladder also ends where rounding is this share of the damping that matters.
_ZOOMS = 6  # Each halves the distance between windows, and quarters the dip that can hide there.
_FALLING = 1e-3  # of the damping, from one window to the next: less is no trend


class Rung(NamedTuple):
    """The least damped mode in any room, just above one frequency."""

    frequency: float
    z: complex
    gap: float  #: from its damping to that of the next in its room; 0 if it is alone there

    @property
    def damping(self) -> float:
        return -self.z.real


class Ladder:
    """The rungs that have been found, in order. Only modes of less than `damping` are of use."""

    def __init__(self, rooms: Rooms, damping: float, budget: Budget, bar: Bar) -> None:
        self.rooms, self.damping, self.budget, self.bar = rooms, damping, budget, bar
        self.rungs: list[Rung] = []

    @property
    def branch(self) -> Array:
        return np.array([rung.z for rung in self.rungs], dtype=complex)

    def add(self, frequency: float, around: float | None = None) -> float:
        """Search all the rooms, or the one `around` a point. Returns the least damping found."""
        rooms = self.rooms.at(frequency, self.damping)
        if around is not None:
            rooms = [room for room in rooms if room.rod.cuts[0] <= around <= room.rod.cuts[-1]]
        found = []
        for room in rooms:
            values = window(room, frequency, self.budget)
            if len(values):
                found.append(Rung(frequency, complex(values[0]), float(np.ptp(values[:2].real))))
            self.bar.update()
        if not found:
            return np.inf
        rung = min(found, key=lambda rung: rung.damping)
        insort(self.rungs, rung, key=lambda rung: rung.frequency)
        return rung.damping

    def climb(self, start: float, coarse_until: float, around: float | None = None) -> None:
        """For as long as work and rounding allow."""
        top = min(_HIGHEST / self.rooms.rod.travel, _BLURRED * self.damping / ROUNDING)
        frequency = start
        with suppress(NotCovered):
            while frequency < top:
                far_above = self.add(frequency, around) >= _FAR_ABOVE * self.damping
                frequency *= _COARSE if far_above or frequency * _COARSE < coarse_until else _FINE

    def is_still_falling(self, limit: float) -> bool:
        """Whether the last rung heads below the limit, toward a dip that is beyond reach."""
        if len(self.rungs) < 2:
            return False
        *lower, last = (rung.damping for rung in self.rungs[-3:])
        return last < (1 - _FALLING) * min(limit, *lower)

    def _lower_bounds(self, limit: float, searched: float) -> Array:
        """On the modes around each rung. Up to the frequency `searched`, all are known anyway."""
        dampings = np.array([rung.damping for rung in self.rungs])
        bounds = dampings - [rung.gap for rung in self.rungs]
        for i in range(1, len(dampings) - 1):
            lower, higher = sorted(dampings[[i - 1, i + 1]])
            if dampings[i] <= lower:
                bounds[i] -= (higher - dampings[i]) / 4
        next_frequencies = np.array([*(rung.frequency for rung in self.rungs[1:]), np.inf])
        return np.where((dampings < limit) & (next_frequencies > searched), bounds, np.inf)

    def zoom(self, limit: float, searched: float, least: float, budget: Budget) -> None:
        """Add rungs where the damping might be less than the `least` found elsewhere."""
        self.budget = budget
        for _ in range(_ZOOMS):
            if len(self.rungs) < 2 or self.budget.spent:
                return
            bounds = self._lower_bounds(limit, searched)
            i = int(bounds.argmin())
            if bounds[i] >= (1 - ACCURACY) * min(least, *(rung.damping for rung in self.rungs)):
                return
            frequency = self.rungs[i].frequency
            for neighbour in self.rungs[max(i - 1, 0) : i] + self.rungs[i + 1 : i + 2]:
                with suppress(NotCovered):
                    self.add(np.sqrt(frequency * neighbour.frequency))

    def candidates(self, limit: float, searched: float) -> list[Candidate]:
        """Each rung, with the modes around it."""
        if not self.rungs:
            return []
        found = []
        for rung, bound in zip(self.rungs, self._lower_bounds(limit, searched), strict=True):
            value, low, high = Mode.shot(rung.z).damping
            cause = f"the modes near frequency {rung.z.imag:.3g}, which were sampled"
            found.append(Candidate(Damping(value, min(low, float(bound)), high), cause))
        return found
