"""The energy of any stack of constant layers out to infinite frequency, from a sample of its modes.

Overlapping windows, whose squares add up to one, cut the spectrum into tiles. The energy is very
nearly the sum of the tiles' energies, each with the cross terms between its own modes. The first
tiles are all taken. After them the energy of a tile varies slowly, so a geometric sample stands
for the rest. Beyond the reach of floating point, the top of the sample repeats to scale.
"""

from collections.abc import Iterator

import numpy as np

from ..._support.types import Array
from .creep import earliest
from .expansion import Expansion
from .modes import Modes, closeness, find_modes
from .search import in_windows
from .sums import Sums

#: Per level: the modes from one tile to the next, and how many tiles are taken in full.
LEVELS = ((20, 6), (28, 9), (40, 13), (56, 20), (80, 32))
_REACH = 4e7  # radians across the elastic layers, at the top of the sample
_BLOCK = 2  # e-folds of frequency that repeat beyond it


def _integral(top: Array | float, bottom: Array, y: Array) -> Array:
    """(top - bottom) / y, where bottom = top exp(-y)."""
    small = np.abs(y) < 1e-5
    return np.where(small, top * (1 - y / 2), (top - bottom) / np.where(small, 1, y))


class _Tile:
    """Some neighbouring modes, with the Gram matrix of their energy."""

    def __init__(self, sums: Sums, modes: Modes, i: slice, window: Array) -> None:
        self.z = z = modes.z[i]
        self.gram, drag = np.zeros((len(z),) * 2, dtype=complex), np.zeros(len(z))
        self.layers = []  #: the energy in each, at the start
        for slab, s, shape in zip(
            sums.medium.slabs, modes.s[:, i], modes.shapes[..., i], strict=True
        ):
            (a, b), far, w = shape * window, np.exp(-s * slab.width), slab.width
            like = np.outer(a, a.conj()) + np.outer(b, b.conj())
            like *= w * _integral(1, np.outer(far, far.conj()), np.add.outer(s, s.conj()) * w)
            cross = np.outer(a, b.conj()) + np.outer(b, a.conj())
            cross *= w * _integral(far.conj(), far[:, None], np.subtract.outer(s, s.conj()) * w)
            strain = np.outer(s, s.conj()) * (like - cross)
            part = slab.rho * np.outer(z, z.conj()) * (like + cross) + slab.k * strain
            self.gram += part
            self.layers.append(part.sum().real)
            drag += slab.gamma * (like + cross).diagonal().real
        for side, g in enumerate(sums.medium.dashpots):
            shape, s = modes.shapes[-side][:, i] * window, modes.s[-side, i]
            far = np.exp(-s * sums.medium.slabs[-side].width)
            drag += g * np.abs(shape[side] + far * shape[1 - side]) ** 2
        double = np.abs(np.subtract.outer(z, z)) <= closeness(sums.medium, z)
        self.own = (self.gram.real * double).sum(axis=1)  #: the energy of each mode
        #: The part of each mode's damping that falls like 1 / sqrt(frequency).
        self.viscous = np.maximum(
            -z.real - drag * np.abs(z) ** 2 / (self.gram.diagonal().real + 1e-300), 0
        )
        self.viscous *= any(slab.eta for slab in sums.medium.slabs)

    def repeated(self, t: Array, higher: float) -> Array:
        """The energy of a like tile, so many times higher, where the cross terms have faded."""
        return np.exp(2 * np.outer(t, self.z.real + self.viscous * (1 - higher**-0.5))) @ self.own

    def energy(self, t: Array) -> Array:
        z = self.z - 1j * self.z.imag[:1]
        energy, alive = np.zeros(len(t)), t * z.real.max(initial=-np.inf) > -350
        now = np.exp(np.outer(t[alive], z))
        energy[alive] = np.vecdot(now, now @ self.gram).real
        return energy


class Tiles:
    """The tiled sums of one problem, on the data and the creep of its plain sums."""

    def __init__(self, sums: Sums) -> None:
        self.sums, self._levels = sums, dict[int, tuple[Expansion, list[_Tile], Array]]()

    def _level(self, level: int) -> tuple[Expansion, list[_Tile], Array]:
        """The lowest modes with the creep, the tiles, and how many tiles each stands for."""
        if level not in self._levels:
            (count, full), medium = LEVELS[level], self.sums.medium
            data, creep = self.sums.data[level % 2], self.sums.creeps[level % 2]
            travel = sum(slab.travel for slab in medium.slabs if not slab.eta)
            hop = count * np.pi / travel
            full = max(full, int(self.sums.held / hop) + 2)
            u = np.arange(2, full * (1 + np.log(_REACH / (count * np.pi * full))))
            weights = np.exp(np.maximum(u / full - 1, 0))
            centres = hop * np.minimum(u, full) * weights
            z = in_windows(medium, np.append(0, centres - hop), np.append(2 * hop, centres + hop))
            z = z[np.abs(creep.share(z)) > 1e-13]
            modes = find_modes(medium, data, z, creep.share(z))
            tiles = []
            for centre in centres:
                i = slice(*np.searchsorted(z.imag, [centre - hop, centre + hop]))
                tiles.append(
                    _Tile(self.sums, modes, i, np.cos((z[i].imag - centre) / hop * np.pi / 2))
                )
            low = z[z.imag < 2 * hop]
            window = np.cos(np.maximum(low.imag / hop - 1, 0) * np.pi / 2)
            modes = find_modes(medium, data, low, creep.share(low) * window)
            self._levels[level] = Expansion(medium, data, creep, modes, 2 * hop), tiles, weights
        return self._levels[level]

    def _energy(self, level: int, t: Array) -> tuple[Array, Array]:
        """The energy, and the doubt that this level can see in itself."""
        low, tiles, weights = self._level(level)
        parts = np.array(
            [weight * tile.energy(t) for weight, tile in zip(weights, tiles, strict=True)]
        )
        # The scatter of the sampled tiles about a smooth curve shows the error of sampling.
        scatter = np.diff(parts, 3, axis=0)[weights[3:] > 1]
        scale = np.abs(scatter).max(axis=0) + 1e-300
        doubt = 3 * scale * np.sqrt(((scatter / scale) ** 2).sum(axis=0) / 20)

        # The windows also blur time, which matters just as a front strikes a damper.
        blur = 2 * np.pi / low.cutoff
        before, after = (
            sum(weight * tile.energy(times) for weight, tile in zip(weights, tiles, strict=True))
            for times in (np.maximum(t - blur, 0), t + blur)
        )
        doubt += np.abs(before - after) / 2

        count = round(_BLOCK / np.log(weights[-1] / weights[-2]))
        ratio, blocks = (
            weights[-1] / weights[-1 - count],
            (slice(-2 * count, -count), slice(-count, None)),
        )
        sizes, rates = (
            np.array([weights[b] @ [f(tile) for tile in tiles[b]] for b in blocks])
            for f in (lambda tile: tile.own.sum(), lambda tile: tile.own @ tile.viscous)
        )
        # The energy above a frequency falls like a whole power of it, if the top is high enough.
        power, falling = (np.log(x[0] / x[1]) / np.log(ratio) for x in (sizes, rates / sizes))
        regular = abs(power - np.rint(power)) < 0.2 and not abs(falling - 0.5) > 0.05
        power = max(np.nan_to_num(np.rint(power)), 1)
        top = list(zip(weights[blocks[1]], tiles[blocks[1]], strict=True))
        total, beyond = parts.sum(axis=0), np.zeros(parts[blocks[1]].shape)
        low_energy = low.energy(np.append(t, earliest(low.medium)))[0]
        total += low_energy[:-1].sum(axis=1)
        for higher in ratio ** np.arange(1, 25):
            needed = sizes[1] * higher**-power > 1e-6 * (total + beyond.sum(axis=0))
            if not needed.any():
                break
            for row, (weight, tile) in zip(beyond, top, strict=True):
                row[needed] += weight * higher**-power * tile.repeated(t[needed], higher)
        doubt += 3 * np.sqrt((np.diff(beyond, 3, axis=0) ** 2).sum(axis=0) / 20)
        # Repeating neglects terms of the order of the loss in one crossing.
        doubt += 1.5 * rates[1] / sizes[1] * low.medium.travel * beyond.sum(axis=0)
        if not regular:
            doubt += sum(weight * tile.repeated(t, np.inf) for weight, tile in top)

        # The sum must hold the data's energy in every layer.
        high = weights @ [tile.layers for tile in tiles]
        deficit = low.data.deficit(low_energy[-1] + high, high.sum())
        doubt += (
            deficit * np.exp(0.2 * t * tiles[0].z.real.max(initial=-1e300)) + low.data.unresolved
        )
        return total + beyond.sum(axis=0), doubt

    def attempts(self, x: Array | None, t: Array, todo: Array) -> Iterator[tuple[Array, Array]]:
        """As `Galerkin.attempts`, for the energy alone."""
        medium = self.sums.medium
        if x is not None or all(slab.eta for slab in medium.slabs):
            return
        before = np.zeros(len(t))
        before[todo] = self._energy(0, t[todo])[0]
        for level in range(1, len(LEVELS)):
            energy, doubt = self._energy(level, t[todo])
            error = np.maximum(doubt, 1.5 * np.abs(energy - before[todo]))
            before[todo] = energy
            yield energy[:, None], np.where(t[todo] < earliest(medium), np.inf, error)
