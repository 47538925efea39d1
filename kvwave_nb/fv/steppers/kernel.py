"""The compiled time loop. It takes the steps of `fv/loop.py`, tile by tile (see `chain.py`)."""

from typing import NamedTuple

from ..._support.types import Array
from ..records import DISSIPATED, EXPONENT, WORK
from .chain import (
    BATCH,
    END_STRETCH,
    FIRST_STRETCH,
    KIND,
    LINE,
    START,
    STOP,
    UNIFORM,
    VARYING,
    Chain,
    State,
)
from .compiler import Index, compiled, unsigned
from .damper import Conditions, damped, factorise
from .ledger import FLOOR, SHIFT, magnitude, measure, power_of_two, recentre, rescale
from .stencil import uniform, varying

#: The fewest steps between two looks at the size of the state. Each costs about as much as a step.
_RESCALE_EVERY = 64


class Burst(NamedTuple):
    """The steps that make the states first, ..., last - 1, and what acts in each."""

    first: int
    last: int
    walls: Array  #: [step, wall]: their W. No rows means that nothing acts at all.
    loads: Array  #: [step, node]: F. No rows means no source.


class Store(NamedTuple):
    """Which states of a burst are stored, and where."""

    sample_at: Array
    records: Array
    snapshot_at: Array
    profiles: Array


@compiled()
def _look_ahead(u: Array, w: Array, ahead: Array) -> None:
    for i in range(len(u)):
        ahead[i] = u[i] + w[i]


@compiled()
def _step(
    chain: Chain, state: State, tile: Array, lag: Index, now: Conditions, ledger: Array
) -> None:
    """One step on the nodes of one tile, moved left by `lag`: from U and W-, make W and U+."""
    for stretch in range(tile[FIRST_STRETCH], tile[END_STRETCH]):
        start = max(chain.stretches[stretch, START] + lag, tile[START]) - lag
        stop = min(chain.stretches[stretch, STOP], tile[STOP] - lag)
        kind = chain.stretches[stretch, KIND]
        if start >= stop:
            continue
        if kind == UNIFORM:
            uniform(chain, state, start, stop, now.floor)
        elif kind == VARYING:
            varying(chain, state, start, stop, now.floor)
        else:  # No tile splits a solve.
            damped(chain, state, stretch, now, ledger)


@compiled(entry=True)
def march(chain: Chain, state: State, ledger: Array, burst: Burst, store: Store) -> None:
    """Take the steps of a burst. U, W and the ledger carry over from one call to the next."""
    u, w, ahead, z = state
    first, last, walls, loads = burst
    forced = len(walls) > 0
    floor, unit = FLOOR, 1.0
    sample = snapshot = 0
    n = rescale_at = first
    factorise(chain)
    _look_ahead(u, w, ahead)
    while n < last:
        if n >= rescale_at and not forced:  # Forces come in true units.
            if chain.floating:
                recentre(u, ledger)
            size = magnitude(u, w)
            taken = rescale(u, w, size)
            if taken or chain.floating:
                ledger[EXPONENT] += taken
                _look_ahead(u, w, ahead)
            floor = FLOOR if size > 0 else 0.0  # A rod at rest stays so.
            unit = power_of_two(ledger[EXPONENT])
            rescale_at = n + _RESCALE_EVERY

        # A batch of steps ends at the next state that is stored.
        next_sample = store.sample_at[sample] if sample < len(store.sample_at) else last
        next_snapshot = store.snapshot_at[snapshot] if snapshot < len(store.snapshot_at) else last
        end = min(n + BATCH, last, next_sample + 1, next_snapshot + 1)
        steps = end - max(n, 1)  # State 0 is given.
        for t in range(len(chain.tiles)):
            current, other = ahead, u  # The two arrays take turns to hold U.
            for j in range(steps):
                row = end - steps + j - first
                if forced:
                    z[0] = walls[row, 0] - w[0]
                    z[-1] = walls[row, 1] - w[-1]
                now = Conditions(floor, unit, loads, row, forced)
                lag = unsigned(LINE * j)  # What step j needs on its right is then ready.
                _step(chain, State(current, w, other, z), chain.tiles[t], lag, now, ledger)
                current, other = other, current
        if steps % 2:
            u, ahead = ahead, u
        n = end

        if next_sample == n - 1:
            record = store.records[sample]
            measure(chain, u, w, ledger[EXPONENT], ledger[SHIFT], record)
            record[DISSIPATED] = ledger[DISSIPATED]
            record[WORK] = ledger[WORK]
            sample += 1
        if next_snapshot == n - 1:
            for i in range(len(u) - 2):
                store.profiles[snapshot, i] = u[i + 1] * unit + ledger[SHIFT]
            snapshot += 1
    for i in range(len(u)):
        state.u[i] = u[i]
