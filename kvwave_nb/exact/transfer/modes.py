"""The oscillating modes, and how much of each the initial data hold.

In a layer phi = a exp(-s x) + b exp(-s (w - x)). With bilinear products (no conjugates),

    c = (int rho phi v0 - int k phi' u0' / lambda)
        / (2 lambda int rho phi^2 + int eta phi'^2 + int gamma phi^2).
"""

from dataclasses import dataclass

import numpy as np

from ..._support.types import Array
from .data import Data
from .medium import Medium


@dataclass(frozen=True, eq=False)
class Modes:
    """u = 2 Re sum of phi_m(x) exp(z_m t), with the coefficients folded into the shapes."""

    z: Array
    s: Array  #: [layer, mode]
    shapes: Array  #: [layer, side, mode]: a and b
    energies: Array  #: of each mode on its own


def closeness(medium: Medium, z: Array) -> Array:
    """How near two eigenvalues must lie to count as a double one."""
    return np.clip(1e-6 / medium.travel, 1e-12 * np.abs(z), 1e-10 * np.abs(z))


def find_modes(medium: Medium, data: Data, z: Array, weights: Array) -> Modes:
    """Expand the data in the modes of eigenvalues z, each taken with the given weight."""
    # Eigenvalues this close share one null space; any basis of it will do.
    starts = np.flatnonzero(np.abs(np.diff(z, prepend=np.inf)) > closeness(medium, z))
    sizes = np.diff(starts, append=len(z))
    shared = np.repeat(np.add.reduceat(z, starts) / sizes if len(z) else z, sizes)
    s = np.array([slab.wavenumber(shared) for slab in medium.slabs])
    # In terms of its stress, even the faint wave in a nearly rigid layer is found accurately.
    scales = np.array(
        [1 / np.abs(slab.modulus(shared) * sj) for slab, sj in zip(medium.slabs, s, strict=True)]
    )
    scales = (scales / scales.max(axis=0)).repeat(2, axis=0).T[:, None]
    conditions = _conditions(medium, shared, s) * scales
    conditions /= np.abs(conditions).max(axis=2, keepdims=True)
    null = np.linalg.svd(conditions)[2].conj() * scales
    rank = np.arange(len(z)) - np.repeat(starts, sizes)
    shapes = null[np.arange(len(z)), -1 - rank].T.reshape(len(s), 2, len(z))

    load = np.zeros(len(z), dtype=complex)
    for j, slab in enumerate(medium.slabs):
        v, du = data.against_waves(j, s[j])
        load += (shapes[j] * (slab.rho * v + slab.k * s[j] / shared * du)).sum(axis=0)

    for size in np.unique(sizes):
        i = starts[sizes == size, None] + np.arange(size)
        gram = _products(medium, shared[i[:, :1, None]], s[:, i[:, :1, None]], shapes[:, :, i])
        load[i] = np.linalg.solve(gram, load[i, None])[..., 0]
    shapes = shapes * load * weights
    energies = np.zeros(len(z))
    for slab, real, shape in zip(medium.slabs, s.real, shapes, strict=True):
        depth = np.minimum(slab.width, 1 / (2 * real + 1e-300))
        energies += 2 * slab.rho * depth * (np.abs(shape * z) ** 2).sum(axis=0)
    return Modes(z, s, shapes, energies)


def _conditions(medium: Medium, z: Array, s: Array) -> Array:
    """The end and interface conditions on (a, b) of every layer: one matrix per eigenvalue."""
    n = len(medium.slabs)
    # [layer, side of the layer, mode, unknown]: phi and the stress there
    phi, stress = np.zeros((2, n, 2, len(z), 2 * n), dtype=complex)
    for j, slab in enumerate(medium.slabs):
        waves = np.ones((2, len(z), 2), dtype=complex)
        waves[0, :, 1] = waves[1, :, 0] = np.exp(-s[j] * slab.width)
        phi[j, ..., 2 * j : 2 * j + 2] = waves
        stress[j, ..., 2 * j : 2 * j + 2] = waves * np.outer(slab.modulus(z) * s[j], [-1, 1])
    rows = [*(phi[:-1, 1] - phi[1:, 0]), *(stress[:-1, 1] - stress[1:, 0])]
    for side, end in enumerate((medium.left, medium.right)):
        outward = (2 * side - 1) * stress[-side, side]
        damper = medium.dashpots[side] * z[:, None] * phi[-side, side]
        rows.append(phi[-side, side] if end == "fixed" else outward + damper)
    return np.stack(rows, axis=1)


def _products(medium: Medium, z: Array, s: Array, shapes: Array) -> Array:
    """The denominator of c, as a matrix over the modes of each cluster."""

    def outer(p: Array, q: Array) -> Array:
        return p[:, :, None] * q[:, None, :]

    gram = np.zeros_like(outer(shapes[0, 0], shapes[0, 0]))
    for slab, sj, (a, b) in zip(medium.slabs, s, shapes, strict=True):
        like = (outer(a, a) + outer(b, b)) * -np.expm1(-2 * sj * slab.width) / (2 * sj)
        cross = (outer(a, b) + outer(b, a)) * slab.width * np.exp(-sj * slab.width)
        gram += (2 * z * slab.rho + slab.gamma) * (like + cross) + slab.eta * sj**2 * (like - cross)
    for side, g in enumerate(medium.dashpots):
        far = np.exp(-s[-side, :, 0] * medium.slabs[-side].width)
        end = shapes[-side, side] + far * shapes[-side, 1 - side]
        gram += g * outer(end, end)
    return gram
