"""Advance a scheme one step at a time, in compiled bursts short enough to interrupt."""

from collections.abc import Callable

import numpy as np

from ..._support.types import Array
from ..forcing import SPELL, Forcing
from ..scheme import Scheme
from . import loop
from .chain import COUPLED, Chain, aligned
from .damper import factorise
from .ledger import EXPONENT

_BURST = 20_000_000  # cell updates between two returns to Python
_FORCED_BURST = 200_000  # values of the source held at once


def cost(chain: Chain, steps: int) -> float:
    """A rough time in nanoseconds, to set against `jumping.cost`."""
    start, stop, kind = chain.stretches.T[:3]
    return steps * float(50 + (stop - start) @ np.where(kind == COUPLED, 3.0, 0.5))


def advance(
    forcing: Forcing,
    scheme: Scheme,
    chain: Chain,
    first_state: list[Array],
    sample_at: Array,
    snapshot_at: Array,
    tick: Callable[[int], None],
) -> tuple[Array, Array]:
    """The records at steps `sample_at` (the last is the end) and the profiles at `snapshot_at`."""
    system = scheme.system
    factorise(chain, chain.d / 2 + chain.theta * chain.k)
    state = tuple(map(aligned, (*first_state, *np.zeros((2, len(system.mass))))))
    (u, w), ledger = state[:2], np.zeros(4)
    records = np.zeros((len(sample_at), 6))
    profiles = np.zeros((len(snapshot_at), len(system.x)))
    burst = max(1, _BURST // (len(u) + 50))
    if system.grid.problem.is_forced:
        burst = min(1024, max(1, _FORCED_BURST // len(u)))
    last, end = 0, int(sample_at[-1]) + 1
    while (first := last) < end:
        resting = not (u[0] or u[-1] or w[0] or w[-1])
        last, walls, loads = _forcing(forcing, first, min(first + burst, end), resting)
        if len(walls):  # Forces come in true units, so undo any rescaling.
            exponent = int(max(ledger[EXPONENT], -5000))
            u[:], w[:], ledger[EXPONENT] = np.ldexp(u, exponent), np.ldexp(w, exponent), 0
        samples = slice(*np.searchsorted(sample_at, [first, last]))
        snapshots = slice(*np.searchsorted(snapshot_at, [first, last]))
        loop.march(
            chain, state, ledger, first, last, walls, loads,
            sample_at[samples], records[samples], snapshot_at[snapshots], profiles[snapshots],
        )  # fmt: skip
        tick(last - max(first, 1))
    return records, profiles


def _forcing(forcing: Forcing, first: int, last: int, resting: bool) -> tuple[int, Array, Array]:
    """Where a burst ends, and the walls' W and the loads in it; no rows where nothing acts.

    A burst that starts with nothing acting ends when something does, so it may be rescaled.
    """
    system, nothing = forcing.system, np.zeros((0, 2))
    if not system.grid.problem.is_forced:
        return last, nothing, nothing
    spell, into = divmod(first, SPELL)
    if into == 0:
        forcing.on_spell(spell)
    last = min(last, (spell + 1) * SPELL)
    walls = np.diff(forcing.walls(np.arange(first, last + 1)), axis=0)
    loads, acting = nothing, walls.any(axis=1)
    if system.grid.problem.source != 0:
        loads = forcing.loads(first, last)
        acting |= loads.any(axis=1)
    quiet = int(np.append(acting, True).argmax())
    if resting and (quiet > 16 or quiet == last - first):
        return first + quiet, nothing, nothing
    return last, walls, loads
