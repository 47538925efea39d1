"""The least damped modes of a rod: all of the low ones, and samples of the high ones.

The damping of a mode z is -Re z.
"""

from typing import NamedTuple

import numpy as np

from .._support.types import Array
from .budget import Budget
from .galerkin import elements
from .galerkin.generator import Generator
from .limit import ACCURACY, Damping
from .rod import NotCovered, Rod
from .rooms import Room
from .transfer.shooting import bands, columns

#: Of |z|: the rounding in an eigenvalue's damping.
ROUNDING = 1e-14

_WINDOW = 4  # modes. Fewer would not show whether their dampings scatter.
#: A mode that loses more e-folds than this in one crossing, friction aside, is not sought.
_DEEPEST = 12

#: The real eigenvalues come from elements of these degrees and tolerances, until two agree to
#: `_SLOW_AGREEMENT`. They hold `_SLOW_RADIANS` beyond the lowest mode, and are solved densely.
_SLOW_LEVELS = ((8, 5e-4), (11, 5e-6), (14, 5e-8))
_SLOW_AGREEMENT, _SLOW_RADIANS, _SLOW_SIZE = 2e-4, 8, 700
_WORK_PER_NODE, _CUBED_SIZE_PER_WORK = 10, 100  # measured, for making them and for solving
_RIGID = 1e-9  # of the lowest frequency: a smaller eigenvalue is that of a lasting rigid motion


class Mode(NamedTuple):
    """An eigenvalue."""

    z: complex
    error: float  #: in its damping

    @classmethod
    def shot(cls, z: complex) -> "Mode":
        """One that shooting has confirmed."""
        return cls(complex(z), ACCURACY * abs(z.real) + ROUNDING * abs(z))

    @property
    def damping(self) -> Damping:
        return Damping.near(abs(self.z.real), self.error)


def least_damped(rod: Rod, bottom: float, top: float, depth: float, budget: Budget) -> Array:
    """The first few eigenvalues of a band, by damping; none if all are damped more than `depth`."""
    searched = 0.0
    try:
        for values, searched in columns(rod, bottom, top, budget):
            if len(values) or searched > depth:
                return values[np.argsort(-values.real)]
    except NotCovered:
        if not searched or budget.spent:  # Otherwise the echoes are too faint to confirm.
            raise
    return np.empty(0, dtype=complex)


def low_modes(rod: Rod, top: float, budget: Budget) -> tuple[list[Mode], float]:
    """The least damped eigenvalues up to the frequency `top`, and how far the search reached.

    A band is searched only as deep as the least damping so far.
    """
    found: list[Mode] = []
    least, reached = rod.creep_rate, 0.0
    for bottom, end in bands(rod, 0, top):
        try:
            values = least_damped(rod, bottom, end, least, budget)
        except NotCovered:
            if not reached:
                raise
            break
        if len(values):
            found.append(Mode.shot(values[0]))
            least = min(least, -values[0].real)
        reached = end
    if rod.floating or least > min(rod.slowest_real, rod.lowest / np.sqrt(2)):
        found += _creeping(rod, budget)
    return found, reached


def window(room: Room, frequency: float, budget: Budget) -> Array:
    """The least damped eigenvalues of a room, just above a frequency."""
    rod = room.rod
    bottom, top = next(bands(rod, frequency, frequency + _WINDOW * room.spacing), (0, 0))
    if not top:
        return np.empty(0, dtype=complex)
    return least_damped(rod, bottom, top, _DEEPEST / rod.travel + friction_rate(rod), budget)


def friction_rate(rod: Rod) -> float:
    """The largest gamma / rho."""
    return float((rod.material.gamma / rod.material.rho).max())


def _creeping(rod: Rod, budget: Budget) -> list[Mode]:
    """The slowest real or nearly real eigenvalue, if one lies above the cluster at -k / eta."""
    before = None
    for degree, tolerance in _SLOW_LEVELS:
        found = _slowest_on_elements(rod, degree, tolerance, budget)
        slowest = found[0] if found else complex(-rod.creep_rate)
        if before and (before == slowest or abs(slowest.real / before.real - 1) < _SLOW_AGREEMENT):
            return [Mode(z, _SLOW_AGREEMENT * -z.real) for z in found]
        before = slowest
    raise NotCovered(f"the slow eigenvalue near {slowest:.4g} changes under refinement")


def _slowest_on_elements(rod: Rod, degree: int, tolerance: float, budget: Budget) -> list[complex]:
    frequency = rod.lowest + _SLOW_RADIANS / rod.travel
    basis = elements.fit(rod, 1j * frequency, degree, tolerance, _SLOW_SIZE)
    if basis is None:
        raise NotCovered(
            "the coefficients have too much fine detail to find the slowest modes; "
            "smooth or thin any table, or use fewer layers"
        )
    budget.left -= _WORK_PER_NODE * basis.nodes.x.size + basis.size**3 / _CUBED_SIZE_PER_WORK
    z = Generator(basis).slow_eigenvalues()
    reach = min(rod.creep_rate, frequency + friction_rate(rod))
    z = z[(np.abs(z.imag) <= -z.real) & (-z.real < reach)]
    if rod.floating and not rod.drag:
        z = z[np.abs(z) > _RIGID * rod.lowest]
    if not len(z):
        return []
    slowest = z[z.real.argmax()]
    return [complex(slowest.real, abs(slowest.imag))]
