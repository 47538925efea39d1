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
from scipy.sparse.linalg import spsolve_triangular

from ..._support.types import Array
from ...model.pieces import Pieces, interval_of
from ..refinement import Estimate, Rounds, displacement_of, remembered
from ..rod import NotCovered, Rod
from . import elements, stepping
from .elements import Elements, Motion
from .generator import Generator
from .stepping import States, Stepper

#: Roughly how many basis functions each level spends on waves.
SIZES = (45, 70, 110, 170, 260, 400, 620, 950, 1450, 2200, 3400, 5200)
MAX_SIZE = 12_000  #: in all
#: The most `stepping.work` for one level: about five seconds. It leaves out the times that need more.
_MOST_WORK = 2.5e7
#: The degree at the first level, which then rises by one a level.
_FIRST_DEGREE = 8
#: The tolerance of `elements.fit` at the first level, and its fall from each level to the next.
_FIRST_TOLERANCE, _TIGHTENING = 1e-6, 0.15
#: The frequencies for which elements may be fitted: 1% apart, and enough for any units.
_FREQUENCIES = np.exp(np.arange(-100, 100, 0.01))
#: With a kink the error falls only like 1 / size, and is then twice the last change. Twice that is
#: taken, or the change before it if that is more, since two levels may agree by chance.
_CHANGES_TO_COME = 4

#: Radians a step, at the frequency of the elements. The steps then remove waves from two or three
#: times that frequency, which is where the elements begin to carry them at the wrong speed.
_STEP = 2.0
#: Stiff parts of the data must die before a share of a step can be taken. So a time that is reached
#: in fewer steps than this gets shorter ones, by powers of `_SHORTER`, down to rounding.
_FEWEST_STEPS, _SHORTER, _MOST_SHORTENINGS = 4, 8.0, 16


class Evolution:
    """The data projected on some elements, which were fitted for waves of this frequency."""

    def __init__(self, basis: Elements, frequency: float, u0: Pieces, v0: Pieces) -> None:
        self.basis = basis
        self.frequency = frequency
        self.generator = Generator(basis)
        self._F, self._C = self.generator.F[:, : self.generator.strains], self.generator.C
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
        x1 = spsolve_triangular(self._F.T, force[: A.strains], lower=True)
        x2 = spsolve_triangular(self._C.T, momentum, lower=True)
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
        coefficients[0, free][:n] = spsolve_triangular(self._F, states[:n], lower=False)
        coefficients[1, free] = spsolve_triangular(self._C, states[n:], lower=False)
        return coefficients

    def states(self, t: Array) -> States:
        """They are nan at any time that would take too much work."""
        dt, size = _STEP / self.frequency, self.generator.size
        within_reach = stepping.work(size, t / dt) <= _MOST_WORK
        shortenings = np.ceil(np.log(_FEWEST_STEPS * dt / t) / np.log(_SHORTER))
        shortenings = shortenings.clip(0, _MOST_SHORTENINGS)
        x, lost = np.full((size, len(t)), np.nan), np.full(len(t), np.nan)
        for n in np.unique(shortenings[within_reach]):
            group = within_reach & (shortenings == n)
            stepper = Stepper(self.generator, dt / _SHORTER**n)
            x[:, group], lost[group] = stepper.states(self.start, t[group])
        return States(x, lost)

    def energy(self, t: Array) -> Array:
        """[time, 2]: the energy, and that of the short waves which it lacks."""
        x, lost = self.states(t)
        return np.column_stack([(x**2).sum(axis=0) / 2, lost + self.unheld])

    def displacement(self, x: Array, t: Array) -> Array:
        """[time, point]"""
        basis = self.basis
        u, v = self._coefficients(self.states(t).x)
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
