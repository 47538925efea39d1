"""The modes above the cut-off, summed to infinite frequency.

At high frequency a viscous layer is opaque, so a lossless layer beside it is a cavity. Let it have
the travel time tau, and the reflection coefficients r_0 and r_1 at its sides, with R = r_0 r_1. If
the data emit e_0 and e_1 there, the velocity of the wave that leaves side 0 has the transform

    G(z) = (e_0 + r_0 e_1 y) / (1 - R y^2) = the sum of g_n y^n,    y = exp(-z tau).

So g_0 = e_0, g_1 = r_0 e_1, and g_(n+2) = R g_n. The cavity's modes are the poles of G. At the time
n tau + xi, the sum of their residues is the integral around them of

    (g_(n+1) y + g_(n+2) y^2) / (1 - R y^2) * exp(z xi) / (2 pi i),

since the earlier terms have no poles. This decays along two rays, which start between two poles at
the cut-off, and rise to the right and to the left of the rest. A few hundred nodes thus stand in
for all the modes, and keep their phases: the energy falls in steps, as the front strikes the
damper.
"""

from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ..material import Side
from ..rod import Rod
from .data import Data
from .layers import neighbours
from .modes import Modes
from .quadrature import Panels, Quantity, decays, in_time, real_product


class Rays(NamedTuple):
    """The trapezoidal rule in v, for the distance exp(v - exp(-v)) along each ray."""

    end: float  #: of v
    step: float
    leaky: bool  #: whether to add more than any echo from behind a neighbour, to see if it tells


#: Each sum takes the fine rays, and is compared with the sum before it on the crude ones. The
#: integrand may fall only like a power, so they reach out to 1e20 radians or more.
FINE, CRUDE = Rays(end=50, step=0.21, leaky=False), Rays(end=46, step=0.24, leaky=True)
_FIRST_V = -3.4  # The distance is then at the level of rounding.
_FINDING_THE_LINE = 6  # iterations for the line of poles; r varies slowly, so they converge fast
_SHARPEST = 1e-23  # of tau: the front is as sharp as the rays are long, and a rule must resolve it
_FAINT = -200.0  # exponent of a factor that is dropped: three such still multiply without underflow


def cavities(rod: Rod) -> list[int]:
    """The layers that are cavities; none if an elastic layer has friction, or touches another."""
    elastic = [j for j, slab in enumerate(rod.slabs) if not slab.eta]
    if all(rod.slabs[j].lossless and j + 1 not in elastic for j in elastic):
        return elastic
    return []


class Cavity:
    """The high modes of layer j. The low `modes` are needed only for the cross terms."""

    def __init__(
        self, rod: Rod, j: int, data: Data, modes: Modes, cutoff: float, rays: Rays
    ) -> None:
        self.rod, self.j, self.modes, self.leaky = rod, j, modes, rays.leaky
        self.slab = rod.slabs[j]
        self.tau = self.slab.travel
        self.beside = neighbours(rod, j)

        v = np.arange(_FIRST_V, rays.end, rays.step)
        distance = min(1 / self.tau, cutoff) * np.exp(v - np.exp(-v))
        lengths = distance * (1 + np.exp(-v)) * rays.step
        right, left = np.exp(0.25j * np.pi), np.exp(0.75j * np.pi)
        self.z: Array = self._between_poles(cutoff) + np.concatenate(
            [right * distance, left * distance]
        )
        self.on_right = np.arange(len(self.z)) < len(v)
        self.weights = np.concatenate([right * lengths, -left * lengths]) / (2j * np.pi)

        self.r = [self._transmission(side, self.z) - 1 for side in Side]
        self.e = [self._own_emission(side, data) + self._push(side, data) for side in Side]
        self.rule = Panels.graded(self.tau, cutoff, _SHARPEST)

    def _between_poles(self, cutoff: float) -> Array:
        """A point near the cut-off where R y^2 is on the unit circle, in its left half."""
        z = np.array([1j * cutoff])
        for _ in range(_FINDING_THE_LINE):
            r_0, r_1 = (self._transmission(side, z) - 1 for side in Side)
            log_R = np.log(r_0 * r_1)
            z = log_R.real / (2 * self.tau) + 1j * cutoff
        angle = (2 * self.tau * cutoff - log_R.imag) % (2 * np.pi)
        turn = angle.clip(np.pi / 2, 3 * np.pi / 2) - angle
        start: Array = z + 1j * np.maximum(turn / (2 * self.tau), -cutoff / 2)
        return start

    def _load(self, side: Side, z: Array) -> Array:
        """The impedance that the layer meets at one side, unless that is a fixed end."""
        if side not in self.beside:
            return np.full_like(z, self.rod.dashpots[side])
        other = self.rod.slabs[self.beside[side]]
        load: Array = np.sqrt(other.modulus(z) * (other.rho + other.gamma / z))
        if self.leaky:
            load *= 1 + 2 * np.exp(-other.wavenumber(z) * other.width)
        return load

    def _transmission(self, side: Side, z: Array) -> Array:
        """1 + r at one side."""
        if side not in self.beside and self.rod.is_fixed(side):
            return np.zeros_like(z)
        Z = self.slab.impedance
        return 2 * Z / (Z + self._load(side, z))

    def _own_emission(self, side: Side, data: Data) -> Array:
        """What leaves a side because the layer's data do not meet the condition there.

        It is r times the arriving wave, less the leaving one, as a series in 1 / z. Their sum and
        difference are v0 and C u0', and swap roles at each order. Working with those, and with
        1 + r, avoids a cancellation.
        """
        z, C = self.z, self.slab.speed
        u, v = data.seen_from(self.j, side)
        total, difference = v, C * u.deriv()
        transmission = self._transmission(side, z)
        scale = np.abs(z).min()  # Each derivative is divided by this, so that none overflows.
        emitted, power = np.zeros_like(z), 1 / z
        for _ in range(data.degree(self.j) + 1):
            arriving = (total(0) + difference(0)) / 2
            emitted += (transmission * arriving - total(0)) * power
            total, difference = difference.deriv() * (C / scale), total.deriv() * (C / scale)
            power = power * (scale / z)
        return emitted

    def _push(self, side: Side, data: Data) -> Array:
        """What leaves a side because of the data in the viscous layer beyond it."""
        z = self.z
        if side not in self.beside:
            return np.zeros_like(z)
        other = self.rod.slabs[self.beside[side]]
        s = other.wavenumber(z)
        velocity, strain = data.against_waves(self.beside[side], s, endless=True)
        force = other.rho * velocity[side.opposite] + other.k * s / z * strain[side.opposite]
        push: Array = force / (self.slab.impedance + self._load(side, z))
        return push

    def _leaving(self, side: Side, n: Array) -> Array:
        """[n, node]: the weighted integrand in the n-th crossing, but for the factor `_phases`.

        On the left ray y is huge, so there the fraction is written in terms of 1 / y.
        """
        R = self.r[Side.LEFT] * self.r[Side.RIGHT]
        g = np.array([self.e[side], self.r[side] * self.e[side.opposite], R * self.e[side]])
        first, second = g[:2], g[1:]  # g_(n+1) and g_(n+2), for n = -1 and n = 0
        small = np.exp(np.where(self.on_right, -self.z, self.z) * self.tau)  # y, or 1 / y
        numerator = np.where(self.on_right, first + second * small, second + first * small)
        denominator = np.where(self.on_right, 1 - R * small * small, small * small - R)
        round_trips, parity = np.divmod(n + 1, 2)
        terms: Array = (numerator / denominator * self.weights)[parity.astype(int)]
        return terms * in_time(np.log(R), round_trips, _FAINT)

    def _phases(self, xi: Array) -> Array:
        """[node, time]: y exp(z xi) on the right ray, and exp(z xi) on the left."""
        right, left = self.z[self.on_right], self.z[~self.on_right]
        return np.hstack([decays(right, self.tau - xi).T, decays(-left, xi).T]).T

    def _arrivals(self) -> Array:
        """[side, mode]: the velocity of the low modes' wave from each side, at the other side.

        Timed thus, none needs a negative time. A mode that decays has s = -z / C, and then the wave
        that starts at one side in `Modes` is the one that travels toward it.
        """
        z, shapes = self.modes.z, self.modes.shapes[self.j]
        decaying = (self.modes.s[self.j] / z).real < 0
        arrivals: Array = z * np.where(
            decaying, shapes[::-1], shapes * np.exp(-1j * z.imag * self.tau)
        )
        return arrivals

    def energy(self, t: Array) -> Array:
        """What the high modes add to the energy inside the cavity, cross terms included.

        That energy is the impedance times the integral of both waves squared over the last tau: the
        present crossing up to xi, and the one before from xi on.
        """
        n, xi = np.divmod(t, self.tau)
        crossings, index = np.unique(np.concatenate([n, n - 1]), return_inverse=True)
        ends = (crossings + 1) * self.tau
        alive = self.modes.z.real * ends[0] > _FAINT
        z, arrivals = self.modes.z[alive], self._arrivals()[:, alive]
        high_table, low_table = self._phases(self.rule.x), decays(-z, self.rule.x)
        added = np.zeros((len(crossings), len(self.rule.x)))
        for side in Side:
            high = real_product(self._leaving(side, crossings), high_table)
            low = real_product(arrivals[side] * in_time(z, ends, _FAINT), low_table)
            added += high * (high + 2 * low)
        now, before = added[index].reshape(2, len(t), -1)
        integral: Array = before @ self.rule.weights + self.rule.up_to(now - before, xi)
        return self.slab.impedance * integral

    def skin(self, side: Side, quantities: list[Quantity], depth: Array, t: Array) -> Array:
        """[quantity, time, point], at some depths into the viscous layer at one side."""
        n, xi = np.divmod(t, self.tau)
        waves = self._leaving(side, n) + self._leaving(side.opposite, n - 1)
        velocity = waves * self._phases(xi).T
        s = self.rod.slabs[self.beside[side]].wavenumber(self.z)
        factors = {
            Quantity.DISPLACEMENT: 1 / self.z,
            Quantity.VELOCITY: np.ones_like(s),
            Quantity.STRAIN: -side.outward * s / self.z,
        }
        table = decays(s, depth)
        return np.array([real_product(velocity * factors[which], table) for which in quantities])

    def displacement(self, x: Array, t: Array) -> Array:
        """[time, point], at the depths x into the cavity."""
        u = np.zeros((len(t), len(x)))
        for side, distance in ((Side.LEFT, x), (Side.RIGHT, self.slab.width - x)):
            delay = (distance / self.slab.speed).clip(0, self.tau)
            for i, time in enumerate(t):
                n, xi = np.divmod(time - delay, self.tau)
                crossings, index = np.unique(n, return_inverse=True)
                waves = real_product(self._leaving(side, crossings) / self.z, self._phases(xi))
                u[i] += waves[index, np.arange(len(x))]
        return u
