"""One modal sum: the creep, the modes below a cut-off, and the tail above it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from ..._support.types import Array
from .creep import Creep, earliest
from .data import Data
from .medium import Medium
from .modes import Modes, find_modes
from .quadrature import Panels, decays, real_product
from .search import STEEP, spectrum
from .tail import Cavity, cavities

Tails = Sequence[list[Cavity]]
_BLOCK = 1024  # points evaluated at once


@dataclass(frozen=True, eq=False)
class Expansion:
    """Each quantity comes as rows: without a tail, and then with each of the `tails` given."""

    medium: Medium
    data: Data
    creep: Creep
    modes: Modes
    cutoff: float

    @classmethod
    def up_to(cls, medium: Medium, data: Data, creep: Creep, frequency: float) -> "Expansion":
        """Cut off in the widest gap of the spectrum just below a frequency."""
        z = spectrum(medium, frequency, slope=STEEP)
        marks = np.concatenate([[0.9 * frequency], z.imag[z.imag > 0.9 * frequency], [frequency]])
        cutoff = float(marks[np.diff(marks).argmax() :][:2].mean())
        z = z[(z.imag < cutoff) & (np.abs(creep.share(z)) > 1e-13)]
        modes = find_modes(medium, data, z, creep.share(z))
        return cls(medium, data, creep, modes, cutoff)

    def tail(self, doubting: bool) -> list[Cavity]:
        """The high modes of each cavity; empty if the medium has others too."""
        if doubting not in self._tails:
            parts = (self.medium, self.data, self.modes)
            layers = cavities(self.medium) or []
            self._tails[doubting] = [Cavity(*parts, j, self.cutoff, doubting) for j in layers]
        return self._tails[doubting]

    @cached_property
    def _tails(self) -> dict[bool, list[Cavity]]:
        return {}

    @cached_property
    def rules(self) -> list[Panels]:
        """For half of each layer, to be used from each side. Viscous layers have thin skins."""
        rules = []
        for j, slab in enumerate(self.medium.slabs):
            waves = np.abs(self.modes.s[j]).max(initial=0) + 4 * self.data.degree(j) / slab.width
            rules.append(Panels.graded(slab.width / 2, waves, 1e-10 if slab.eta else 1e-3))
        return rules

    def _fields(self, j: int, kinds: list[int], depths: Array, t: Array, tails: Tails) -> Array:
        """Displacement (0), velocity (1) or strain (2) in layer j: [row, kind, time, point].

        `depths` are the distances from its two sides. A cavity's own tail is left to the caller.
        """
        z, s, shapes = self.modes.z, self.modes.s[j], self.modes.shapes[j]
        alive = z.real * t.min() > -750
        z, s, shapes = z[alive], s[alive], shapes[:, alive]
        a, b = (shape[:, None] * decays(s, x) for shape, x in zip(shapes, depths, strict=True))
        now, low = decays(-z, t, -700).T, self.creep.fields(j, kinds, depths[0], t)
        for field, kind in zip(low, kinds, strict=True):
            field += real_product(now * (1, z, s)[kind], b - a if kind == 2 else a + b)
        rows = np.array([low] * (1 + len(tails)))
        for row, tail in zip(rows[1:], tails, strict=True):
            for cavity in tail:
                for side in (side for side, k in cavity.beside.items() if k == j):
                    row += cavity.skin(side, kinds, depths[1 - side], t)
        return rows

    def energy(self, t: Array, tails: Tails = ()) -> Array:
        """[row, time, layer]"""
        total = np.zeros((1 + len(tails), len(t), len(self.medium.slabs)))
        for j, (slab, rule) in enumerate(zip(self.medium.slabs, self.rules, strict=True)):
            near, far = rule.x, slab.width - rule.x
            depths, weights = np.block([[near, far], [far, near]]), np.tile(rule.weights, 2)
            for i in range(0, len(weights), _BLOCK):
                fields = self._fields(j, [1, 2], depths[:, i : i + _BLOCK], t, tails)
                total[..., j] += [slab.rho / 2, slab.k / 2] @ (fields**2 @ weights[i : i + _BLOCK])
        for row, tail in zip(total[1:], tails, strict=True):
            for cavity in tail:
                row[:, cavity.j] += cavity.energy(t)
        return total

    def displacement(self, layer: Array, x: Array, t: Array, tails: Tails) -> Array:
        """[row, time, point], at a distance x into the given layer."""
        u = np.zeros((1 + len(tails), len(t), len(x)))
        for j, slab in enumerate(self.medium.slabs):
            points = np.flatnonzero(layer == j)
            for i in (points[k : k + _BLOCK] for k in range(0, len(points), _BLOCK)):
                u[:, :, i] = self._fields(j, [0], np.array([x[i], slab.width - x[i]]), t, tails)[
                    :, 0
                ]
                for row, tail in zip(u[1:], tails, strict=True):
                    row[:, i] += sum(c.displacement(x[i], t) for c in tail if c.j == j)
        return u

    def unheld(self, t: Array) -> Array:
        """The energy of the data that this sum does not hold at the start.

        It lies in modes above the cut-off, which are taken to decay no faster than the top ones.
        """
        z = self.modes.z[self.modes.z.imag > self.cutoff / 2]
        rate = -z.real.max() if len(z) else 0.0
        if len(z) and not all(slab.eta for slab in self.medium.slabs):
            rate /= 10  # Beside a damper the damping falls with frequency.
        return self._deficit * np.exp(-2 * rate * t)

    @cached_property
    def _deficit(self) -> Array:
        held = self.energy(np.array([earliest(self.medium)]))[0, 0]
        return self.data.deficit(
            held, self.modes.energies[self.modes.z.imag > self.cutoff / 2].sum()
        )

    def left_out(self, t: Array, power: int) -> Array:
        """A generous estimate of the energy (power 2) or displacement (1) above the cut-off.

        Each octave is taken to hold half the last, the most that finite energy allows for data
        smooth in each layer, and to decay more slowly by sqrt(2), as beside a viscous layer.
        """
        slabs, modes = self.medium.slabs, self.modes
        stretches = [
            list(run) for viscous, run in groupby(slabs, lambda s: s.eta > 0) if not viscous
        ]
        if any(sum(s.travel for s in run) * self.cutoff < 4 * np.pi for run in stretches):
            return np.full(len(t), np.inf)  # A stretch's modes have hardly begun.
        top = modes.z.imag > self.cutoff / 2
        if not top.any():
            return np.zeros(len(t))
        sizes = modes.energies if power == 2 else 2 * np.abs(modes.shapes).sum(axis=1).max(axis=0)
        rate = limit = -modes.z.real[top].max()
        if any(slab.eta for slab in slabs):
            limit = min([rate] + [s.gamma / (2 * s.rho) for s in slabs if not s.eta])
        octaves = np.arange(1, 80)
        rates = limit + (rate - limit) * 2.0 ** (-octaves / 2)
        return sizes[top].sum() * np.exp(-power * np.outer(t, rates)) @ 2.0**-octaves
