"""M u'' + D u' + K u = 0 on some elements, as x' = A x.

With K = F'F and M = C'C the state is x = (F u, C u'), so that the energy is |x|^2 / 2.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..._support.types import Array
from .elements import Elements


class Generator:
    """The matrices of some elements, without the basis function of a fixed end."""

    def __init__(self, elements: Elements) -> None:
        self.elements, rod = elements, elements.rod
        k, eta, rho, gamma = elements.material
        ends = np.zeros(elements.size)
        ends[[0, -1]] = rod.dashpots
        self.free = free = slice(int(rod.left == "fixed"), elements.size - (rod.right == "fixed"))
        self.M = elements.gram(rho, 0.0)[free, free]
        self.D = (elements.gram(gamma + rod.mu**2 * eta, eta) + sparse.diags_array(ends))[
            free, free
        ]
        self.K = elements.gram(rod.mu**2 * k, k)[free, free]
        self.C, self.F = self._root(self.M, False), self._root(self.K, rod.floating)
        self.size = self.F.shape[0] + self.C.shape[0]

    def _root(self, matrix: sparse.csr_array, singular: bool) -> sparse.csr_array:
        """Cholesky's factor. That of a rod which can move as a whole has one row fewer."""
        offsets = np.arange(min(self.elements.degree, matrix.shape[0] - 1), -1, -1)
        bands = np.array([np.pad(matrix.diagonal(i), (i, 0)) for i in offsets])
        bands[-1, -1] *= 1 + singular
        root = sparse.dia_array((linalg.cholesky_banded(bands), offsets), shape=matrix.shape)
        return root.tocsr()[: matrix.shape[0] - singular]

    def resolvent(self, z: complex) -> Callable[[Array], Array]:
        """x -> (z - A)^-1 x, for a vector or for columns, by one sparse factorisation."""
        pencil = self.K + z * self.D + z * z * self.M
        scale = sparse.diags_array(
            (self.K.diagonal() + abs(z) * self.D.diagonal() + abs(z) ** 2 * self.M.diagonal())
            ** -0.5
        )
        factors = splu((scale @ pencil @ scale).tocsc(), permc_spec="NATURAL")
        F, C = (self.F @ scale).tocsr(), (self.C @ scale).tocsr()
        Ft, Ct, n = F.T, C.T, F.shape[0]

        def apply(x: Array) -> Array:
            v = factors.solve(z * (Ct @ x[n:]) - Ft @ x[:n])
            return np.concatenate([(x[:n] + F @ v) / z, C @ v])

        return apply

    def slow_eigenvalues(self) -> Array:
        """All of them, from the dense resolvent at a point where it is bounded."""
        z = self.elements.rod.lowest
        inverse = np.linalg.eigvals(self.resolvent(z)(np.eye(self.size))).astype(complex)
        return z - 1 / inverse[inverse != 0]
