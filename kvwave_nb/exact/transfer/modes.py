"""The oscillating modes of a stack, and how much of each the initial data hold.

Their shapes phi come from `shapes.py`. With bilinear products (no conjugates), the mode of the
eigenvalue z has the coefficient

    c = load / norm,    load = int rho phi v0 - int k phi' u0' / z,
    norm = int (2 z rho + gamma) phi^2 + int eta phi'^2 + the sum over the dashpots of g phi^2.

For a multiple eigenvalue the norm is a matrix.
"""

from dataclasses import dataclass

import numpy as np

from ..._support.types import Array
from ..material import Side
from ..rod import Rod
from .data import Data
from .roots import TINY
from .shapes import find_shapes

#: Two eigenvalues count as one double if their phases part by less than this in a crossing. Their
#: separate null vectors would be worse than the error that this makes.
_SAME_PHASE = 1e-6
#: But rounding parts a true double by this share of |z|; and no more than that one is ever joined.
_LEAST_GAP, _MOST_GAP = 1e-12, 1e-10


@dataclass(frozen=True, eq=False)
class Modes:
    """u = 2 Re sum of phi_m(x) exp(z_m t), with the coefficients folded into the shapes."""

    z: Array
    s: Array  #: [layer, mode]
    shapes: Array  #: [layer, side, mode]: a and b
    energies: Array  #: roughly, of each mode on its own


def closeness(rod: Rod, z: Array) -> Array:
    """How near two eigenvalues must lie to count as a double one."""
    gap: Array = np.clip(_SAME_PHASE / rod.travel, _LEAST_GAP * np.abs(z), _MOST_GAP * np.abs(z))
    return gap


def at_end(rod: Rod, s: Array, shapes: Array, side: Side) -> Array:
    """phi at one end of the rod."""
    j = side.last
    across = np.exp(-s[j] * rod.slabs[j].width)
    phi: Array = shapes[j, side] + across * shapes[j, side.opposite]
    return phi


def find_modes(rod: Rod, data: Data, z: Array, weights: Array) -> Modes:
    """Expand the data in the modes of eigenvalues z, sorted by Im, each with the given weight."""
    # A cluster of eigenvalues shares one value and one null space; any basis of that will do.
    starts = np.flatnonzero(np.abs(np.diff(z, prepend=np.inf)) > closeness(rod, z))
    sizes = np.diff(starts, append=len(z))
    shared = np.repeat(np.add.reduceat(z, starts) / sizes, sizes) if len(z) else z
    s = np.array([slab.wavenumber(shared) for slab in rod.slabs])
    clusters = [starts[sizes == size, None] + np.arange(size) for size in np.unique(sizes)]
    shapes = find_shapes(rod, shared, s, clusters)

    load = np.zeros(len(z), dtype=complex)
    for j, slab in enumerate(rod.slabs):
        velocity, strain = data.against_waves(j, s[j])
        load += (shapes[j] * (slab.rho * velocity + slab.k * s[j] / shared * strain)).sum(axis=0)

    c = np.zeros(len(z), dtype=complex)
    for i in clusters:  # [cluster, mode], for those of one size
        norms = _norms(rod, shared[i], s[:, i], shapes[:, :, i])
        c[i] = np.linalg.solve(norms, load[i, None])[..., 0]
    shapes = shapes * c * weights

    energies = np.zeros(len(z))
    for j, slab in enumerate(rod.slabs):
        reach = np.minimum(slab.width, 1 / (2 * s[j].real + TINY))
        energies += 2 * slab.rho * reach * (np.abs(shapes[j] * z) ** 2).sum(axis=0)
    return Modes(z, s, shapes, energies)


def _norms(rod: Rod, z: Array, s: Array, shapes: Array) -> Array:
    """[cluster, mode, mode], from arrays whose last two axes are [cluster, mode]."""

    def outer(p: Array, q: Array) -> Array:
        products: Array = p[:, :, None] * q[:, None, :]
        return products

    norms = np.zeros_like(outer(z, z))
    for j, slab in enumerate(rod.slabs):
        (a, b), sj, w = shapes[j], s[j, ..., None], slab.width
        # The integral of phi phi is like + cross, and that of phi' phi' is s^2 (like - cross).
        like = (outer(a, a) + outer(b, b)) * -np.expm1(-2 * sj * w) / (2 * sj)
        cross = (outer(a, b) + outer(b, a)) * w * np.exp(-sj * w)
        norms += (2 * z[..., None] * slab.rho + slab.gamma) * (like + cross)
        norms += slab.eta * sj**2 * (like - cross)
    for side in Side:
        phi = at_end(rod, s, shapes, side)
        norms += rod.dashpots[side] * outer(phi, phi)
    return norms
