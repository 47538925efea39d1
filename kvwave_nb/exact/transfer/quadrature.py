"""What the parts of a modal sum share: graded Gauss rules, and tables of exponentials."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.polynomial import legendre

from ..._support.types import Array

ORDER = 16
_RADIANS = 12  # of a wave in one panel: its square is then integrated to about 1e-11
_RATIO = 7.0  # between graded panels, which are as good
_NODES, _WEIGHTS = legendre.leggauss(ORDER)
#: Values at the nodes -> Legendre coefficients of the integral from -1.
_INTEGRAL = legendre.legint(np.linalg.inv(legendre.legvander(_NODES, ORDER - 1)), lbnd=-1)

#: Exponents under which a factor is dropped. In space, such a wave is below the rounding of its own
#: start. In time all may be that small together, so one is kept until it would underflow.
FAINT_IN_SPACE, FAINT_IN_TIME = -40.0, -700.0
_LINEAR = 1e-8  # For a smaller x, exp(x) is 1 + x to rounding.


class Quantity(Enum):
    """Of the motion."""

    DISPLACEMENT = auto()
    VELOCITY = auto()
    STRAIN = auto()


@dataclass(frozen=True, eq=False)
class Panels:
    """Gauss nodes `x` and `weights` on the panels between `edges`."""

    edges: Array
    x: Array
    weights: Array

    @classmethod
    def graded(cls, length: float, wavenumber: float, smallest: float) -> "Panels":
        """A rule on (0, length) that resolves a wave, and shrinks to `smallest * length` at 0."""
        even = np.linspace(0, length, 3 + int(wavenumber * length / _RADIANS))[1:]
        levels = 1 + int(np.log(even[0] / (smallest * length)) / np.log(_RATIO))
        edges = np.concatenate([[0], even[0] / _RATIO ** np.arange(levels, 0, -1), even])
        half = np.diff(edges)[:, None] / 2
        x = edges[:-1, None] + half * (1 + _NODES)
        return cls(edges, x.ravel(), (half * _WEIGHTS).ravel())

    def up_to(self, values: Array, limits: Array) -> Array:
        """The integral of each row of values from 0 to its own limit."""
        rows = np.arange(len(limits))
        panel = np.searchsorted(self.edges[1:-1], limits, side="right")
        values = values.reshape(len(limits), -1, ORDER)
        whole = (values * self.weights.reshape(-1, ORDER)).sum(axis=2)
        before = (np.cumsum(whole, axis=1) - whole)[rows, panel]
        half = np.diff(self.edges)[panel] / 2
        weights = legendre.legvander((limits - self.edges[panel]) / half - 1, ORDER) @ _INTEGRAL
        integrals: Array = before + half * (weights * values[rows, panel]).sum(axis=1)
        return integrals


def decays(s: Array, x: Array, faint: float = FAINT_IN_SPACE) -> Array:
    """The table exp(-s_i x_j), with the entries under exp(faint) set to zero.

    On geometric grids most entries are 0 or nearly 1, and need no exponential.
    """
    exponent = np.multiply.outer(x, -s)
    alive = exponent.real > faint
    needed = alive & (np.multiply.outer(np.abs(x), np.abs(s)) > _LINEAR)
    values = np.exp(exponent[needed])
    table: Array = exponent.astype(complex, copy=False)
    table += 1
    table *= alive
    table[needed] = values
    return table.T


def in_time(z: Array, t: Array, faint: float = FAINT_IN_TIME) -> Array:
    """The table exp(z t) [time, z]."""
    return decays(-z, t, faint).T


def real_product(a: Array, b: Array) -> Array:
    """2 Re(a @ b): each term plus its conjugate, at half the cost of the complex product."""
    left, right = np.ascontiguousarray(2 * a.conj()), np.ascontiguousarray(b.T)
    product: Array = left.view(float) @ right.view(float).T
    return product
