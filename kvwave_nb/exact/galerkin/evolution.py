"""The solution x(t) = exp(t A) x(0) by the Galerkin method, on a sequence of finer meshes.

On each level, x(0) is the projection of the initial conditions in the energy norm (the Ritz
projection of u0, and the L2 projection of v0). The Radau method advances it, and `unresolved.py`
adds a correction for the waves that are too short for the mesh.

Let d1 and d2 be the last two differences between levels. The error of the energy is estimated as

    max(d1, 4 d2) + the error of the correction.

With a kink the error falls like 1 / size, and is then about 2 d2; the factor 4 doubles that for
safety. The term d1 guards against two levels that agree by chance. The error of the displacement is
the larger of max(d1, 4 d2) and a bound on the amplitude of the unresolved waves.
"""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np
from scipy.sparse.linalg import spsolve_triangular

from ..._support.types import Array
from ..initial import InitialConditions
from ..refinement import Estimate, Level, Levels, cache_by_level
from ..rod import NotCovered, Rod
from . import radau
from .elements import RADIANS_PER_DEGREE, Elements, adapt, phases
from .generator import Generator
from .unresolved import LEVEL_RATIO, EnergyBalance, correction, error_and_bound

#: The approximate number of basis functions that each level uses to resolve waves.
SIZES = tuple(round(29 * LEVEL_RATIO**level) for level in range(13))
MAX_BASIS_FUNCTIONS = 12_000
#: The first level that gives an estimate. It pays for the coarser meshes too.
_FIRST_ESTIMATE = 3
#: A level skips the times that need a larger `radau.cost`: some seconds, or one if quick.
_MAX_COST, _MAX_QUICK_COST = 2.5e7, 5e6
#: The nanoseconds in one unit of `radau.cost`.
_NANOSECONDS = 100
#: The degree on the first level. It rises by one on each further level.
_FIRST_DEGREE = 7
#: The tolerance of `adapt` on the first level, and the factor by which each level reduces it.
_FIRST_TOLERANCE, _TOLERANCE_RATIO = 7e-6, 0.15
#: The frequencies to which a mesh may be adapted. They are 1% apart, and cover any system of units.
_FREQUENCIES = np.exp(np.arange(-100, 100, 0.01))
_SAFETY = 4
#: The time step times the frequency of the mesh. The steps then remove the waves from two or three
#: times that frequency upward, which is where the mesh begins to give them a wrong speed.
_RADIANS_PER_STEP = 2.0


class GalerkinLevel:
    """The solution on one mesh, which has been adapted to waves of the given frequency."""

    def __init__(self, elements: Elements, frequency: float, initial: InitialConditions) -> None:
        self.frequency, self.generator = frequency, Generator(elements)
        self.basis, rod, strains = elements.basis, elements.rod, self.generator.strains
        self._F, self._C = self.generator.F[:, :strains], self.generator.C
        x, material = elements.rule.x, elements.material
        V, S = self.basis.values, self.basis.slopes

        def integrals(f: Array) -> Array:
            return elements.moments(f).ravel()

        # The projection solves F^T x1 = K u0 and C^T x2 = M v0, in the weak sense.
        u, strain, v = initial.u(x), initial.u.slope(x), initial.v(x)
        force = V.T @ integrals(rod.mu**2 * material.k * u) + S.T @ integrals(material.k * strain)
        x1 = spsolve_triangular(self._F.T.tocsr(), force[:strains], lower=True)
        x2 = spsolve_triangular(self._C.T.tocsr(), V.T @ integrals(material.rho * v), lower=True)
        self.start = np.concatenate([x1, x2])

        u_h, v_h = self._coefficients(self.start[:, None])
        residuals = [v - elements.at_nodes(V @ v_h), strain - elements.at_nodes(S @ u_h)]
        residuals.append(rod.mu * (u - elements.at_nodes(V @ u_h)))
        #: The energy of the error of the projection.
        self.residual_energy = elements.rule.integrate(material.energy_density(*residuals))
        self._mass = V.T @ integrals(material.rho)
        self._drag = V.T @ integrals(material.gamma) + self.basis.dashpots
        self.elements = replace(elements)  # This copy drops the large arrays of nodal values.

    def _coefficients(self, states: Array) -> tuple[Array, Array]:
        """Return the coefficients [basis function, state] of u and u_t.

        For a floating rod the state omits the rigid shift, and u is zero at the right end.
        """
        strains = self.generator.strains
        v = spsolve_triangular(self._C, states[strains:], lower=False)
        u = np.zeros_like(v)
        u[:strains] = spsolve_triangular(self._F, states[:strains], lower=False)
        return u, v

    def cost(self, t: Array, max_cost: float) -> Array:
        """Return the nanoseconds that `table` takes to reach each time, or inf if it does not."""
        size = self.generator.size
        stepping = radau.cost(size, t * self.frequency / _RADIANS_PER_STEP)
        # Each time also needs a fraction of a step, which costs about as much as two steps.
        return _NANOSECONDS * np.where(stepping <= max_cost, stepping + 2 * size * len(t), np.inf)

    def table(self, t: Array, max_cost: float, x: Array | None = None) -> Array:
        """Return a row for each time, holding its `EnergyBalance` and then u at any points x.

        The row is nan for a time that would cost more than `max_cost`.
        """
        dt, size = _RADIANS_PER_STEP / self.frequency, self.generator.size
        reached = radau.cost(size, t / dt) <= max_cost
        states, removed = np.full((size, len(t)), np.nan), np.full(len(t), np.nan)
        if reached.any():
            found = radau.evolve(self.generator, self.start, dt, t[reached])
            states[:, reached], removed[reached] = found
        resolved = (states**2).sum(axis=0) / 2
        dissipated = self.start @ self.start / 2 - resolved - removed
        columns = [resolved, removed + self.residual_energy, dissipated]
        if x is not None:
            columns.append(self._displacement(x, states))
        return np.column_stack(columns)

    def _displacement(self, x: Array, states: Array) -> Array:
        """Return u [time, point]. A floating rod is shifted so that p of `initial.py` is zero."""
        rod, (u, v) = self.elements.rod, self._coefficients(states)
        profiles = self.elements.at_points(self.basis.values @ u, x)
        if rod.floating and rod.drag:
            profiles -= (self._drag @ u + self._mass @ v)[:, None] / rod.drag
        elif rod.floating:
            profiles -= (self._mass @ u)[:, None] / rod.mass
        return profiles


class Galerkin:
    """The levels of one problem, which are built when they are first needed."""

    def __init__(self, rod: Rod, initial: InitialConditions) -> None:
        self.rod, self.initial = rod, initial
        self.level = cache(self._build_level)

    def _build_level(self, level: int) -> GalerkinLevel:
        """Adapt a mesh to the highest frequency that this level resolves, or raise `NotCovered`."""
        rod = self.rod
        radians = RADIANS_PER_DEGREE * SIZES[level] + rod.mu * rod.length
        too_high = bisect_right(_FREQUENCIES, radians, key=lambda w: phases(rod, 1j * w).sum())
        frequency = _FREQUENCIES[too_high - 1]
        degree, tolerance = _FIRST_DEGREE + level, _FIRST_TOLERANCE * _TOLERANCE_RATIO**level
        elements = adapt(rod, 1j * frequency, degree, tolerance, MAX_BASIS_FUNCTIONS, self.initial)
        if elements is None:
            raise NotCovered(f"this needs more than {MAX_BASIS_FUNCTIONS:,} basis functions")
        return GalerkinLevel(elements, frequency, self.initial)

    def energy_levels(self, quick: bool = False) -> Levels:
        """Return the levels for the energy. Each uses the three meshes before its own."""
        max_cost = _MAX_QUICK_COST if quick else _MAX_COST
        table = cache_by_level(lambda level, t: self.level(level).table(t, max_cost))

        def estimate(level: int, t: Array) -> Estimate:
            balances = [EnergyBalance(*table(n, t).T) for n in range(level - 3, level + 1)]
            energies = np.array([b.resolved + correction(a, b) for a, b in pairwise(balances)])
            error, _ = error_and_bound(self.rod, self.level(level).frequency, *balances[1:])
            return Estimate(energies[-1, :, None], _truncation_error(energies[..., None]) + error)

        return self._levels(estimate, max_cost)

    def profile_levels(self, x: Array) -> Levels:
        """Return the levels for the displacement at the points x."""
        table = cache_by_level(lambda level, t: self.level(level).table(t, _MAX_COST, x))

        def estimate(level: int, t: Array) -> Estimate:
            tables = np.array([table(n, t) for n in range(level - 2, level + 1)])
            balances = [EnergyBalance(*rows[:, :3].T) for rows in tables]
            frequency = self.level(level).frequency
            _, energy = error_and_bound(self.rod, frequency, *balances)
            # Waves of energy E above the frequency w have u^2 < E / (pi w impedance).
            amplitude = np.sqrt(energy / (np.pi * frequency * self.rod.material.impedance.min()))
            profiles = tables[..., 3:]
            return Estimate(profiles[-1], np.maximum(_truncation_error(profiles), amplitude))

        return self._levels(estimate, _MAX_COST)

    def _levels(self, estimate: Callable[[int, Array], Estimate], max_cost: float) -> Levels:
        def cost(level: int, t: Array) -> Array:
            meshes = range(level + 1) if level == _FIRST_ESTIMATE else [level]
            return np.asarray(np.sum([self.level(n).cost(t, max_cost) for n in meshes], axis=0))

        numbers = range(_FIRST_ESTIMATE, len(SIZES))
        return [Level(partial(estimate, n), partial(cost, n)) for n in numbers]


def _truncation_error(values: Array) -> Array:
    """Return max(d1, 4 d2) for each time, given the values [level, time, point] of three levels."""
    d1, d2 = np.abs(np.diff(values, axis=0)).max(axis=2)
    error: Array = np.maximum(d1, _SAFETY * d2)
    return error
