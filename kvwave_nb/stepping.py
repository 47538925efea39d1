"""Advance a scheme one step at a time, in compiled bursts short enough to interrupt."""

from collections.abc import Callable

import numpy as np

from . import kernels
from ._typing import Array
from .kernels import COUPLED, EXPONENT, UNIFORM, VARYING, Chain
from .scheme import Scheme

_BURST = 20_000_000  # cell updates between two returns to Python
_FORCED_BURST = 200_000  # values of the source held at once


def make_chain(scheme: Scheme) -> Chain:
    """Scale the coefficients by dt, find where a step needs a solve, and factorise there."""
    system, dt = scheme.system, scheme.dt
    chain = Chain(
        scheme.theta,
        system.grid.problem.is_floating,
        system.volume,
        system.mass / dt**2,
        system.friction / dt,
        system.stiffness,
        system.viscosity / dt,
        _stretches(scheme),
        *np.zeros((3, len(system.mass))),
    )
    kernels.factorise(chain, chain.d / 2 + chain.theta * chain.k)
    return chain


def _stretches(scheme: Scheme) -> Array:
    """Split the unknowns into runs that each take one kind of update."""
    system = scheme.system
    k, d, m = system.stiffness, system.viscosity, system.mass
    kind = np.where((k[:-1] == k[1:]) & (m[1:-1] == m[:-2]), UNIFORM, VARYING)
    kind[d[:-1] + d[1:] + system.friction[1:-1] > 0] = COUPLED
    if scheme.theta > 0 or system.grid.problem.is_forced:
        kind[:] = COUPLED

    def cuts() -> Array:
        return np.flatnonzero(np.diff(kind, prepend=-1, append=-1))

    lengths = np.diff(cuts())
    kind[(kind == UNIFORM) & np.repeat(lengths < 64, lengths)] = VARYING  # not worth a loop
    at = cuts()
    return np.column_stack([at[:-1] + 1, at[1:] + 1, kind[at[:-1]]]).astype(np.uint64)


def cost(chain: Chain, steps: int) -> float:
    """A rough time in nanoseconds, to set against `jumping.cost`."""
    start, stop, kind = chain.stretches.T
    return steps * float(50 + (stop - start) @ np.where(kind == COUPLED, 3.0, 0.5))


def advance(
    scheme: Scheme, chain: Chain, sample_at: Array, snapshot_at: Array, tick: Callable[[int], None]
) -> tuple[Array, Array]:
    """The records at steps `sample_at` (the last is the end) and the profiles at `snapshot_at`."""
    system = scheme.system
    state, ledger = np.zeros((4, len(system.mass))), np.zeros(4)
    state[:2] = scheme.first_state()
    records = np.zeros((len(sample_at), 6))
    profiles = np.zeros((len(snapshot_at), len(system.x)))
    burst = max(1, _BURST // (len(system.mass) + 50))
    if system.grid.problem.is_forced:
        burst = min(1024, max(1, _FORCED_BURST // len(system.mass)))
    for first in range(0, sample_at[-1] + 1, burst):
        last = min(first + burst, sample_at[-1] + 1)
        walls, loads = _forcing(scheme, first, last, resting=not state[:2, [0, -1]].any())
        if len(walls):  # Forces come in true units, so undo any rescaling.
            exponent = int(max(ledger[EXPONENT], -5000))
            state, ledger[EXPONENT] = np.ldexp(state, exponent), 0
        samples = slice(*np.searchsorted(sample_at, [first, last]))
        snapshots = slice(*np.searchsorted(snapshot_at, [first, last]))
        kernels.march(
            chain, state, ledger, first, last, walls, loads,
            sample_at[samples], records[samples], snapshot_at[snapshots], profiles[snapshots],
        )  # fmt: skip
        tick(last - max(first, 1))
    return records, profiles


def _forcing(scheme: Scheme, first: int, last: int, resting: bool) -> tuple[Array, Array]:
    """The walls' W and the loads for a burst; no rows where nothing acts."""
    system, nothing = scheme.system, np.zeros((0, 2))
    if not system.grid.problem.is_forced:
        return nothing, nothing
    t = np.arange(first, last + 1) * scheme.dt
    walls = np.diff(system.walls(t), axis=0)
    loads = nothing if system.grid.problem.source == 0 else system.loads(t[:-1])
    return (nothing, nothing) if resting and not (walls.any() or loads.any()) else (walls, loads)
