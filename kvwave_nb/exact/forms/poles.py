"""The test that a law has no pole away from the negative real axis, by Cauchy's theorem.

The eigenvalues of a distributed term accumulate at a pole of its law, where no search is complete.
A term at a point adds only one eigenvalue, so its law may have poles in the left half plane.
"""

import numpy as np

from ..._support.types import Array
from ..rod import NotCovered
from .layout import Layout

#: Circles with these directions and this relative radius cover the upper half plane, except for
#: 10 degrees beside the negative axis, if their distances from 0 grow by the given ratio.
_DIRECTIONS, _RADIUS, _RATIO = np.exp(0.25j * np.pi * np.arange(4)), 0.6, 1.3
#: Two trapezoidal rules must agree on a residue, so the rapid oscillation of a delay gives none.
_POINTS, _AGREEMENT_RTOL = (101, 128), 1e-3
#: The rounding error of a residue, as a fraction of the law.
_RESIDUE_RTOL = 1e-14


def check_poles(layout: Layout, bottom: float, top: float) -> None:
    """Raise `NotCovered` if a law has such a pole, with a modulus between two frequencies."""
    distances = np.exp(np.arange(np.log(bottom), np.log(_RATIO * top), np.log(_RATIO)))
    centres = np.outer(distances, _DIRECTIONS).ravel()
    (other, _, _), (residues, poles, sizes) = (_residues(layout, centres, n) for n in _POINTS)
    is_pole = np.abs(residues - other) + _RESIDUE_RTOL * sizes < _AGREEMENT_RTOL * np.abs(residues)
    is_pole &= (poles.real > 0) | ~layout.is_point[:, None]
    for j, i in np.argwhere(is_pole):
        raise NotCovered(
            f"the law of {layout.terms[j]} has a pole near s = {poles[j, i]:.2g}, but it must be "
            "analytic except on the negative real axis"
        )


def _residues(layout: Layout, centres: Array, points: int) -> tuple[Array, Array, Array]:
    """Return a residue, the position of its pole, and the size of the law [term, circle].

    The factor exp(z) gives a multiple pole a residue as well.
    """
    z = np.exp(2j * np.pi * np.arange(points) / points)
    s = centres[:, None] + _RADIUS * np.abs(centres)[:, None] * z
    values = layout.laws(s) * z * np.exp(z)
    residues = values.mean(axis=2)
    return residues, (values * s).mean(axis=2) / residues, np.abs(values).max(axis=2)
