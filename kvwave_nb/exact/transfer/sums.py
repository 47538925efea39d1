"""Modal sums with ever higher cut-offs. The change from one to the next estimates the error."""

from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._support.types import Array
from ...model.pieces import Pieces
from .creep import Creep, earliest, find_creep
from .data import fit_data
from .expansion import Expansion
from .medium import Medium

#: Roughly how many modes each successive sum takes one by one.
MODE_COUNTS = (80, 160, 320, 640, 1280, 2560)
_TIMES = 512  # evaluated at once
_MOST_BREAKS = 8  # in the data, that become interfaces


class Sums:
    """The sums of one problem, built as they are needed.

    Successive sums share neither their fit of the data nor any quadrature, so their difference
    shows rounding as well as truncation.
    """

    def __init__(self, medium: Medium, u0: Pieces, v0: Pieces) -> None:
        breaks = np.union1d(u0.breaks, v0.breaks)
        few = len(breaks) <= _MOST_BREAKS + len(medium.slabs)
        self.medium = medium.cut_at(breaks if few else medium.edges)
        self.data = [fit_data(u0, v0, self.medium, points) for points in (384, 512)]
        self._sums: dict[int, Expansion] = {}

    @property
    def held(self) -> float:
        """A frequency above any wave that the data hold."""
        frequencies = [
            min(self.data[1].degree(j) / slab.travel, 2 * slab.k / (slab.eta or 1e-300))
            for j, slab in enumerate(self.medium.slabs)
        ]
        return max(frequencies)

    @cached_property
    def creeps(self) -> list[Creep]:
        rules = zip(self.data, (96, 128), (0.16, 0.15), strict=True)
        return [find_creep(self.medium, *rule) for rule in rules]

    def _sum(self, level: int) -> Expansion:
        if level not in self._sums:
            frequency = MODE_COUNTS[level] * np.pi / self.medium.travel
            data, creep = self.data[level % 2], self.creeps[level % 2]
            self._sums[level] = Expansion.up_to(self.medium, data, creep, frequency)
        return self._sums[level]

    def _rows(self, level: int, x: Array | None, t: Array, doubting: bool) -> Array:
        """[without the tail and with it, time, point]"""
        expansion, edges = self._sum(level), self.medium.edges
        tails = [tail] if (tail := expansion.tail(doubting)) else []
        blocks = np.array_split(t, -(-len(t) // _TIMES))
        if x is None:
            return np.hstack(
                [expansion.energy(b, tails).sum(axis=2, keepdims=True) for b in blocks]
            )
        layer = np.searchsorted(edges[1:-1], x)
        depth = np.clip(x - edges[layer], 0, [self.medium.slabs[j].width for j in layer])
        return np.hstack([expansion.displacement(layer, depth, b, tails) for b in blocks])

    def attempts(self, x: Array | None, t: Array, todo: Array) -> Iterator[tuple[Array, Array]]:
        """As `Galerkin.attempts`."""
        medium, data, power = self.medium, self.data[1], 2 if x is None else 1
        early, t = t < earliest(medium), np.maximum(t, earliest(medium))
        first = min(bisect_left(MODE_COUNTS, self.held * medium.travel), len(MODE_COUNTS) - 2)
        per_energy = 1 if x is None else medium.compliance / 100

        for level in range(first + 1, len(MODE_COUNTS)):
            coarse, fine = (
                self._rows(level - 1, x, t[todo], True),
                self._rows(level, x, t[todo], False),
            )
            error, expansion = np.abs(fine - coarse).max(axis=2), self._sum(level)
            error[0] += expansion.left_out(t[todo], power)
            unheld = expansion.unheld(t[todo]) + data.unresolved
            error += (unheld * per_energy) ** (power / 2)
            if x is None:  # Before the contour is good, the energy lies between these two.
                error += early[todo] * np.abs(data.energies.sum() - fine[..., 0])
            best = np.nan_to_num(error, nan=np.inf).argmin(axis=0), np.arange(todo.sum())
            yield fine[best], error[best]
