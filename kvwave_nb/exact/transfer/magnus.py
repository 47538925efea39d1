"""The characteristic function F(z) of any rod, by Magnus steps of order six.

y = (phi, sigma) obeys y' = A y with A = [[0, c], [m, 0]] (`exact/rod.py`). A step of length h takes
y to exp(Omega) y. With A1, A2 and A3 at its three Gauss points,

    a1 = h A2,    a2 = (sqrt(15) / 3) h (A3 - A1),    a3 = (10 / 3) h (A3 - 2 A2 + A1),
    P = -20 a1 - a3 + [a1, a2],    Q = a2 - [a1, 2 a3 + [a1, a2]] / 60,
    Omega = a1 + a3 / 12 + [P, Q] / 240.

Omega has no trace, so exp(Omega) = cosh p + Omega sinh p / p, where the phase p has p^2 = -det
Omega. This is exact wherever the material is constant. F is then as in `characteristic.py`.
"""

from itertools import pairwise

import numpy as np

from ..._support.types import Array
from ..budget import Budget
from ..material import Material, Side
from ..rod import NotCovered, Rod
from .roots import NOT_ZERO, TINY, Sample, safe_step

MAX_STEPS = 200_000
_GAUSS = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1])  # as shares of a step
#: The most that halving a step may change its matrix. One halving then nearly always confirms.
_STEP_ERROR = 3e-7
_PHASE_ROUNDING = 1e-14  # for each radian of a step, which no halving can mend
_SHORTEST = 1e-13  # of the rod: a step this short leads to a singular point, and is not halved
_LEAST_PHASE = 1e-150  # keeps sinh p / p from 0 / 0
_AT_ONCE = 6000  # steps times points: more would leave the processor's cache
#: Python's own time for one evaluation of F, and for each layer in it, in steps.
_CALL_WORK, _LAYER_WORK = 250, 30
#: F'/F comes from a difference in z, over this share of 1 / travel. It balances
#: truncation against rounding, but must stay above `_LEAST_NUDGE` of |z|.
_NUDGE, _LEAST_NUDGE = 1e-7, 1e-13


def _steps(rod: Rod, material: Material[Array], h: Array, z: Array) -> tuple[Array, Array]:
    """exp(Omega - p) [row, column, step, point], and p. `material` is [Gauss point, step, 1].

    A matrix with no trace is held as its upper (u), lower (l) and first diagonal (d) entries.
    """
    c, m = rod.law(material, z)
    u1, u2, u3 = _moments(c * h[:, None])
    l1, l2, l3 = _moments(m * h[:, None])

    P_d = u1 * l2 - l1 * u2
    P_u = -20 * u1 - u3
    P_l = -20 * l1 - l3
    Q_d = (l1 * u3 - u1 * l3) / 30
    Q_u = u2 + u1 * P_d / 30
    Q_l = l2 - l1 * P_d / 30
    Omega_d = (P_u * Q_l - P_l * Q_u) / 240
    Omega_u = u1 + u3 / 12 + (P_d * Q_u - P_u * Q_d) / 120
    Omega_l = l1 + l3 / 12 + (P_l * Q_d - P_d * Q_l) / 120

    p = np.sqrt(Omega_d * Omega_d + Omega_u * Omega_l) + _LEAST_PHASE
    sinh = np.expm1(-2 * p) * -0.5  # This and cosh are over exp(p).
    cosh = 1 - sinh
    factor = sinh / p
    diagonal = Omega_d * factor
    return np.array([[cosh + diagonal, Omega_u * factor], [Omega_l * factor, cosh - diagonal]]), p


def _moments(hA: Array) -> tuple[Array, Array, Array]:
    """a1, a2 and a3, for one entry of the matrix."""
    first, middle, last = hA
    return middle, 15**0.5 / 3 * (last - first), 10 / 3 * (last - 2 * middle + first)


def _material_in(rod: Rod, starts: Array, h: Array) -> Material[Array]:
    return rod.at((starts + np.outer(_GAUSS, h))[..., None])


def transfer(rod: Rod, starts: Array, h: Array, z: complex) -> tuple[Array, Array]:
    """exp(Omega - p) [row, column, step] and p, at one point. A negative h steps to the left."""
    matrices, p = _steps(rod, _material_in(rod, starts, h), h, np.array([z]))
    return matrices[..., 0], p[:, 0]


def _product(later: Array, earlier: Array) -> Array:
    """Of 2 x 2 matrices along the first two axes."""
    product: Array = later[:, :1] * earlier[0] + later[:, 1:] * earlier[1]
    return product


def _too_long(rod: Rod, starts: Array, h: Array, z: Array) -> Array:
    """Which steps differ from their two halves, at any of the points z."""

    def step(starts: Array, h: Array) -> tuple[Array, Array]:
        return _steps(rod, _material_in(rod, starts, h), h, z)

    whole, p = step(starts, h)
    first, p_first = step(starts, h / 2)
    second, p_second = step(starts + h / 2, h / 2)
    with np.errstate(all="ignore"):
        gap = np.abs(_product(second, first) * np.exp(p_first + p_second - p) - whole)
        # The stress of a unit phi: that of a wave, or at low frequency of a uniform stretch.
        c, m = np.abs(rod.law(rod.at((starts + h / 2)[:, None]), z))
        stress = np.sqrt(m / c) + 1 / (c * rod.length)
        error = gap[0, 0] + gap[1, 1] + gap[0, 1] * stress + gap[1, 0] / stress
    radians = np.sqrt(c * m) * h[:, None]  # not |p|, which is vast on a step that is far too long
    good = (error < _STEP_ERROR + _PHASE_ROUNDING * radians).all(axis=1)
    long: Array = ~good & (h > _SHORTEST * rod.interfaces[-1])
    return long


def _charge(budget: Budget, work: float, z: Array) -> None:
    budget.left -= work
    if budget.spent:
        raise NotCovered(f"the eigenvalues near frequency {z.imag.max():.3g} take too much work")


class Shot:
    """F on the steps between `edges`. Its work comes out of the budget."""

    def __init__(self, rod: Rod, edges: Array, budget: Budget) -> None:
        self.rod = rod
        self.edges = edges
        self.h = np.diff(edges)
        self.material = _material_in(rod, edges[:-1], self.h)
        self.first_steps = np.unique(np.searchsorted(edges, rod.interfaces))  #: of the layers
        self.budget = budget
        self.evaluations_left = np.inf

    @classmethod
    def fitted(cls, rod: Rod, z: Array, budget: Budget) -> "Shot":
        """With steps that have been halved until they are short enough at the points z."""
        edges = rod.cuts
        starts, h = edges[:-1], np.diff(edges)
        while len(starts):
            _charge(budget, 2 * len(z) * len(h) + 10 * _CALL_WORK, z)
            long = _too_long(rod, starts, h, z)
            starts, h = starts[long], h[long] / 2
            edges = np.append(edges, starts + h)
            starts, h = np.append(starts, starts + h), np.append(h, h)
            if len(edges) > MAX_STEPS:
                raise NotCovered(
                    f"frequency {z.imag.max():.3g} is too high for these variable coefficients: "
                    f"it needs more than {MAX_STEPS:,} steps along the rod; ask for a lower one"
                )
        return cls(rod, np.unique(edges), budget)

    def halved(self) -> "Shot":
        return Shot(self.rod, np.union1d(self.edges, self.edges[:-1] + self.h / 2), self.budget)

    def __call__(self, z: Array) -> Sample:
        _charge(
            self.budget, len(z) * len(self.h) + _CALL_WORK + _LAYER_WORK * len(self.first_steps), z
        )
        self.evaluations_left -= len(z)
        if self.evaluations_left < 0:
            raise NotCovered(f"rounding hides the eigenvalues near {np.median(z):.4g}")
        parts = np.array_split(z, min(len(z), 1 + len(z) * len(self.h) // _AT_ONCE))
        log, slope, step = np.hstack([self._around(part) for part in parts])
        return Sample(log, slope, step.real)

    def _around(self, z: Array) -> Sample:
        """From F just either side of z."""
        nudge = np.maximum(_NUDGE / self.rod.travel, _LEAST_NUDGE * np.abs(z))
        F, log_scale, p = self._shoot(np.append(z - nudge, z + nudge))
        before, after = slice(len(z)), slice(len(z), None)
        F_before, F_after = F[before], F[after] * np.exp(log_scale[after] - log_scale[before])
        mean = np.where(F_before == -F_after, NOT_ZERO, (F_before + F_after) / 2)
        # The real axis is singular from -k / eta on. Go at most half way to there.
        beside = np.maximum(z.real + self.rod.creep_rate, 0)
        step = self._safe_step(p[:, before], p[:, after], nudge)
        return Sample(
            log=log_scale[before] + np.log(mean),
            slope=(F_after - F_before) / (2 * nudge * mean),
            step=np.minimum(step, np.hypot(beside, z.imag) / 2),
        )

    def _safe_step(self, p_before: Array, p_after: Array, nudge: Array) -> Array:
        def by_layer(values: Array) -> Array:
            return np.add.reduceat(values, self.first_steps[:-1])

        # |dp/dz| comes from p^2, which is smooth even where p changes sign.
        turning = np.abs(p_after**2 - p_before**2) / (4 * nudge * np.abs(p_before))
        step: Array = safe_step(by_layer(p_before.real), by_layer(turning)).min(axis=0)
        return step

    def _shoot(self, z: Array) -> tuple[Array, Array, Array]:
        """F over exp(log_scale), then log_scale, and each step's phase."""
        rod = self.rod
        g_left, g_right = rod.dashpots
        matrices, p = _steps(rod, self.material, self.h, z)
        log_scale = p.sum(axis=0)
        if rod.is_fixed(Side.LEFT):
            phi, sigma = np.zeros_like(z), np.ones_like(z)
        else:
            phi, sigma = np.ones_like(z), g_left * z
        for first, end in pairwise(self.first_steps):
            matrix = _in_one(matrices[:, :, first:end])
            phi, sigma = matrix[:, 0] * phi + matrix[:, 1] * sigma
            size = np.abs(phi) + np.abs(sigma) + TINY
            phi, sigma = phi / size, sigma / size
            log_scale = log_scale + np.log(size)
        F = phi if rod.is_fixed(Side.RIGHT) else sigma + g_right * z * phi
        return F, log_scale, p


def _in_one(matrices: Array) -> Array:
    """The product of successive steps (axis 2), taken in pairs, then pairs of those, and so on."""
    while matrices.shape[2] > 1:
        paired = matrices.shape[2] // 2 * 2
        pairs = _product(matrices[:, :, 1:paired:2], matrices[:, :, 0:paired:2])
        matrices = np.concatenate([pairs, matrices[:, :, paired:]], axis=2)
    return matrices[:, :, 0]
