"""Advance a scheme one step at a time, in compiled bursts short enough to interrupt."""

from collections.abc import Callable

import numpy as np

from ..._support.types import Array
from ..forcing import SPELL, Forcing
from ..scheme import Scheme
from . import loop
from .chain import COUPLED, Chain, aligned, of_mode
from .damper import factorise
from .modes import EXPONENT, Progress, summed

_BURST = 20_000_000  # cell updates between two returns to Python
_FORCED_BURST = 200_000  # values of the source held at once
_NOTHING = np.zeros((0, 2))


def cost(chain: Chain, steps: int) -> float:
    """A rough time in nanoseconds, to set against `jumping.cost`."""
    start, stop, kind = chain.stretches.T[:3]
    return steps * float(50 + (stop - start) @ np.where(kind == COUPLED, 3.0, 0.5))


def advance(
    forcing: Forcing, layout: Chain, scheme: Scheme, first_state: list[Array],
    sample_at: Array, snapshot_at: Array, tick: Callable[[int], None],
) -> tuple[Array, Array]:  # fmt: skip
    """The records at steps `sample_at` (the last is the end), and the profiles at `snapshot_at`.

    The profiles are [snapshot, mode, unknown].
    """
    system, (U, W) = scheme.system, map(aligned, first_state)
    count, size = U.shape
    ledgers, chains = np.zeros((count, 4)), dict[int, Chain]()
    records = np.zeros((len(sample_at), 6))
    profiles = np.zeros((count, len(snapshot_at), size - 2))
    awake = np.array(U.any(axis=1) | W.any(axis=1))  # Empty modes are skipped.
    awake[0] = True
    burst = max(1, _BURST // (size + 50))
    if system.grid.problem.is_forced:
        burst = min(1024, max(1, _FORCED_BURST * min(count, 16) // U.size))

    def work(mode: int) -> Array:
        u, w, ledger = U[mode], W[mode], ledgers[mode]
        if (chain := chains.get(mode)) is None:
            chain = of_mode(layout, scheme, mode)
            factorise(chain, chain.d / 2 + chain.theta * chain.k)
            if last < end:
                chains[mode] = chain
        if len(walls):  # Forces come in true units, so undo any rescaling.
            exponent = int(max(ledger[EXPONENT], -5000))
            u[:], w[:], ledger[EXPONENT] = np.ldexp(u, exponent), np.ldexp(w, exponent), 0
        own = np.zeros_like(records[samples])
        loop.march(
            chain, (u, w, *aligned(np.zeros((2, size)))), ledger, first, last, walls,
            loads[mode] if len(loads) else _NOTHING,
            sample_at[samples], own, snapshot_at[snapshots], profiles[mode, snapshots],
        )  # fmt: skip
        return own

    last, end, report = 0, int(sample_at[-1]) + 1, Progress(tick)
    while (first := last) < end:
        resting = not (U[0, [0, -1]].any() or W[0, [0, -1]].any())
        last, walls, loads = _forcing(forcing, first, min(first + burst, end), resting)
        if len(loads):
            awake |= loads.any(axis=(1, 2))
        samples = slice(*np.searchsorted(sample_at, [first, last]))
        snapshots = slice(*np.searchsorted(snapshot_at, [first, last]))
        at_once = max(1, min(_BURST // (size * (last - first)), awake.sum() // 8))
        report.steps = last - max(first, 1)
        records[samples] = summed(work, np.flatnonzero(awake), at_once, report)
    return records, profiles.swapaxes(0, 1)


def _forcing(forcing: Forcing, first: int, last: int, resting: bool) -> tuple[int, Array, Array]:
    """Where a burst ends, and the walls' W and the loads in it; no rows where nothing acts.

    A burst that starts with nothing acting ends when something does, so it may be rescaled.
    """
    if not forcing.problem.is_forced:
        return last, _NOTHING, _NOTHING
    spell, into = divmod(first, SPELL)
    if into == 0:
        forcing.on_spell(spell)
    last = min(last, (spell + 1) * SPELL)
    walls = np.diff(forcing.walls(np.arange(first, last + 1)), axis=0)
    loads, acting = _NOTHING, walls.any(axis=1)
    if forcing.problem.source != 0:
        loads = np.ascontiguousarray(forcing.loads(first, last))
        acting |= loads.any(axis=(0, 2))
    quiet = int(np.append(acting, True).argmax())
    if resting and (quiet > 16 or quiet == last - first):
        return first + quiet, _NOTHING, _NOTHING
    return last, walls, loads
