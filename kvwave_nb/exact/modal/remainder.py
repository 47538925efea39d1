"""The remainder of a truncated eigenfunction expansion, by the residue theorem.

This method is our own. The remainder is the sum of all modes above the cut-off, which is the
frequency at which the expansion is truncated.

The method assumes that each elastic layer (eta = 0) has no friction, and that no wave returns from
the far side of an adjacent viscous layer, as is true at high frequency. Each elastic layer then has
modes of its own, like a Fabry-Perot resonator.

Let such a layer have the travel time tau, and the reflection coefficients r_0 and r_1 at its sides,
with R = r_0 r_1. If the initial conditions, or any of their time derivatives, do not satisfy the
boundary or interface conditions at a side, that side is the source of a wave.
Let e_0 and e_1 be the Laplace transforms of the velocities of these
emitted waves. With all its reflections, the wave that leaves side 0 has the transform

    G(z) = (e_0 + r_0 e_1 y) / (1 - R y^2) = the sum of g_n y^n,    y = exp(-z tau),

with g_0 = e_0, g_1 = r_0 e_1 and g_(n+2) = R g_n. Term n is the wave after it has crossed the
layer n times (the Debye series). The poles of G are the eigenvalues. At the time n tau + xi, with
0 <= xi < tau, we subtract the terms up to n, which have no poles. The sum of the residues is then
the integral around the poles of

    (g_(n+1) y + g_(n+2) y^2) / (1 - R y^2) * exp(z xi) / (2 pi i).

This integrand decays along two rays (half-lines in the complex plane), which start between two
poles at the cut-off and rise at 45 degrees to the right and to the left. The trapezoidal rule with
a double exponential substitution integrates along them, so a few hundred nodes replace infinitely
many modes.

Error model
-----------
`sums.py` repeats the computation with another rule, and with a perturbation of the impedances that
exceeds any reflection from the far side of a viscous layer. The difference counts as error.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ..material import Side
from ..rod import Rod
from ..transfer.layers import neighbours
from .evaluation import GradedRule, Quantity, exp_space, exp_time, real_product
from .initial_series import InitialSeries
from .modes import Modes


class RayRule(NamedTuple):
    """The trapezoidal rule in v, for the distance exp(v - exp(-v)) along each ray."""

    end: float  #: the last v
    step: float
    perturbed: bool  #: whether the impedances of the viscous layers are perturbed


#: The integrand may decay only algebraically, so both rules extend to 1e20 radians or more.
ACCURATE, PERTURBED = RayRule(50, 0.21, perturbed=False), RayRule(46, 0.24, perturbed=True)
#: At this first v, the distance is at the level of rounding error.
_FIRST_V = -3.4
#: The number of fixed-point iterations for the curve |R y^2| = 1, on which the poles lie. They
#: converge fast, because R varies slowly.
_POLE_LINE_ITERATIONS = 6
#: The smallest quadrature panel in time, as a fraction of tau. It must resolve the wave front,
#: whose duration is the reciprocal of the largest |z| on the rays.
_SMALLEST_PANEL = 1e-23
#: A factor exp(a) with a smaller Re a is set to zero, so that a product of three cannot underflow.
_MIN_EXPONENT = -200.0


def isolated_layers(rod: Rod) -> list[int]:
    """Return the indices of the elastic layers, or none if any has friction or touches another."""
    elastic = [j for j, layer in enumerate(rod.layers) if not layer.eta]
    if all(rod.layers[j].lossless and j + 1 not in elastic for j in elastic):
        return elastic
    return []


class Remainder:
    """The high modes of the elastic layer j, for the initial conditions in `series`.

    The low `modes` are needed only for the terms of the energy that are products of a low and a
    high mode (the cross terms).
    """

    def __init__(
        self, rod: Rod, j: int, series: InitialSeries, modes: Modes, cutoff: float, rule: RayRule
    ) -> None:
        self.rod, self.j, self.modes, self.perturbed = rod, j, modes, rule.perturbed
        self.layer, self.tau = rod.layers[j], rod.layers[j].travel_time
        self.neighbours = neighbours(rod, j)

        v = np.arange(_FIRST_V, rule.end, rule.step)
        distance = min(1 / self.tau, cutoff) * np.exp(v - np.exp(-v))
        lengths = distance * (1 + np.exp(-v)) * rule.step
        right, left = np.exp(0.25j * np.pi), np.exp(0.75j * np.pi)
        self.z: Array = self._start_of_rays(cutoff) + np.append(right * distance, left * distance)
        self.on_right = np.arange(len(self.z)) < len(v)
        self.weights = np.append(right * lengths, -left * lengths) / (2j * np.pi)

        self.r = [self._transmission(side, self.z) - 1 for side in Side]
        self.e = [self._elastic_source(s, series) + self._viscous_source(s, series) for s in Side]
        self.time_rule = GradedRule(self.tau, cutoff, _SMALLEST_PANEL)

    def _start_of_rays(self, cutoff: float) -> Array:
        """Return a point near the cut-off where R y^2 is on the left half of the unit circle."""
        z = np.array([1j * cutoff])
        for _ in range(_POLE_LINE_ITERATIONS):
            r_0, r_1 = (self._transmission(side, z) - 1 for side in Side)
            log_R = np.log(r_0 * r_1)
            z = log_R.real / (2 * self.tau) + 1j * cutoff
        angle = (2 * self.tau * cutoff - log_R.imag) % (2 * np.pi)
        rotation = angle.clip(np.pi / 2, 3 * np.pi / 2) - angle
        start: Array = z + 1j * np.maximum(rotation / (2 * self.tau), -cutoff / 2)
        return start

    def _outer_impedance(self, side: Side, z: Array) -> Array:
        """Return the impedance of the dashpot or of the viscous layer at one side."""
        if side not in self.neighbours:
            return np.full_like(z, self.rod.dashpots[side])
        other = self.rod.layers[self.neighbours[side]]
        impedance: Array = np.sqrt(other.modulus(z) * (other.rho + other.gamma / z))
        if self.perturbed:
            impedance *= 1 + 2 * np.exp(-other.wavenumber(z) * other.width)
        return impedance

    def _transmission(self, side: Side, z: Array) -> Array:
        """Return the transmission coefficient 1 + r at one side."""
        if side not in self.neighbours and self.rod.is_fixed(side):
            return np.zeros_like(z)
        Z = self.layer.impedance
        return 2 * Z / (Z + self._outer_impedance(side, z))

    def _elastic_source(self, side: Side, series: InitialSeries) -> Array:
        """Return the part of e that is due to the initial conditions in the elastic layer.

        It is r times the arriving wave minus the leaving wave, as a finite series in 1 / z. The sum
        (`total`) and the `difference` of those waves are v0 and C u0', which exchange their roles
        in each order. Using these, and 1 + r, avoids cancellation.
        """
        z, C = self.z, self.layer.speed
        u, v = series.from_side(self.j, side)
        total, difference = v, C * u.deriv()
        transmission = self._transmission(side, z)
        scale = np.abs(z).min()  # Each derivative is divided by this, so that none overflows.
        emitted, power = np.zeros_like(z), 1 / z
        for _ in range(series.degree(self.j) + 1):
            arriving = (total(0) + difference(0)) / 2
            emitted += (transmission * arriving - total(0)) * power
            total, difference = difference.deriv() * (C / scale), total.deriv() * (C / scale)
            power = power * (scale / z)
        return emitted

    def _viscous_source(self, side: Side, series: InitialSeries) -> Array:
        """Return the part of e that is due to the initial conditions in the viscous layer."""
        z = self.z
        if side not in self.neighbours:
            return np.zeros_like(z)
        other = self.rod.layers[self.neighbours[side]]
        s = other.wavenumber(z)
        velocity, strain = series.laplace_transforms(self.neighbours[side], s, extended=True)
        force = other.rho * velocity[side.opposite] + other.k * s / z * strain[side.opposite]
        emitted: Array = force / (self.layer.impedance + self._outer_impedance(side, z))
        return emitted

    def _integrand(self, side: Side, n: Array) -> Array:
        """Return the weighted integrand [n, node] of the wave from a side, without `_phases`.

        On the left ray y is very large, so there the fraction is written in terms of 1 / y.
        """
        R = self.r[Side.LEFT] * self.r[Side.RIGHT]
        g = np.array([self.e[side], self.r[side] * self.e[side.opposite], R * self.e[side]])
        first, second = g[:2], g[1:]  # g_(n+1) and g_(n+2), for n = -1 and n = 0
        small = np.exp(np.where(self.on_right, -self.z, self.z) * self.tau)  # y, or 1 / y
        numerator = np.where(self.on_right, first + second * small, second + first * small)
        denominator = np.where(self.on_right, 1 - R * small * small, small * small - R)
        round_trips, parity = np.divmod(n + 1, 2)
        terms: Array = (numerator / denominator * self.weights)[parity.astype(int)]
        return terms * exp_time(np.log(R), round_trips, _MIN_EXPONENT)

    def _phases(self, xi: Array) -> Array:
        """Return y exp(z xi) on the right ray and exp(z xi) on the left, as [node, time]."""
        right, left = self.z[self.on_right], self.z[~self.on_right]
        return np.hstack([exp_space(right, self.tau - xi).T, exp_space(-left, xi).T]).T

    def _low_mode_waves(self) -> Array:
        """Return the velocity [side, mode] of each low mode's wave from a side, at the other side.

        Taking it there avoids evaluating a wave at a negative time. A damped mode has s = -z / C,
        so the amplitude that `Modes` lists for one side is that of the wave toward that side.
        """
        z, amplitudes = self.modes.z, self.modes.amplitudes[self.j]
        is_damped = (self.modes.s[self.j] / z).real < 0
        undamped = amplitudes * np.exp(-1j * z.imag * self.tau)
        waves: Array = z * np.where(is_damped, amplitudes[::-1], undamped)
        return waves

    def energy(self, t: Array) -> Array:
        """Return the energy that the high modes add in the elastic layer, with their cross terms.

        The energy is the impedance times the integral of both squared waves over the last travel
        time. That consists of the present crossing up to xi, and the previous one from xi on.
        """
        n, xi = np.divmod(t, self.tau)
        crossings, index = np.unique(np.concatenate([n, n - 1]), return_inverse=True)
        ends, rule = (crossings + 1) * self.tau, self.time_rule
        kept = self.modes.z.real * ends[0] > _MIN_EXPONENT
        z, waves = self.modes.z[kept], self._low_mode_waves()[:, kept]
        high_table, low_table = self._phases(rule.x), exp_space(-z, rule.x)
        added = np.zeros((len(crossings), len(rule.x)))
        for side in Side:
            high = real_product(self._integrand(side, crossings), high_table)
            low = real_product(waves[side] * exp_time(z, ends, _MIN_EXPONENT), low_table)
            added += high * (high + 2 * low)
        present, previous = added[index].reshape(2, len(t), -1)
        integral: Array = previous @ rule.weights + rule.integrate_up_to(present - previous, xi)
        return self.layer.impedance * integral

    def boundary_layer(
        self, side: Side, quantities: list[Quantity], t: Array
    ) -> Callable[[Array], Array]:
        """Return the map from distances into a viscous neighbour to values [quantity, time, x]."""
        n, xi = np.divmod(t, self.tau)
        waves = self._integrand(side, n) + self._integrand(side.opposite, n - 1)
        velocity = waves * self._phases(xi).T
        s = self.rod.layers[self.neighbours[side]].wavenumber(self.z)
        factors = {
            Quantity.DISPLACEMENT: 1 / self.z,
            Quantity.VELOCITY: np.ones_like(s),
            Quantity.STRAIN: -side.outward * s / self.z,
        }
        rows = np.vstack([velocity * factors[name] for name in quantities])
        return lambda x: real_product(rows, exp_space(s, x)).reshape(len(quantities), len(t), -1)

    def displacement(self, x: Array, t: Array) -> Array:
        """Return u [time, point] at the distances x from the left side of the elastic layer."""
        u = np.zeros((len(t), len(x)))
        for side, distance in ((Side.LEFT, x), (Side.RIGHT, self.layer.width - x)):
            delay = (distance / self.layer.speed).clip(0, self.tau)
            for i, time in enumerate(t):
                n, xi = np.divmod(time - delay, self.tau)
                crossings, index = np.unique(n, return_inverse=True)
                waves = real_product(self._integrand(side, crossings) / self.z, self._phases(xi))
                u[i] += waves[index, np.arange(len(x))]
        return u
