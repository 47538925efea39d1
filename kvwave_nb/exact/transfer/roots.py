"""All zeros of an analytic function F in some rectangles, by the Delves-Lyness method.

In a rectangle let w = (z - centre) / radius. By the argument principle, the power sums of its zeros
are contour integrals along its boundary:

    the sum of w_j^p = (1 / (2 pi i)) * the integral of w^p d(log F).

The sum for p = 0 counts the zeros. If there are few, Newton's identities turn the other sums into a
polynomial whose roots approximate them. The Aberth-Ehrlich iteration then refines all of these at
once, so that close zeros stay distinct:

    z_j <- z_j - 1 / (F'(z_j) / F(z_j) - the sum over i != j of 1 / (z_j - z_i)).

A rectangle is accepted only if that many zeros have converged inside it. Otherwise it is divided.

The method is from L. M. Delves and J. N. Lyness, Math. Comp. 21 (1967), 543-560. For a short
account see L. N. Trefethen, "Roots of a complex function via Cauchy integrals", Chebfun example
(2011).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ..numerics import MACHINE_RTOL, OPAQUE_NEPERS, TINY, batches
from ..rod import NotCovered

#: Eigenvalues often lie at round numbers, and a contour must not pass through one. Every edge that
#: would lie at a round number is therefore moved by this fraction.
OFFSET = 0.0137
#: This replaces a value that is exactly zero, so that a quotient such as F' / F stays finite.
NEARLY_ZERO = 1e-200

#: More zeros than this in one rectangle are too ill-conditioned as functions of their power sums.
_MAX_ZEROS = 5
#: A long rectangle is cut into parts that hold about this many zeros each.
_ZEROS_PER_PART = 4
#: Far fewer bisections than this reduce any rectangle to the size of rounding error.
_MAX_BISECTIONS = 400
#: The zeros in a rectangle smaller than this fraction of |z| are returned as its centre.
_CLUSTER_RTOL = 2e-10
#: F is evaluated at this many points at once. More would not fit in the cache.
_BATCH = 8192
#: The curvature of log F on a segment dz of a contour is dz times the change of F' / F. A segment
#: is accepted if its curvature is below the first limit, and if the trapezoidal rule gives the
#: change of log F to within the second. These tests fail if a zero is closer than about |dz|, so no
#: multiple of 2 pi i can be lost.
_MAX_CURVATURE, _MAX_MISMATCH = 0.7, 0.2
#: A segment shorter than this fraction of |z| cannot be halved.
_MIN_SEGMENT = 1e-15
#: The limits for one set of contours: evaluations (about a minute), and segments (about 1 GB).
_MAX_EVALUATIONS, _MAX_SEGMENTS = 30_000_000, 3_000_000
#: The Aberth iteration aims at `MACHINE_RTOL`, but a relative step below this is accepted. Near a
#: double zero it gains only a factor of 3 in each iteration, hence the large limit.
_ABERTH_RTOL, _MAX_ABERTH_ITERATIONS = 1e-10, 45
#: The iteration cannot separate equal starting points, so they are moved apart by this fraction of
#: the radius.
_PERTURBATION = 1e-6
_NEWTON_RTOL, _MAX_NEWTON_ITERATIONS = 1e-8, 12


class Evaluation(NamedTuple):
    """The function F at some points z."""

    log: Array  #: log F, on any branch
    log_derivative: Array  #: F' / F
    max_step: Array  #: the longest step from z that cannot skip an oscillation of F


Function = Callable[[Array], Evaluation]


class Rectangles(NamedTuple):
    """Rectangles in the complex plane, given by their lower left and upper right corners."""

    low: Array
    high: Array

    @property
    def centre(self) -> Array:
        """The centre of each rectangle."""
        centre: Array = (self.low + self.high) / 2
        return centre

    @property
    def radius(self) -> Array:
        """Half of the diagonal of each rectangle."""
        radius: Array = np.abs(self.high - self.low) / 2
        return radius

    def select(self, index: Array) -> "Rectangles":
        """Return some of the rectangles."""
        return Rectangles(self.low[index], self.high[index])

    def divided(self, parts: Array | int = 2) -> "Rectangles":
        """Cut each rectangle across its longer side, into two parts or up to `parts` squat ones."""
        size = self.high - self.low
        longer = np.where(size.real > size.imag, size.real, 1j * size.imag)
        parts = np.minimum(parts, np.abs(longer) / np.abs(size - longer)).clip(min=2).astype(int)
        owner = np.arange(len(parts)).repeat(parts)
        i = np.arange(len(owner)) - (np.cumsum(parts) - parts)[owner]
        start, end = (np.add([i, i + 1], 2 * OFFSET) / parts[owner]).clip(max=1)
        return Rectangles(
            low=self.low[owner] + np.where(i, start, 0) * longer[owner],
            high=self.high[owner] - (1 - end) * longer[owner],
        )

    def contain(self, z: Array) -> Array:
        """Return whether each rectangle contains all the points in its row of z."""
        low, high = self.low[:, None], self.high[:, None]
        in_real = (low.real <= z.real) & (z.real < high.real)
        in_imag = (low.imag <= z.imag) & (z.imag < high.imag)
        return np.array((in_real & in_imag).all(axis=1))


def max_step(attenuation: Array, d_p: Array) -> Array:
    """Return the longest step in z that resolves the factor exp(-2 p) of one layer in F.

    Here p is a phase: the complex wavenumber times the width. Then `attenuation` is Re p, and `d_p`
    is |dp/dz|. A step changes p by at most 1, or by more if Re p stays so large that the factor is
    negligible.
    """
    step: Array = np.maximum(1, attenuation - OPAQUE_NEPERS) / (d_p + TINY)
    return step


def zeros(function: Function, rectangles: Rectangles, cluster_rtol: float = _CLUSTER_RTOL) -> Array:
    """Return the zeros of a function in some rectangles, with their multiplicities.

    Zeros that the iteration cannot separate are located only to `cluster_rtol`.
    """
    found = [np.empty(0, dtype=complex)]
    expected = None
    for _ in range(_MAX_BISECTIONS):
        if not len(rectangles.low):
            return np.concatenate(found)
        centre, radius = rectangles.centre, rectangles.radius
        sums = _power_sums(function, rectangles)
        counts = np.rint(sums[0].real).astype(int)
        if counts.min() < 0 or (expected is not None and counts.sum() != expected):
            break
        unsolved = counts > 0
        for count in np.unique(counts[unsolved & (counts <= _MAX_ZEROS)]):
            i = np.flatnonzero(counts == count)
            w = _roots_from_power_sums(sums[1 : count + 1, i])
            w += _PERTURBATION * np.exp(1j * np.arange(count))
            guesses = centre[i, None] + radius[i, None] * w
            z, converged = _aberth(function, guesses, rectangles.select(i))
            found.append(z[converged].ravel())
            unsolved[i[converged]] = False
        clusters = unsolved & (radius < cluster_rtol * np.abs(centre))
        found.append(np.repeat(centre[clusters], counts[clusters]))
        unsolved &= ~clusters
        expected = counts[unsolved].sum()
        rectangles = rectangles.select(unsolved).divided(
            np.ceil(counts[unsolved] / _ZEROS_PER_PART)
        )
    raise NotCovered(
        f"the eigenvalues near {rectangles.low[0]:.4g} are too ill-conditioned for double "
        "precision; change the problem slightly"
    )


def _evaluate(function: Function, z: Array) -> Array:
    """Return an array whose four rows are z and the fields of its `Evaluation`."""
    return np.hstack([np.array([z[i], *function(z[i])]) for i in batches(len(z), _BATCH)])


def _power_sums(function: Function, rectangles: Rectangles) -> Array:
    """Return the power sums [p, rectangle], by adaptive bisection of the segments from a to b."""
    low, high = rectangles
    corners = np.array([low, high.real + 1j * low.imag, high, low.real + 1j * high.imag])
    a = _evaluate(function, corners.ravel())
    b = np.roll(a, -len(low), axis=1)
    owner = np.tile(np.arange(len(low)), 4)  # the rectangle of each segment
    integrals = np.zeros((_MAX_ZEROS + 1, len(low)), dtype=complex)
    evaluations = 0
    while True:
        (z_a, log_a, derivative_a, step_a), (z_b, log_b, derivative_b, step_b) = a, b
        dz = z_b - z_a
        predicted = (derivative_a + derivative_b) / 2 * dz
        change = log_b - log_a
        change -= 2j * np.pi * np.rint((change - predicted).imag / (2 * np.pi))
        curvature = (derivative_b - derivative_a) * dz
        done = np.abs(dz) <= np.minimum(step_a.real, step_b.real)
        done &= (np.abs(curvature) < _MAX_CURVATURE) & (np.abs(change - predicted) < _MAX_MISMATCH)

        i = owner[done]
        w = ((z_a + z_b)[done] / 2 - rectangles.centre[i]) / rectangles.radius[i]
        dw = dz[done] / rectangles.radius[i]
        np.add.at(integrals.T, i, _segment_integrals(w, dw, change[done], curvature[done]).T)
        if done.all():
            return integrals / (2j * np.pi)

        a, b, owner = a[:, ~done], b[:, ~done], owner[~done]
        z_a, z_b = z_a[~done], z_b[~done]
        evaluations += len(owner)
        is_too_short = (np.abs(z_b - z_a) < _MIN_SEGMENT * np.abs(z_a)).any()
        if evaluations > _MAX_EVALUATIONS or len(owner) > _MAX_SEGMENTS or is_too_short:
            raise NotCovered(
                f"the eigenvalues near {np.median(z_a):.4g} are too dense or too sensitive to "
                "count; the layers' scales are too far apart"
            )
        middle = _evaluate(function, (z_a + z_b) / 2)
        a, b, owner = np.hstack([a, middle]), np.hstack([middle, b]), np.tile(owner, 2)


def _segment_integrals(w: Array, dw: Array, change: Array, curvature: Array) -> Array:
    """Return the integrals [p, segment] of w^p d(log F), over the segments dw with the midpoints w.

    Along a segment, log F changes by `change`, and F' / F by curvature / dz. If F' / F is linear
    there, the integral is, up to terms in dw^3,

        w^p change + p w^(p-1) curvature dw / 12 + p (p - 1) w^(p-2) change dw^2 / 24.
    """
    p = np.arange(_MAX_ZEROS + 1)[:, None]
    corrections = p * curvature * (dw / w) / 12 + p * (p - 1) * change * (dw / w) ** 2 / 24
    integrals: Array = w**p * (change + corrections)
    return integrals


def _roots_from_power_sums(sums: Array) -> Array:
    """Return roots [rectangle, root] from their sums [p - 1, rectangle], by Newton's identities."""
    count, rectangles = sums.shape
    coefficients = np.ones((count + 1, rectangles), dtype=complex)
    for p in range(1, count + 1):
        coefficients[p] = -(coefficients[p - 1 :: -1] * sums[:p]).sum(axis=0) / p
    companion = np.tile(np.eye(count, k=-1, dtype=complex), (rectangles, 1, 1))
    companion[:, 0] = -coefficients[1:].T
    return np.linalg.eigvals(companion)


def _log_derivative(function: Function, z: Array) -> Array:
    """Return F' / F at the points of an array of any shape."""
    _, _, values, _ = _evaluate(function, z.ravel())
    return np.reshape(values, z.shape)


def _aberth(function: Function, z: Array, rectangles: Rectangles) -> tuple[Array, Array]:
    """Refine each row of z, and return whether it has converged inside its rectangle."""
    error, active = np.full(len(z), np.inf), np.arange(len(z))
    margin = (rectangles.high - rectangles.low) / 2  # A row that leaves this margin is abandoned.
    enlarged = Rectangles(rectangles.low - margin, rectangles.high + margin)
    for _ in range(_MAX_ABERTH_ITERATIONS):
        now = z[active]
        with np.errstate(all="ignore"):
            gaps = now[:, :, None] - now[:, None, :]
            repulsion = np.where(gaps == 0, 0, 1 / gaps).sum(axis=2)
            step = 1 / (_log_derivative(function, now) - repulsion)
            z[active] = now - step
            error[active] = np.abs(step / now).max(axis=1)
        active = active[enlarged.select(active).contain(z[active]) & (error[active] > MACHINE_RTOL)]
        if not len(active):
            break
    return z, (error < _ABERTH_RTOL) & rectangles.contain(z)


def newton(function: Function, z: Array) -> Array:
    """Return the zeros that Newton's method finds from the points z, or nan where it fails."""
    z, step, active = z.copy(), np.zeros_like(z), np.arange(len(z))
    for _ in range(_MAX_NEWTON_ITERATIONS):
        step[active] = 1 / _log_derivative(function, z[active])
        z[active] -= step[active]
        active = active[np.abs(step[active]) > MACHINE_RTOL * np.abs(z[active])]
        if not len(active):
            break
    return np.where(np.abs(step) <= _NEWTON_RTOL * np.abs(z), z, np.nan)
