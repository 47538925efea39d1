"""The eigenvalues of T(s) in a rectangle, as the poles of a rational interpolant of its inverse.

For a few random vectors B, the matrix H(s) = B^T T(s)^-1 B is sampled on an ellipse, alternately at
points a_i and b_j. The block Loewner matrices

    L_ij = (H(a_i) - H(b_j)) / (a_i - b_j),    M_ij = (a_i H(a_i) - b_j H(b_j)) / (a_i - b_j)

have the numerical rank of the number of poles that matter there, and those poles are the
eigenvalues of the pencil (M, L). The laws are only evaluated, so any analytic function will do.

A rectangle is halved if L has full rank, or if a pole inside it fails the test w* T(s) w = 0.
"""

import numpy as np

from ..._support.types import Array
from ..numerics import MACHINE_RTOL
from ..rod import NotCovered
from ..transfer.roots import OFFSET, Rectangles
from .splines import Mode, Pencil

#: The numbers of points a_i and of vectors. Their product bounds the number of poles.
_POINTS, _VECTORS = 7, 8
#: Smaller singular values of L, relative to the largest, are neglected.
_RANK_RTOL = 1e-11
#: A pole is an eigenvalue if Newton's method moves it by less than this fraction of the rectangle.
_STEP_RTOL = 2e-3
_MAX_HALVINGS = 5


def modes_in(
    pencil: Pencil, low: complex, high: complex, halvings: int = _MAX_HALVINGS
) -> list[Mode]:
    """Return all modes in the rectangle with these corners, or raise `NotCovered`."""
    modes, is_complete = _attempt(pencil, low, high)
    if is_complete:
        return modes
    if not halvings:
        raise NotCovered(
            f"the eigenvalues near {(low + high) / 2:.3g} are too dense or too sensitive"
        )
    halves = zip(*Rectangles(np.array([low]), np.array([high])).divided(), strict=True)
    return [mode for a, b in halves for mode in modes_in(pencil, a, b, halvings - 1)]


def _attempt(pencil: Pencil, low: complex, high: complex) -> tuple[list[Mode], bool]:
    """Return the modes that one interpolant finds in a rectangle, and whether they are all."""
    s, w, is_saturated = _poles(pencil, low, high)
    inside = Rectangles(np.array([low]), np.array([high])).contain(s[:, None])
    s, w = s[inside], w[:, inside]
    forms = pencil.quadratic_forms(w, pencil.products(w))
    steps = (pencil.layout.laws(s) * forms).sum(axis=0) / (pencil.slopes(s) * forms).sum(axis=0)
    tolerance = _STEP_RTOL * abs(high - low)
    passes = np.abs(steps) <= tolerance
    modes = pencil.modes(s[passes], forms[:, passes])
    # Newton's method is the more accurate for a weak damping, and the pole for a strong one.
    modes = [
        mode._replace(s=complex(pole)) if abs(pole.real) > tolerance else mode
        for mode, pole in zip(modes, s[passes], strict=True)
    ]
    return modes, bool(passes.all()) and not is_saturated


def _poles(pencil: Pencil, low: complex, high: complex) -> tuple[Array, Array, bool]:
    """Return the poles, their vectors [function, pole], and whether some may be missing."""
    centre, radius = (low + high) / 2, (high - low) / 2
    angles = np.pi * (np.arange(2 * _POINTS) + 0.25 + OFFSET) / _POINTS
    z = radius.real * np.cos(angles) + 1j * radius.imag * np.sin(angles)
    B = np.random.default_rng(0).normal(size=(pencil.size, _VECTORS)) + 0j
    solutions = [pencil.solver(centre + point)(B) for point in z]
    H = np.array([B.T @ solution for solution in solutions])
    if not np.isfinite(H).all():
        raise NotCovered(f"a law is not finite near s = {centre:.3g}")

    def divided_differences(F: Array) -> Array:
        gaps = np.subtract.outer(z[::2], z[1::2])
        blocks = (F[::2, None] - F[None, 1::2]) / gaps[..., None, None]
        return np.asarray(blocks.swapaxes(1, 2).reshape(_POINTS * _VECTORS, -1))

    U, sigma, Vh = np.linalg.svd(divided_differences(H))
    # A rounding error E in T changes H by about (T^-1 B)^T E (T^-1 B).
    noise = MACHINE_RTOL * np.linalg.norm(solutions[0]) ** 2 / abs(radius)
    rank = np.count_nonzero(sigma > max(_RANK_RTOL * sigma[0], noise))
    U, V = U[:, :rank], Vh[:rank].conj().T
    M = U.conj().T @ divided_differences(z[:, None, None] * H) @ V
    poles, vectors = np.linalg.eig(M / sigma[:rank, None])
    return centre + poles, np.hstack(solutions[1::2]) @ (V @ vectors), rank == len(sigma)
