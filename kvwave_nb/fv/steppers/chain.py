"""Lay a rod out for the compiled loop: its coefficients, its stretches and its tiles.

A stretch is a run of nodes that take the same kind of update. A tile is a run of nodes small
enough to stay in the processor's fastest cache, where it takes up to `BATCH` steps at a time. At
each of those it slides `LINE` nodes to the left, so that the values that it needs are ready.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ..assembly import System

BATCH = 32  #: more steps would spare more loads of a tile, but slide it further
LINE = 8  #: numbers in a cache line
_LONG = 64  # nodes from which a loop of its own gains more than it costs to set up
_TILE = 1024  # nodes whose state fits in the fastest cache

#: Kinds of stretch: a stencil with one weight, a stencil with many, or a tridiagonal solve.
UNIFORM, VARYING, COUPLED = range(3)
#: The columns of a stretch. Its core is a run of equal weights in a solve; it may be empty.
START, STOP, KIND, CORE_START, CORE_STOP = range(5)
#: The columns of a tile: START, STOP, and the range of stretches that it meets as it slides.
FIRST_STRETCH, END_STRETCH = 2, 3


class Chain(NamedTuple):
    """The coefficients of a step, per node or per link."""

    theta: float
    floating: bool
    stretches: Array
    tiles: Array
    volume: Array
    m: Array  #: mass / dt^2
    g: Array  #: friction / dt
    s: Array  #: springs
    k: Array  #: stiffness
    d: Array  #: viscosity / dt
    # These three are filled in by `damper.factorise`.
    inverse: Array  #: 1 / the pivots of A
    below: Array  #: -A[i, i - 1] / the pivot
    above: Array  #: -A[i, i + 1] / the pivot


class State(NamedTuple):
    """The arrays on which a step works, per node."""

    u: Array
    w: Array
    ahead: Array  #: U + W
    z: Array  #: the change of W


def aligned(values: Array) -> Array:
    """A copy in which entry 1 of each row, the first unknown, starts a cache line."""
    *rows, n = values.shape
    width = n + -n % LINE
    size = values.size // n * width
    room = np.zeros(size + LINE)
    offset = -(room.ctypes.data // room.itemsize + 1) % LINE
    copy = room[offset : offset + size].reshape(*rows, width)[..., :n]
    copy[...] = values
    return copy


def make_chain(system: System, dt: float, theta: float) -> Chain:
    """Scale the coefficients by dt, and find where a step needs a solve."""
    stretches = _stretches(system, all_coupled=theta > 0 or system.grid.problem.is_forced)
    later = np.empty(0)
    chain = Chain(
        theta=theta,
        floating=system.grid.problem.is_floating,
        stretches=stretches,
        tiles=_tiles(stretches),
        volume=aligned(system.volume),
        m=aligned(system.mass / dt**2),
        k=aligned(system.stiffness),
        d=aligned(system.viscosity / dt),
        g=later,
        s=later,
        inverse=later,
        below=later,
        above=later,
    )
    return with_nodes(chain, system.friction, system.springs, dt)


def with_nodes(chain: Chain, friction: Array, springs: Array, dt: float) -> Chain:
    """The same layout, for a rod that differs only in the size of its friction and its springs."""
    blank = np.zeros_like(springs)
    g, s, inverse, below, above = aligned(np.array([friction / dt, springs, blank, blank, blank]))
    return chain._replace(g=g, s=s, inverse=inverse, below=below, above=above)


def _stretches(system: System, all_coupled: bool) -> Array:
    """Split the unknowns into runs that each take one kind of update."""

    def as_before(per_node: Array) -> Array:
        return np.equal(per_node[1:-1], per_node[:-2])

    k, d = system.stiffness, system.viscosity
    even = (k[:-1] == k[1:]) & as_before(system.friction) & as_before(system.springs)
    damped = d[:-1] + d[1:] + system.friction[1:-1] > 0
    kind = np.where(even & as_before(system.mass), UNIFORM, VARYING)
    kind[damped | all_coupled] = COUPLED

    def runs() -> list[tuple[int, int]]:
        return list(pairwise(np.flatnonzero(np.diff(kind, prepend=-1, append=-1))))

    # Long stretches start on a cache line. A more general kind of update takes the odd nodes.
    for start, stop in runs():
        long = stop - start >= _LONG
        if kind[start] == UNIFORM:
            kind[start : _next_line(start) if long else stop] = VARYING
        elif kind[start] == COUPLED and long:
            kind[start - start % LINE : start] = COUPLED

    even &= d[:-1] == d[1:]
    rows = []
    for start, stop in runs():
        core = _core(even, start, stop) if kind[start] == COUPLED else (stop, stop)
        # Unknown i is node i + 1.
        rows.append((start + 1, stop + 1, kind[start], core[0] + 1, core[1] + 1))
    return np.array(rows, dtype=np.uint64)


def _next_line(unknown: int) -> int:
    """The first unknown from this one on that starts a cache line."""
    return unknown + -unknown % LINE


def _core(even: Array, start: int, stop: int) -> tuple[int, int]:
    """The longest run of equal weights in a stretch, if that is long."""
    if stop - start < _LONG:
        return stop, stop
    changes = start + np.flatnonzero(np.concatenate([[True], ~even[start + 1 : stop], [True]]))
    longest = np.diff(changes).argmax()
    low, high = changes[longest] + 1, changes[longest + 1]
    return (_next_line(low), high) if high - low >= _LONG else (stop, stop)


def _tiles(stretches: Array) -> Array:
    """Cut the unknowns into tiles, wherever a cut can slide left without meeting a solve."""
    start, stop, kind = (stretches[:, column].astype(int) for column in (START, STOP, KIND))
    end, slide = stop[-1], BATCH * LINE

    regular = np.arange(1 + _TILE, end, _TILE)
    # A long solve fills the cache by itself, so it is hemmed in closely.
    solves = (kind == COUPLED) & (stop - start >= slide)
    after_solves = stop[solves] + (1 - stop[solves]) % LINE + LINE + slide
    cuts = np.union1d(regular, np.append(start[solves], after_solves))
    cuts = cuts[cuts < end]
    within = np.searchsorted(stop, cuts)
    cuts = cuts[(kind[within] != COUPLED) & (cuts - slide >= start[within])]

    low, high = np.append(1, cuts), np.append(cuts, end + slide)
    first_stretch, end_stretch = np.searchsorted(stop, low - slide), np.searchsorted(start, high)
    return np.column_stack([low, high, first_stretch, end_stretch]).astype(np.uint64)
