"""Advance a scheme one step at a time, in compiled bursts short enough to interrupt."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from . import kernels
from ._typing import Array
from .kernels import BATCH, COUPLED, EXPONENT, LINE, UNIFORM, VARYING, Chain
from .scheme import Scheme

_BURST = 20_000_000  # cell updates between two returns to Python
_TILE = 1024  # nodes whose state fits in the fastest cache
_FORCED_BURST = 200_000  # values of the source held at once


def _aligned(values: Array) -> Array:
    """A copy whose entry 1, the first unknown, starts a cache line."""
    room = np.zeros(len(values) + LINE)
    copy = room[-(room.ctypes.data // 8 + 1) % LINE :][: len(values)]
    copy[:] = values
    return copy


def make_chain(scheme: Scheme) -> Chain:
    """Scale the coefficients by dt, find where a step needs a solve, and factorise there."""
    system, dt = scheme.system, scheme.dt
    scaled = system.mass / dt**2, system.friction / dt, system.stiffness, system.viscosity / dt
    arrays = map(_aligned, (system.volume, *scaled, *np.zeros((3, len(system.mass)))))
    stretches = _stretches(scheme)
    chain = Chain(
        scheme.theta, system.grid.problem.is_floating, stretches, _tiles(stretches), *arrays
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

    for start, stop in pairwise(cuts()):
        if kind[start] == UNIFORM:  # Start it on a cache line, unless it is too short to matter.
            kind[start : stop if stop - start < 64 else start + -start % LINE] = VARYING
    at = cuts()
    return np.column_stack([at[:-1] + 1, at[1:] + 1, kind[at[:-1]]]).astype(np.uint64)


def _tiles(stretches: Array) -> Array:
    """Cut the unknowns into tiles, wherever a cut can slide left without meeting a solve."""
    start, stop, kind = stretches.astype(int).T
    slide = BATCH * LINE
    cuts = np.arange(1 + _TILE, stop[-1], _TILE)
    s = np.searchsorted(stop, cuts)
    cuts = cuts[(kind[s] != COUPLED) & (cuts - slide >= start[s])]
    low, high = np.append(1, cuts), np.append(cuts, stop[-1] + slide)
    reach = np.searchsorted(stop, low - slide), np.searchsorted(start, high)
    return np.column_stack([low, high, *reach]).astype(np.uint64)


def cost(chain: Chain, steps: int) -> float:
    """A rough time in nanoseconds, to set against `jumping.cost`."""
    start, stop, kind = chain.stretches.T
    return steps * float(50 + (stop - start) @ np.where(kind == COUPLED, 3.0, 0.5))


def advance(
    scheme: Scheme, chain: Chain, sample_at: Array, snapshot_at: Array, tick: Callable[[int], None]
) -> tuple[Array, Array]:
    """The records at steps `sample_at` (the last is the end) and the profiles at `snapshot_at`."""
    system = scheme.system
    state = tuple(map(_aligned, (*scheme.first_state(), *np.zeros((2, len(system.mass))))))
    (u, w), ledger = state[:2], np.zeros(4)
    records = np.zeros((len(sample_at), 6))
    profiles = np.zeros((len(snapshot_at), len(system.x)))
    burst = max(1, _BURST // (len(u) + 50))
    if system.grid.problem.is_forced:
        burst = min(1024, max(1, _FORCED_BURST // len(u)))
    last, end = 0, int(sample_at[-1]) + 1
    while (first := last) < end:
        resting = not (u[0] or u[-1] or w[0] or w[-1])
        last, walls, loads = _forcing(scheme, first, min(first + burst, end), resting)
        if len(walls):  # Forces come in true units, so undo any rescaling.
            exponent = int(max(ledger[EXPONENT], -5000))
            u[:], w[:], ledger[EXPONENT] = np.ldexp(u, exponent), np.ldexp(w, exponent), 0
        samples = slice(*np.searchsorted(sample_at, [first, last]))
        snapshots = slice(*np.searchsorted(snapshot_at, [first, last]))
        kernels.march(
            chain, state, ledger, first, last, walls, loads,
            sample_at[samples], records[samples], snapshot_at[snapshots], profiles[snapshots],
        )  # fmt: skip
        tick(last - max(first, 1))
    return records, profiles


def _forcing(scheme: Scheme, first: int, last: int, resting: bool) -> tuple[int, Array, Array]:
    """Where a burst ends, and the walls' W and the loads in it; no rows where nothing acts.

    A burst that starts with nothing acting ends when something does, so it may be rescaled.
    """
    system, nothing = scheme.system, np.zeros((0, 2))
    if not system.grid.problem.is_forced:
        return last, nothing, nothing
    t = np.arange(first, last + 1) * scheme.dt
    walls = np.diff(system.walls(t), axis=0)
    loads, acting = nothing, walls.any(axis=1)
    if system.grid.problem.source != 0:
        loads = system.loads(t[:-1])
        acting |= loads.any(axis=1)
    quiet = int(np.append(acting, True).argmax())
    if resting and (quiet > 16 or quiet == last - first):
        return first + quiet, nothing, nothing
    return last, walls, loads
