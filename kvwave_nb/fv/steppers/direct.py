"""Advance a short run on a rod in plain NumPy, which is over before the loop could be compiled."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from ..._support.types import Array
from ..forcing import Forcing
from ..scheme import Scheme

MAX_STEPS = 1000
_MAX_VALUES = 250_000


def is_short(scheme: Scheme, steps: int) -> bool:
    size = len(scheme.system.x)
    return steps <= MAX_STEPS and 1 < size <= _MAX_VALUES // steps and not scheme.system.across


def advance(
    forcing: Forcing, scheme: Scheme, first_state: list[Array],
    sample_at: Array, snapshot_at: Array, tick: Callable[[int], None],
) -> tuple[Array, Array] | None:  # fmt: skip
    """As `stepping.advance`; or None if the energy needs that one's care for rounding and range."""
    system, dt, theta, steps = scheme.system, scheme.dt, scheme.theta, forcing.steps
    m, g, k, d = system.mass / dt**2, system.friction / dt, system.stiffness, system.viscosity / dt
    c = d / 2 + theta * k
    factors = lapack.dpttrf((m + g / 2)[1:-1] + c[:-1] + c[1:], -c[1:-1])[:2]
    U, W, F = np.zeros((3, steps + 1, len(m)))
    (U[0],), (W[0],) = first_state
    if forcing.problem.is_forced:
        forcing.on_spell(0)
        F = forcing.loads(0, steps + 1)[0]
        W[1:, [0, -1]] = np.diff(forcing.walls(np.arange(1, steps + 2)), axis=0)
    pushes = F[1:, 1:-1].copy()
    pushes[:, [0, -1]] += c[[0, -1]] * np.diff(W[:, [0, -1]], axis=0)

    inner = g[1:-1]
    for past, u, w, new, push in zip(U, U[1:], W, W[1:, 1:-1], pushes, strict=False):
        np.add(past, w, out=u)
        stress, own = k * (u[1:] - u[:-1]) + d * (w[1:] - w[:-1]), w[1:-1]
        np.add(
            own, lapack.dpttrs(*factors, stress[1:] - stress[:-1] - inner * own + push)[0], out=new
        )

    V, Z = (W[1:] + W[:-1]) / 2, W[1:] - W[:-1]  # V times dt
    losses, work = np.diff(V) ** 2 @ d + V**2 @ g, np.vecdot(F[1:, 1:-1], V[:, 1:-1])
    for wall, node in ((0, 1), (-1, -2)):  # the force that a wall needs to follow its path
        du, dv, dz = (X[:, wall] - X[:, node] for X in (U[1:], V, Z))
        force = (
            m[wall] * Z[:, wall] + g[wall] * V[:, wall] + k[wall] * (du + theta * dz) + d[wall] * dv
        )
        work += force * V[:, wall]
    u, w = U[sample_at], W[sample_at]
    du, dw = np.diff(u), np.diff(w)
    energy = (np.vecdot(w**2, m) + np.vecdot(du * (du + dw) + theta * dw**2, k)) / 2
    least = 1e-12 * np.abs(u).max() ** 2 * k.max() if forcing.problem.is_floating else 1e-200
    if (
        not ((np.abs(energy) > least) | ~(u.any(axis=1) | w.any(axis=1))).all()
        or energy.max() > 1e200
    ):
        return None
    tick(steps)
    sums = (np.append(0, np.cumsum(part))[sample_at] for part in (losses, work))
    records = [energy, 0 * energy, *sums, np.sqrt(u**2 @ system.volume), np.sqrt(du**2 @ k)]
    return np.column_stack(records), U[snapshot_at, None, 1:-1]
