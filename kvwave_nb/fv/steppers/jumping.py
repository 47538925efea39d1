"""Advance an unforced scheme from sample to sample by powers of its one-step matrix.

If a steps take X to P_a X and dissipate X.Q_a.X, then

    P_(a+b) = P_b P_a,    Q_(a+b) = Q_a + P_a' Q_b P_a,

so the dissipated energy is still the sum over every step. The samples are dealt into lanes that
advance side by side, which turns many matrix-vector products into a few matrix products.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ..scheme import Scheme
from . import ledger
from .chain import Chain, of_mode
from .modes import DISSIPATED, Progress, total

MAX_UNKNOWNS = 800  # The powers then take at most about 2 GB.
_LANES = 512


class Jump(NamedTuple):
    """`length` steps at once, acting on rows: X -> X @ P * 2**exponent."""

    length: int
    P: Array
    exponent: float
    Q: Array | None  #: kept only for jumps that fit between two stops


def obstacle(scheme: Scheme) -> str | None:
    """Why this scheme cannot jump, if it cannot."""
    problem = scheme.system.grid.problem
    if problem.is_forced:
        return "a source or a driven end acts at every step"
    if problem.is_floating:
        return "with no fixed end, rigid motion would swamp the decay"
    if len(scheme.system.x) > MAX_UNKNOWNS:
        return f"its memory limit is {MAX_UNKNOWNS} unknowns"
    return None


def cost(chain: Chain, sample_at: Array, snapshot_at: Array) -> float:
    """A rough time in nanoseconds, to set against `stepping.cost`."""
    size, steps = 2 * len(chain.m), int(sample_at[-1])
    stops = len(sample_at) + len(snapshot_at)
    even = np.ptp(np.diff(sample_at)) <= 1
    products = stops * (1.5 if even else 1 + math.log2(1 + steps / stops) / 2)
    return 2e6 + 0.12 * size**2 * (2 * size * math.log2(steps + 1) + products) + 200 * stops


def advance(
    layout: Chain, scheme: Scheme, first_state: list[Array],
    sample_at: Array, snapshot_at: Array, tick: Callable[[int], None],
) -> tuple[Array, Array]:  # fmt: skip
    """As `stepping.advance`."""
    starts = np.hstack(first_state)
    profiles = np.zeros((len(snapshot_at), len(starts), len(scheme.system.x)))
    modes = np.flatnonzero(starts.any(axis=1) | (np.arange(len(starts)) == 0))
    report, records = Progress(tick, 1), list[Array]()
    for mode in modes.tolist():  # The matrix products themselves use all the cores.
        own, profiles[:, mode] = _advance_mode(
            of_mode(layout, scheme, mode), scheme.matrices(mode), starts[mode],
            sample_at, snapshot_at, lambda steps: report(steps / len(modes)),
        )  # fmt: skip
        records = [total(np.array([*records, own]))] if records else [own]
    return records[0], profiles


def _advance_mode(
    chain: Chain, matrices: tuple[Array, Array], start: Array,
    sample_at: Array, snapshot_at: Array, tick: Callable[[int], None],
) -> tuple[Array, Array]:  # fmt: skip
    stops = np.sort(np.concatenate([sample_at, snapshot_at]))
    stops = stops[np.diff(stops, prepend=-1) > 0]
    sample_row, snapshot_row = np.full((2, len(stops)), -1)
    sample_row[np.searchsorted(stops, sample_at)] = np.arange(len(sample_at))
    snapshot_row[np.searchsorted(stops, snapshot_at)] = np.arange(len(snapshot_at))
    gaps = np.diff(stops, append=stops[-1])
    ladder = _ladder(matrices, int(stops[-1]), gaps[:-1])

    records = np.zeros((len(sample_at), 6))
    profiles = np.zeros((len(snapshot_at), len(chain.m) - 2))
    losses = np.zeros(len(stops) + 1)
    length = -(-len(stops) // _LANES)
    at = np.arange(0, len(stops), length)
    exponent = math.frexp(np.abs(start).max())[1]
    states = np.tile(np.ldexp(start, -exponent), (len(at), 1))
    exponents = np.full(len(at), float(exponent))
    states, _ = _climb(ladder, states, exponents, stops[at], dissipate=False)
    for _ in range(length):
        ledger.measure_rows(chain, states, exponents, sample_row[at], records)
        if (wanted := snapshot_row[at] >= 0).any():
            u = states[wanted, 1 : len(chain.m) - 1]
            profiles[snapshot_row[at[wanted]]] = u * np.exp2(exponents[wanted, None])
        states, losses[at + 1] = _climb(ladder, states, exponents, gaps[at], dissipate=True)
        tick(int(gaps[at].sum()))
        lanes = len(at) - (at[-1] + 1 == len(stops))  # The last lane may be short.
        at, states, exponents = at[:lanes] + 1, states[:lanes], exponents[:lanes]
    records[:, DISSIPATED] = np.cumsum(losses)[:-1][sample_row >= 0]
    return records, profiles


def _usual(gaps: Array) -> int:
    """The common gap. Even samples alternate between it and one step more."""
    middle = int(np.median(gaps))
    return middle - int(np.sum(gaps == middle - 1) > np.sum(gaps == middle + 1))


def _ladder(matrices: tuple[Array, Array], steps: int, gaps: Array) -> list[Jump]:
    """Jumps of every power of two and of the usual gap, longest first."""
    n = len(matrices[0]) // 2
    inside = np.r_[1 : n + 1, n + 3 : 2 * n + 3]  # The walls stay at zero.
    P, Q = np.zeros((2, 2 * n + 4, 2 * n + 4))
    P[np.ix_(inside, inside)], Q[np.ix_(inside, inside)] = matrices
    ladder = [_jump(1, P.T.copy(), 0.0, Q)]
    usual, longest = _usual(gaps), gaps.max()
    while 2 * (last := ladder[-1]).length <= steps:
        last = last if 2 * last.length <= longest else last._replace(Q=None)
        ladder.append(_join(last, last))
    ladder.append(reduce(_join, [jump for jump in ladder if jump.length & usual]))
    return sorted(ladder, key=lambda jump: -jump.length)


def _jump(length: int, P: Array, exponent: float, Q: Array | None) -> Jump:
    if Q is not None:
        Q *= 2.0 ** ledger.normalise(Q.reshape(-1))
    return Jump(length, P, exponent + ledger.normalise(P.reshape(-1)), Q)


def _join(a: Jump, b: Jump) -> Jump:
    Q = a.Q
    if Q is not None and (weight := np.exp2(2 * a.exponent)) > ledger.FLOOR:
        Q = Q + a.P @ b.Q @ a.P.T * weight
    return _jump(a.length + b.length, a.P @ b.P, a.exponent + b.exponent, Q)


def _climb(
    ladder: list[Jump], states: Array, exponents: Array, steps: Array, dissipate: bool
) -> tuple[Array, Array]:
    """Advance each state by its own number of steps. Returns them, and what each dissipated."""
    steps, losses, most = steps.copy(), np.zeros(len(states)), steps.max()
    for jump in ladder:
        if jump.length > most:
            continue
        far = steps >= jump.length
        rows = slice(None) if far.all() else far
        x = states[rows]
        if dissipate:
            losses[rows] += np.maximum(np.vecdot(x @ jump.Q, x), 0) * np.exp2(2 * exponents[rows])
        if rows is far:
            states[rows] = x @ jump.P
        else:
            states = x @ jump.P
        exponents[rows] += jump.exponent
        steps[rows] -= jump.length
        most = steps.max()
    return states, losses
