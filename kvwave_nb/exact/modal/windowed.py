"""The windowed modal sum: the energy of any constant layers, from a subset of their modes.

This method is our own. It is needed where `remainder.py` does not apply, because elastic layers
(those with eta = 0) are coupled to each other or have friction.

As in a short-time Fourier transform, `hop` is the distance between the centres of overlapping
windows, which here lie on the axis of the frequency f. The squares of the cosine windows
w_n(f) = cos(pi (f - n hop) / (2 hop)), for |f - n hop| < hop, are a partition of unity. Let E_n(t)
be the energy of the modes weighted by w_n (see below). Modes that are far apart in frequency are
nearly orthogonal, so

    E(t) = E_low(t) + the sum over n >= 2 of E_n(t).

E_low is the energy of the contour integral and of the windows 0 and 1, as in `expansion.py`. The
sum over n has three parts:

1. The first windows, up to a number `n_dense`, are all computed.
2. Beyond those, E_n is assumed to vary slowly with n. The sum becomes the trapezoidal rule in ln n,
   with windows at n = n_dense * weight, where weight = exp(j / n_dense) for j = 1, 2, ...
3. Above `_MAX_RADIANS` the eigenvalues cannot be computed, and the sum is extrapolated. A block is
   a group of sampled windows that spans a fixed ratio of frequencies. The highest block is scaled
   to higher frequencies, assuming that the energy of a block falls like an integer power of the
   frequency, and the damping that is due to viscosity like 1 / sqrt(frequency).

Error model
-----------
Each refinement level has wider windows and a denser sample than the previous one. The error is the
larger of 1.5 times the difference between the two, and the sum of these terms:

- sampling: three standard deviations, estimated from the residuals of E_n about a smooth curve;
- time resolution: a window limits it to dt = pi / hop, so this term is |E(t + dt) - E(t - dt)|;
- scaling: the terms that part 3 neglects, and all of the highest block if its assumptions fail;
- the errors of interpolation, rounding and truncation in `Expansion.systematic_error`.

One window
----------
Let u = 2 Re (the sum of phi_m exp(z_m t)), where each phi_m includes its window weight. If the
frequencies are high, the products without a conjugate oscillate rapidly and are neglected. Then

    E = the sum of G_mn exp((z_m + conj z_n) t),
    G_mn = the integral of (rho z_m conj(z_n) phi_m conj(phi_n) + k phi_m' conj(phi_n')).

The Gram matrix G has a closed form in each layer.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..._support.types import Array
from ..material import Side
from ..numerics import TINY
from ..refinement import Estimate, Level, Levels, cache_by_level
from ..rod import Rod
from ..transfer.search import in_windows
from .contour import earliest_time
from .evaluation import UNDERFLOW_EXPONENT
from .expansion import Expansion, modes_outside
from .modes import Modes, cluster_radius, end_values
from .sums import ModalSum

#: For each level, the number of modes per hop, and the least value of `n_dense`.
LEVELS = ((20, 6), (28, 9), (40, 13), (56, 20), (80, 32))
#: The phase across the elastic layers above which rounding error hides the damping of a mode.
_MAX_RADIANS = 4e7
#: A block spans this range of ln frequency, which has enough windows to average their scatter.
_BLOCK_LOG_WIDTH = 2
#: At most this many scaled blocks are added, which cover 20 more decades of frequency.
_MAX_BLOCKS = 24
#: The scaling stops at a block whose initial energy is below this fraction of the sum.
_NEGLIGIBLE_BLOCK = 1e-6
#: The tolerances within which the two highest blocks must follow the assumed power laws.
_ENERGY_POWER_ATOL, _DAMPING_POWER_ATOL = 0.2, 0.05
#: The variance of a third difference of independent values, divided by their own variance.
_THIRD_DIFFERENCE_VARIANCE = 1 + 9 + 9 + 1
_STANDARD_DEVIATIONS = 3
#: The safety factor on the difference between levels, and on a neglected term.
_SAFETY = 1.5
#: The points of a spline in the shortest period of a window's energy. That period holds so little
#: of the energy that the spline's error is far below the other errors.
_POINTS_PER_PERIOD = 6
#: The cost in nanoseconds of one mode of a window, for each layer and for each time.
_LAYER_COST, _TIME_COST = 8000, 55

#: For a smaller |y|, two Taylor terms of (1 - exp(-y)) / y are more accurate than the quotient.
_SMALL_ARGUMENT = 1e-5


class FrequencyWindow:
    """The modes within `hop` of the frequency `centre`, weighted by a cosine window."""

    def __init__(self, rod: Rod, modes: Modes, centre: float, hop: float) -> None:
        inside = slice(*np.searchsorted(modes.z.imag, [centre - hop, centre + hop]))
        z, s = modes.z[inside], modes.s[:, inside]
        amplitudes = modes.amplitudes[..., inside] * np.cos((z.imag - centre) / hop * np.pi / 2)
        self.z = z
        self.G = np.zeros((len(z), len(z)), dtype=complex)
        self.layer_energies = np.zeros(len(rod.layers))  #: at t = 0
        friction = np.zeros(len(z))  # the integral of gamma |phi|^2, including the dashpots
        for j, layer in enumerate(rod.layers):
            of_phi, of_slopes = _gram_matrices(s[j], amplitudes[j], layer.width)
            part = layer.rho * _outer(z, z) * of_phi + layer.k * of_slopes
            self.G += part
            self.layer_energies[j] = part.sum().real
            friction += layer.gamma * of_phi.diagonal().real
        for side in Side:
            friction += rod.dashpots[side] * np.abs(end_values(rod, s, amplitudes, side)) ** 2

        is_same = np.abs(np.subtract.outer(z, z)) <= cluster_radius(rod, z)
        #: The energy of each mode, with the cross terms of a double eigenvalue, which persist.
        self.mode_energies: Array = (self.G.real * is_same).sum(axis=1)
        #: The part of the damping of each mode that is due to viscosity, by the energy identity.
        self.viscous_damping: Array = np.zeros(len(z))
        if rod.viscous:
            by_friction = friction * np.abs(z) ** 2 / (self.G.diagonal().real + TINY)
            self.viscous_damping = np.maximum(-z.real - by_friction, 0)

    @property
    def min_damping(self) -> float:
        """The least damping of the modes."""
        return float(-self.z.real.max(initial=-np.inf))

    def energies(self, t: Array, dt: float) -> Array:
        """Return E at the times max(t - dt, 0), t and t + dt, with the shape (3, time)."""
        energies, start = np.zeros((3, len(t))), np.maximum(t - dt, 0)
        kept = -2 * self.min_damping * start > UNDERFLOW_EXPONENT
        # A common frequency cancels in E, and would only add rounding error.
        z = self.z - 1j * self.z.imag[:1]
        # The exponentials cost the most, so the later factors are products.
        before, step = np.exp(np.outer(start[kept], z)), np.exp(z * dt)
        now = before * step
        now[t[kept] < dt] = np.exp(np.outer(t[t < dt], z))
        energies[:, kept] = [np.vecdot(f, f @ self.G).real for f in (before, now, now * step)]
        return energies

    def scaled_energy(self, t: Array, ratio: float) -> Array:
        """Return E without cross terms, for a similar window at `ratio` times the frequency.

        The damping due to viscosity falls like 1 / sqrt(frequency), and the rest is constant.
        """
        real_parts = self.z.real + self.viscous_damping * (1 - ratio**-0.5)
        energies: Array = np.exp(2 * np.outer(t, real_parts)) @ self.mode_energies
        return energies


def _outer(p: Array, q: Array) -> Array:
    """Return the matrix p_m conj(q_n)."""
    return np.outer(p, q.conj())


def _gram_matrices(s: Array, amplitudes: Array, w: float) -> tuple[Array, Array]:
    """Return the integrals of phi_m conj(phi_n) and phi_m' conj(phi_n') over a layer of width w."""
    a, b = amplitudes
    decay = np.exp(-s * w)
    same = _exponential_mean(1, _outer(decay, decay), np.add.outer(s, s.conj()) * w)
    same *= w * (_outer(a, a) + _outer(b, b))
    cross = _exponential_mean(decay.conj(), decay[:, None], np.subtract.outer(s, s.conj()) * w)
    cross *= w * (_outer(a, b) + _outer(b, a))
    return same + cross, _outer(s, s) * (same - cross)


def _exponential_mean(start: Array | float, end: Array, y: Array) -> Array:
    """Return the mean of an exponential function that goes from `start` to end = start exp(-y)."""
    small = np.abs(y) < _SMALL_ARGUMENT
    return np.where(small, start * (1 - y / 2), (start - end) / np.where(small, 1, y))


def _place_windows(modal: ModalSum, level: int) -> tuple[float, Array, Array]:
    """Return the hop of a level, its centres, and the number of windows that each stands for."""
    modes_per_hop, n_dense = LEVELS[level]
    travel_time = sum(layer.travel_time for layer in modal.rod.layers if not layer.eta)
    hop = modes_per_hop * np.pi / travel_time
    # No window is skipped below the highest frequency in the initial conditions.
    n_dense = max(n_dense, 2 + int(modal.data_frequency / hop))
    n = np.arange(2, n_dense * (1 + np.log(_MAX_RADIANS / (n_dense * hop * travel_time))))
    weights = np.exp(np.maximum(n / n_dense - 1, 0))
    return hop, hop * np.minimum(n, n_dense) * weights, weights


class _WindowedLevel:
    """The windows of one level."""

    def __init__(self, modal: ModalSum, level: int) -> None:
        rod, contour = modal.rod, modal.contours[level % 2]
        hop, centres, weights = _place_windows(modal, level)
        self.hop, self.weights = hop, weights

        z = in_windows(rod, np.append(0, centres - hop), np.append(2 * hop, centres + hop))
        modes = modes_outside(contour, z)
        self.windows = [FrequencyWindow(rod, modes, centre, hop) for centre in centres]
        z = z[z.imag < 2 * hop]
        low_window = np.cos(np.maximum(z.imag / hop - 1, 0) * np.pi / 2)
        self.low = Expansion(rod, contour, modes_outside(contour, z, low_window), 2 * hop)

    def energy(self, t: Array) -> Array:
        """Return the energy and the sum of its four errors, with the shape (time, 2)."""
        before, terms, after = self.weights[:, None] * self._window_energies(t)
        computed = self.low.energy(t)[0].sum(axis=1) + terms.sum(axis=0)
        scaled, error = self._scaled_blocks(t, computed)
        error += _sampling_error(terms, is_sampled=self.weights > 1)
        error += np.abs(before.sum(axis=0) - after.sum(axis=0))
        by_layer = self.weights @ [window.layer_energies for window in self.windows]
        error += self.low.systematic_error(t, (by_layer, self.windows[0].min_damping))
        return np.column_stack([computed + scaled, error])

    def _window_energies(self, t: Array) -> Array:
        """Return E_n just before, at and after each time, with the shape (3, window, time).

        A window is band-limited, so its energy varies slowly, and dense times are interpolated.
        """
        dt = np.pi / self.hop
        damping = max(-window.z.real.min(initial=0) for window in self.windows)
        count = 4 + int(_POINTS_PER_PERIOD * np.ptp(t) * max(1 / dt, damping))
        grid = np.linspace(t.min(), t.max(), count) if count < len(t) and np.ptp(t) else t
        table = np.stack([window.energies(grid, dt) for window in self.windows], axis=1)
        if grid is t:
            return table
        from scipy.interpolate import CubicSpline  # This import is slow, and is seldom needed.

        return np.asarray(CubicSpline(grid, table, axis=2)(t))

    def _energy_and_damping(self, block: slice) -> tuple[float, float]:
        """Return the initial energy of a block, and its mean damping due to viscosity."""
        weights, windows = self.weights[block], self.windows[block]
        energy = weights @ [window.mode_energies.sum() for window in windows]
        return energy, weights @ [w.mode_energies @ w.viscous_damping for w in windows] / energy

    def _scaled_blocks(self, t: Array, computed: Array) -> tuple[Array, Array]:
        """Return the energy above the highest window and its error, given the energy below."""
        count = round(_BLOCK_LOG_WIDTH / np.log(self.weights[-1] / self.weights[-2]))
        block_ratio = self.weights[-1] / self.weights[-1 - count]  # the ratio of their frequencies
        top = slice(-count, None)
        energy, damping = self._energy_and_damping(top)
        previous_energy, previous_damping = self._energy_and_damping(slice(-2 * count, -count))
        power = np.log(previous_energy / energy) / np.log(block_ratio)
        damping_power = np.log(previous_damping / damping) / np.log(block_ratio)
        assumptions_hold = abs(power - np.rint(power)) < _ENERGY_POWER_ATOL
        if not np.isnan(damping_power):  # It is nan if there is no viscosity.
            assumptions_hold &= abs(damping_power - 0.5) <= _DAMPING_POWER_ATOL
        power = max(np.nan_to_num(np.rint(power)), 1)

        def top_block(t: Array, ratio: float) -> Array:
            energies = [window.scaled_energy(t, ratio) for window in self.windows[top]]
            return self.weights[top, None] * energies

        terms = np.zeros((count, len(t)))
        for ratio in block_ratio ** np.arange(1, _MAX_BLOCKS + 1):
            needed = energy * ratio**-power > _NEGLIGIBLE_BLOCK * (computed + terms.sum(axis=0))
            if not needed.any():
                break
            terms[:, needed] += ratio**-power * top_block(t[needed], ratio)
        scaled = terms.sum(axis=0)

        error = _sampling_error(terms, is_sampled=np.ones(count, dtype=bool))
        # The scaling neglects terms of the relative size of the loss in one travel time.
        error += _SAFETY * damping * self.low.rod.travel_time * scaled
        if not assumptions_hold:
            error += top_block(t, np.inf).sum(axis=0)
        return scaled, error


def _sampling_error(terms: Array, is_sampled: Array) -> Array:
    """Return the error of the sum of the sampled terms [window, time], from their scatter.

    Third differences remove the smooth trend, and leave the scatter.
    """
    differences = np.diff(terms, 3, axis=0)[is_sampled[3:]]
    scale = np.abs(differences).max(axis=0) + TINY  # Without it, the squares might underflow.
    variance = ((differences / scale) ** 2).sum(axis=0) / _THIRD_DIFFERENCE_VARIANCE
    deviation: Array = scale * np.sqrt(variance)
    return _STANDARD_DEVIATIONS * deviation


class WindowedSum:
    """The levels of one problem. They share the contour integrals of its modal sum."""

    def __init__(self, modal: ModalSum) -> None:
        self.modal = modal
        self._level: Callable[[int], _WindowedLevel] = cache(partial(_WindowedLevel, modal))

    def energy_levels(self) -> Levels:
        """Return the levels for the energy. A sample of the modes gives no displacement."""
        energy_and_error = cache_by_level(lambda level, t: self._level(level).energy(t))

        def estimate(level: int, t: Array) -> Estimate:
            previous, _ = energy_and_error(level - 1, t).T
            energy, errors = energy_and_error(level, t).T
            errors = np.maximum(errors, _SAFETY * np.abs(energy - previous))
            errors[t < earliest_time(self.modal.rod)] = np.inf
            return Estimate(energy[:, None], errors)

        # Initial conditions that need many modes also need many windows, so as many levels are
        # skipped here as in the modal sum.
        skipped = [None] * self.modal.skipped_levels
        levels = range(1, len(LEVELS))
        return [*skipped, *(Level(partial(estimate, n), partial(self._cost, n)) for n in levels)]

    def _cost(self, level: int, t: Array) -> float:
        """Return the cost of a level. The first also pays for the one that it is compared with."""
        modes = sum(
            2 * LEVELS[n][0] * len(_place_windows(self.modal, n)[1])
            for n in ((0, 1) if level == 1 else (level,))
        )
        return modes * (_LAYER_COST * len(self.modal.rod.layers) + _TIME_COST * len(t))
