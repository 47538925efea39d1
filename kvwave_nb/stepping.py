"""Advance a scheme one step at a time, in compiled bursts short enough to interrupt."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from . import kernels
from ._typing import Array
from .kernels import BATCH, COUPLED, EXPONENT, LINE, UNIFORM, VARYING, Chain
from .scheme import Scheme

_BURST = 20_000_000  # cell updates between two returns to Python
_LONG = 64  # nodes in a stretch that is worth special treatment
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

    # Long stretches start on a cache line. A more general kind of update takes the odd nodes.
    for start, stop in pairwise(cuts()):
        if kind[start] == UNIFORM:
            kind[start : stop if stop - start < _LONG else start + -start % LINE] = VARYING
        elif kind[start] == COUPLED and stop - start >= _LONG:
            kind[start - start % LINE : start] = COUPLED
    g = system.friction[1:-1]
    alike = (k[:-1] == k[1:]) & (d[:-1] == d[1:]) & (g == np.roll(g, 1))
    rows = [(a + 1, b + 1, kind[a], *_core(alike, a, b)) for a, b in pairwise(cuts())]
    return np.array(rows, dtype=np.uint64)


def _core(alike: Array, start: int, stop: int) -> tuple[int, int]:
    """The nodes of a stretch's longest run of equal weights; if it is short, none."""
    if stop - start >= _LONG:
        breaks = start + np.flatnonzero(np.concatenate([[True], ~alike[start + 1 : stop], [True]]))
        longest = np.diff(breaks).argmax()
        low, high = breaks[longest] + 1, breaks[longest + 1]
        if high - low >= _LONG:
            return low + -low % LINE + 1, high + 1
    return stop + 1, stop + 1


def _tiles(stretches: Array) -> Array:
    """Cut the unknowns into tiles, wherever a cut can slide left without meeting a solve."""
    start, stop, kind = stretches.astype(int).T[:3]
    slide = BATCH * LINE
    solves = (kind == COUPLED) & (stop - start >= slide)  # These are hemmed in closely.
    after = stop[solves] + slide + (1 - stop[solves]) % LINE + LINE
    cuts = np.union1d(np.arange(1 + _TILE, stop[-1], _TILE), np.append(start[solves], after))
    cuts = cuts[cuts < stop[-1]]
    s = np.searchsorted(stop, cuts)
    cuts = cuts[(kind[s] != COUPLED) & (cuts - slide >= start[s])]
    low, high = np.append(1, cuts), np.append(cuts, stop[-1] + slide)
    reach = np.searchsorted(stop, low - slide), np.searchsorted(start, high)
    return np.column_stack([low, high, *reach]).astype(np.uint64)


def cost(chain: Chain, steps: int) -> float:
    """A rough time in nanoseconds, to set against `jumping.cost`."""
    start, stop, kind = chain.stretches.T[:3]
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
