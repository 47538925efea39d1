"""The real eigenvalues between the essential spectrum and zero, by the argument principle.

For such a z, every term of the energy identity

    integral of ((rho z^2 + gamma z) |phi|^2 + (k + eta z) |phi'|^2) + the sum of g z |phi|^2 = 0

is positive except those of the friction and the dashpots. These eigenvalues therefore exist only
if there is one of the two. They are sought in flat rectangles that straddle the real axis, from
right to left. The rectangles shrink geometrically toward the essential spectrum, at which the
eigenvalues accumulate from the right if gamma / rho exceeds k / eta there.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._support.types import Array
from ..numerics import SECOND, Budget
from ..rod import EDGE_RTOL, Rod
from . import search, shooting
from .characteristic import characteristic
from .layers import as_layered, reflecting_part
from .magnus import MagnusFunction
from .roots import OFFSET, Rectangles, zeros

#: The height of a rectangle below and above the axis, as fractions of its width. They differ, so
#: that no bisection falls on the axis.
_BELOW, _ABOVE = 0.07, 0.11
#: With variable coefficients, a dashpot's eigenvalue is sought up to this many nepers per travel
#: time. Its reflection coefficient would be below 1e-6 beyond that.
_DASHPOT_NEPERS = 7
#: The work for one rectangle. It ends a search that rounding error would prolong for ever.
_MAX_WORK = 5 * SECOND


def columns(rod: Rod) -> Iterator[tuple[Array, float]]:
    """Yield the real eigenvalues of each rectangle, and the damping that has then been searched."""
    if not rod.drag:
        return
    layered = as_layered(rod)
    if layered:
        layered = reflecting_part(layered)
        if not layered:  # Every wave leaves through a matched dashpot.
            return
    rod = layered or rod
    max_damping = float((rod.material.gamma / rod.material.rho).max())
    if any(rod.dashpots):
        max_damping += search.max_damping(rod) if layered else _DASHPOT_NEPERS / rod.travel_time
    max_damping = min((1 + OFFSET) * max_damping, (1 - EDGE_RTOL) * rod.essential_edge)

    right = (1 - OFFSET) * rod.min_real_damping
    if rod.mu:  # The bound rests on a fixed end, in whose place a membrane has its stiffness in y.
        right = min(right, _membrane_bound(rod))
    while right < max_damping:
        toward_edge = right + (rod.essential_edge - right) * (1 - 1 / search.COLUMN_RATIO)
        left = min(search.COLUMN_RATIO * right, toward_edge, max_damping)
        width = left - right
        corners = np.array([[-left - 1j * _BELOW * width], [-right + 1j * _ABOVE * width]])
        yield _real_zeros(rod, Rectangles(*corners), bool(layered)), left
        right = left


def _membrane_bound(rod: Rod) -> float:
    """Return a lower bound on -z for a transverse mode, from the Rayleigh quotient."""
    compliance = rod.compliance + 1 / (rod.mu**2 * rod.gauss.integrate(rod.material.k))
    return (1 - OFFSET) / (1 / rod.essential_edge + rod.drag * compliance)


def _real_zeros(rod: Rod, rectangle: Rectangles, is_layered: bool) -> Array:
    """Return the zeros in a rectangle that the search for complex ones counts as real."""
    with np.errstate(all="ignore"):
        if is_layered:
            slope = search.REAL_SLOPE
            z = zeros(partial(characteristic, rod), rectangle, cluster_rtol=slope)
        else:
            slope = shooting.REAL_SLOPE
            F = MagnusFunction.adapted(rod, np.concatenate(rectangle), Budget(_MAX_WORK))
            z = zeros(F.halved(), rectangle, cluster_rtol=slope)
    return np.asarray(z.real[np.abs(z.imag) <= -slope * z.real] + 0j)
