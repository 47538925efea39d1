"""The modes above the cut-off, summed to infinite frequency.

At high frequency a viscous layer is opaque, so a lossless layer beside it is a cavity. With travel
time tau, z = exp(-lambda tau), and reflection coefficients r, the wave leaving side 0 is

    G = (e_0 + r_0 e_1 z) / (1 - r_0 r_1 z^2) = sum of g_n z^n,

where e holds what the initial data emit at each side. The cavity's modes are the poles of G. At
time n tau + xi, the sum of their residues is the integral of

    (g_(n+1) z + g_(n+2) z^2) / (1 - r_0 r_1 z^2) * exp(lambda xi)

around them, which decays along two rays. A few hundred nodes thus stand in for all the modes, and
keep their phases: the energy falls in steps, as the wave front strikes the damper.
"""

import numpy as np

from ..._support.types import Array
from .data import Data
from .medium import Medium
from .modes import Modes
from .quadrature import Panels, decays, real_product


def cavities(medium: Medium) -> list[int] | None:
    """The layers that are cavities; None if some other layer also has high modes."""
    found = [j for j, slab in enumerate(medium.slabs) if not slab.eta]
    if all(medium.slabs[j].lossless and j + 1 not in found for j in found):
        return found
    return None


class Cavity:
    """The high modes of one lossless layer.

    A `doubting` cavity lets its neighbours leak and has shorter, coarser rays. Its difference
    from the plain one of the next sum shows whether those approximations matter.
    """

    def __init__(
        self, medium: Medium, data: Data, modes: Modes, j: int, cutoff: float, doubting: bool
    ) -> None:
        self.medium, self.modes, self.j, self.doubting = medium, modes, j, doubting
        self.slab = medium.slabs[j]
        tau = self.tau = self.slab.travel
        self.beside = medium.beside(j)

        # Start the rays on the line of poles, well between two of them.
        start = np.array([1j * cutoff])
        for _ in range(6):
            logarithm = np.log(np.prod([self._transmission(side, start) - 1 for side in (0, 1)], 0))
            start = logarithm.real / (2 * tau) + 1j * cutoff
        phase = (2 * tau * cutoff - logarithm.imag) % (2 * np.pi)
        start += 1j * np.maximum(
            (phase.clip(np.pi / 2, 1.5 * np.pi) - phase) / (2 * tau), -cutoff / 2
        )
        reach, step = (46, 0.24) if doubting else (50, 0.21)  # a trapezoidal rule in ln |lambda|
        v = np.arange(-3.4, reach, step)
        distance = min(1 / tau, cutoff) * np.exp(v - np.exp(-v))
        right, left = distance * np.exp(0.25j * np.pi), distance * np.exp(0.75j * np.pi)
        self.z = start + np.concatenate([right, left])
        self.on_right = np.arange(len(self.z)) < len(v)
        self.weights = (
            np.concatenate([right, -left]) * np.tile(1 + np.exp(-v), 2) * step / (2j * np.pi)
        )
        self.r = [self._transmission(side, self.z) - 1 for side in (0, 1)]
        self.e = [self._emission(side, data) for side in (0, 1)]
        self.rule = Panels.graded(tau, cutoff, 1e-23)

    def _load(self, side: int, z: Array) -> Array:
        """The impedance that the layer meets at one side, unless that is a fixed end."""
        if side not in self.beside:
            return np.full_like(z, self.medium.dashpots[side])
        other = self.medium.slabs[self.beside[side]]
        leak = 2 * np.exp(-other.wavenumber(z) * other.width) * self.doubting
        return np.sqrt(other.modulus(z) * (other.rho + other.gamma / z)) * (1 + leak)

    def _transmission(self, side: int, z: Array) -> Array:
        """1 + r at one side."""
        if side not in self.beside and (self.medium.left, self.medium.right)[side] == "fixed":
            return np.zeros_like(z)
        return 2 * self.slab.impedance / (self.slab.impedance + self._load(side, z))

    def _emission(self, side: int, data: Data) -> Array:
        """What leaves a side because the data there do not satisfy its condition."""
        z, speed = self.z, self.slab.speed
        u, v = data.seen_from(self.j, side)
        # A series in 1 / z. The sum and the difference of the incoming and the outgoing wave swap
        # roles at each order; working with them, and with 1 + r, avoids a cancellation.
        total, difference = v, speed * u.deriv()
        emitted, power, scale = np.zeros_like(z), 1 / z, np.abs(z).min()
        through = self._transmission(side, z)
        for _ in range(data.degree(self.j) + 1):
            emitted += (through * (total(0) + difference(0)) / 2 - total(0)) * power
            total, difference = (p.deriv() * (speed / scale) for p in (difference, total))
            power = power * (scale / z)
        if side in self.beside:
            k = self.beside[side]
            other = self.medium.slabs[k]
            s = other.wavenumber(z)
            velocity, strain = data.against_waves(k, s, endless=True)[:, 1 - side]
            push = other.rho * velocity + other.k * s / z * strain
            emitted += push / (self.slab.impedance + self._load(side, z))
        return emitted

    def _leaving(self, side: int, n: Array) -> Array:
        """Amplitudes [time, node] of the wave that leaves a side during the n-th crossing."""
        R = self.r[0] * self.r[1]
        g = np.array([self.e[side], self.r[side] * self.e[1 - side], R * self.e[side]])
        y = np.exp(np.where(self.on_right, -self.z, self.z) * self.tau)
        near, far = np.where(self.on_right, [g[:2], g[1:]], [g[1:], g[:2]])
        firsts = (near + far * y) / np.where(self.on_right, 1 - R * y * y, y * y - R) * self.weights
        rounds, odd = np.divmod(n + 1, 2)
        return firsts[odd.astype(int)] * decays(-np.log(R), rounds, -200).T

    def _phases(self, xi: Array) -> Array:
        """[node, time]: the factor for a time xi into a crossing."""
        right, left = self.z[self.on_right], self.z[~self.on_right]
        return np.hstack([decays(right, self.tau - xi).T, decays(-left, xi).T]).T

    def energy(self, t: Array) -> Array:
        """What the high modes add to the energy inside the cavity, cross terms included.

        That energy is the impedance times the integral of both waves squared over the last tau.
        """
        n, xi = np.divmod(t, self.tau)
        pieces, index = np.unique(np.concatenate([n, n - 1]), return_inverse=True)
        # Timed by their arrival at the far side, the low modes' waves never need a negative time.
        # A mode that decays has s = -z / C, so its exp(-s x) is the wave that arrives at side 0.
        z, shapes = self.modes.z, self.modes.shapes[self.j]
        arrivals = z * np.where(
            (self.modes.s[self.j] / z).real < 0,
            shapes[::-1],
            shapes * np.exp(-1j * z.imag * self.tau),
        )
        alive = z.real * (pieces[0] + 1) * self.tau > -200
        z, arrivals = z[alive], arrivals[:, alive]
        high_table, low_table = self._phases(self.rule.x), decays(-z, self.rule.x)
        extra = np.zeros((len(pieces), len(self.rule.x)))
        for side in (0, 1):
            high = real_product(self._leaving(side, pieces), high_table)
            low = real_product(
                arrivals[side] * decays(-z, (pieces + 1) * self.tau, -200).T, low_table
            )
            extra += high * (high + 2 * low)
        now, before = extra[index].reshape(2, len(t), -1)
        return self.slab.impedance * (
            before @ self.rule.weights + self.rule.up_to(now - before, xi)
        )

    def skin(self, side: int, kinds: list[int], depth: Array, t: Array) -> Array:
        """Displacement (0), velocity (1) or strain (2) at a depth into the layer at one side."""
        n, xi = np.divmod(t, self.tau)
        velocity = (self._leaving(side, n) + self._leaving(1 - side, n - 1)) * self._phases(xi).T
        s = self.medium.slabs[self.beside[side]].wavenumber(self.z)
        factors, table = (1 / self.z, 1, (1 - 2 * side) * s / self.z), decays(s, depth)
        return np.array([real_product(velocity * factors[kind], table) for kind in kinds])

    def displacement(self, x: Array, t: Array) -> Array:
        """[time, point], inside the cavity."""
        u = np.zeros((len(t), len(x)))
        for side, distance in enumerate((x, self.slab.width - x)):
            for i, time in enumerate(t):
                n, xi = np.divmod(time - (distance / self.slab.speed).clip(0, self.tau), self.tau)
                pieces, index = np.unique(n, return_inverse=True)
                waves = real_product(self._leaving(side, pieces) / self.z, self._phases(xi))
                u[i] += waves[index, np.arange(len(x))]
        return u
