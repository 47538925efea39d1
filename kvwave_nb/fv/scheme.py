"""The paper's two schemes for M U'' + D U' + K U = F, on any sparse M, D and K.

U-, U and U+ are three successive steps, and V = (U+ - U-) / (2 dt). With theta = 0 (explicit) or
theta = 1/2 (implicit),

    M (U+ - 2 U + U-) / dt^2 + D V + K (theta U+ + (1 - 2 theta) U + theta U-) = F.

The state is (U, W) with W = U+ - U, which rounds far less than (U, U+). In those terms,

    A (W - W-) + K U + D W- / dt = F,        A = M / dt^2 + D / (2 dt) + theta K.

Multiply by dt V = (W + W-) / 2. If M and K are symmetric, that gives Theorems 1 and 2 of the paper:

    E - E- = dt V.F - dt V.D.V,        E = W.M.W / (2 dt^2) + U.K.U+ / 2 + (theta / 2) W.K.W.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from .._support.types import Array, SchemeName

THETA: dict[SchemeName, float] = {"explicit": 0.0, "implicit": 0.5}
FirstStep = Literal["paper", "damped"]


@dataclass(frozen=True, eq=False)
class Scheme:
    """Where a method takes u and w, they may be one state or a stack of them, one in each row."""

    M: sparse.sparray
    D: sparse.sparray
    K: sparse.sparray
    dt: float
    theta: float

    @cached_property
    def inertia(self) -> sparse.sparray:
        """M / dt^2 + theta K: the matrix A without its damping."""
        if self.theta == 0:
            return self.M / self.dt**2
        return self.M / self.dt**2 + self.theta * self.K

    @cached_property
    def A(self) -> sparse.sparray:
        """The matrix with which each step solves."""
        return self.inertia + self.D / (2 * self.dt)

    @cached_property
    def solve(self) -> Callable[[Array], Array]:
        """b -> A^-1 b."""
        return factorise(self.A)

    @cached_property
    def D_over_dt(self) -> sparse.sparray:
        return self.D / self.dt

    @cached_property
    def K_diagonal(self) -> Array:
        diagonal: Array = self.K.diagonal()
        return diagonal

    def first_matrix(self, kind: FirstStep) -> sparse.sparray:
        """B in the first step, B (W - dt Psi) = (F - K U - D Psi) / 2, with Psi the velocity.

        The paper's is the scheme at t = 0 with V = Psi, which takes the damping explicitly.
        The damped step takes it at W / dt instead, and that adds D / (2 dt) to B.
        """
        return {"paper": self.inertia, "damped": self.A}[kind]

    def first_step(self, kind: FirstStep, u: Array, psi: Array, load: Array) -> Array:
        """W at t = 0."""
        B = self.first_matrix(kind)
        solve = self.solve if B is self.A else factorise(B)
        return self.dt * psi + solve((load - self.K @ u - self.D @ psi) / 2)

    def load_for(self, u: Array, w_before: Array, w: Array) -> Array:
        """The F under which the step at U takes W- to W."""
        A, D, K = self.A, self.D, self.K
        F: Array = _times(A, w - w_before) + _times(K, u) + _times(D, w_before / self.dt)
        return F

    def energy(self, u: Array, w: Array) -> Array:
        """E. It is labelled with the time of U, but centred half a step later."""
        E: Array = (form(w, self.inertia, w) + form(u, self.K, u + w)) / 2
        return E

    def dissipation(self, w_before: Array, w: Array) -> Array:
        """dt V.D.V: what the damping takes in the step from W- to W."""
        damped, D = self._damping
        v = (w.take(damped, -1) + w_before.take(damped, -1)) / (2 * self.dt)
        return self.dt * form(v, D, v)

    @cached_property
    def _damping(self) -> tuple[Array, sparse.sparray]:
        """The unknowns that D touches, and D on those alone."""
        D = sparse.csr_array(self.D)
        damped = np.flatnonzero(np.bincount(np.concatenate(D.nonzero()), minlength=1))
        return damped, D[damped][:, damped]

    def dense_step(self) -> tuple[Array, Array]:
        """P and Q such that an unforced step takes X = (U, W) to P X, and dissipates X.Q.X."""
        A, D, K = self.A.toarray(), self.D.toarray(), self.K.toarray()
        one, zero = np.eye(len(A)), np.zeros_like(A)
        # Each of these is a matrix that acts on the state X before the step.
        w_before = np.hstack([zero, one])
        u = np.hstack([one, one])
        w = w_before - np.linalg.solve(A, np.hstack([K, K + D / self.dt]))
        v = (w + w_before) / (2 * self.dt)
        return np.vstack([u, w]), self.dt * v.T @ D @ v


def form(a: Array, matrix: sparse.sparray, b: Array) -> Array:
    """a.matrix.b, for each row of a and b."""
    # Not a dot product: BLAS would wake threads, which then spin on the cores that a run needs.
    values: Array = np.einsum("...i,...i", a, _times(matrix, b))
    return values


def _times(matrix: sparse.sparray, rows: Array) -> Array:
    """The matrix applied to each row."""
    return np.transpose(matrix @ rows.T)


def factorise(matrix: sparse.sparray) -> Callable[[Array], Array]:
    """b -> matrix^-1 b. A rod's matrices have three diagonals at most, and need no sparse LU.

    Otherwise only the unknowns that are coupled to another are factorised. In the explicit scheme
    with a diagonal M, those are the nodes of a viscous damper.
    """
    below, diagonal, above = (matrix.diagonal(offset) for offset in (-1, 0, 1))
    entries = matrix.count_nonzero()
    if entries == np.count_nonzero(diagonal) == len(diagonal):
        return lambda b: b / diagonal
    on_bands = sum(np.count_nonzero(band) for band in (below, diagonal, above))
    if entries == on_bands and len(diagonal) >= 3:  # SciPy's wrapper needs three rows.
        *factors, singular = lapack.dgttrf(below, diagonal, above)
        if not singular:  # Otherwise the sparse LU says so.
            return lambda b: lapack.dgttrs(*factors, b)[0]

    rows, columns = matrix.nonzero()
    is_coupled = diagonal == 0
    is_coupled[rows[rows != columns]] = is_coupled[columns[rows != columns]] = True
    coupled = np.flatnonzero(is_coupled)
    block = sparse.csr_array(matrix)[coupled][:, coupled]
    # SuperLU solves faster with the transpose of its factors, so it is given the transpose.
    lu = splu(block.T, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    inverse = 1 / np.where(is_coupled, 1, diagonal)

    def solve(b: Array) -> Array:
        x: Array = b * inverse
        x[coupled] = lu.solve(b[coupled], "T")
        return x

    return solve
