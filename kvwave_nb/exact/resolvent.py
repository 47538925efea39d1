"""The norm of the resolvent R = (i w - A)^-1 of the generator A, by finite elements and Lanczos.

In the coordinates of `galerkin/generator.py` the energy norm is the Euclidean norm, so ||R|| is the
largest singular value of a matrix. Let S reverse the sign of the velocity. Then A^T = S A S, so the
map x -> S conj(R x) is real and symmetric on the pairs (Re x, Im x), and its eigenvalues are plus
and minus the singular values of R. The Lanczos method (ARPACK) finds the largest, with a single
factorisation. The degree of the elements is raised until two successive norms agree.

Finite elements cannot represent the essential spectrum, which begins at -e with e = min(k / eta).
The bound ||R|| >= 1 / |i w + e| is therefore imposed explicitly. A norm N just above it belongs to
a motion whose strain is proportional to 1 / (k - eta r), where r^2 = 1 / N^2 - w^2. The elements of
each level are adapted to that function too, with the N of the previous level.
"""

from functools import lru_cache, partial

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from .._support.types import Array
from ..model import inputs
from .galerkin.elements import adapt
from .galerkin.generator import Generator
from .rod import EDGE_RTOL, NotCovered, Rod

MAX_BASIS_FUNCTIONS = 600_000
#: Each level has a degree, a tolerance of `adapt` per radian along the rod, and a number of Lanczos
#: vectors. Few vectors are faster, but stall if the singular values cluster at the explicit bound.
_LEVELS = ((12, 1e-7, 16), (14, 3e-9, 16), (17, 9e-11, 40), (20, 2.7e-12, 40))
#: Meshes are made for this many frequencies in each octave, and a norm takes the next higher one.
_MESHES_PER_OCTAVE = 4
#: Two levels must agree to this, which is half of the promised error.
_AGREEMENT_RTOL = 5e-5
#: If the condition number w ||R|| is larger, rounding error alone may exceed `_AGREEMENT_RTOL`.
_MAX_CONDITION = 1e11
#: The resolvent is formed with 1 / w, so a frequency near zero is replaced by this fraction of the
#: lowest one. The norm is an even function, so the error is of the order of (w ||R||)^2.
_NEAR_ZERO = 1e-5
#: That frequency is reduced further until w ||R|| is below this.
_MAX_CONDITION_NEAR_ZERO = 1e-3
_LANCZOS_RTOL, _MAX_RESTARTS = 3e-5, 300


class Resolvent:
    """The resolvent of one rod. Nearby frequencies share their meshes, of which a few are kept."""

    def __init__(self, rod: Rod) -> None:
        self.rod = rod
        self._generator = lru_cache(maxsize=len(_LEVELS))(partial(_adapted_generator, rod))

    def norm_at(self, frequency: float) -> float:
        """Return the resolvent norm at a frequency that is not negative."""
        rod = self.rod
        substitute = _NEAR_ZERO * rod.min_frequency
        if frequency >= substitute:
            return self._converged_norm(frequency)
        if rod.floating and not rod.drag:
            # The rigid-body mode dominates, and is orthogonal to the rest.
            return 1 / float(frequency) if frequency else np.inf
        norm = self._converged_norm(substitute)
        while substitute > frequency and norm * substitute > _MAX_CONDITION_NEAR_ZERO:
            substitute = max(frequency, _MAX_CONDITION_NEAR_ZERO / norm / 2)
            norm = self._converged_norm(substitute)
        return norm

    def _converged_norm(self, w: float) -> float:
        """Compute the norm on successive levels, until two of them agree."""
        rod = self.rod
        exponent = np.ceil(_MESHES_PER_OCTAVE * np.log2(w * rod.travel_time)) / _MESHES_PER_OCTAVE
        mesh_frequency = 2**exponent / rod.travel_time
        lower_bound = float(1 / np.hypot(w, rod.essential_edge))
        previous, r = np.nan, 0.0
        for degree, tolerance, vectors in _LEVELS:
            try:
                generator = self._generator(mesh_frequency, degree, tolerance, r)
                if generator is None:
                    remedy = (
                        f"it needs more than {MAX_BASIS_FUNCTIONS:,} basis functions, for "
                        f"{len(rod.edges) - 1:,} smooth pieces of material; ask for a lower one, "
                        "or give fewer layers or points"
                    )
                    raise inputs.invalid("frequency", w, remedy)
                norm = max(_largest_singular_value(generator, 1j * w, vectors), lower_bound)
            except (ArpackError, RuntimeError, np.linalg.LinAlgError):
                continue
            if abs(norm - previous) <= _AGREEMENT_RTOL * norm and norm * w < _MAX_CONDITION:
                return norm
            previous, r = norm, 0.0
            if rod.viscous and norm * w < 1:
                r = min(float(np.sqrt(norm**-2 - w**2)), (1 - 2 * EDGE_RTOL) * rod.essential_edge)
        raise NotCovered(
            f"the resolvent norm at frequency {w:.12g} does not converge (it is about "
            f"{previous:.2g}): an eigenvalue lies within rounding error of it, or the scales are "
            "too far apart"
        )


def _adapted_generator(
    rod: Rod, w: float, degree: int, tolerance: float, r: float
) -> Generator | None:
    """Return the matrices of one level for frequencies up to w, or None if they are too large."""
    tolerance /= 1 + w * rod.travel_time
    elements = adapt(rod, 1j * w, degree, tolerance, MAX_BASIS_FUNCTIONS, real_damping=r)
    return None if elements is None else Generator(elements)


def _largest_singular_value(generator: Generator, z: complex, vectors: int) -> float:
    """Return the norm of the discrete resolvent at z."""
    resolvent, n = generator.resolvent(z), generator.size
    S = np.where(np.arange(n) < generator.strains, 1.0, -1.0)

    def symmetric_map(pairs: Array) -> Array:
        # The factor |z| is needed because ARPACK's tolerance is not relative for very small values.
        x = np.ascontiguousarray(pairs).ravel().view(complex)
        image: Array = S * resolvent(x).conj() * abs(z)
        return image.view(float)

    (largest,) = eigsh(
        LinearOperator((2 * n, 2 * n), symmetric_map, dtype=float),
        k=1,
        which="LA",
        v0=np.random.default_rng(0).standard_normal(2 * n),
        tol=_LANCZOS_RTOL,
        ncv=min(vectors, 2 * n),
        maxiter=_MAX_RESTARTS,
        return_eigenvectors=False,
    )
    return float(largest) / abs(z)
