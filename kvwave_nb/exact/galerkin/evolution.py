"""The solution x(t) = exp(t A) x(0) on ever finer elements.

x(0) is the projection of the data in the energy norm. One short step P ~ exp(dt A) is squared again
and again, and each time takes the powers that stand in the binary digits of t / dt. This needs no
basis of modes. P is Pade's approximant of degree (1, 2), which damps whatever it cannot follow:

    exp(z) ~ 2 Re(residue / (pole - z))    for real z, and so for a real matrix.

The error of a level is judged from the two levels before it, and from what it misses of the data.
"""

from bisect import bisect_right
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy import linalg

from ..._support.types import Array
from ...model.pieces import Pieces, interval_of
from ..refinement import Estimate, Rounds, displacement_of, remembered
from ..rod import NotCovered, Rod
from . import elements
from .elements import Elements, Motion
from .generator import Generator

#: Roughly how many basis functions each level spends on waves.
SIZES = (45, 70, 110, 170, 260, 400, 620, 950)
#: The most in all. A squaring costs the cube of this, and then takes most of a second.
MAX_SIZE = 1300
#: The degree at the first level, which then rises by one a level.
_FIRST_DEGREE = 8
#: The tolerance of `elements.fit` at the first level, and its fall from each level to the next.
_FIRST_TOLERANCE, _TIGHTENING = 1e-6, 0.15
#: The frequencies for which elements may be fitted: 1% apart, and enough for any units.
_FREQUENCIES = np.exp(np.arange(-100, 100, 0.01))
#: With a kink the error falls only like 1 / size, and is then twice the last change. Twice that is
#: taken, or the change before it if that is more, since two levels may agree by chance.
_CHANGES_TO_COME = 4

_POLE, _RESIDUE = 2 + 2**0.5 * 1j, -1 + 5j / 2**0.5
#: dt, as a share of a radian of the fastest wave, and of the first time. Then a fraction of a step
#: can be interpolated linearly. Halving it costs one more squaring.
_SHORT_STEP = 1e-3
_MOST_STEPS = 1e15  # which a float can still count exactly
_NEGLIGIBLE = 1e-140  # in P: products of far smaller entries would be subnormal, and slow


class Evolution:
    """The data projected on some elements, which were fitted for waves of this frequency."""

    def __init__(self, basis: Elements, frequency: float, u0: Pieces, v0: Pieces) -> None:
        self.basis = basis
        self.frequency = frequency
        self.generator = Generator(basis)
        self._F = self.generator.F[:, : self.generator.strains].toarray()
        self._C = self.generator.C.toarray()
        x = basis.nodes.x
        u, strain, v = u0(x), u0.slope(x), v0(x)
        self.start = self._projection(u, strain, v)
        #: The energy of what the elements miss of the data.
        self.unheld = self._missed(u, strain, v)

    def _projection(self, u: Array, strain: Array, v: Array) -> Array:
        """F' x1 = K u and C' x2 = M v, where the right sides are integrals of the data."""
        basis, A = self.basis, self.generator
        k, rho = basis.material.k, basis.material.rho
        force = basis.load(basis.rod.mu**2 * k * u, k * strain)[A.free]
        momentum = basis.load(rho * v, 0.0)[A.free]
        x1 = linalg.solve_triangular(self._F, force[: A.strains], trans="T")
        x2 = linalg.solve_triangular(self._C, momentum, trans="T")
        return np.concatenate([x1, x2])

    def _missed(self, u: Array, strain: Array, v: Array) -> float:
        basis = self.basis
        values, slopes = basis.phi_at_nodes
        of_u, of_v = self._coefficients(self.start[:, None])[:, basis.numbers(basis.nodes.element)]
        u_error = u - (values @ of_u)[..., 0]
        strain_error = strain - (slopes @ of_u)[..., 0]
        v_error = v - (values @ of_v)[..., 0]
        potential = basis.material.k * (strain_error**2 + (basis.rod.mu * u_error) ** 2)
        kinetic = basis.material.rho * v_error**2
        return float(basis.integrals(potential + kinetic).sum() / 2)

    def _coefficients(self, states: Array) -> Array:
        """Those of u and of u_t: [which, basis function, state]. A floating rod's u ends at 0."""
        free, n = self.generator.free, self.generator.strains
        coefficients = np.zeros((2, self.basis.size, states.shape[1]))
        coefficients[0, free][:n] = linalg.solve_triangular(self._F, states[:n])
        coefficients[1, free] = linalg.solve_triangular(self._C, states[n:])
        return coefficients

    def states(self, t: Array) -> Array:
        """x [entry, time]."""
        dt = max(_SHORT_STEP * min(1 / self.frequency, t.min()), t.max() / _MOST_STEPS)
        resolvent = self.generator.resolvent(_POLE / dt)
        P = 2 * (_RESIDUE / dt * resolvent(np.eye(self.generator.size))).real
        counts, fraction = np.divmod(t / dt, 1)
        states: Array = self.start[:, None] + np.outer(P @ self.start - self.start, fraction)
        while True:
            P[np.abs(P) < _NEGLIGIBLE] = 0
            counts, digit = np.divmod(counts, 2)
            states[:, digit == 1] = P @ states[:, digit == 1]
            if not counts.any():
                return states
            P = P @ P

    def energy(self, t: Array) -> Array:
        """[time, 1]"""
        energies: Array = (self.states(t) ** 2).sum(axis=0) / 2
        return energies[:, None]

    def displacement(self, x: Array, t: Array) -> Array:
        """[time, point]"""
        basis = self.basis
        u, v = self._coefficients(self.states(t))
        if basis.rod.floating:
            u = self._without_shift(u, v)
        element = interval_of(x, basis.edges)
        values, _ = basis.phi(x, element)
        profiles: Array = np.einsum("pi,pit->tp", values, u[basis.numbers(element)])
        return profiles

    def _without_shift(self, u: Array, v: Array) -> Array:
        """x holds no rigid shift. The right one keeps at zero what `exact/initial.py` conserves."""
        basis, rod = self.basis, self.basis.rod
        mass = basis.load(basis.material.rho, 0.0)
        if rod.drag:
            drag = basis.load(basis.material.gamma, 0.0)
            drag[[0, -1]] += rod.dashpots
            shift = (drag @ u + mass @ v) / rod.drag
        else:
            shift = mass @ u / rod.mass
        shifted = u.copy()
        shifted[:: basis.degree] -= shift  # The hats add up to one.
        return shifted


class Galerkin:
    """The levels of one problem, built as they are needed."""

    def __init__(self, rod: Rod, u0: Pieces, v0: Pieces) -> None:
        self.rod, self.u0, self.v0 = rod, u0, v0
        self._built = cache(self._build)

    def _build(self, level: int) -> Evolution | None:
        rod = self.rod
        radians = elements.RADIANS * SIZES[level] + rod.mu * rod.length
        too_high = bisect_right(_FREQUENCIES, radians, key=self._radians_at)
        frequency = _FREQUENCIES[too_high - 1]
        degree, tolerance = _FIRST_DEGREE + level, _FIRST_TOLERANCE * _TIGHTENING**level
        data = Motion(self.u0.slope, self.v0)
        basis = elements.fit(rod, 1j * frequency, degree, tolerance, MAX_SIZE, data)
        return Evolution(basis, frequency, self.u0, self.v0) if basis else None

    def _radians_at(self, frequency: float) -> float:
        return float(elements.phases(self.rod, 1j * frequency).sum())

    def level(self, level: int) -> Evolution:
        """One level, or `NotCovered`."""
        evolution = self._built(level)
        if evolution is None:
            raise NotCovered(f"this needs more than {MAX_SIZE:,} basis functions")
        return evolution

    def energy_attempts(self) -> Rounds:
        return self._attempts(
            values_at=lambda level, t: self.level(level).energy(t),
            unheld_at=lambda level: self.level(level).unheld,
        )

    def profile_attempts(self, x: Array) -> Rounds:
        return self._attempts(
            values_at=lambda level, t: self.level(level).displacement(x, t),
            unheld_at=lambda level: float(displacement_of(self.level(level).unheld, self.rod)),
        )

    def _attempts(
        self, values_at: Callable[[int, Array], Array], unheld_at: Callable[[int], float]
    ) -> Rounds:
        recall = remembered(values_at)

        def attempt(level: int, t: Array) -> Estimate:
            first, second, third = (recall(n, t) for n in range(level - 2, level + 1))
            change_before = np.abs(second - first).max(axis=1)
            last_change = np.abs(third - second).max(axis=1)
            errors = np.maximum(_CHANGES_TO_COME * last_change, change_before) + unheld_at(level)
            return Estimate(third, errors)

        return [partial(attempt, level) for level in range(2, len(SIZES))]
