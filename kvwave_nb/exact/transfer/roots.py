"""All zeros of an analytic function in a set of rectangles.

The argument principle counts the zeros in each box, and its moments say roughly where they are.
Aberth's iteration then polishes them together, so that close ones stay distinct. A box is accepted
only when that many zeros have converged inside it; otherwise it is cut in two.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._support.types import Array
from ..rod import NotCovered

#: z -> (log F, F'/F, the longest step from z that cannot skip an oscillation of F)
Function = Callable[[Array], tuple[Array, Array, Array]]

_MOST = 5  # zeros polished together
_BUDGET = 30_000_000  # evaluations on one family of contours
_CHUNK = 8192  # points evaluated at once, to stay in the processor's cache


def zeros(function: Function, low: Array, high: Array) -> Array:
    """The zeros, with multiplicity, in the boxes with lower left and upper right corners given."""
    found = [np.empty(0, dtype=complex)]
    expected = None
    for level in range(400):
        if not len(low):
            break
        centre, radius = (low + high) / 2, np.abs(high - low) / 2
        moments = _moments(function, low, high, centre, radius)
        counts = np.rint(moments[0].real).astype(int)
        if counts.min() < 0 or (expected is not None and expected != counts.sum()):
            break
        open_ = counts > 0
        for count in np.unique(counts[open_ & (counts <= _MOST)]):
            i = np.flatnonzero(counts == count)
            seeds = centre[i, None] + radius[i, None] * _from_moments(moments[1 : count + 1, i])
            z, good = _polish(function, seeds, low[i, None], high[i, None])
            found.append(z[good].ravel())
            open_[i[good]] = False
        tiny = open_ & (radius < 2e-10 * np.abs(centre))  # a cluster, located well enough
        found.append(np.repeat(centre[tiny], counts[tiny]))
        open_ &= ~tiny
        expected = counts[open_].sum()
        low, high = _bisect(low[open_], high[open_], 0.5 + 0.03 * np.sin(level + 1))
    if len(low):
        raise NotCovered(
            f"rounding hides the eigenvalues near {low[0]:.4g}; change the problem slightly"
        )
    return np.concatenate(found)


def _bisect(low: Array, high: Array, ratio: float) -> tuple[Array, Array]:
    size = high - low
    side = np.where(size.real > size.imag, size.real, 1j * size.imag)
    return np.concatenate([low, low + ratio * side]), np.concatenate(
        [high - (1 - ratio) * side, high]
    )


def _sample(function: Function, z: Array) -> Array:
    """Rows z, log F, F'/F and the safe step."""
    parts = (z[i : i + _CHUNK] for i in range(0, len(z), _CHUNK))
    return np.hstack([np.array([part, *function(part)]) for part in parts])


def _moments(function: Function, low: Array, high: Array, centre: Array, radius: Array) -> Array:
    """Row p is the sum of ((z - centre) / radius)^p over the zeros in each box."""
    corners = np.array([low, high.real + 1j * low.imag, high, low.real + 1j * high.imag])
    a = _sample(function, corners.ravel())
    b = np.roll(a, -len(low), axis=1)
    box = np.tile(np.arange(len(low)), 4)
    moments = np.zeros((_MOST + 1, len(low)), dtype=complex)
    spent = 0
    while True:
        dz, change, bend = b[0] - a[0], b[1] - a[1], (b[2] - a[2]) * (b[0] - a[0])
        predicted = (a[2] + b[2]) / 2 * dz
        change -= 2j * np.pi * np.rint((change - predicted).imag / (2 * np.pi))
        steps = np.abs(dz) / np.minimum(a[3].real, b[3].real)
        done = (steps <= 1) & (np.abs(bend) < 0.7) & (np.abs(change - predicted) < 0.2)

        i = box[done]
        z = ((a[0] + b[0])[done] / 2 - centre[i]) / radius[i]
        term, correction = change[done], (bend * dz)[done] / (12 * radius[i])
        for p in range(_MOST + 1):
            value = term + p * correction
            moments[p] += np.bincount(i, value.imag, len(low)) - 1j * np.bincount(
                i, value.real, len(low)
            )
            term, correction = term * z, correction * z if p else correction

        if done.all():
            return moments / (2 * np.pi)
        a, b, box, dz = a[:, ~done], b[:, ~done], box[~done], dz[~done]
        spent += len(box)
        if spent > _BUDGET or len(box) > _BUDGET / 10 or (np.abs(dz) < 1e-15 * np.abs(a[0])).any():
            raise NotCovered(
                f"the eigenvalues near {np.median(a[0]):.4g} are too dense or too sensitive to "
                "count; the layers' scales are too far apart"
            )
        middle = _sample(function, (a[0] + b[0]) / 2)
        a, b, box = np.hstack([a, middle]), np.hstack([middle, b]), np.tile(box, 2)


def _from_moments(sums: Array) -> Array:
    """The numbers whose power sums are the rows given, by Newton's identities."""
    count, boxes = sums.shape
    coefficients: list[Any] = [np.ones(boxes)]
    for p in range(1, count + 1):
        coefficients.append(-sum(coefficients[p - q] * sums[q - 1] for q in range(1, p + 1)) / p)
    companion = np.tile(np.eye(count, k=-1, dtype=complex), (boxes, 1, 1))
    companion[:, 0] = -np.transpose(coefficients[1:])
    return np.linalg.eigvals(companion) + 1e-6 * np.exp(1j * np.arange(count))


def _polish(function: Function, z: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Aberth's iteration on each row of seeds, and whether the row converged inside its box."""

    def within(z: Array, a: Array, b: Array) -> Any:
        return (
            (a.real <= z.real) & (z.real < b.real) & (a.imag <= z.imag) & (z.imag < b.imag)
        ).all(1)

    error, active = np.full(len(z), np.inf), np.arange(len(z))
    margin = (high - low) / 2
    for _ in range(45):
        now = z[active]
        with np.errstate(all="ignore"):
            slope = _sample(function, now.ravel())[2].reshape(now.shape)
            gaps = now[:, :, None] - now[:, None, :]
            step = 1 / (slope - np.where(gaps == 0, 0, 1 / gaps).sum(axis=2))
            z[active] = now - step
            error[active] = (np.maximum(np.abs(step), np.abs(1 / slope)) / np.abs(now)).max(axis=1)
        near = within(z[active], (low - margin)[active], (high + margin)[active])
        if not len(active := active[near & (error[active] > 1e-14)]):
            break
    return z, (error < 1e-10) & within(z, low, high)


def follow(function: Function, z: Array) -> Array:
    """The zeros of a function, from those of a similar one, sorted by Im; nan for any that is lost.

    As in Aberth's iteration, neighbours repel each other, so that close pairs stay apart.
    """
    z, active = z + 1e-13 * np.abs(z) * np.exp(1j * np.arange(len(z))), np.arange(len(z))
    step = np.zeros(len(z), dtype=complex)
    for _ in range(12):
        if not len(active):
            break
        others = active[:, None] + np.array([-3, -2, -1, 1, 2, 3])
        with np.errstate(all="ignore"):
            pull = np.nan_to_num(1 / (z[active, None] - z[others % len(z)]))
            pull = np.where((others >= 0) & (others < len(z)), pull, 0).sum(axis=1)
            step[active] = 1 / (_sample(function, z[active])[2] - pull)
        z[active] -= step[active]
        # The next step would be far smaller, unless this zero is one of a close pair.
        size = np.abs(step[active])
        active = active[
            size * np.minimum(1, 100 * size * np.abs(pull) + 1e-3) > 1e-14 * np.abs(z[active])
        ]
    return np.where(np.abs(step) <= 1e-8 * np.abs(z), z, np.nan)
