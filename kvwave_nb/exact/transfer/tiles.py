"""The energy of any stack out to infinite frequency, from a sample of its modes.

Overlapping windows, `hop` apart, whose squares add up to one, cut the spectrum into tiles. The
energy is very nearly the sum of the tiles' energies (`tile.py`), and it has four parts:

    low        the creep and the lowest modes, as in `expansion.py`
    full       the first tiles, all of them
    sampled    then the energy of a tile varies slowly, so a geometric sample stands for the rest
    beyond     past the reach of floating point, the top of the sample repeats to scale

Its error is the larger of 1.5 times its change from the level before, and the doubts that it can
see in itself: the scatter of the sample, the blur of the windows, the repeats, any data that it
lacks, and the rounding in its creep.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ..refinement import Estimate, Rounds, remembered
from .creep import earliest
from .expansion import UNHELD_LASTS, Expansion, modes_outside
from .roots import TINY
from .search import in_windows
from .sums import Sums
from .tile import Tile


class _Level(NamedTuple):
    modes: int  #: from one tile to the next
    full: int  #: how many tiles are all taken; after them the sample has as many for each e-fold


LEVELS = (_Level(20, 6), _Level(28, 9), _Level(40, 13), _Level(56, 20), _Level(80, 32))
#: Radians across the elastic layers at the top of the sample. Above it rounding blurs the damping.
_REACH = 4e7
_BLOCK = 2  # e-folds of frequency that repeat: enough tiles to average out their scatter
_REPEATS = 24  # at most, which cover 20 more decades of frequency
_NEGLIGIBLE = 1e-6  # of the energy: a repeat that holds less even at the start ends them
#: The repeats are trusted only if the top two blocks show a whole power of the frequency in their
#: energy, and the power -1/2 in their damping, to within these.
_WHOLE_POWER, _SQUARE_ROOT = 0.2, 0.05
#: The variance of a third difference, over that of its terms: the squares of its weights.
_THIRD_DIFFERENCE = 1 + 9 + 9 + 1
_DEVIATIONS = 3  # of the scatter, that count as error
#: On an error whose size is known only roughly: a change between levels, or a neglected term.
_SAFETY = 1.5


class _Tiling:
    """One level."""

    def __init__(self, sums: Sums, level: int) -> None:
        rod, (data, creep) = sums.rod, sums.data_and_creep(level)
        travel = sum(slab.travel for slab in rod.slabs if not slab.eta)
        hop = LEVELS[level].modes * np.pi / travel
        full = max(LEVELS[level].full, 2 + int(sums.top_frequency / hop))
        e_folds = np.log(_REACH / (full * hop * travel))
        n = np.arange(2, full * (1 + e_folds))  # The tiles at 0 and 1 hop are the low part.
        #: How many tiles each stands for.
        self.weights: Array = np.exp(np.maximum(n / full - 1, 0))
        centres = hop * np.minimum(n, full) * self.weights

        z = in_windows(rod, np.append(0, centres - hop), np.append(2 * hop, centres + hop))
        modes = modes_outside(creep, data, z)
        self.tiles = [Tile(rod, modes, centre, hop) for centre in centres]
        z = z[z.imag < 2 * hop]
        window = np.cos(np.maximum(z.imag / hop - 1, 0) * np.pi / 2)
        self.low = Expansion(rod, data, creep, modes_outside(creep, data, z, window), 2 * hop)

    def energy(self, t: Array) -> Array:
        """[time, 2]: the energy, and the doubt that this level can see in it."""
        low = self.low.energy(np.append(t, earliest(self.low.rod)))[0]
        parts = self._of_tiles(t)
        total = low[:-1].sum(axis=1) + parts.sum(axis=0)
        beyond, doubt = self._beyond(t, total)
        doubt += _scatter(parts, counted=self.weights > 1)
        doubt += self._blur(t)
        doubt += self._unheld(t, low_at_start=low[-1])
        doubt += self.low.creep.noise(t)
        return np.column_stack([total + beyond, doubt])

    def _of_tiles(self, t: Array) -> Array:
        """[tile, time], each with its weight."""
        parts: Array = self.weights[:, None] * [tile.energy(t) for tile in self.tiles]
        return parts

    def _blur(self, t: Array) -> Array:
        """Windows in frequency blur time, which matters just as a front strikes a damper."""
        blur = 2 * np.pi / self.low.cutoff
        before = self._of_tiles(np.maximum(t - blur, 0)).sum(axis=0)
        after = self._of_tiles(t + blur).sum(axis=0)
        doubt: Array = np.abs(before - after)
        return doubt

    def _unheld(self, t: Array, low_at_start: Array) -> Array:
        """The sum must hold the data's energy in every layer. See `Expansion.unheld`."""
        data = self.low.data
        high = self.weights @ [tile.layers for tile in self.tiles]
        deficit = data.deficit(low_at_start + high, high.sum())
        rate = self.tiles[0].least_damping / UNHELD_LASTS
        energies: Array = deficit * np.exp(-2 * rate * t) + data.unresolved
        return energies

    def _energy_and_damping(self, block: slice) -> tuple[float, float]:
        """What some tiles hold at the start, and its mean damping by viscosity."""
        weights, tiles = self.weights[block], self.tiles[block]
        energy = weights @ [tile.own.sum() for tile in tiles]
        return energy, weights @ [tile.own @ tile.viscous for tile in tiles] / energy

    def _beyond(self, t: Array, below: Array) -> tuple[Array, Array]:
        """The energy above the sample, and its doubt, given that `below`."""
        count = round(_BLOCK / np.log(self.weights[-1] / self.weights[-2]))
        ratio = self.weights[-1] / self.weights[-1 - count]  # of frequency, from block to block
        top = slice(-count, None)
        energy, damping = self._energy_and_damping(top)
        energy_before, damping_before = self._energy_and_damping(slice(-2 * count, -count))
        power = np.log(energy_before / energy) / np.log(ratio)
        falling = np.log(damping_before / damping) / np.log(ratio)  # nan with no viscosity
        settled = abs(power - np.rint(power)) < _WHOLE_POWER
        settled &= np.isnan(falling) or abs(falling - 0.5) <= _SQUARE_ROOT
        power = max(np.nan_to_num(np.rint(power)), 1)

        def top_block(t: Array, higher: float) -> Array:
            energies = [tile.repeated(t, higher) for tile in self.tiles[top]]
            block: Array = self.weights[top, None] * energies
            return block

        parts = np.zeros((count, len(t)))
        for repeat in range(1, _REPEATS + 1):
            higher = ratio**repeat
            needed = energy * higher**-power > _NEGLIGIBLE * (below + parts.sum(axis=0))
            if not needed.any():
                break
            parts[:, needed] += higher**-power * top_block(t[needed], higher)
        beyond = parts.sum(axis=0)

        doubt = _scatter(parts, counted=np.ones(count, dtype=bool))
        # Repeating neglects terms of the order of the loss in one crossing.
        doubt += _SAFETY * damping * self.low.rod.travel * beyond
        if not settled:
            doubt += top_block(t, np.inf).sum(axis=0)
        return beyond, doubt


def _scatter(parts: Array, counted: Array) -> Array:
    """The error in the sum of the `counted` parts [tile, time], from their scatter about a curve.

    Third differences remove the curve.
    """
    differences = np.diff(parts, 3, axis=0)[counted[3:]]
    scale = np.abs(differences).max(axis=0) + TINY  # The squares themselves might underflow.
    variance = ((differences / scale) ** 2).sum(axis=0) / _THIRD_DIFFERENCE
    deviation: Array = scale * np.sqrt(variance)
    return _DEVIATIONS * deviation


class Tiles:
    """The tiled sums of one stack, on the data and the creeps of its plain sums."""

    def __init__(self, sums: Sums) -> None:
        self.rod = sums.rod
        self._rounds_too_short = sums.rounds_too_short
        self._tiling: Callable[[int], _Tiling] = cache(partial(_Tiling, sums))

    def energy_attempts(self, quick: bool = False) -> Rounds:
        """The same whether `quick` or not: the work of each hardly depends on the time."""
        recall = remembered(lambda level, t: self._tiling(level).energy(t))

        def attempt(level: int, t: Array) -> Estimate:
            before, _ = recall(level - 1, t).T
            energy, doubt = recall(level, t).T
            errors = np.maximum(doubt, _SAFETY * np.abs(energy - before))
            return Estimate(energy[:, None], np.where(t < earliest(self.rod), np.inf, errors))

        # Data that make the sums long make the tiles many, so these sit out as long.
        waiting = [None] * self._rounds_too_short
        return [*waiting, *(partial(attempt, level) for level in range(1, len(LEVELS)))]

    def profile_attempts(self, x: Array) -> Rounds:
        """None: a sample of the modes has no profile."""
        return []
