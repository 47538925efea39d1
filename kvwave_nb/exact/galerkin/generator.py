"""M u'' + D u' + K u = 0 on some elements, as x' = A x.

With Cholesky's factors K = F'F and M = C'C, the state is x = (F u, C u'), so that the energy is
|x|^2 / 2. A itself is dense, but its resolvent takes one sparse solve. If x = (x1, x2), then

    (z - A)^-1 x = ((x1 + F v) / z, C v),    where    (K + z D + z^2 M) v = z C' x2 - F' x1.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..._support.types import Array
from ..material import Side
from .elements import Elements


class Generator:
    """The matrices of some elements, on the basis functions that are `free`: not at a fixed end."""

    def __init__(self, elements: Elements) -> None:
        rod, material = elements.rod, elements.material
        self.rod = rod
        first = 1 if rod.is_fixed(Side.LEFT) else 0
        end = elements.size - 1 if rod.is_fixed(Side.RIGHT) else elements.size
        self.free = slice(first, end)

        dashpots = np.zeros(elements.size)
        dashpots[[0, -1]] = rod.dashpots
        M = elements.gram(material.rho, 0.0)
        D = elements.gram(material.gamma + rod.mu**2 * material.eta, material.eta)
        D += sparse.diags_array(dashpots)
        K = elements.gram(rod.mu**2 * material.k, material.k)
        self.M, self.D, self.K = (matrix[self.free, self.free] for matrix in (M, D, K))

        self.C = _cholesky(self.M, elements.degree, singular=False)
        self.F = _cholesky(self.K, elements.degree, singular=rod.floating)
        self.strains: int = self.F.shape[0]  #: the length of x1
        self.size: int = self.strains + self.C.shape[0]

    def solver(self, z: complex) -> Callable[[Array], Array]:
        """b -> (K + z D + z^2 M)^-1 b, for a vector or for columns."""
        M, D, K = self.M, self.D, self.K
        # The elements may differ in width by ten orders, so the rows are brought to one size.
        scale = (K.diagonal() + abs(z) * D.diagonal() + abs(z) ** 2 * M.diagonal()) ** -0.5
        pencil = (K + z * D + z * z * M).tocsc()
        pencil.data *= scale[pencil.indices] * scale.repeat(np.diff(pencil.indptr))
        factors = splu(pencil, permc_spec="NATURAL")  # It is banded already.
        return lambda b: (scale * factors.solve((scale * b.T).T).T).T

    def resolvent(self, z: complex) -> Callable[[Array], Array]:
        """x -> (z - A)^-1 x, for a vector or for columns."""
        solve, F, C = self.solver(z), self.F, self.C
        F_transposed, C_transposed = F.T, C.T

        def apply(x: Array) -> Array:
            x1, x2 = x[: self.strains], x[self.strains :]
            v = solve(z * (C_transposed @ x2) - F_transposed @ x1)
            return np.concatenate([(x1 + F @ v) / z, C @ v])

        return apply

    def slow_eigenvalues(self) -> Array:
        """All of A's. They come from its resolvent, which keeps the small ones accurate."""
        z = self.rod.lowest
        inverses = np.linalg.eigvals(self.resolvent(z)(np.eye(self.size))).astype(complex)
        values: Array = z - 1 / inverses[inverses != 0]
        return values


def _cholesky(matrix: sparse.csr_array, bandwidth: int, singular: bool) -> sparse.csr_array:
    """The upper factor. If the matrix is `singular`, its last row would be zero and is left out."""
    offsets = np.arange(min(bandwidth, matrix.shape[0] - 1), -1, -1)
    bands = np.array([np.pad(matrix.diagonal(i), (i, 0)) for i in offsets])
    if singular:
        bands[-1, -1] *= 2  # This changes only that row, and lets the factorisation finish.
    root = sparse.dia_array((linalg.cholesky_banded(bands), offsets), shape=matrix.shape).tocsr()
    return root[:-1] if singular else root
