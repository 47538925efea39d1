"""The norm of the resolvent on the imaginary axis, which decides how the energy decays."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from .._support import display
from .._support.types import Array
from ..model import inputs
from ..model.problem import Problem
from .galerkin import elements
from .galerkin.generator import Generator
from .rod import NotCovered, Rod

MAX_SIZE = 600_000  #: basis functions
_AGREEMENT = 5e-5


def resolvent_norm(problem: Problem, frequency: Any, *, transverse: Any = None) -> Array:
    """||(i w - A)^-1|| in the energy norm, to 1e-4, in an array shaped like the frequencies w.

    It peaks beside each weakly damped eigenvalue, and a grid of w misses those peaks. For a
    membrane it is the largest over the transverse modes, or that of the one given.
    """
    rod, frequency = Rod.of(problem), inputs.real_array("frequency", frequency)
    norms = np.zeros(frequency.size)
    with display.progress_bar(None if rod.problem.height else frequency.size, "norm", None) as bar:
        for i in np.argsort(-frequency.ravel()):  # One that is too high is refused first.
            for part in rod.chosen(transverse, frequency.flat[i]):
                norms[i] = max(norms[i], norm_at(part, frequency.flat[i]))
                bar.update()
    return norms.reshape(frequency.shape)[()]


def norm_at(rod: Rod, frequency: float) -> float:
    """On elements of rising degree, until two agree."""
    if frequency == 0 and rod.floating and not rod.drags:
        return np.inf
    if frequency == 0:  # The norm is even in w, so just beside 0 will do.
        guess = norm_at(rod, 1e-5 * rod.lowest)
        return guess if guess * 1e-5 * rod.lowest < 1e-3 else norm_at(rod, 1e-3 / guess)
    creep, before = 1 / np.hypot(frequency, rod.creep_rate), np.nan
    for level, degree in enumerate((12, 14, 17, 20)):
        tolerance = 1e-7 * 0.03**level / (1 + frequency * rod.travel)
        z = 1j * (frequency * (1 + 0.15 * level) + 2 / rod.travel)
        if (basis := elements.fit(rod, z, degree, tolerance, MAX_SIZE)) is None:
            raise inputs.bad(
                "frequency", frequency, f"it needs more than {MAX_SIZE:,} basis functions; ask "
                "for a lower one",
            )  # fmt: skip
        try:
            norm = max(_largest_singular_value(Generator(basis), 1j * frequency), creep)
        except (ArpackError, RuntimeError, np.linalg.LinAlgError):
            continue
        if abs(norm - before) <= _AGREEMENT * norm and norm * frequency < 1e11:
            return norm
        before = norm
    raise NotCovered(
        f"the resolvent norm at frequency {frequency:.12g} does not settle (it is about "
        f"{before:.2g}): an eigenvalue lies within rounding of it, or the scales are too far apart"
    )


def _largest_singular_value(generator: Generator, z: complex) -> float:
    """A is symmetric but for the sign of the velocity, so one factorisation gives the adjoint."""
    resolvent, n = generator.resolvent(z), generator.size
    sign = np.where(np.arange(n) < generator.F.shape[0], 1.0, -1.0)

    def turn(x: Array) -> Array:
        """Real and symmetric on pairs (Re, Im); its eigenvalues are +- the singular values."""
        return (
            sign * resolvent(np.ascontiguousarray(x).ravel().view(complex)).conj() * abs(z)
        ).view(float)

    operator = LinearOperator((2 * n, 2 * n), turn, dtype=float)
    start = np.random.default_rng(0).standard_normal(2 * n)
    options = {"tol": 3e-5, "maxiter": 300, "ncv": min(16, 2 * n), "return_eigenvectors": False}
    return float(eigsh(operator, 1, which="LA", v0=start, **options)[0]) / abs(z)
