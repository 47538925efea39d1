"""The step where nothing damps.

A is diagonal there. With link weights k, springs s, and inverse = dt^2 / mass,

    W_i <- W_i + inverse_i (k_i (U_(i+1) - U_i) - k_(i-1) (U_i - U_(i-1)) - s_i U_i),    U+ = U + W.

`ledger.py` explains the `floor`.
"""

from .chain import Chain, State
from .compiler import ONE, Index, compiled


@compiled()
def uniform(chain: Chain, state: State, start: Index, stop: Index, floor: float) -> None:
    """Where all nodes and links are alike."""
    u, w, ahead = state.u, state.w, state.ahead
    weight = chain.k[start] * chain.inverse[start]
    spring = chain.s[start] * chain.inverse[start]
    for i in range(start, stop):
        bend = (u[i + ONE] - u[i]) - (u[i] - u[i - ONE])
        new = w[i] + (weight * bend + (floor - spring * u[i]))
        w[i] = new
        ahead[i] = u[i] + new


@compiled()
def varying(chain: Chain, state: State, start: Index, stop: Index, floor: float) -> None:
    """Anywhere else."""
    u, w, ahead = state.u, state.w, state.ahead
    k, s, inverse = chain.k, chain.s, chain.inverse
    for i in range(start, stop):
        force = k[i] * (u[i + ONE] - u[i]) - k[i - ONE] * (u[i] - u[i - ONE]) - s[i] * u[i]
        new = w[i] + (inverse[i] * force + floor)
        w[i] = new
        ahead[i] = u[i] + new
