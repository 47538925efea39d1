"""The compiled time loop. `scheme.py` states the step; `assembly.py` the nodes and links."""

import numpy as np

from ..._support.types import Array
from .chain import BATCH, LINE, UNIFORM, VARYING, Chain
from .compiler import Index, compiled
from .damper import damped
from .ledger import (
    FLOOR,
    SHIFT,
    magnitude,
    measure,
    power_of_two,
    recentre,
    rescale,
)
from .modes import DISSIPATED, EXPONENT, WORK
from .stencil import uniform, varying

RESCALE_EVERY = 64


@compiled()
def _look_ahead(u: Array, w: Array, ahead: Array) -> None:
    for i in range(len(u)):
        ahead[i] = u[i] + w[i]


@compiled()
def _step(
    chain: Chain, u: Array, w: Array, ahead: Array, z: Array, tile: Array, lag: Index,
    floor: float, unit: float, loads: Array, row: int, driven: bool, ledger: Array,
) -> None:  # fmt: skip
    """One step on the nodes of one tile, moved left by `lag`: from U and W-, make W and U+."""
    k, pivot = chain.k, chain.pivot
    for s in range(tile[2], tile[3]):
        start = max(chain.stretches[s, 0] + lag, tile[0]) - lag
        stop, kind = min(chain.stretches[s, 1], tile[1] - lag), chain.stretches[s, 2]
        if start >= stop:
            continue
        if kind == UNIFORM:
            uniform(
                u,
                w,
                ahead,
                k[start] * pivot[start],
                chain.s[start] * pivot[start],
                start,
                stop,
                floor,
            )
        elif kind == VARYING:
            varying(u, w, ahead, k, chain.s, pivot, start, stop, floor)
        else:
            damped(chain, u, w, ahead, z, s, start, stop, floor, unit, loads, row, driven, ledger)


@compiled(entry=True)
def march(
    chain: Chain, state: tuple[Array, ...], ledger: Array, first: int, last: int,
    walls: Array, loads: Array,
    sample_at: Array, records: Array, snapshot_at: Array, profiles: Array,
) -> None:  # fmt: skip
    """Make the states n = first, ..., last - 1, recording those in `sample_at` and `snapshot_at`.

    Row n - first of `walls` holds the walls' W, and of `loads` F; no rows means no such forcing.
    `state` holds U, W, U+ and Z; the first two carry over from call to call.
    """
    u, w, ahead, z = state
    forced, floor, unit = len(walls) > 0, FLOOR, 1.0
    n, sample, snapshot, due = first, 0, 0, first
    z[0] = z[-1] = 0
    _look_ahead(u, w, ahead)
    while n < last:
        if n >= due and not forced:
            if chain.floating:
                recentre(u, ledger)
            size = magnitude(u, w)
            taken = rescale(u, w, size)
            if taken or chain.floating:
                ledger[EXPONENT] += taken
                _look_ahead(u, w, ahead)
            floor, unit, due = (
                FLOOR if size > 0 else 0.0,
                power_of_two(ledger[EXPONENT]),
                n + RESCALE_EVERY,
            )

        # Each tile takes all the steps to the next record while it is in the fastest cache.
        # It slides left as it goes, so the values that it needs are always ready.
        next_sample = sample_at[sample] if sample < len(sample_at) else last
        next_snapshot = snapshot_at[snapshot] if snapshot < len(snapshot_at) else last
        end = min(n + BATCH, last, next_sample + 1, next_snapshot + 1)
        steps = end - max(n, 1)
        for t in range(len(chain.tiles)):
            now, later = ahead, u
            for j in range(steps):
                row = end - steps + j - first
                if forced:
                    z[0], z[-1] = walls[row, 0] - w[0], walls[row, 1] - w[-1]
                tile, lag = chain.tiles[t], np.uint64(LINE * j)
                _step(chain, now, w, later, z, tile, lag, floor, unit, loads, row, forced, ledger)
                now, later = later, now
        if steps % 2:
            u, ahead = ahead, u
        n = end

        if next_sample == n - 1:
            measure(chain, u, w, ledger[EXPONENT], ledger[SHIFT], records[sample])
            records[sample, DISSIPATED], records[sample, WORK] = ledger[DISSIPATED], ledger[WORK]
            sample += 1
        if next_snapshot == n - 1:
            for i in range(len(u) - 2):
                profiles[snapshot, i] = u[i + 1] * unit + ledger[SHIFT]
            snapshot += 1
    for i in range(len(u)):
        state[0][i] = u[i]
