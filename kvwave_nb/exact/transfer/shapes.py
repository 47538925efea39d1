"""The shapes of a stack's modes, from their eigenvalues.

In a layer of width w, phi = a exp(-s x) + b exp(-s (w - x)): one wave from each side. The pairs
(a, b) of all the layers are a null vector of the conditions B at the ends and the interfaces. One
step of inverse iteration finds it, since B is singular but for rounding:

    (a, b) = B^-1 B^-* (a random vector).

Each condition joins at most two layers, so B has five bands, and the work is linear in the layers.
"""

import numpy as np
from scipy.linalg import lapack

from ..._support.types import Array
from ..material import Side
from ..rod import Rod

_BANDS = 2  # on each side of the diagonal
_DIAGONAL = 2 * _BANDS  # its row in LAPACK's storage, which keeps room above for pivoting
_LEAST_PIVOT = 1e-18  # Each row of B has size 1, so to raise a pivot to this is below rounding.
_PLAIN, _ADJOINT = 0, 2  # LAPACK's codes for B and B*


def find_shapes(rod: Rod, z: Array, s: Array, clusters: list[Array]) -> Array:
    """[layer, side, mode]. The modes of each of the `clusters` [cluster, mode] share a null space.

    The unknowns are scaled to stresses, so even the faint wave in a nearly rigid layer is accurate.
    """
    if not len(z):
        return np.empty((len(rod.slabs), 2, 0), dtype=complex)
    impedances = np.abs([slab.modulus(z) * s[j] for j, slab in enumerate(rod.slabs)])
    scales = impedances.min(axis=0) / impedances
    factors, pivots, _ = lapack.zgbtrf(_banded(_conditions(rod, z, s, scales)), _BANDS, _BANDS)
    factors[_DIAGONAL, np.abs(factors[_DIAGONAL]) < _LEAST_PIVOT] = _LEAST_PIVOT

    vectors = np.random.default_rng(0).standard_normal((len(z), 2 * len(rod.slabs))) + 0j
    for which in (_ADJOINT, _PLAIN):
        solved, _ = lapack.zgbtrs(factors, _BANDS, _BANDS, vectors.ravel(), pivots, trans=which)
        vectors = solved.reshape(vectors.shape)
        for i in clusters:
            vectors[i] = np.linalg.qr(vectors[i].mT).Q.mT
    shapes: Array = vectors.T.reshape(len(rod.slabs), 2, len(z)) * scales[:, None]
    return shapes


def _conditions(rod: Rod, z: Array, s: Array, scales: Array) -> Array:
    """[condition, unknown, mode], from left to right.

    The four unknowns of each are a and b of the layer to its left, and of that to its right.
    """
    n = len(rod.slabs)
    phi, stress = np.zeros((2, n, 2, 2, len(z)), dtype=complex)  # [layer, side, wave, mode]
    for j, slab in enumerate(rod.slabs):
        across, Z = np.exp(-s[j] * slab.width), slab.modulus(z) * s[j]
        for wave in Side:  # by the side from which it starts
            for side, height in ((wave, scales[j]), (wave.opposite, scales[j] * across)):
                phi[j, side, wave] = height
                stress[j, side, wave] = wave.outward * Z * height

    def at_end(side: Side) -> Array:
        end = side.last, side
        if rod.is_fixed(side):
            return np.asarray(phi[end])
        return np.asarray(side.outward * stress[end] + rod.dashpots[side] * z * phi[end])

    rows = np.zeros((2 * n, 4, len(z)), dtype=complex)
    rows[0, 2:] = at_end(Side.LEFT)
    rows[1:-1:2] = np.hstack([phi[:-1, Side.RIGHT], -phi[1:, Side.LEFT]])
    rows[2:-1:2] = np.hstack([stress[:-1, Side.RIGHT], -stress[1:, Side.LEFT]])
    rows[-1, :2] = at_end(Side.RIGHT)
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    return rows


def _banded(conditions: Array) -> Array:
    """The matrices of all the modes along the diagonal of one, as LAPACK stores it."""
    size, _, modes = conditions.shape
    row, unknown = np.indices((size, 4))
    column = 2 * ((row - 1) // 2) + unknown
    inside = (column >= 0) & (column < size)
    bands = np.zeros((3 * _BANDS + 1, modes, size), dtype=complex)
    bands[(_DIAGONAL + row - column)[inside], :, column[inside]] = conditions[inside]
    return bands.reshape(len(bands), -1)
