"""The modes on and near the negative real axis, summed at once by a contour integral.

Infinitely many real eigenvalues accumulate at -k / eta, and their series converges slowly. Instead
the Laplace transform of the solution is integrated along a hyperbola around them, by the
trapezoidal rule. The transform is smooth in each layer, and is found as a Legendre series.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._support.types import Array
from .data import Data, to_legendre
from .medium import Medium
from .quadrature import decays, real_product

_ANGLE = np.pi / 4


@dataclass(frozen=True, eq=False)
class Creep:
    """The contour centre + radius * sin(i v - pi / 4), sampled every `step` in v."""

    centre: float
    radius: float
    step: float
    z: Array
    #: Per layer: [displacement, velocity or strain; node; Legendre coefficient], with weights.
    series: list[Array]
    widths: list[float]

    def share(self, z: Array) -> Array:
        """The part of the mode at z that the rule leaves out: 0 well inside, 1 well outside.

        The trapezoidal rule's error at a pole is known exactly, so a pole may lie on the contour.
        """
        outside = np.arcsin((z - self.centre) / self.radius) + _ANGLE
        return 1 / (1 + np.exp(-2 * np.pi * outside / self.step))

    def fields(self, j: int, kinds: list[int], x: Array, t: Array) -> Array:
        """Displacement (0), velocity (1) or strain (2) in layer j: [kind, time, point]."""
        now, series = decays(-self.z, t, -700).T, self.series[j]
        basis = legendre.legvander(2 * x / self.widths[j] - 1, series.shape[2] - 1)
        return np.array([real_product(now, series[kind]) for kind in kinds]) @ basis.T


def earliest(medium: Medium) -> float:
    """The first time at which the contour is good. By then next to nothing has happened."""
    times = [medium.travel]
    for slab in medium.slabs:
        times += [slab.rho * slab.width**2 / slab.eta] if slab.eta else []
        times += [slab.rho / slab.gamma] if slab.gamma else []
    return 1e-8 * min(times)


def find_creep(medium: Medium, data: Data, degree: int, step: float) -> Creep:
    """Along the contour, solve (z M + D + K / z) V = M v0 - K u0 / z for the transform of u_t."""
    slabs = medium.slabs
    # No real eigenvalue lies to the right of -slowest, by the Rayleigh quotient.
    relaxation = max(slab.eta / slab.k for slab in slabs) + medium.drag * medium.compliance
    if medium.floating and medium.drag:  # the time in which a rigid motion stops
        relaxation += 2 * medium.mass / medium.drag
    slowest = 1 / max(relaxation, 1e-4 * medium.travel)
    centre, radius = -0.9 * slowest, 0.1 * slowest
    v = np.arange(step / 2, np.log(120 / (earliest(medium) * radius)), step)
    z = centre + radius * np.sin(1j * v - _ANGLE)
    weights = step * radius * np.cos(1j * v - _ANGLE) / (2 * np.pi)

    sizes = [degree + data.degree(j) for j in range(len(slabs))]
    value, slope = _basis([slab.width for slab in slabs], sizes)
    free = np.ones(value.shape[1], dtype=bool)
    free[[0, -1]] = medium.left != "fixed", medium.right != "fixed"
    value, slope = value[:, free], slope[:, free]

    def gram(name: str) -> sparse.dia_array:
        """Integration of a coefficient times a product of Legendre series."""
        norms = [
            getattr(s, name) * s.width / (2 * np.arange(n) + 1)
            for s, n in zip(slabs, sizes, strict=True)
        ]
        return sparse.diags_array(np.concatenate(norms))

    u0, du0, v0 = (
        np.concatenate([to_legendre(p, n) for p, n in zip(parts, sizes, strict=True)])
        for parts in (data.u, [u.deriv() for u in data.u], data.v)
    )
    ends = np.zeros(len(free))
    ends[[0, -1]] = medium.dashpots
    M, K = value.T @ gram("rho") @ value, slope.T @ gram("k") @ slope
    D = (
        slope.T @ gram("eta") @ slope
        + value.T @ gram("gamma") @ value
        + sparse.diags_array(ends[free])
    )
    momentum, force = value.T @ (gram("rho") @ v0), slope.T @ (gram("k") @ du0)
    order = reverse_cuthill_mckee(sparse.csr_matrix(abs(M) + abs(K)))  # Then they are banded.
    M, D, K = (matrix.tocsr()[order][:, order] for matrix in (M, D, K))
    reach = int(np.abs(np.subtract(*M.nonzero())).max())
    M, D, K = (
        np.array(
            [np.pad(A.diagonal(i), (max(i, 0), max(-i, 0))) for i in range(reach, -reach - 1, -1)]
        )
        for A in (M, D, K)
    )
    V = np.empty((len(z), len(order)), dtype=complex)
    for row, zi in zip(V, z, strict=True):
        bands, load = zi * M + D + K / zi, (momentum - force / zi)[order]
        row[order] = linalg.solve_banded((reach, reach), bands, load, check_finite=False)
    velocity = V @ value.T
    fields = np.array([(velocity + u0) / z[:, None], velocity, (V @ slope.T + du0) / z[:, None]])
    series = np.split(fields * weights[:, None], np.cumsum(sizes)[:-1], axis=2)
    return Creep(centre, radius, step, z, series, [slab.width for slab in slabs])


def _basis(widths: list[float], sizes: list[int]) -> tuple[sparse.csc_array, sparse.csc_array]:
    """The Legendre coefficients of a continuous basis, and of its derivatives.

    Each layer has a hat at each side, shared with its neighbour, and integrals of P_1, P_2, ...
    """
    value, slope = np.zeros((2, sum(sizes), sum(sizes) - len(sizes) + 1))
    row = column = 0
    for width, size in zip(widths, sizes, strict=True):
        hats, n = [column, column + size - 1], np.arange(1, size - 1)
        value[row, hats], value[row + 1, hats] = 0.5, [-0.5, 0.5]
        slope[row, hats] = -1 / width, 1 / width
        value[row + n + 1, column + n] = 1 / (2 * n + 1)
        value[row + n - 1, column + n] = -1 / (2 * n + 1)
        slope[row + n, column + n] = 2 / width
        row, column = row + size, column + size - 1
    return sparse.csc_array(value), sparse.csc_array(slope)
