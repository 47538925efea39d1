"""The step where nothing damps. A is diagonal there, so with link weights k and m = mass / dt^2,

W_i <- W_i + (k_i (U_(i+1) - U_i) - k_(i-1) (U_i - U_(i-1)) - s_i U_i) / m_i,    U+ = U + W.

The spring s is zero but in the transverse modes of a membrane.
"""

from ..._support.types import Array
from .compiler import ONE, Index, compiled


@compiled()
def uniform(
    u: Array,
    w: Array,
    ahead: Array,
    weight: float,
    spring: float,
    start: Index,
    stop: Index,
    floor: float,
) -> None:
    """The explicit update of W and U+ in a uniform, undamped stretch."""
    for i in range(start, stop):
        w[i] = new = w[i] + (
            weight * ((u[i + ONE] - u[i]) - (u[i] - u[i - ONE])) + (floor - spring * u[i])
        )
        ahead[i] = u[i] + new


@compiled()
def varying(
    u: Array,
    w: Array,
    ahead: Array,
    k: Array,
    s: Array,
    pivot: Array,
    start: Index,
    stop: Index,
    floor: float,
) -> None:
    """Likewise where the coefficients vary."""
    for i in range(start, stop):
        force = k[i] * (u[i + ONE] - u[i]) - k[i - ONE] * (u[i] - u[i - ONE]) - s[i] * u[i]
        w[i] = new = w[i] + (pivot[i] * force + floor)
        ahead[i] = u[i] + new
