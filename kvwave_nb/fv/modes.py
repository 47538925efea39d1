"""The eigenvalues of (lambda^2 M + lambda D + K) u = 0 near a point, by shift and invert.

With x = (u, v / c), where v = lambda u and c is a scale of frequency, they are those of x' = A x.
The eigenvalues of A nearest to a shift s are the largest of (A - s)^-1, which takes one solve:

    (A - s)^-1 x = (w, (u + s w) / c),    where    (s^2 M + s D + K) w = -M v - (D + s M) u.

Arnoldi's method finds those. Three things can mislead it, and each has its remedy below: a shift on
an eigenvalue; a multiple eigenvalue; and a cluster, such as viscosity makes at -k / eta.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from .._support.types import Array

Operator = Callable[[Array], Array]

#: Residuals: of a result; of one in a cluster; and of the search for a value that was passed over.
_TIGHT, IN_A_CLUSTER, _ROUGH = 1e-12, 1e-4, 1e-2
_RESTARTS = 12  # Values that stand apart take two or three.
_FEWEST_VECTORS = 24  # that Arnoldi's method keeps. With fewer it restarts more often.
_DENSE = 1000  # the length of x up to which a dense solver takes over from a stalled one
#: An eigenvalue that is nearer to the shift than this share of the farthest one swamps the others'
#: digits. The shift is then moved to the right, where a passive system has none, by ten times that.
_SWAMPING, _MOVES = 1e-4, 5
_ROUNDING = 1e-7  # of the highest frequency: a rigid motion's double zero is blurred by less
_SPARE = 4  # more are kept, if they are at hand: the nearest to z need not be those to the shift
_TIED = 1e-9  # Of a shape's entries that are this near in size, the first is made 1.


class Modes(NamedTuple):
    """The nearest first."""

    values: Array
    shapes: Array  #: [mode, unknown]
    is_rough: bool  #: whether they lie in a cluster, and have only the residual `IN_A_CLUSTER`


def nearest(
    M: sparse.sparray, D: sparse.sparray, K: sparse.sparray, z: complex, count: int
) -> Modes:
    n = M.shape[0]
    rates = np.append(np.sqrt(K.diagonal() / M.diagonal()), abs(D.diagonal()) / M.diagonal())
    blur = _ROUNDING * (max(rates[:n].max(), abs(z)) or rates.max() or 1)
    shift = z
    for _ in range(_MOVES):
        try:
            inverse = _inverse(M, D, K, shift, c=max(abs(shift), blur))
        except RuntimeError:  # The matrix is singular.
            shift += blur
            continue
        theta, vectors, is_rough = _largest(inverse, 2 * n, count)
        values, distances = shift + 1 / theta, np.sort(1 / np.abs(theta))[:count]
        if distances.min() >= _SWAMPING * distances.max():
            order = np.argsort(np.abs(values - z), kind="stable")[:count]
            shapes = vectors[:n, order].T
            highest = np.abs(shapes) >= (1 - _TIED) * np.abs(shapes).max(axis=1, keepdims=True)
            peaks = np.take_along_axis(shapes, highest.argmax(axis=1, keepdims=True), axis=1)
            return Modes(values[order], shapes / peaks, is_rough)
        shift = z + 10 * _SWAMPING * distances.max()
    raise ValueError(f"the matrices are singular to rounding near z = {z:g}: rescale them")


def _inverse(
    M: sparse.sparray, D: sparse.sparray, K: sparse.sparray, s: complex, c: float
) -> Operator:
    """(A - s)^-1, for a vector or for columns."""
    factors = splu(sparse.csc_array(s * s * M + s * D + K, dtype=complex))

    def apply(x: Array) -> Array:
        u, scaled_v = np.split(x, 2)
        w = -factors.solve(M @ (c * scaled_v + s * u) + D @ u)
        return np.concatenate([w, (u + s * w) / c])

    return apply


def _largest(operator: Operator, size: int, count: int) -> tuple[Array, Array, bool]:
    """Eigenvalues, their vectors as columns, and whether they are rough."""
    is_rough = False
    basis = None
    if size > 2 * max(_FEWEST_VECTORS, 2 * count):
        try:
            basis = _invariant_subspace(operator, size, count, _TIGHT, _RESTARTS)
        except ArpackError:
            if size > _DENSE:
                basis, is_rough = _invariant_subspace(operator, size, count, IN_A_CLUSTER), True
    if basis is None:
        basis = np.eye(size, dtype=complex)
    theta, coordinates = np.linalg.eig(basis.conj().T @ operator(basis))
    chosen = np.argsort(-np.abs(theta))[: count + _SPARE]
    chosen = chosen[theta[chosen] != 0]
    return theta[chosen], basis @ coordinates[:, chosen], is_rough


def _invariant_subspace(
    operator: Operator, size: int, count: int, tolerance: float, restarts: int | None = None
) -> Array:
    """An orthonormal basis of one that holds the largest eigenvalues.

    From one starting vector, Arnoldi's method may find a multiple eigenvalue only once. So what has
    been found is projected out, and the search goes on until nothing larger is left.
    """
    random = np.random.default_rng(0)
    basis = np.empty((size, 0), dtype=complex)

    def rest(x: Array) -> Array:
        image = operator(x)
        remainder: Array = image - basis @ (image.conj() @ basis).conj()
        return remainder

    def largest_left(k: int, tolerance: float, start: Array | None = None) -> tuple[Array, Array]:
        theta, vectors = eigs(
            LinearOperator((size, size), rest, dtype=complex),
            k=k,
            v0=random.standard_normal(size) + 0j if start is None else start,
            ncv=max(2 * k + 1, _FEWEST_VECTORS),
            tol=tolerance,
            maxiter=restarts,
        )
        return np.abs(theta), vectors

    sizes, vectors = largest_left(count, tolerance)
    for _ in range(count):
        basis, _ = np.linalg.qr(np.hstack([basis, vectors]))
        (passed_over,), start = largest_left(1, _ROUGH)
        if passed_over <= (1 + IN_A_CLUSTER) * np.sort(sizes)[-count]:
            break
        more, vectors = largest_left(1, tolerance, start[:, 0])
        sizes = np.append(sizes, more)
    return basis
