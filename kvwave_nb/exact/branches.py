"""The least damped modes of a rod: at low frequency, and along each branch toward infinity.

At high frequency a viscous zone is opaque, so each stretch without viscosity is a cavity with a
branch of its own. One short window of the spectrum is searched at each of a rising series of
frequencies, for as long as a fixed amount of work allows.
"""

from collections.abc import Iterator

import numpy as np

from .._support.types import Array
from .galerkin import elements
from .galerkin.generator import Generator
from .rod import NotCovered, Rod
from .spectrum import bands
from .transfer.shooting import columns

RATIO = 10**0.5  #: between the frequencies of successive windows
_HIGHEST = 1.1e8  # radians across a cavity; beyond it rounding blurs the damping
_WORK = 1_200_000  # Magnus steps in one search
_OPAQUE = 20  # e-folds
_SLIVER = 1e-9  # of the rod: a piece this narrow only leads to a singular point


def least_damped(rod: Rod, bottom: float, top: float, limit: float) -> tuple[complex | None, int]:
    """Of the eigenvalues in a band that are damped by less than about `limit`; and the work."""
    total = 0
    try:
        for values, depth, work in columns(rod, bottom, top):
            total += work
            if len(values):
                return complex(values[values.real.argmax()]), total
            if depth > limit:
                break
    except NotCovered:
        if not total:  # Further left, echoes too faint to confirm mean a very strong damping.
            raise
        total += _WORK // 6
    return None, total


def low_modes(rod: Rod, top: float) -> tuple[list[complex], float]:
    """The least damped eigenvalue of each band up to `top`, and how far the work reached."""
    found, spent, reached = _creeping(rod), 0, 0.0
    for a, reached in bands(rod, 0, top):
        limit = min([rod.creep_rate, *(-z.real for z in found)])
        z, work = least_damped(rod, a, reached, limit)
        found += [z] if z else []
        if (spent := spent + work) > _WORK:
            break
    return found, reached


def trapped_modes(rod: Rod, frequency: float, damping: float) -> list[complex]:
    """A sample of the higher modes, while any layer is too weakly viscous to damp them."""
    _, _, (k, eta, _, _) = rod.nodes
    layers = np.maximum.reduceat(
        (eta / k).max(axis=1), np.searchsorted(rod.cuts, rod.interfaces[:-1])
    )
    found: list[complex] = []
    spent, weakest = 0, layers[layers > 0].min(initial=np.inf)
    while weakest * frequency**2 / 2 < damping:
        z, work = least_damped(
            rod, frequency, frequency + min(frequency, 30 * np.pi / rod.travel), damping
        )
        found, frequency = [*found, z] if z else found, 1.25 * frequency
        if (spent := spent + work) > 2 * _WORK or frequency * rod.travel > _HIGHEST:
            raise NotCovered("a layer is so weakly viscous that its slowest modes are beyond reach")
    return found


def _creeping(rod: Rod) -> list[complex]:
    """The slowest real or nearly real eigenvalue, if one lies above the cluster at -k / eta."""
    _, _, (_, _, rho, gamma) = rod.nodes
    before, reach = None, rod.lowest + 8 / rod.travel + (gamma / rho).max()
    for degree in (8, 11, 14):
        basis = elements.fit(
            rod, 1j * (rod.lowest + 8 / rod.travel), degree, 10.0 ** (2 - degree / 1.5), 700
        )
        if basis is None:
            raise NotCovered("the coefficients have too much fine detail to find the slowest modes")
        z = Generator(basis).slow_eigenvalues()
        z = z[(np.abs(z.imag) <= -z.real) & (z.real > -min(rod.creep_rate, reach))]
        z = z[np.abs(z) > 1e-9 * rod.lowest] if rod.floating and not rod.drags else z
        slowest = (
            complex(z.real.max(), np.abs(z[z.real.argmax()].imag)) if len(z) else -rod.creep_rate
        )
        if before == slowest or (before and abs(slowest.real / before.real - 1) < 2e-4):
            return [slowest] if len(z) else []
        before = slowest
    raise NotCovered(f"the slow eigenvalue near {slowest:.4g} changes under refinement")


def stretches(rod: Rod, clear: Array) -> list[tuple[float, float]]:
    """The runs of those smooth pieces that are marked `clear`."""
    edges = rod.cuts[np.diff(clear, prepend=False, append=False)]
    spans = zip(edges[::2], edges[1::2], strict=True)
    return [(a, b) for a, b in spans if b - a > _SLIVER * rod.cuts[-1]]


def cavities(rod: Rod) -> list[tuple[float, float]]:
    """The stretches without viscosity."""
    eta = rod.nodes[2][1]
    # A formula may underflow toward zero, as a Gaussian does.
    scale = np.maximum.reduceat(eta.max(axis=1), np.searchsorted(rod.cuts, rod.interfaces[:-1]))
    layer = np.searchsorted(rod.interfaces[1:-1], rod.cuts[:-1], side="right")
    return stretches(rod, eta.max(axis=1) <= 1e-15 * scale[layer])


def onset(rod: Rod, start: float, end: float) -> tuple[float, list[bool]]:
    """The frequency above which a cavity's surroundings act as they finally will.

    A jump to a viscosity eta, however small, shows only beyond k / eta. The second result says,
    for each viscous side, whether the viscosity starts more abruptly than a straight line.
    """
    cavity, cuts = rod.between(start, end), rod.cuts
    _, _, (k, _, rho, gamma) = cavity.nodes
    scales, abrupt = [np.pi / cavity.travel, (gamma / rho).max()], []
    for edge, far in ((start, cuts[0]), (end, cuts[-1])):
        if edge == far:
            continue
        distance = np.geomspace(1e3 * np.spacing(cuts[-1]), 0.99 * abs(far - edge), 60)
        k_out, eta, rho_out, _ = rod.at(edge + np.sign(far - edge) * distance)
        i = min(int(np.argmax(eta > 1e-11 * eta.max())), 58)  # the first value that is not noise
        power = np.log(eta[i + 1] / eta[i]) / np.log(distance[1] / distance[0])
        abrupt.append(bool(power < 0.98))
        if power < 0.04:
            scales.append(max(k_out[i], (k * rho).max() / rho_out[i]) / eta[i])
    return float(max(scales)), abrupt


def _walled(rod: Rod, start: float, end: float, frequency: float) -> Rod | None:
    """A cavity with as much of its surroundings as a wave can reach; None if they leak."""
    walls, others = [], cavities(rod)
    before = max([rod.cuts[0], *(b for _, b in others if b <= start)])
    after = min([rod.cuts[-1], *(a for a, _ in others if a >= end)])
    for edge, far in ((start, before), (end, after)):
        x = edge + (far - edge) * np.append(0, np.geomspace(1e-10, 1, 1200))
        fading = np.zeros(len(x) - 1)
        if far != edge:
            c, m = rod.law(rod.at((x[1:] + x[:-1]) / 2), 1j * frequency)
            fading = np.cumsum(np.sqrt(c * m).real * np.abs(np.diff(x)))
        if fading[-1] < _OPAQUE / 4 and far != edge:
            return None
        walls.append(x[min(int(np.searchsorted(fading, _OPAQUE)) + 1, len(x) - 1)])
    return rod.between(*walls)


def branch(rod: Rod, start: float, end: float) -> Iterator[complex]:
    """The least damped eigenvalue of a cavity in each window, while the work allows."""
    cavity = rod.between(start, end)
    spacing, frequency, spent = np.pi / cavity.travel, 10 * np.pi / cavity.travel, 0
    # Echoes inside a cavity make its damping vary from mode to mode, so more modes are needed.
    count = 40 if len(cavity.cuts) > 2 and not varies(cavity) else 3
    while frequency * cavity.travel < _HIGHEST and spent < _WORK:
        if (part := _walled(rod, start, end, frequency)) is not None:
            top = frequency + min(count * spacing, frequency)
            try:
                z, work = least_damped(
                    part,
                    frequency,
                    top,
                    12 / cavity.travel + (cavity.nodes[2][3] / cavity.nodes[2][2]).max(),
                )
            except NotCovered:
                return
            spent += work
            # With nothing found, the damping is beyond the search.
            yield z or complex(-np.inf, frequency)
        frequency *= RATIO


def varies(rod: Rod) -> bool:
    """Whether a coefficient varies inside any piece."""
    return bool(np.ptp(rod.nodes[2], axis=2).any())


def grazing(membrane: Rod, start: float, end: float) -> Iterator[complex]:
    """The least damped of the modes that run along a uniform band, at rising transverse modes."""
    band = membrane.between(start, end)
    speed, spent = (end - start) / band.travel, 0
    across = 3 * np.pi / (end - start)
    first = max(1.0, (membrane.problem.height or 0) / (end - start))
    for m in np.rint(first * RATIO ** np.arange(1, 10)):
        rod = membrane.in_mode(m)
        try:
            z, work = least_damped(
                rod, 0.9999999 * speed * rod.mu, speed * np.hypot(rod.mu, across), 0
            )
        except NotCovered:
            return
        if z is None:
            continue
        if -z.real < 3e-15 * z.imag:  # Rounding blurs it.
            return
        yield z
        if (spent := spent + work) > _WORK:
            return
