"""The oscillating modes of a stack, and how much of each the initial data hold.

In a layer of width w, phi = a exp(-s x) + b exp(-s (w - x)): one wave from each side. The pairs
(a, b) of all the layers are a null vector of the conditions at the interfaces and the ends. With
bilinear products (no conjugates), the mode of the eigenvalue z has the coefficient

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
    shapes = _null_vectors(
        rod, shared, s, place_in_cluster=np.arange(len(z)) - starts.repeat(sizes)
    )

    load = np.zeros(len(z), dtype=complex)
    for j, slab in enumerate(rod.slabs):
        velocity, strain = data.against_waves(j, s[j])
        load += (shapes[j] * (slab.rho * velocity + slab.k * s[j] / shared * strain)).sum(axis=0)

    c = np.zeros(len(z), dtype=complex)
    for size in np.unique(sizes):
        i = starts[sizes == size, None] + np.arange(size)  # [cluster, mode]
        norms = _norms(rod, shared[i], s[:, i], shapes[:, :, i])
        c[i] = np.linalg.solve(norms, load[i, None])[..., 0]
    shapes = shapes * c * weights

    energies = np.zeros(len(z))
    for j, slab in enumerate(rod.slabs):
        reach = np.minimum(slab.width, 1 / (2 * s[j].real + TINY))
        energies += 2 * slab.rho * reach * (np.abs(shapes[j] * z) ** 2).sum(axis=0)
    return Modes(z, s, shapes, energies)


def _null_vectors(rod: Rod, z: Array, s: Array, place_in_cluster: Array) -> Array:
    """[layer, side, mode]. The modes of a cluster take the last singular vectors in turn.

    The unknowns are scaled to stresses, so even the faint wave in a nearly rigid layer is accurate.
    """
    impedances = np.abs([slab.modulus(z) * s[j] for j, slab in enumerate(rod.slabs)])
    scales = (impedances.min(axis=0) / impedances).repeat(2, axis=0).T[:, None]
    conditions = _conditions(rod, z, s) * scales
    conditions /= np.abs(conditions).max(axis=2, keepdims=True)
    vectors = np.linalg.svd(conditions).Vh.conj() * scales
    chosen: Array = vectors[np.arange(len(z)), -1 - place_in_cluster]
    return chosen.T.reshape(len(rod.slabs), 2, len(z))


def _conditions(rod: Rod, z: Array, s: Array) -> Array:
    """[mode, condition, unknown], where the unknowns are a and b of each layer in turn."""
    n = len(rod.slabs)
    phi, stress = np.zeros((2, n, 2, len(z), 2 * n), dtype=complex)  # [layer, side, mode, unknown]
    for j, slab in enumerate(rod.slabs):
        across, Z = np.exp(-s[j] * slab.width), slab.modulus(z) * s[j]
        for wave in Side:  # by the side from which it starts
            for side, height in ((wave, 1), (wave.opposite, across)):
                phi[j, side, :, 2 * j + wave] = height
                stress[j, side, :, 2 * j + wave] = wave.outward * Z * height

    rows = [
        *(phi[:-1, Side.RIGHT] - phi[1:, Side.LEFT]),
        *(stress[:-1, Side.RIGHT] - stress[1:, Side.LEFT]),
    ]
    for side in Side:
        end = side.last, side
        if rod.is_fixed(side):
            rows.append(phi[end])
        else:
            rows.append(side.outward * stress[end] + rod.dashpots[side] * z[:, None] * phi[end])
    return np.stack(rows, axis=1)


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
