"""`mode_shape`: confirm that a value is an eigenvalue, and ask `exact/` for its mode."""

import numpy as np

from .._support import display
from .._support.types import Array, Count, Numbers
from ..exact.rod import Rod
from ..exact.spectrum import eigenvalues_near
from ..exact.transfer.twisted import ACCURACY, shape_of
from ..model import inputs
from ..model.problem import Problem
from .exact import LAST_EIGENVALUE, rods_for

#: A value is taken for the eigenvalue nearest to it if it is within `_ROUNDED` of its own size, as
#: when five digits are copied, and within `_OF_THE_SPACING`. `_COMPUTED` of its size always passes.
_ROUNDED, _OF_THE_SPACING, _COMPUTED = 1e-4, 1e-3, 1e-9
_WIDENINGS = 7  # doublings of the search for the nearest eigenvalue, from one spacing


def mode_shape(
    problem: Problem, eigenvalue: complex, x: Numbers, transverse: Count | None = None
) -> Array:
    """phi(x) for a mode exp(eigenvalue t) phi(x), to 1e-5: complex, and shaped like x.

    Its largest value along the rod is 1. The eigenvalue is one that `eigenvalues` gives, or its
    conjugate. On a membrane the mode is phi(x) sin(m pi y / H), and `transverse` is m; it is needed
    only where two such modes share the eigenvalue.
    """
    given = inputs.complex_number("eigenvalue", eigenvalue)
    section = Rod.of(problem)
    x = inputs.real_array("x", x, problem.length)
    if abs(given) > LAST_EIGENVALUE * section.spacing:
        raise inputs.bad("eigenvalue", given, "the limit is the first 1e9 eigenvalues")
    with display.progress_bar(None, "eigenvalue", None) as bar, np.errstate(all="ignore"):
        rod, z = _identified(section, given, transverse, bar)
        shape, error = shape_of(rod, z)
        phi = shape(x.ravel()) / shape.crest()
    if not error <= ACCURACY:
        display.warn(
            f"the shape of the eigenvalue {z:.9g} may be off by {error:.1g}: another eigenvalue is "
            "so close that rounding mixes their modes, as in a symmetric rod"
        )
    phi = phi.conj() if given.imag < 0 else phi
    return phi.reshape(x.shape)[()]


def _identified(
    section: Rod, given: complex, transverse: Count | None, bar: display.Bar
) -> tuple[Rod, complex]:
    """The eigenvalue that is meant, in the upper half plane, and the rod that has it."""
    z = complex(given.real, abs(given.imag))
    slack = max(min(_ROUNDED * abs(z), _OF_THE_SPACING * section.spacing), _COMPUTED * abs(z))
    for reach in section.spacing * 2.0 ** np.arange(_WIDENINGS):
        found = [
            (rod, complex(value))
            for rod in rods_for(section, transverse, np.sqrt(2) * (z.imag + reach))
            for value in eigenvalues_near(rod, z, reach, bar)
        ]
        if found:
            break
    else:
        remedy = f"no eigenvalue that oscillates lies within {reach:.3g}; use kv.eigenvalues"
        raise inputs.bad("eigenvalue", given, remedy)

    found.sort(key=lambda pair: abs(pair[1] - z))
    rod, nearest = found[0]
    if abs(nearest - z) > slack:
        remedy = f"it is no eigenvalue that oscillates; the nearest is {nearest:.10g}"
        raise inputs.bad("eigenvalue", given, remedy)
    doubt = 2 * abs(nearest - z) + _COMPUTED * abs(z)
    wavenumbers = sorted({other.mu for other, value in found if abs(value - z) <= doubt})
    if len(wavenumbers) > 1:
        modes = [round(mu * (section.problem.height or 0) / np.pi) for mu in wavenumbers]
        remedy = f"the transverse modes {modes} share it; choose one with transverse="
        raise inputs.bad("eigenvalue", given, remedy)
    return rod, nearest
