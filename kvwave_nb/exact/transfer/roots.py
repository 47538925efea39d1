"""All zeros of an analytic function F in a set of boxes.

With w = (z - centre) / radius, the argument principle gives the power sums of a box's zeros:

    the sum of w_j^p = (1 / 2 pi i) * the integral of w^p d(log F) around the box.

p = 0 counts them. If they are few, Newton's identities turn the other sums into rough places, and
Aberth's iteration polishes those together, so that close ones stay distinct:

    z_j <- z_j - 1 / (F'/F - the sum over the others of 1 / (z_j - z_i)).

A box is accepted only when that many zeros have converged inside it; otherwise it is cut in two.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ..rod import NotCovered

#: Eigenvalues often lie at round numbers, and a contour must not meet one. So wherever an edge is
#: placed by a round number, it is then moved by this share.
OFF_ROUND = 0.0137
TINY = 1e-300  #: keeps a divisor from zero
NOT_ZERO = 1e-200  #: stands for F where that is exactly zero, so that F'/F stays finite

_MOST = 5  # zeros polished together: the power sums place more than that too badly
_MOST_CUTS = 400  # Far fewer bring any box down to rounding.
_CLUSTER = 2e-10  # Zeros in a box this small, against |z|, are given as its centre.
_CHUNK = 8192  # points evaluated at once, to stay in the processor's cache
_UNSEEN = 18  # e-folds each way across a layer, after which its echo is below rounding

# A segment of a contour is short enough when F'/F changes along it by less than `_BEND` / length,
# and the trapezoidal rule gives the change of log F to `_MISMATCH`. A zero that is nearer than
# about its length fails these tests, so no turn of 2 pi can slip through.
_BEND, _MISMATCH = 0.7, 0.2
_SHORTEST = 1e-15  # against |z|: such a segment cannot be halved
_BUDGET = 30_000_000  # evaluations on one family of contours, which take about a minute
_MOST_SEGMENTS = 3_000_000  # at once, which take about 1 GB

# Aberth's iteration stops at a relative step of `_CONVERGED`. Rounding may keep it from that, and
# then `_ACCEPTED` will do. Near a double zero it gains a factor of 3 a step, hence so many.
_CONVERGED, _ACCEPTED, _ITERATIONS = 1e-14, 1e-10, 45
#: It cannot part two equal points, so its seeds are moved apart by this share of the box's radius.
_SEEDS_APART = 1e-6
_FOLLOWED, _FOLLOWING_STEPS = 1e-8, 12  # A zero that still moves by this after so many is lost.


class Sample(NamedTuple):
    """F at some points z."""

    log: Array  #: log F, on any branch
    slope: Array  #: F'/F
    step: Array  #: the longest from z that cannot skip an oscillation of F


Function = Callable[[Array], Sample]


class Boxes(NamedTuple):
    """Rectangles in the complex plane, by their lower left and upper right corners."""

    low: Array
    high: Array

    @property
    def centre(self) -> Array:
        centre: Array = (self.low + self.high) / 2
        return centre

    @property
    def radius(self) -> Array:
        radius: Array = np.abs(self.high - self.low) / 2
        return radius

    def some(self, chosen: Array) -> "Boxes":
        return Boxes(self.low[chosen], self.high[chosen])

    def doubled(self) -> "Boxes":
        """Twice as large, about the same centres."""
        margin = (self.high - self.low) / 2
        return Boxes(self.low - margin, self.high + margin)

    def halves(self) -> "Boxes":
        """Each cut across its longer side."""
        size = self.high - self.low
        longer = np.where(size.real > size.imag, size.real, 1j * size.imag)
        share = 0.5 + OFF_ROUND
        return Boxes(
            low=np.concatenate([self.low, self.low + share * longer]),
            high=np.concatenate([self.high - (1 - share) * longer, self.high]),
        )

    def hold(self, z: Array) -> Array:
        """Whether each holds all the points in its row of z."""
        low, high = self.low[:, None], self.high[:, None]
        across = (low.real <= z.real) & (z.real < high.real)
        up = (low.imag <= z.imag) & (z.imag < high.imag)
        return np.array((across & up).all(axis=1))


def safe_step(fading: Array, turning: Array) -> Array:
    """In z, for a layer whose phase p has the real part `fading`, and |dp/dz| = `turning`.

    Its echo exp(-2 p) must be followed radian by radian, unless it stays below rounding.
    """
    step: Array = np.maximum(1, fading - _UNSEEN) / (turning + TINY)
    return step


def zeros(function: Function, boxes: Boxes) -> Array:
    """The zeros in the boxes, with multiplicity."""
    found = [np.empty(0, dtype=complex)]
    expected = None
    for _ in range(_MOST_CUTS):
        if not len(boxes.low):
            return np.concatenate(found)
        sums = _power_sums(function, boxes)
        counts = np.rint(sums[0].real).astype(int)
        if counts.min() < 0 or (expected is not None and counts.sum() != expected):
            break
        unsolved = counts > 0
        for count in np.unique(counts[unsolved & (counts <= _MOST)]):
            i = np.flatnonzero(counts == count)
            w = _from_power_sums(sums[1 : count + 1, i])
            w += _SEEDS_APART * np.exp(1j * np.arange(count))
            seeds = boxes.centre[i, None] + boxes.radius[i, None] * w
            z, good = _polish(function, seeds, boxes.some(i))
            found.append(z[good].ravel())
            unsolved[i[good]] = False
        clusters = unsolved & (boxes.radius < _CLUSTER * np.abs(boxes.centre))
        found.append(np.repeat(boxes.centre[clusters], counts[clusters]))
        unsolved &= ~clusters
        expected = counts[unsolved].sum()
        boxes = boxes.some(unsolved).halves()
    raise NotCovered(
        f"rounding hides the eigenvalues near {boxes.low[0]:.4g}; change the problem slightly"
    )


def _sample(function: Function, z: Array) -> Array:
    """Rows z, log F, F'/F and the safe step."""
    parts = (z[i : i + _CHUNK] for i in range(0, len(z), _CHUNK))
    return np.hstack([np.array([part, *function(part)]) for part in parts])


def _power_sums(function: Function, boxes: Boxes) -> Array:
    """[p, box]. The contours are segments from a to b, each halved until it is short enough."""
    low, high = boxes
    corners = np.array([low, high.real + 1j * low.imag, high, low.real + 1j * high.imag])
    a = _sample(function, corners.ravel())
    b = np.roll(a, -len(low), axis=1)
    box = np.tile(np.arange(len(low)), 4)
    integrals = np.zeros((_MOST + 1, len(low)), dtype=complex)
    spent = 0
    while True:
        (z_a, log_a, slope_a, step_a), (z_b, log_b, slope_b, step_b) = a, b
        dz = z_b - z_a
        predicted = (slope_a + slope_b) / 2 * dz
        change = log_b - log_a
        change -= 2j * np.pi * np.rint((change - predicted).imag / (2 * np.pi))
        bend = (slope_b - slope_a) * dz
        done = np.abs(dz) <= np.minimum(step_a.real, step_b.real)
        done &= (np.abs(bend) < _BEND) & (np.abs(change - predicted) < _MISMATCH)

        i = box[done]
        w = ((z_a + z_b)[done] / 2 - boxes.centre[i]) / boxes.radius[i]
        dw = dz[done] / boxes.radius[i]
        for p, values in enumerate(_along_segments(w, dw, change[done], bend[done])):
            np.add.at(integrals[p], i, values)
        if done.all():
            return integrals / (2j * np.pi)

        a, b, box = a[:, ~done], b[:, ~done], box[~done]
        z_a, z_b = z_a[~done], z_b[~done]
        spent += len(box)
        too_short = (np.abs(z_b - z_a) < _SHORTEST * np.abs(z_a)).any()
        if spent > _BUDGET or len(box) > _MOST_SEGMENTS or too_short:
            raise NotCovered(
                f"the eigenvalues near {np.median(z_a):.4g} are too dense or too sensitive to "
                "count; the layers' scales are too far apart"
            )
        middle = _sample(function, (z_a + z_b) / 2)
        a, b, box = np.hstack([a, middle]), np.hstack([middle, b]), np.tile(box, 2)


def _along_segments(w: Array, dw: Array, change: Array, bend: Array) -> list[Array]:
    """The integrals of w^p d(log F), for each p, over segments dw with the middles w.

    If F'/F is linear along one, that is, up to terms in dw^3,

        w^p change + p w^(p-1) bend dw / 12 + p (p - 1) w^(p-2) change dw^2 / 24.
    """
    first, second = bend * dw / 12, change * dw**2 / 24
    integrals, power = [change, w * change + first], np.ones_like(w)
    for p in range(2, _MOST + 1):
        integrals.append(power * (w * (w * change + p * first) + p * (p - 1) * second))
        power = power * w
    return integrals


def _from_power_sums(sums: Array) -> Array:
    """[box, zero], from [p - 1, box]: the roots of the polynomial of Newton's identities."""
    count, boxes = sums.shape
    coefficients = np.ones((count + 1, boxes), dtype=complex)
    for p in range(1, count + 1):
        coefficients[p] = -(coefficients[p - 1 :: -1] * sums[:p]).sum(axis=0) / p
    companion = np.tile(np.eye(count, k=-1, dtype=complex), (boxes, 1, 1))
    companion[:, 0] = -coefficients[1:].T
    return np.linalg.eigvals(companion)


def _slope(function: Function, z: Array) -> Array:
    _, _, slope, _ = _sample(function, z.ravel())
    return np.reshape(slope, z.shape)


def _polish(function: Function, z: Array, boxes: Boxes) -> tuple[Array, Array]:
    """Aberth's iteration on each row of seeds, and whether the row converged inside its box."""
    error, active = np.full(len(z), np.inf), np.arange(len(z))
    surroundings = boxes.doubled()
    for _ in range(_ITERATIONS):
        now = z[active]
        with np.errstate(all="ignore"):
            gaps = now[:, :, None] - now[:, None, :]
            step = 1 / (_slope(function, now) - np.where(gaps == 0, 0, 1 / gaps).sum(axis=2))
            z[active] = now - step
            error[active] = np.abs(step / now).max(axis=1)
        active = active[surroundings.some(active).hold(z[active]) & (error[active] > _CONVERGED)]
        if not len(active):
            break
    return z, (error < _ACCEPTED) & boxes.hold(z)


def follow(function: Function, z: Array) -> Array:
    """The zeros of a function, by Newton's method from those of a like one; nan if one is lost."""
    z, step, active = z.copy(), np.zeros_like(z), np.arange(len(z))
    for _ in range(_FOLLOWING_STEPS):
        step[active] = 1 / _slope(function, z[active])
        z[active] -= step[active]
        active = active[np.abs(step[active]) > _CONVERGED * np.abs(z[active])]
        if not len(active):
            break
    return np.where(np.abs(step) <= _FOLLOWED * np.abs(z), z, np.nan)
