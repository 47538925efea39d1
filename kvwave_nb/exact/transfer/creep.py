"""The modes on and near the negative real axis, summed at once by a contour integral.

Infinitely many real eigenvalues accumulate at -k / eta, and their series converges slowly. Instead
the Laplace transform V(z) of u_t is integrated along a hyperbola around them,

    u_t = (1 / 2 pi i) * the integral of V exp(z t) dz,    z = centre + radius sin(i v - pi / 4),

by the trapezoidal rule in v. V is smooth in each layer. On the basis of `exact/basis.py`, with one
element for each, it solves (z M + D + K / z) V = M v0 - K u0 / z. The transform of u
is then (V + u0) / z.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._support.types import Array
from .. import basis
from ..material import Side
from ..rod import Rod
from .data import Data, padded
from .quadrature import Quantity, in_time, real_product

_ANGLE = np.pi / 4
#: The contour's centre and radius, against the least rate that a real eigenvalue can have. So it
#: passes just to the right of them all, and its terms decay nearly as fast as they do.
_CENTRE, _RADIUS = -0.9, 0.1
#: Of the travel time. A shorter relaxation would push the contour beyond what its series resolve.
_LEAST_RELAXATION = 1e-4
#: Of the shortest time scale: `earliest`. Each factor of ten costs the contour 15 more nodes.
_EARLIEST = 1e-8
#: The contour ends where radius exp(v) times that time reaches this. Then exp(z t) is under e^-40.
_REACH = 120
#: Of the sum of the terms' sizes: what rounding may leave where they cancel. It is mostly 1e-13 to
#: 1e-12. Below it, two contours may agree by chance.
_ROUNDING = 1e-11
_UNKNOWNS_AT_ONCE = 20_000  # More would leave the processor's cache.


class Resolution(NamedTuple):
    """Of a creep."""

    degree: int  #: in each layer, beyond that of the data
    step: float  #: in v


#: Successive sums take turns with these, to have no error in common. Either gives about 13 digits.
RESOLUTIONS = (Resolution(degree=96, step=0.16), Resolution(degree=128, step=0.15))


@dataclass(frozen=True, eq=False)
class Creep:
    """The transforms at the nodes z of the upper half of the contour."""

    rod: Rod
    centre: float
    radius: float
    step: float
    z: Array
    #: For each layer, [node, Legendre coefficient], times the weight of the node.
    series: dict[Quantity, list[Array]]

    def share(self, z: Array) -> Array:
        """The part of the mode at z that the rule leaves out: 0 well inside, 1 well outside.

        The trapezoidal rule's error at a pole is known exactly, so a pole may lie on the contour.
        """
        outside = np.arcsin((z - self.centre) / self.radius) + _ANGLE
        share: Array = 1 / (1 + np.exp(-2 * np.pi * outside / self.step))
        return share

    def fields(self, j: int, quantities: list[Quantity], x: Array, t: Array) -> Array:
        """[quantity, time, point], at the depths x into layer j."""
        now = in_time(self.z, t)
        series = np.array([real_product(now, self.series[quantity][j]) for quantity in quantities])
        values: Array = (
            series @ basis.polynomials(x, self.rod.slabs[j].width, series.shape[2] - 1).T
        )
        return values

    @cached_property
    def _energies(self) -> Array:
        """Of the term of each node, at the start."""
        energies = np.zeros(len(self.z))
        for j, slab in enumerate(self.rod.slabs):
            velocity, strain = self.series[Quantity.VELOCITY][j], self.series[Quantity.STRAIN][j]
            density = slab.rho * np.abs(velocity) ** 2 + slab.k * np.abs(strain) ** 2
            energies += slab.width * density @ basis.mean_squares(density.shape[1])
        return energies

    def noise(self, t: Array) -> Array:
        """The energy of the rounding errors, which outlast any motion that decays faster."""
        sizes = np.exp(np.outer(t, self.z.real)) @ np.sqrt(self._energies)
        energies: Array = (_ROUNDING * sizes) ** 2
        return energies


def earliest(rod: Rod) -> float:
    """The first time at which the contour is good. By then next to nothing has happened."""
    times = [rod.travel]
    for slab in rod.slabs:
        if slab.eta:
            times.append(slab.rho * slab.width**2 / slab.eta)
        if slab.gamma:
            times.append(slab.rho / slab.gamma)
    return _EARLIEST * min(times)


def find_creep(rod: Rod, data: Data, resolution: Resolution) -> Creep:
    """Solve for the transforms along the contour."""
    step = resolution.step
    slowest = min(rod.slowest_real, 1 / (_LEAST_RELAXATION * rod.travel))
    centre, radius = _CENTRE * slowest, _RADIUS * slowest
    v = np.arange(step / 2, np.log(_REACH / (earliest(rod) * radius)), step)
    z = centre + radius * np.sin(1j * v - _ANGLE)
    weights = step * radius * np.cos(1j * v - _ANGLE) / (2 * np.pi)

    sizes = [resolution.degree + data.degree(j) for j in range(len(rod.slabs))]
    transforms = _transforms(rod, data, sizes, z)
    series = {
        quantity: np.split(transform * weights[:, None], np.cumsum(sizes)[:-1], axis=1)
        for quantity, transform in transforms.items()
    }
    return Creep(rod, centre, radius, step, z, series)


def _transforms(rod: Rod, data: Data, sizes: list[int], z: Array) -> dict[Quantity, Array]:
    """[node, coefficient], with `sizes` Legendre coefficients for each layer in turn."""

    def in_all_layers(series: list[np.polynomial.Legendre]) -> Array:
        return np.concatenate([padded(part, n) for part, n in zip(series, sizes, strict=True)])

    def integral_with(name: str) -> sparse.dia_array:
        """Between two series, it integrates their product with a coefficient of the material."""
        parts = zip(rod.slabs, sizes, strict=True)
        norms = [getattr(slab, name) * slab.width * basis.mean_squares(n) for slab, n in parts]
        return sparse.diags_array(np.concatenate(norms))

    u0, v0 = in_all_layers(data.u), in_all_layers(data.v)
    strain0 = in_all_layers([u.deriv() for u in data.u])
    k, eta, rho, gamma = map(integral_with, ("k", "eta", "rho", "gamma"))

    values, slopes = _continuous_basis(rod, sizes)
    dashpots, free = np.zeros(values.shape[1]), np.ones(values.shape[1], dtype=bool)
    for side in Side:
        dashpots[side.last] = rod.dashpots[side]
        free[side.last] = not rod.is_fixed(side)
    values, slopes = values[:, free], slopes[:, free]
    M = values.T @ rho @ values
    D = slopes.T @ eta @ slopes + values.T @ gamma @ values + sparse.diags_array(dashpots[free])
    K = slopes.T @ k @ slopes
    loads = values.T @ (rho @ v0) - np.outer(1 / z, slopes.T @ (k @ strain0))

    V = _solve_at(z, M, D, K, loads)
    velocity = V @ values.T
    return {
        Quantity.DISPLACEMENT: (velocity + u0) / z[:, None],
        Quantity.VELOCITY: velocity,
        Quantity.STRAIN: (V @ slopes.T + strain0) / z[:, None],
    }


def _continuous_basis(rod: Rod, sizes: list[int]) -> tuple[sparse.csc_array, sparse.csc_array]:
    """The coefficients (rows) of the basis functions (columns), and of their slopes."""
    shapes = [basis.shapes(size - 1) for size in sizes]
    values = sparse.block_diag([shape.values for shape in shapes])
    slopes = sparse.block_diag(
        [shape.slopes * (2 / slab.width) for shape, slab in zip(shapes, rod.slabs, strict=True)]
    )
    # The right hat of each layer and the left hat of the next are one function.
    own = np.arange(sum(sizes))
    shared = own - np.repeat(np.arange(len(sizes)), sizes)
    glue = sparse.csc_array((np.ones(len(own)), (own, shared)))
    return sparse.csc_array(values @ glue), sparse.csc_array(slopes @ glue)


def _solve_at(
    z: Array, M: sparse.sparray, D: sparse.sparray, K: sparse.sparray, loads: Array
) -> Array:
    """(z M + D + K / z) V = load, for each z and row of the loads; several z in one matrix."""
    V = np.empty(loads.shape, dtype=complex)
    count = max(_UNKNOWNS_AT_ONCE // loads.shape[1], 1)
    for first in range(0, len(z), count):
        i = slice(first, first + count)
        terms = zip((M, D, K), (z[i], np.ones_like(z[i]), 1 / z[i]), strict=True)
        matrix = sum(sparse.kron(sparse.diags_array(f), A, format="csc") for A, f in terms)
        factors = splu(matrix, relax=1, panel_size=1)  # It has no dense blocks to look for.
        V[i] = factors.solve(loads[i].ravel()).reshape(V[i].shape)
    return V
