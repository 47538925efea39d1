"""Composite Gauss rules that resolve a given wavenumber and are graded toward a singularity."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ..._support.types import Array

ORDER = 16
_RATIO = 7.0  # between graded panels; the rule is then good to about 1e-11
_NODES, _WEIGHTS = legendre.leggauss(ORDER)
#: Values at the nodes -> Legendre coefficients of the integral from -1.
_INTEGRAL = legendre.legint(np.linalg.inv(legendre.legvander(_NODES, ORDER - 1)), lbnd=-1)


@dataclass(frozen=True, eq=False)
class Panels:
    """Gauss nodes `x` and `weights` on the panels between `edges`."""

    edges: Array
    x: Array
    weights: Array

    @classmethod
    def graded(cls, length: float, wavenumber: float, smallest: float) -> "Panels":
        """A rule on (0, length) whose panels shrink to `smallest * length` at 0."""
        even = np.linspace(0, length, 3 + int(wavenumber * length / 12))[1:]
        levels = np.arange(int(np.log(even[0] / length / smallest) / np.log(_RATIO)) + 1, 0, -1)
        edges = np.concatenate([[0], even[0] / _RATIO**levels, even])
        half = np.diff(edges)[:, None] / 2
        return cls(
            edges, (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()
        )

    def up_to(self, values: Array, limits: Array) -> Array:
        """The integral of each row of values from 0 to its own limit."""
        panel = np.searchsorted(self.edges[1:-1], limits, side="right")
        rows = np.arange(len(limits))
        values = values.reshape(len(limits), -1, ORDER)
        whole = (values * self.weights.reshape(-1, ORDER)).sum(axis=2)
        half = np.diff(self.edges)[panel] / 2
        partial = legendre.legvander((limits - self.edges[panel]) / half - 1, ORDER) @ _INTEGRAL
        before = (np.cumsum(whole, axis=1) - whole)[rows, panel]
        return before + half * (partial * values[rows, panel]).sum(axis=1)


def decays(s: Array, x: Array, least: float = -40) -> Array:
    """The table exp(-s_i x_j), with entries below exp(least) set to zero.

    On geometric grids most entries are 0 or nearly 1, and need no exponential.
    """
    exponent = np.multiply.outer(x, -s)
    alive = exponent.real > least
    needed = alive & (np.multiply.outer(np.abs(x), np.abs(s)) > 1e-8)
    values = np.exp(exponent[needed])
    table = exponent.astype(complex, copy=False)
    table += 1
    table *= alive
    table[needed] = values
    return table.T


def real_product(a: Array, b: Array) -> Array:
    """2 Re(a @ b): each term plus its conjugate, at half the cost of the complex product."""
    left, right = np.ascontiguousarray(2 * a.conj()), np.ascontiguousarray(b.T)
    return left.view(float) @ right.view(float).T
