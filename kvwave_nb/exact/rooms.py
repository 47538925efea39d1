"""The parts of a rod in which a weakly damped mode of a high frequency w can live.

A wave in a viscous material is damped by (eta / k) w^2 / 2. So a mode of less damping has its
energy where that is smaller: in a cavity, or in a zone of very little viscosity. Away from there it
fades like exp(-the integral of Re s). A room reaches as far as it takes to fade to rounding, and is
then cut off by a wall. A search in one room costs little, however high the frequency.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._support.types import Array
from .budget import Budget
from .cavities import Boundary, stretches_without
from .material import Side
from .rod import Rod
from .transfer.magnus import Shot

_OPAQUE = 20  # e-folds to a wall: its echo is then below rounding
#: A viscous zone of fewer e-folds is not yet a wall, and what lies behind it would show in its
#: load.
_LEAKY = 5
#: The fading is integrated at these shares of the way from each interface to the next, and back.
#: They are 12% apart, which is also by how much a room may be too large.
_SHARES = np.geomspace(1e-10, 0.5, 200)


class Room(NamedTuple):
    """A part of the rod, between walls."""

    rod: Rod
    spacing: float  #: between the modes of its shortest stretch in which one can live


class Rooms:
    """The material of a rod on cells that shrink toward its interfaces and its cavities."""

    def __init__(self, rod: Rod) -> None:
        self.rod = rod
        self._cavity_edges = np.ravel(stretches_without(rod, rod.material.eta))
        marks = np.union1d(rod.interfaces, self._cavity_edges)
        graded = [[a + (b - a) * _SHARES, b - (b - a) * _SHARES] for a, b in pairwise(marks)]
        self._x = np.union1d(rod.cuts, np.ravel(graded))
        self._widths = np.diff(self._x)
        self._material = rod.at(self._x[:-1] + self._widths / 2)
        self._travel = np.append(0, np.cumsum(self._widths / self._material.speed))

    def _fading(self, frequency: float) -> Array:
        """The e-folds that viscosity and friction take, from the left end to each edge."""
        return np.append(
            0, np.cumsum(self._material.wavenumber(1j * frequency).real * self._widths)
        )

    def _wall(self, fading: Array, edge: Array | int, side: Side) -> Array:
        """The edge that lies `_OPAQUE` beyond another, or else the rod's end."""
        if side is Side.LEFT:
            return np.maximum(np.searchsorted(fading, fading[edge] - _OPAQUE) - 1, 0)
        return np.minimum(np.searchsorted(fading, fading[edge] + _OPAQUE), len(fading) - 1)

    def at(self, frequency: float, damping: float) -> list[Room]:
        """Those for the modes near a frequency that have less than some damping."""
        live = self._material.eta / self._material.k * frequency**2 / 2 < damping
        starts, ends = np.flatnonzero(np.diff(live, prepend=False, append=False)).reshape(-1, 2).T
        travel = self._travel[ends] - self._travel[starts]
        holds_a_wave = travel * frequency > 1
        if not holds_a_wave.any():
            return []
        starts, ends, travel = starts[holds_a_wave], ends[holds_a_wave], travel[holds_a_wave]

        fading = self._fading(frequency)
        left, right = self._wall(fading, starts, Side.LEFT), self._wall(fading, ends, Side.RIGHT)
        apart = right[:-1] <= starts[1:]  # Otherwise two stretches share a room.
        rooms = []
        for shared in np.split(np.arange(len(starts)), 1 + np.flatnonzero(apart)):
            part = self.rod.between(self._x[left[shared[0]]], self._x[right[shared[-1]]])
            rooms.append(Room(part, np.pi / travel[shared].min()))
        return rooms

    def skin(self, boundary: Boundary, frequency: float) -> Rod | None:
        """As much of the viscous zone at a side of a cavity as a wave enters; None if it leaks."""
        outward = boundary.side.outward
        ahead = outward * (np.append(self._cavity_edges, self._x[boundary.side.last]) - boundary.x)
        zone_end = boundary.x + outward * ahead[ahead > 0].min()
        edge, end = np.abs(np.subtract.outer([boundary.x, zone_end], self._x)).argmin(axis=1)
        fading = self._fading(frequency)
        if abs(fading[end] - fading[edge]) < _LEAKY:
            return None
        wall = np.clip(self._wall(fading, edge, boundary.side), min(edge, end), max(edge, end))
        return self.rod.between(*sorted([boundary.x, self._x[wall]]))


def admittance(skin: Rod, side: Side, frequency: float, budget: Budget) -> complex:
    """Velocity over stress, where a skin meets the cavity at whose `side` it lies.

    With a dashpot g there, the characteristic function would be F_free + g z F_fixed. It vanishes
    when g cancels the skin's own impedance, which is therefore F_free / (z F_fixed).
    """
    z = np.array([1j * frequency])
    fixed = Shot.fitted(skin, z, budget)
    free = Shot(skin.with_end(side.opposite, "free"), fixed.edges, budget)
    ratio = np.exp(fixed(z).log - free(z).log)
    return complex((z * ratio).item())
