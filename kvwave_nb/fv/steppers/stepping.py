"""Advance a rod one step at a time, in compiled bursts that are short enough to interrupt."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ..forcing import Forcing
from ..records import COLUMNS, EXPONENT, FAR_EXPONENT, Listener, Outcome
from ..schedule import SPELL, Schedule
from . import kernel
from .chain import Chain, State, aligned
from .kernel import Burst
from .price import COMPILED_STEP

#: Updates of a node between two returns to Python: some hundredths of a second.
BURST = 20_000_000
#: Under forcing a burst holds its loads. More values than this would leave the processor's cache.
FORCED_BURST = 200_000
_FORCED_STEPS = 1024  # the most in such a burst, since the state is not rescaled within it
_QUIET_STEPS = 16  # without forcing, from which they are worth a burst of their own
_NOTHING = np.zeros((0, 2))


class Progress(NamedTuple):
    """Where a rod has got to. The compiled loop changes these arrays in place."""

    u: Array  #: this and `w` are `aligned`
    w: Array
    ledger: Array
    profiles: Array  #: [snapshot, unknown]


def advance(
    chain: Chain, forcing: Forcing, schedule: Schedule, u: Array, w: Array, listener: Listener
) -> Outcome:
    """The whole run of a rod, from its first state."""
    profiles = np.zeros((len(schedule.snapshot_at), len(u) - 2))
    progress = Progress(aligned(u), aligned(w), np.zeros(COLUMNS), profiles)
    records = []
    for burst in bursts(forcing, FORCED_BURST // len(u), listener.spell_begins):
        records.append(take(burst, chain, progress, schedule))
        listener.steps_done(steps_in(burst))
    return Outcome(np.concatenate(records), profiles)


def take(burst: Burst, chain: Chain, progress: Progress, schedule: Schedule) -> Array:
    """Take one burst, and return the records of the samples in it."""
    u, w, ledger, profiles = progress
    if len(burst.walls):  # Forces come in true units, so undo any rescaling.
        exponent = int(max(ledger[EXPONENT], -FAR_EXPONENT))
        u[:] = np.ldexp(u, exponent)
        w[:] = np.ldexp(w, exponent)
        ledger[EXPONENT] = 0
    samples = slice(*schedule.sample_at.searchsorted((burst.first, burst.last)))
    snapshots = slice(*schedule.snapshot_at.searchsorted((burst.first, burst.last)))
    store = kernel.Store(
        sample_at=schedule.sample_at[samples],
        records=np.zeros((samples.stop - samples.start, COLUMNS)),
        snapshot_at=schedule.snapshot_at[snapshots],
        profiles=profiles[snapshots],
    )
    ahead, z = aligned(np.zeros((2, len(u))))
    kernel.march(chain, State(u, w, ahead, z), ledger, burst, store)
    return store.records


def steps_in(burst: Burst) -> int:
    """State 0 is given, and takes none."""
    return burst.last - max(burst.first, 1)


def bursts(
    forcing: Forcing, forced_steps: int, spell_begins: Callable[[int], None]
) -> Iterator[Burst]:
    """Cut a run into bursts. Under forcing, each has at most `forced_steps`, in one spell."""
    end = forcing.steps + 1
    if not forcing.problem.is_forced:
        length = max(1, BURST // (len(forcing.system.mass) + COMPILED_STEP))
        for first in range(0, end, length):
            yield Burst(first, min(first + length, end), _NOTHING, _NOTHING)
        return
    length = min(max(1, forced_steps), _FORCED_STEPS)
    first = 0
    while first < end:
        spell, into_spell = divmod(first, SPELL)
        if into_spell == 0:
            spell_begins(spell)
        burst = _forced_burst(forcing, first, min(first + length, end, (spell + 1) * SPELL))
        yield burst
        first = burst.last


def _forced_burst(forcing: Forcing, first: int, last: int) -> Burst:
    """One that starts with nothing acting ends when something does, so that it may be rescaled."""
    paths = forcing.walls(np.arange(first - 1, last + 1).clip(min=0))
    walls = np.diff(paths[1:], axis=0)
    acting = np.array(walls.any(axis=1))
    acting[0] |= paths[:2].any()  # A wall that is held aside acts too.
    loads = _NOTHING
    if forcing.problem.source != 0:
        loads = np.ascontiguousarray(forcing.loads(first, last))
        acting |= loads.reshape(len(loads), -1).any(axis=1)
    quiet = int(np.append(acting, True).argmax())
    if quiet > _QUIET_STEPS or quiet == last - first:
        return Burst(first, first + quiet, _NOTHING, _NOTHING)
    return Burst(first, last, walls, loads)
