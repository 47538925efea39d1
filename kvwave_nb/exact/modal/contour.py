"""The sum of the modes on and near the negative real axis, by inversion of the Laplace transform.

Infinitely many real eigenvalues accumulate at -k / eta, and their series converges slowly. Instead,
the Laplace transform V(z) of u_t is integrated along a hyperbola that encloses them:

    u_t = (1 / (2 pi i)) * the integral of V exp(z t) dz,    z = centre + radius sin(i v - pi / 4).

The trapezoidal rule in v converges geometrically (compare J. A. C. Weideman and L. N. Trefethen,
Math. Comp. 76 (2007), 1341-1356). Unlike a Bromwich contour, this one leaves out the oscillating
modes, which `modes.py` sums one by one.

V is smooth in each layer. It is computed with one finite element of high degree per layer, from

    (z M + D + K / z) V = M v0 - K u0 / z,

where M, D and K are the mass, damping and stiffness matrices. The transform of u is (V + u0) / z.
"""

from dataclasses import astuple
from functools import cached_property

import numpy as np
from numpy.polynomial import Legendre
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._support.types import Array
from ..basis import Basis, mean_squares
from ..numerics import batches
from ..rod import Rod
from .evaluation import UNDERFLOW_EXPONENT, Quantity, exp_time, real_product
from .initial_series import InitialSeries, padded

#: Each pair holds the degree that the elements have in excess of the initial conditions, and the
#: step in v. Either pair gives about 13 digits. Successive refinement levels alternate between the
#: pairs, so that their errors differ.
RESOLUTIONS = ((96, 0.16), (128, 0.15))
_ANGLE = np.pi / 4
#: The centre and the radius, as multiples of `Rod.min_real_damping`, which is a lower bound on -z
#: for real eigenvalues. The contour thus passes just to the right of them, and its terms decay
#: nearly as fast as their modes do.
_CENTRE, _RADIUS = -0.9, 0.1
#: That damping is limited to this multiple of 1 / travel_time, or the elements would not resolve V.
_MAX_DAMPING = 1e4
#: `earliest_time` as a fraction of the shortest time scale. Each factor of ten adds 15 nodes.
_EARLIEST_FRACTION = 1e-8
#: The contour ends where radius exp(v) earliest_time reaches this, so that exp(z t) < exp(-40).
_TRUNCATION = 120
#: The rounding error of the integral, relative to the sum of the norms of its terms. It is usually
#: 1e-13 to 1e-12.
_NOISE_RTOL = 1e-11
#: This many unknowns are solved for at once. More would not fit in the cache.
_BATCH = 20_000


def earliest_time(rod: Rod) -> float:
    """Return the first time at which the truncated contour is accurate."""
    time_scales = [rod.travel_time]
    for layer in rod.layers:
        if layer.eta:
            time_scales.append(layer.rho * layer.width**2 / layer.eta)
        if layer.gamma:
            time_scales.append(layer.rho / layer.gamma)
    return _EARLIEST_FRACTION * min(time_scales)


class ContourIntegral:
    """The transforms at the nodes z of the upper half of the contour."""

    def __init__(self, rod: Rod, series: InitialSeries, extra_degree: int, step: float) -> None:
        self.rod, self.series, self.step = rod, series, step
        damping = min(rod.min_real_damping, _MAX_DAMPING / rod.travel_time)
        self.centre, self.radius = _CENTRE * damping, _RADIUS * damping
        v = np.arange(step / 2, np.log(_TRUNCATION / (earliest_time(rod) * self.radius)), step)
        self.z = self.centre + self.radius * np.sin(1j * v - _ANGLE)
        weights = step * self.radius * np.cos(1j * v - _ANGLE) / (2 * np.pi)

        # The element of layer j has sizes[j] Legendre coefficients.
        sizes = np.array([extra_degree + series.degree(j) for j in range(len(rod.layers))])
        #: For each quantity and layer, the weighted transform as [node, Legendre coefficient].
        self.terms = {
            quantity: np.split(transform * weights[:, None], np.cumsum(sizes)[:-1], axis=1)
            for quantity, transform in _transforms(rod, series, sizes, self.z).items()
        }

    def excluded_fraction(self, z: Array) -> Array:
        """Return the fraction of the mode at z that the rule omits: 0 far inside, 1 far outside.

        This is the exact error of the trapezoidal rule at a simple pole, so an eigenvalue may lie
        arbitrarily close to the contour.
        """
        iv = np.arcsin((z - self.centre) / self.radius) + _ANGLE  # z lies at this complex i v.
        fraction: Array = 1 / (1 + np.exp(-2 * np.pi * iv / self.step))
        return fraction

    def coefficients(self, j: int, quantities: list[Quantity], t: Array) -> Array:
        """Return the Legendre coefficients [quantity, time, degree] of some fields in layer j."""
        kept = self.z.real * t.min() > UNDERFLOW_EXPONENT
        factors = exp_time(self.z[kept], t)
        return np.array([real_product(factors, self.terms[name][j][kept]) for name in quantities])

    @cached_property
    def _term_norms(self) -> Array:
        """The square root of twice the energy of the term of each node, at t = 0."""
        energies = np.zeros(len(self.z))
        for j, layer in enumerate(self.rod.layers):
            velocity, strain = self.terms[Quantity.VELOCITY][j], self.terms[Quantity.STRAIN][j]
            density = layer.energy_density(velocity, strain)
            energies += layer.width * density @ mean_squares(density.shape[1])
        return np.sqrt(2 * energies)

    def noise_energy(self, t: Array) -> Array:
        """Return the energy of the rounding error, which can exceed the solution at late times."""
        return (_NOISE_RTOL * np.exp(np.outer(t, self.z.real)) @ self._term_norms) ** 2


def _transforms(rod: Rod, series: InitialSeries, sizes: Array, z: Array) -> dict[Quantity, Array]:
    """Return the transforms [node, coefficient], with sizes[j] Legendre coefficients in layer j."""

    def concatenate(parts: list[Legendre]) -> Array:
        return np.concatenate([padded(part, n) for part, n in zip(parts, sizes, strict=True)])

    u0, v0 = concatenate(series.u), concatenate(series.v)
    strain0 = concatenate([u.deriv() for u in series.u])
    *coefficients, widths = np.array([astuple(layer) for layer in rod.layers]).T
    squares = np.concatenate([w * mean_squares(n) for w, n in zip(widths, sizes, strict=True)])
    k, eta, rho, gamma = (sparse.diags_array(c.repeat(sizes) * squares) for c in coefficients)
    basis = Basis(rod, widths, sizes - 1)
    M, D, K = basis.matrices(k, eta, rho, gamma)
    loads = basis.values.T @ (rho @ v0) - np.outer(1 / z, basis.slopes.T @ (k @ strain0))

    # The systems of several nodes are solved together, as the diagonal blocks of one matrix.
    V = np.empty(loads.shape, dtype=complex)
    for i in batches(len(z), max(_BATCH // loads.shape[1], 1)):
        terms = zip((M, D, K), (z[i], np.ones_like(z[i]), 1 / z[i]), strict=True)
        matrix = sum(sparse.kron(sparse.diags_array(f), A, format="csc") for A, f in terms)
        factors = splu(matrix, relax=1, panel_size=1)  # The matrix has no dense blocks.
        V[i] = factors.solve(loads[i].ravel()).reshape(V[i].shape)
    velocity = V @ basis.values.T
    return {
        Quantity.DISPLACEMENT: (velocity + u0) / z[:, None],
        Quantity.VELOCITY: velocity,
        Quantity.STRAIN: (V @ basis.slopes.T + strain0) / z[:, None],
    }
