"""The local wavenumbers of a form, from its symbol, and what follows from them.

With frozen coefficients, the equation of a field of order n is c_0 + ... + c_n k^(2n) = 0 for the
wavenumber k. The largest root is about the largest of |c_d / c_n|^(1 / (2n - 2d)). Where fields are
coupled in their highest derivatives, 1 / c_n is a diagonal entry of the inverse of that matrix.

The phase of a frequency is the integral of k, summed over the fields. There is about one mode for
each pi of it, so it measures frequencies in a way that does not depend on the units.
"""

from itertools import product

import numpy as np
from scipy import ndimage

from ..._support.types import Array
from ...model.piecewise import interval_of, quadrature
from ..high_frequency.cavities import EXPONENT_ATOL
from ..numerics import MACHINE_RTOL
from ..rod import NotCovered
from .layout import Layout

#: Laws are evaluated at this multiple of the frequency, where a delay no longer oscillates.
DIRECTION = 0.1 + 1j
#: The frequencies at which the phase is tabulated. They cover any system of units.
_FREQUENCIES = np.geomspace(1e-15, 1e21, 145)
#: An exponent at the highest computed frequency may differ by this much from its limit.
_BEND_ATOL = 0.02
#: A ratio, or a difference of phases, is large above this.
_LARGE = 5
#: These multiples of the highest frequency stand for infinity. The first is for differences of
#: wavenumbers, which rounding error would corrupt at the second.
_FAR, _VERY_FAR = 1e6, 1e12
#: The behaviour of a weight at a break is read at these fractions of the interval away from it.
_NEAR_BREAK = (1e-9, 1e-8)
#: The field beside a term at a point is sampled at this fraction of the way to the middle.
_BESIDE_POINT = 1e-6
#: The points on each interval at which the sign of a stiffness is tested.
_SIGN_POINTS = 33


def _coefficients(layout: Layout, x: Array, frequency: Array) -> tuple[Array, Array, Array]:
    """Return |c_d| [d, frequency, x, field], the effective |c_n|, and the orders n [x, field]."""
    laws, count = layout.laws(DIRECTION * frequency), len(layout.fields)
    orders = layout.orders[:, interval_of(x, layout.breaks)].T
    sizes = np.zeros((3, len(frequency), len(x), count))
    principal = np.zeros((len(frequency), len(x), count, count), dtype=complex)
    for j in np.flatnonzero(~layout.is_point).tolist():
        values = np.outer(laws[j], layout.weight(j, x))
        for ((u, d), a), ((v, e), b) in product(*(part.items() for part in layout.strains[j])):
            f, g = layout.fields.index(u), layout.fields.index(v)
            principal[..., g, f] += a * b * values * (orders[:, f] == d) * (orders[:, g] == e)
            if (f, d) == (g, e):
                sizes[d, ..., f] += np.abs(a * b * values)
    # The shift keeps the matrix regular where a field is absent, or where a strain hides another.
    shift = MACHINE_RTOL * np.abs(np.einsum("...ii->...i", principal))
    principal += np.where(shift > 0, shift, 1)[..., None] * np.eye(count)
    return sizes, 1 / np.abs(np.einsum("...ii->...i", np.linalg.inv(principal))), orders


def wavenumbers(layout: Layout, x: Array, frequency: Array) -> Array:
    """Return k [frequency, x, field]. It is zero where a field is absent."""
    sizes, highest, orders = _coefficients(layout, x, frequency)
    roots = [
        np.where(orders > d, (sizes[d] / highest) ** (0.5 / np.maximum(orders - d, 1)), 0)
        for d in (0, 1)
    ]
    return np.asarray(np.maximum(*roots))


def frequencies_of(layout: Layout, phases: Array) -> Array:
    """Return the frequencies at which the phase exceeds its static value by the given amounts."""
    rule = quadrature(layout.breaks, [])
    table = wavenumbers(layout, rule.x.ravel(), _FREQUENCIES).sum(axis=2) @ rule.weights.ravel()
    table = np.maximum.accumulate(table - np.minimum.accumulate(table))
    if not table[0] < phases.min() <= phases.max() < table[-1]:
        raise NotCovered("the waves of this system do not shorten as their frequency rises")
    known = table > 0
    return np.exp(np.interp(np.log(phases), np.log(table[known]), np.log(_FREQUENCIES[known])))


def _probe_points(layout: Layout) -> tuple[Array, Array]:
    """Return points in the middle and at both ends of the intervals, with shape (3, interval).

    Also return the exponents [term, 3, interval] with which the weights vanish there.
    """
    low, widths = layout.breaks[:-1], np.diff(layout.breaks)
    near, far = (low + np.outer([d, 0.5, 1 - d], widths) for d in _NEAR_BREAK)
    ratios = [layout.weight(j, far) / layout.weight(j, near) for j in range(len(layout.terms))]
    return near, np.log10(np.nan_to_num(np.abs(ratios), nan=1))


def ramp_exponents(layout: Layout) -> Array:
    """Return, for each term on a derivative, the largest a < 1 with which it starts like x^a."""
    _, a = _probe_points(layout)
    largest = a.max(axis=(1, 2), where=(a > EXPONENT_ATOL) & (a < 1 - EXPONENT_ATOL), initial=0)
    return np.asarray(largest * [any(order for _, order in trial) for trial, _ in layout.strains])


def check_asymptotic(layout: Layout, frequency: float, searched: float) -> None:
    """Raise `NotCovered` if the balance between the terms changes above a frequency.

    All the weakly damped modes are known up to the frequency `searched`.
    """
    points, exponents = _probe_points(layout)
    x = points[(exponents < EXPONENT_ATOL).all(axis=0)]
    octaves = frequency * 2.0 ** np.arange(np.log2(_VERY_FAR))
    middle = wavenumbers(layout, points[1], frequency * np.array([1, _FAR]))
    phases = middle * np.diff(layout.breaks)[:, None]
    gaps = np.abs(phases[..., None] - phases[..., None, :])
    causes = {
        "a law has not reached its final power of s": _bends(layout.laws(DIRECTION * octaves).T),
        "a term that will dominate the others is still small": _bends(
            wavenumbers(layout, x, octaves)
        ),
        "an interval is still shorter than a wave": phases[0].max(axis=1) < np.pi,
        "a field has too few modes to show a trend": (
            cavity_phases(layout, searched) < _LARGE * np.pi
        ),
        "two waves of slightly different speeds are still in step": (
            (gaps[0] < _LARGE) & (gaps[1] > np.sqrt(_FAR) * _LARGE)
        ),
        "a term at a point has not reached its final effect": _point_terms_cross(layout, octaves),
    }
    for cause, applies in causes.items():
        if np.any(applies):
            raise NotCovered(f"at frequency {frequency:.2g}, the highest within reach, {cause}")


def _bends(values: Array) -> Array:
    """Return whether the exponent of values at successive octaves leaves its first value."""
    exponents = np.log2(np.abs(values[1:] / values[:-1]))
    return np.asarray(np.abs(exponents - exponents[0]) > _BEND_ATOL)


def cavity_phases(layout: Layout, frequency: float) -> Array:
    """Return the phase of each cavity, which is a run of intervals where one field carries waves.

    A field of order n carries waves if k^n is proportional to the frequency. With viscosity or
    diffusion it grows more slowly.
    """
    x = (layout.breaks[:-1] + layout.breaks[1:]) / 2
    k, far, twice = wavenumbers(layout, x, frequency * np.array([1, _FAR, 2 * _FAR]))
    carries_waves = np.log2(twice / far).T * layout.orders > 1 - _BEND_ATOL
    cavities, count = ndimage.label(carries_waves, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    phases = k.T * np.diff(layout.breaks)
    return np.asarray(ndimage.sum_labels(phases, cavities, 1 + np.arange(count)))


def _point_terms_cross(layout: Layout, frequency: Array) -> bool:
    """Return whether a term at a point has yet to pass the impedance of the field around it."""
    for j in np.flatnonzero(layout.is_point).tolist():
        trial, test = layout.strains[j]
        for name, d in trial.keys() & test.keys():
            point, f = layout.spans[j], layout.fields.index(name)
            i = layout.interval_at(name, point[0])
            x = point + _BESIDE_POINT * (layout.breaks[i : i + 2].mean() - point)
            _, highest, orders = _coefficients(layout, x, frequency)
            k = wavenumbers(layout, x, frequency)[:, 0, f]
            impedance = highest[:, 0, f] * k ** (2 * (orders[0, f] - d) - 1)
            size = layout.weight(j, point) * trial[name, d] * test[name, d]
            first, *_, last = np.abs(size * layout.laws(DIRECTION * frequency)[j]) / impedance
            rises, falls = last > _LARGE * first, 0 < last < first / _LARGE
            if (rises and first < _LARGE) or (falls and first > 1):
                return True
    return False


def stiffness_changes_sign(layout: Layout, laws: Array) -> Array:
    """Return, for real laws [term, point], whether a c_n has lost the sign of the first point.

    Eigenvalues accumulate where it vanishes, as they do at -k / eta in a Kelvin-Voigt material.
    """
    x = np.linspace(layout.breaks[:-1], layout.breaks[1:], _SIGN_POINTS)
    x = np.clip(x, *_probe_points(layout)[0][::2]).ravel()
    orders = layout.orders[:, interval_of(x, layout.breaks)]
    changes = np.zeros(laws.shape[1], dtype=bool)
    for name, order in zip(layout.fields, orders, strict=True):
        factors = [
            layout.weight(j, x) * [trial.get((name, n), 0) * test.get((name, n), 0) for n in order]
            for j, (trial, test) in enumerate(layout.strains)
        ]
        signs = np.sign(np.unique(np.transpose(factors), axis=0) @ np.nan_to_num(laws))
        changes |= (signs != signs[:, :1]).any(axis=0)
    return changes
