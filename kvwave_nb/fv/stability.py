"""The explicit scheme's limit on any M and K: dt < 2 / sqrt(lambda_max(M^-1 K)), whatever D.

That is to say that 4 M / dt^2 - K is positive definite, so that the scheme's energy is a norm.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from .scheme import factorise

_DENSE = 200  # unknowns, up to which a dense eigenvalue solver is the faster
#: The residual to which Lanczos's method goes. A mesh's highest modes crowd together, so on more
#: than `_MANY` unknowns the tight one would cost more than a run.
_TIGHT, _LOOSE, _MANY = 1e-10, 2e-3, 5000


def is_positive_definite(matrix: sparse.sparray) -> bool:
    """A symmetric matrix is so if elimination without exchanges meets only positive pivots."""
    if not (matrix.diagonal() > 0).all():
        return False
    if is_diagonal(matrix):
        return True
    try:
        factors = splu(
            sparse.csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # a pivot of zero
        return False
    no_exchange = np.array_equal(factors.perm_r, factors.perm_c)
    return bool(no_exchange and (factors.U.diagonal() > 0).all())


def is_diagonal(matrix: sparse.sparray) -> bool:
    return bool(matrix.count_nonzero() == np.count_nonzero(matrix.diagonal()))


@dataclass(frozen=True, eq=False)
class Stability:
    """M is positive definite, and K positive semi-definite."""

    M: sparse.sparray
    K: sparse.sparray

    @cached_property
    def stability_limit(self) -> float:
        """On many unknowns, a little less."""
        n = self.M.shape[0]
        scale = (self.K.diagonal() / self.M.diagonal()).max()
        if scale == 0:
            return np.inf
        K = self.K / scale  # ARPACK's tolerance is not relative for very small values.
        if n <= _DENSE:
            return float(2 / np.sqrt(scale * linalg.eigvalsh(K.toarray(), self.M.toarray())[-1]))
        tolerance = _TIGHT if n <= _MANY else _LOOSE
        (largest,) = eigsh(
            K,
            k=1,
            M=self.M,
            Minv=LinearOperator((n, n), factorise(self.M), dtype=float),
            which="LA",
            v0=np.random.default_rng(0).standard_normal(n),
            tol=tolerance,
            return_eigenvectors=False,
        )
        return float(2 / np.sqrt(scale * largest * (1 + tolerance)))

    def is_surely_stable(self, dt: float) -> bool:
        """Gershgorin's bound is tried first, since it needs no factorisation."""
        if is_diagonal(self.M):
            bound = abs(self.K) @ np.ones(self.K.shape[0]) / self.M.diagonal()
            if dt * np.sqrt(bound.max()) <= 2:
                return True
        return is_positive_definite(4 / dt**2 * self.M - self.K)
