"""Lay a scheme out for the kernels: its coefficients, its stretches and its tiles."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ..scheme import Scheme

BATCH = 32  #: most steps that a tile takes at a time
LINE = 8  #: numbers in a cache line, by which a tile slides at each step
_LONG = 64  # nodes in a stretch that is worth special treatment
_TILE = 1024  # nodes whose state fits in the fastest cache


#: Kinds of stretch: a stencil with one weight, a stencil with many, or a tridiagonal solve.
UNIFORM, VARYING, COUPLED = range(3)


class Chain(NamedTuple):
    """The coefficients of a step, per node or per link."""

    theta: float
    floating: bool
    stretches: Array  #: unsigned rows (start, stop, kind, start and stop of a uniform core)
    tiles: Array  #: rows (start, stop, first stretch, last stretch + 1); none splits a solve
    volume: Array
    m: Array  #: mass / dt^2
    g: Array  #: friction / dt
    s: Array  #: the spring that ties a node of a transverse mode to rest
    k: Array  #: stiffness
    d: Array  #: viscosity / dt
    pivot: Array  #: 1 / pivots of A
    below: Array  #: -A[i, i - 1] / pivot
    above: Array  #: -A[i, i + 1] / pivot


def aligned(values: Array) -> Array:
    """A copy in which entry 1 of each row, the first unknown, starts a cache line."""
    *rows, n = values.shape
    width = n + -n % LINE
    room = np.zeros(values.size // n * width + LINE)
    copy = room[-(room.ctypes.data // 8 + 1) % LINE :][: len(room) - LINE].reshape(*rows, width)
    copy[..., :n] = values
    return copy[..., :n]


def make_chain(scheme: Scheme) -> Chain:
    """Scale the coefficients by dt, and find where a step needs a solve."""
    system, dt = scheme.system, scheme.dt
    scaled = (
        system.mass / dt**2,
        system.friction / dt,
        0 * system.mass,
        system.stiffness,
        system.viscosity / dt,
    )
    arrays = map(aligned, (system.volume, *scaled, *np.zeros((3, len(system.mass)))))
    stretches = _stretches(scheme)
    return Chain(
        scheme.theta, system.grid.problem.is_floating, stretches, _tiles(stretches), *arrays
    )


def of_mode(chain: Chain, scheme: Scheme, mode: int) -> Chain:
    """The same layout, with the coefficients of one transverse mode and room for its factors."""
    system = scheme.system
    if not system.across:
        return chain
    n = len(system.mass)
    g, s, pivot, below, above = aligned(np.zeros((5, n)))
    g[:] = (system.friction + system.mu2[mode] * system.shear) / scheme.dt
    s[:] = system.mu2[mode] * system.spring
    return chain._replace(g=g, s=s, pivot=pivot, below=below, above=above)


def _stretches(scheme: Scheme) -> Array:
    """Split the unknowns into runs that each take one kind of update."""
    system = scheme.system
    k, d, m = system.stiffness, system.viscosity, system.mass
    own = np.array([system.friction, system.spring, system.shear][: 3 if system.across else 1])
    same = (k[:-1] == k[1:]) & (own[:, 1:-1] == own[:, :-2]).all(axis=0)
    kind = np.where(same & (m[1:-1] == m[:-2]), UNIFORM, VARYING)
    kind[d[:-1] + d[1:] + own[::2, 1:-1].sum(axis=0) > 0] = COUPLED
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
    alike = same & (d[:-1] == d[1:])
    rows = [
        (a + 1, b + 1, kind[a], *(_core(alike, a, b) if kind[a] == COUPLED else (0, 0)))
        for a, b in pairwise(cuts())
    ]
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
