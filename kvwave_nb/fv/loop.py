"""The time loop, on any sparse M, D and K. With W = U+ - U, each step is

    U <- U + W,        W <- W + A^-1 (F - K U - D W / dt),

where A = M / dt^2 + D / (2 dt) + theta K. All that lies in `steppers/` only does this faster.
"""

import numpy as np

from .._support.types import Array
from .scheme import Scheme


def march(scheme: Scheme, u: Array, w: Array, loads: Array) -> tuple[Array, Array]:
    """From the state (u, w), take one step under each row F of `loads`.

    The state is that of t_0, so row j is F at t_(j+1). F at t_0 has gone into w, by `first_step`.
    A row may be one number for all the unknowns.
    Returns U and W, with one row for the given state and one for each step.
    """
    K, D_over_dt, solve = scheme.K, scheme.D_over_dt, scheme.solve
    U, W = np.empty((2, len(loads) + 1, len(u)))
    U[0], W[0] = u, w
    for n, F in enumerate(loads, start=1):
        u = np.add(u, w, out=U[n])
        w = np.add(w, solve(F - K @ u - D_over_dt @ w), out=W[n])
    return U, W
