"""The least damped modes of a rod: at low frequency, and along each branch toward infinity.

At high frequency a viscous zone is opaque, so each stretch without viscosity is a cavity with a
branch of its own. One short window of the spectrum is searched at each of a rising series of
frequencies, for as long as a fixed amount of work allows. The damping of a mode z is -Re z.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._support.types import Array
from ..model.pieces import interval_of
from .galerkin import elements
from .galerkin.generator import Generator
from .rod import NotCovered, Rod
from .transfer.shooting import bands, columns

RATIO = 10**0.5  #: between the frequencies of successive windows
WORK = 1_200_000  #: Magnus steps in one search, which take about a second
_FAILED_WORK = WORK // 6  # is charged for a column that gave up, and did not report its own
_HIGHEST = 1.1e8  # radians across a cavity; beyond it rounding blurs the damping
_SLIVER = 1e-9  # of the rod: a piece this narrow only leads to a singular point
_NO_VISCOSITY = (
    1e-15  # of a layer's largest: a formula may underflow toward zero, as a Gaussian does
)

#: Modes in a window. Echoes in a cavity make its damping vary from mode to mode, and need more.
_WINDOW, _WINDOW_WITH_ECHOES = 3, 40
#: A mode that loses more e-folds than this in one crossing, friction aside, is not sought.
_DEEPEST = 12
#: `trapped_modes` looks at this many modes, and then moves up in frequency by this factor.
_TRAPPED_WINDOW, _TRAPPED_RATIO = 30, 1.25

#: A wall is placed where a wave has faded by `_OPAQUE` e-folds, so that its echo is under rounding.
#: Surroundings that give under `_LEAKY` in all do not yet make a cavity.
_OPAQUE, _LEAKY = 20, 5
#: The fading is integrated over these shares of the way, which are 2% apart.
_OUTWARD = np.append(0, np.geomspace(1e-10, 1, 1200))

#: The viscosity beside a cavity is probed at this many distances, from `_NEAREST` roundings of x to
#: the share `_FURTHEST` of the way to the rod's end. Under `_NOISE` of its largest it is rounding.
_PROBES, _NEAREST, _FURTHEST, _NOISE = 60, 1e3, 0.99, 1e-11
#: It grows like a power of the distance: under these it is a jump, and steeper than a line.
_JUMP, _ABRUPT = 0.04, 0.98

#: The real eigenvalues come from elements of these degrees and tolerances, until two agree to
#: `_SLOW_AGREEMENT`. They hold `_SLOW_RADIANS` beyond the lowest mode, and are solved densely.
_SLOW_LEVELS = ((8, 5e-4), (11, 5e-6), (14, 5e-8))
_SLOW_AGREEMENT, _SLOW_RADIANS, _SLOW_SIZE = 2e-4, 8, 700
_RIGID = 1e-9  # of the lowest frequency: a smaller eigenvalue is that of a lasting rigid motion


class Onset(NamedTuple):
    """How the viscosity begins beside a cavity."""

    frequency: float  #: above which the surroundings act as they finally will
    abrupt: list[
        bool
    ]  #: for each viscous side, whether it starts more steeply than a straight line


def least_damped(rod: Rod, bottom: float, top: float, limit: float) -> tuple[complex | None, int]:
    """Of the eigenvalues in a band that are damped by less than about `limit`; and the work."""
    work = 0
    try:
        for column in columns(rod, bottom, top):
            work += column.work
            if len(column.values):
                return complex(column.values[column.values.real.argmax()]), work
            if column.depth > limit:
                break
    except NotCovered:
        if not work:  # Further left, echoes too faint to confirm mean a very strong damping.
            raise
        work += _FAILED_WORK
    return None, work


def low_modes(rod: Rod, top: float) -> tuple[list[complex], float]:
    """The least damped eigenvalue of each band up to `top`, and how far the work reached."""
    found, spent, reached = _creeping(rod), 0, 0.0
    for bottom, reached in bands(rod, 0, top):
        limit = min([rod.creep_rate, *(-z.real for z in found)])
        z, work = least_damped(rod, bottom, reached, limit)
        if z:
            found.append(z)
        spent += work
        if spent > WORK:
            break
    return found, reached


def _largest_by_layer(rod: Rod, values: Array) -> Array:
    """Of some values at the Gauss points."""
    first_pieces = np.searchsorted(rod.cuts, rod.interfaces[:-1])
    return np.maximum.reduceat(values.max(axis=1), first_pieces)


def trapped_modes(rod: Rod, frequency: float, damping: float) -> list[complex]:
    """A sample of the higher modes, while any layer is too weakly viscous to damp them this much.

    A wave of frequency w in a viscous layer has the damping (eta / k) w^2 / 2.
    """
    relaxations = _largest_by_layer(rod, rod.material.eta / rod.material.k)
    weakest = relaxations[relaxations > 0].min(initial=np.inf)
    found, spent = [], 0
    while weakest * frequency**2 / 2 < damping:
        top = frequency + min(frequency, _TRAPPED_WINDOW * rod.spacing)
        z, work = least_damped(rod, frequency, top, damping)
        if z:
            found.append(z)
        frequency *= _TRAPPED_RATIO
        spent += work
        if spent > 2 * WORK or frequency * rod.travel > _HIGHEST:
            raise NotCovered("a layer is so weakly viscous that its slowest modes are beyond reach")
    return found


def _creeping(rod: Rod) -> list[complex]:
    """The slowest real or nearly real eigenvalue, if one lies above the cluster at -k / eta."""
    before = None
    for degree, tolerance in _SLOW_LEVELS:
        found = _slowest_on_elements(rod, degree, tolerance)
        slowest = found[0] if found else complex(-rod.creep_rate)
        if before and (before == slowest or abs(slowest.real / before.real - 1) < _SLOW_AGREEMENT):
            return found
        before = slowest
    raise NotCovered(f"the slow eigenvalue near {slowest:.4g} changes under refinement")


def _slowest_on_elements(rod: Rod, degree: int, tolerance: float) -> list[complex]:
    frequency = rod.lowest + _SLOW_RADIANS / rod.travel
    basis = elements.fit(rod, 1j * frequency, degree, tolerance, _SLOW_SIZE)
    if basis is None:
        raise NotCovered("the coefficients have too much fine detail to find the slowest modes")
    z = Generator(basis).slow_eigenvalues()
    reach = min(rod.creep_rate, frequency + friction_rate(rod))
    z = z[(np.abs(z.imag) <= -z.real) & (-z.real < reach)]
    if rod.floating and not rod.drag:
        z = z[np.abs(z) > _RIGID * rod.lowest]
    if not len(z):
        return []
    slowest = z[z.real.argmax()]
    return [complex(slowest.real, abs(slowest.imag))]


def friction_rate(rod: Rod) -> float:
    """The largest gamma / rho."""
    return float((rod.material.gamma / rod.material.rho).max())


def stretches(rod: Rod, clear: Array) -> list[tuple[float, float]]:
    """The runs of those smooth pieces that are marked `clear`."""
    edges = rod.cuts[np.diff(clear, prepend=False, append=False)]
    spans = zip(edges[::2], edges[1::2], strict=True)
    return [(a, b) for a, b in spans if b - a > _SLIVER * rod.length]


def cavities(rod: Rod) -> list[tuple[float, float]]:
    """The stretches without viscosity."""
    eta = rod.material.eta
    largest = _largest_by_layer(rod, eta)[interval_of(rod.cuts[:-1], rod.interfaces)]
    return stretches(rod, eta.max(axis=1) <= _NO_VISCOSITY * largest)


def varies(rod: Rod) -> bool:
    """Whether a coefficient varies inside any piece."""
    return any(np.ptp(values, axis=1).any() for values in vars(rod.material).values())


def onset(rod: Rod, start: float, end: float) -> Onset:
    """A jump to a viscosity eta, however small, shows only beyond the frequency k / eta."""
    cavity = rod.between(start, end)
    frequencies, abrupt = [cavity.spacing, friction_rate(cavity)], []
    for edge, far in ((start, rod.cuts[0]), (end, rod.cuts[-1])):
        if edge == far:
            continue
        nearest, furthest = _NEAREST * np.spacing(rod.cuts[-1]), _FURTHEST * abs(far - edge)
        distance = np.geomspace(nearest, furthest, _PROBES)
        outside = rod.at(edge + np.sign(far - edge) * distance)
        eta = outside.eta
        i = min(int(np.argmax(eta > _NOISE * eta.max())), _PROBES - 2)
        power = np.log(eta[i + 1] / eta[i]) / np.log(distance[1] / distance[0])
        abrupt.append(bool(power < _ABRUPT))
        if power < _JUMP:  # The side must also be far stiffer than the cavity's impedance.
            matching = cavity.material.impedance.max() ** 2 / outside.rho[i]
            frequencies.append(max(outside.k[i], matching) / eta[i])
    return Onset(float(max(frequencies)), abrupt)


def _walled(rod: Rod, start: float, end: float, frequency: float) -> Rod | None:
    """A cavity with as much of its surroundings as a wave can reach; None if they leak."""
    others = cavities(rod)
    before = max([rod.cuts[0], *(b for _, b in others if b <= start)])
    after = min([rod.cuts[-1], *(a for a, _ in others if a >= end)])
    walls = []
    for edge, far in ((start, before), (end, after)):
        if edge == far:
            walls.append(edge)
            continue
        x = edge + (far - edge) * _OUTWARD
        c, m = rod.law(rod.at((x[1:] + x[:-1]) / 2), 1j * frequency)
        fading = np.cumsum(np.sqrt(c * m).real * np.abs(np.diff(x)))
        if fading[-1] < _LEAKY:
            return None
        walls.append(x[min(int(np.searchsorted(fading, _OPAQUE)) + 1, len(x) - 1)])
    return rod.between(*walls)


def branch(rod: Rod, start: float, end: float) -> Iterator[complex]:
    """The least damped eigenvalue of a cavity in each window, while the work allows.

    Where its damping is beyond the search, its real part is given as -inf.
    """
    cavity = rod.between(start, end)
    echoes = len(cavity.cuts) > 2 and not varies(cavity)
    window = (_WINDOW_WITH_ECHOES if echoes else _WINDOW) * cavity.spacing
    limit = _DEEPEST / cavity.travel + friction_rate(cavity)
    frequency, spent = 10 * cavity.spacing, 0
    while frequency * cavity.travel < _HIGHEST and spent < WORK:
        part = _walled(rod, start, end, frequency)
        if part is not None:
            try:
                z, work = least_damped(part, frequency, frequency + min(window, frequency), limit)
            except NotCovered:
                return
            spent += work
            yield z or complex(-np.inf, frequency)
        frequency *= RATIO
