"""Advance an unforced rod from sample to sample by powers of its one-step matrix.

The state is a row X = (U, W). If a steps take X to X P_a and dissipate X.Q_a.X, then

    P_(a+b) = P_a P_b,    Q_(a+b) = Q_a + P_a Q_b P_a',

so the dissipated energy is still the sum over every step. A stop is a step that is stored. The
stops are dealt into lanes that advance side by side, which turns many products with a vector into
a few with a matrix.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ..assembly import System
from ..records import COLUMNS, DISSIPATED, Outcome
from ..schedule import Schedule, merged
from ..scheme import Scheme
from . import ledger
from .chain import Chain

MAX_UNKNOWNS = 800  #: The powers then take at most about 2 GB.
_LANES = 512  # More make the products larger, but each lane must first be brought to its start.
_NOT_STORED = -1

# Measured nanoseconds: to set up, for each stop, and for one multiplication in a pair of products.
_SET_UP, _PER_STOP, _PER_MULTIPLICATION = 2e6, 200, 0.12
_JUMPS_IF_EVEN = 1.5  # from one stop to the next: the usual gap, and at times one step more


class Jump(NamedTuple):
    """`length` steps at once: X -> X @ P * 2**exponent."""

    length: int
    P: Array
    exponent: float
    Q: Array | None  #: kept only for jumps that fit between two stops


def obstacle(system: System) -> str | None:
    """Why this rod cannot jump, if it cannot."""
    problem = system.grid.problem
    if problem.is_forced:
        return "a source or a driven end acts at every step"
    if problem.is_floating:
        return "with no fixed end, rigid motion would swamp the decay"
    if len(system.x) > MAX_UNKNOWNS:
        return f"its memory limit is {MAX_UNKNOWNS} unknowns"
    return None


def cost(chain: Chain, schedule: Schedule) -> float:
    """A rough time in nanoseconds, to set against `stepping.cost`."""
    size = 2 * len(chain.m)
    stops = len(schedule.sample_at) + len(schedule.snapshot_at)
    if np.ptp(np.diff(schedule.sample_at)) <= 1:
        jumps_per_stop = _JUMPS_IF_EVEN
    else:  # Half of the binary digits of a gap are ones.
        jumps_per_stop = 1 + math.log2(1 + schedule.steps / stops) / 2
    ladder = 2 * size**3 * math.log2(schedule.steps + 1)
    climbing = size**2 * stops * jumps_per_stop
    return _SET_UP + _PER_MULTIPLICATION * (ladder + climbing) + _PER_STOP * stops


def advance(
    chain: Chain,
    scheme: Scheme,
    schedule: Schedule,
    u: Array,
    w: Array,
    steps_done: Callable[[int], object],
) -> Outcome:
    """The whole run of a rod, from its first state."""
    stops = merged(schedule.sample_at, schedule.snapshot_at)
    sample_row = _rows(stops, schedule.sample_at)
    snapshot_row = _rows(stops, schedule.snapshot_at)
    gaps = np.diff(stops, append=stops[-1])  # from each stop to the next
    ladder = _ladder(scheme, schedule.steps, gaps[:-1])

    records = np.zeros((len(schedule.sample_at), COLUMNS))
    profiles = np.zeros((len(schedule.snapshot_at), len(u) - 2))
    losses = np.zeros(len(stops) + 1)  # on the way to each stop

    # Lane j is at the stop at[j], and its true state is states[j] * 2**exponents[j].
    lane_length = math.ceil(len(stops) / _LANES)
    at = np.arange(0, len(stops), lane_length)
    start = np.append(u, w)
    _, exponent = math.frexp(np.abs(start).max())
    states = np.tile(np.ldexp(start, -exponent), (len(at), 1))
    exponents = np.full(len(at), float(exponent))
    states, _ = _climb(ladder, states, exponents, stops[at], dissipate=False)

    for _ in range(lane_length):
        ledger.measure_rows(chain, states, exponents, sample_row[at], records)
        kept = snapshot_row[at] != _NOT_STORED
        if kept.any():
            unknowns = states[kept, 1 : len(u) - 1]
            profiles[snapshot_row[at[kept]]] = unknowns * np.exp2(exponents[kept, None])
        states, losses[at + 1] = _climb(ladder, states, exponents, gaps[at], dissipate=True)
        steps_done(int(gaps[at].sum()))
        at = at + 1
        if at[-1] == len(stops):  # The last lane may be short.
            at, states, exponents = at[:-1], states[:-1], exponents[:-1]
    records[:, DISSIPATED] = np.cumsum(losses[:-1])[sample_row != _NOT_STORED]
    return Outcome(records, profiles)


def _rows(stops: Array, stored: Array) -> Array:
    """For each stop, its place among the `stored` ones."""
    rows = np.full(len(stops), _NOT_STORED)
    rows[np.searchsorted(stops, stored)] = np.arange(len(stored))
    return rows


def _ladder(scheme: Scheme, steps: int, gaps: Array) -> list[Jump]:
    """Jumps of every power of two up to `steps`, and of the usual gap; the longest first."""
    powers = [_one_step(scheme)]
    longest_gap = gaps.max()
    while 2 * powers[-1].length <= steps:
        half = powers[-1]
        if 2 * half.length > longest_gap:
            half = half._replace(Q=None)
        powers.append(_join(half, half))
    gap = _usual(gaps)
    usual = reduce(_join, [jump for jump in powers if jump.length & gap])
    return sorted([*powers, usual], key=lambda jump: -jump.length)


def _one_step(scheme: Scheme) -> Jump:
    """On states that have the walls too, at zero, as the ledger expects."""
    P, Q = scheme.dense_step()
    nodes = len(P) // 2 + 2
    is_unknown = np.tile(np.pad(np.ones(nodes - 2, dtype=bool), 1), 2)
    block = np.ix_(is_unknown, is_unknown)
    padded_P, padded_Q = np.zeros((2, 2 * nodes, 2 * nodes))
    padded_P[block] = P.T
    padded_Q[block] = Q
    return _normalised(Jump(1, padded_P, 0.0, padded_Q))


def _usual(gaps: Array) -> int:
    """The common gap. Even samples alternate between two, and this is the shorter."""
    middle = int(np.median(gaps))
    if np.sum(gaps == middle - 1) > np.sum(gaps == middle + 1):
        return middle - 1
    return middle


def _normalised(jump: Jump) -> Jump:
    """With P of order one, and no entry in P or Q whose products would be subnormal."""
    Q = jump.Q
    if Q is not None:
        Q *= 2.0 ** ledger.normalise(Q.reshape(-1))
    return jump._replace(exponent=jump.exponent + ledger.normalise(jump.P.reshape(-1)))


def _join(a: Jump, b: Jump) -> Jump:
    """First a, then b."""
    Q = a.Q
    weight = np.exp2(2 * a.exponent)
    if Q is not None and b.Q is not None and weight > ledger.FLOOR:
        Q = Q + a.P @ b.Q @ a.P.T * weight
    return _normalised(Jump(a.length + b.length, a.P @ b.P, a.exponent + b.exponent, Q))


def _climb(
    ladder: list[Jump], states: Array, exponents: Array, steps: Array, dissipate: bool
) -> tuple[Array, Array]:
    """Advance each state by its own number of steps. Returns them, and what each dissipated.

    The `exponents` change in place.
    """
    left, most = steps.copy(), steps.max()
    losses = np.zeros(len(states))
    for jump in ladder:
        if jump.length > most:
            continue
        far = left >= jump.length
        everyone = far.all()  # This is usual, and then nothing need be copied.
        rows = slice(None) if everyone else far
        x = states[rows]
        if dissipate and jump.Q is not None:
            losses[rows] += np.maximum(np.vecdot(x @ jump.Q, x), 0) * np.exp2(2 * exponents[rows])
        if everyone:
            states = x @ jump.P
        else:
            states[rows] = x @ jump.P
        exponents[rows] += jump.exponent
        left[rows] -= jump.length
        most = left.max()
    return states, losses
