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
from ..records import COLUMNS, DISSIPATED, ENERGY, EXPONENT, H1, L2, Outcome
from ..schedule import Schedule, merged
from ..scheme import Scheme, form

MAX_UNKNOWNS = 800  #: The powers then take at most about 2 GB.
_LANES = 256  # More make the products larger, but each lane must first be brought to its start.
_NOT_STORED = -1
#: How far the size of a state may stray from 1 before it is rescaled. That costs a pass over it.
_RANGE = 1e6
_NEGLIGIBLE = 1e-100  # of a matrix's largest entry: products of three such would be subnormal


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


def advance(
    system: System,
    scheme: Scheme,
    schedule: Schedule,
    u: Array,
    w: Array,
    steps_done: Callable[[int], object],
) -> Outcome:
    """The whole run of a rod, from its first state. That has the walls too, which stay at rest."""
    stops = merged(schedule.sample_at, schedule.snapshot_at)
    sample_row = _rows(stops, schedule.sample_at)
    snapshot_row = _rows(stops, schedule.snapshot_at)
    gaps = np.diff(stops, append=stops[-1])  # from each stop to the next
    ladder = _ladder(scheme, schedule.steps, gaps[:-1])

    records = np.zeros((len(schedule.sample_at), COLUMNS))
    n = len(u) - 2
    profiles = np.zeros((len(schedule.snapshot_at), n))
    losses = np.zeros(len(stops) + 1)  # on the way to each stop

    # Lane j is at the stop at[j], and its true state is states[j] * 2**exponents[j].
    lane_length = math.ceil(len(stops) / _LANES)
    at = np.arange(0, len(stops), lane_length)
    states = np.tile(np.append(u[1:-1], w[1:-1]), (len(at), 1))
    exponents = np.zeros(len(at))
    _rescale(states, exponents)
    states, _ = _climb(ladder, states, exponents, stops[at], dissipate=False)

    for _ in range(lane_length):
        _rescale(states, exponents)
        sampled = sample_row[at] != _NOT_STORED
        records[sample_row[at[sampled]]] = _records(system, scheme, states, exponents)[sampled]
        kept = snapshot_row[at] != _NOT_STORED
        profiles[snapshot_row[at[kept]]] = states[kept, :n] * np.exp2(exponents[kept, None])
        states, losses[at + 1] = _climb(ladder, states, exponents, gaps[at], dissipate=True)
        steps_done(int(gaps[at].sum()))
        at = at + 1
        if at[-1] == len(stops):  # The last lane may be short.
            at, states, exponents = at[:-1], states[:-1], exponents[:-1]
    records[:, DISSIPATED] = np.cumsum(losses[:-1])[sample_row != _NOT_STORED]
    return Outcome(records, profiles)


def _rescale(states: Array, exponents: Array) -> None:
    """Bring the states that have strayed back to order one, in place."""
    sizes = np.maximum(states.max(axis=1), -states.min(axis=1))
    strayed = (sizes < 1 / _RANGE) | (sizes > _RANGE)
    _, taken = np.frexp(sizes[strayed])
    states[strayed] = np.ldexp(states[strayed], -taken[:, None])
    exponents[strayed] += taken


def _records(system: System, scheme: Scheme, states: Array, exponents: Array) -> Array:
    """All but the dissipated energy."""
    u, w = np.hsplit(np.asfortranarray(states), 2)  # Sparse products want one node after another.
    records = np.zeros((len(states), COLUMNS))
    records[:, ENERGY] = scheme.energy(u, w)
    records[:, EXPONENT] = exponents
    records[:, L2] = system.l2_norm(u) * np.exp2(exponents)
    records[:, H1] = np.sqrt(form(u, scheme.K, u).clip(min=0)) * np.exp2(exponents)
    return records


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
    P, Q = scheme.dense_step()
    return _normalised(Jump(1, P.T.copy(), 0.0, Q))


def _usual(gaps: Array) -> int:
    """The common gap. Even samples alternate between two, and this is the shorter."""
    middle = int(np.median(gaps))
    if np.sum(gaps == middle - 1) > np.sum(gaps == middle + 1):
        return middle - 1
    return middle


def _normalised(jump: Jump) -> Jump:
    """With P of order one, and no entry in P or Q whose products would be subnormal."""
    if jump.Q is not None:
        _drop_negligible(jump.Q)
    _, taken = math.frexp(_drop_negligible(jump.P))
    return jump._replace(P=jump.P * 2.0**-taken, exponent=jump.exponent + taken)


def _drop_negligible(matrix: Array) -> float:
    """In place. Returns the size of its largest entry."""
    sizes = np.abs(matrix)
    largest = float(sizes.max())
    matrix[sizes < _NEGLIGIBLE * largest] = 0
    return largest


def _join(a: Jump, b: Jump) -> Jump:
    """First a, then b."""
    Q = a.Q
    weight = np.exp2(2 * a.exponent)
    if Q is not None and b.Q is not None and weight > _NEGLIGIBLE:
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
