"""Graded Gauss rules and tables of exponentials for evaluating the parts of a modal sum."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._support.types import Array
from ...model.piecewise import interval_of, quadrature
from ..numerics import OPAQUE_NEPERS

#: exp(z t) is dropped below this exponent, where it is about to underflow. All terms of a sum may
#: be this small together, so no larger threshold is safe.
UNDERFLOW_EXPONENT = -700.0
#: A panel holds this phase of a wave. The square of the wave is then integrated to about 1e-11.
_PANEL_RADIANS = 12
#: The ratio of the widths of adjacent graded panels, which gives the same accuracy.
_GRADING_RATIO = 7.0

(_NODES,), _ = quadrature(np.array([-1.0, 1.0]), [])
#: This matrix takes values at the nodes to the Legendre coefficients of their integral from -1.
_TO_INTEGRAL = legendre.legint(np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1)), lbnd=-1)


class Quantity(Enum):
    """A field of the solution."""

    DISPLACEMENT = auto()
    VELOCITY = auto()
    STRAIN = auto()


class GradedRule:
    """A composite Gauss rule on (0, length) for a wave, graded toward 0 down to smallest * length.

    Its panels lie between `edges`, and all but the first `graded_panels` are equal. The nodes `x`
    and the `weights` are flat arrays.
    """

    def __init__(self, length: float, wavenumber: float, smallest: float) -> None:
        uniform = np.linspace(0, length, 3 + int(wavenumber * length / _PANEL_RADIANS))[1:]
        levels = 1 + int(np.log(uniform[0] / (smallest * length)) / np.log(_GRADING_RATIO))
        graded = uniform[0] / _GRADING_RATIO ** np.arange(levels, 0, -1)
        self.graded_panels = levels + 1
        self.edges = np.concatenate([[0], graded, uniform])
        self.x, self.weights = map(np.ravel, quadrature(self.edges, []))

    def integrate_up_to(self, values: Array, limits: Array) -> Array:
        """Integrate each row of nodal values from 0 to its own limit."""
        rows, panel, order = np.arange(len(limits)), interval_of(limits, self.edges), len(_NODES)
        values = values.reshape(len(limits), -1, order)
        by_panel = (values * self.weights.reshape(-1, order)).sum(axis=2)
        before = (np.cumsum(by_panel, axis=1) - by_panel)[rows, panel]
        half = np.diff(self.edges)[panel] / 2
        weights = legendre.legvander((limits - self.edges[panel]) / half - 1, order) @ _TO_INTEGRAL
        integrals: Array = before + half * (weights * values[rows, panel]).sum(axis=1)
        return integrals


def exp_space(s: Array, x: Array, cutoff: float = -2 * OPAQUE_NEPERS) -> Array:
    """Return the table exp(-s x) [s, x], in which entries below exp(cutoff) are set to zero."""
    exponent = np.multiply.outer(x, -s)
    table = np.zeros(exponent.shape, dtype=complex)
    np.exp(exponent, out=table, where=exponent.real > cutoff)
    return table.T


class Points(NamedTuple):
    """The non-negative points starts[i] + offsets[j], in the order of i and then of j."""

    offsets: Array
    starts: Array = np.zeros(1)

    @property
    def x(self) -> Array:
        """The points as a flat array."""
        return np.add.outer(self.starts, self.offsets).ravel()

    def waves(self, amplitudes: Array, s: Array) -> Array:
        """Return amplitudes * exp(-s x) [s, x]. A product costs far less than an exponential."""
        at_starts = amplitudes * exp_space(s, self.starts).T
        table: Array = at_starts[:, None] * exp_space(s, self.offsets).T
        return table.reshape(len(self.starts) * len(self.offsets), len(s)).T


def exp_time(z: Array, t: Array, cutoff: float = UNDERFLOW_EXPONENT) -> Array:
    """Return the table exp(z t) [t, z], in which entries below exp(cutoff) are set to zero."""
    return exp_space(-z, t, cutoff).T


def real_product(a: Array, b: Array) -> Array:
    """Return 2 Re(a @ b), at half the cost of the complex product."""
    left, right = np.ascontiguousarray(2 * a.conj()), np.ascontiguousarray(b.T)
    product: Array = left.view(float) @ right.view(float).T
    return product
