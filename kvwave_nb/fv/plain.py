"""A whole run by the plain loop of `loop.py`, with its records and its snapshots.

The steps are taken in blocks, so that the memory does not grow with their number. Without forcing
the state is divided by a power of two as it decays. That is exact, and keeps the logarithm of
the energy right far below the smallest float.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._support.types import Array
from . import loop
from .records import COLUMNS, DISSIPATED, ENERGY, EXPONENT, H1, L2, WORK, Listener, Outcome
from .schedule import SPELL, Schedule
from .scheme import Scheme

#: A block has at most so many steps, over which no energy falls out of the floats; and so many
#: values, which stay in the processor's cache.
_BLOCK_STEPS, _BLOCK_VALUES = 256, 300_000
_STRAYED = 20  # powers of two, from which a state is rescaled. That costs as much as a step.
_SMALLEST_ENERGY = 1e-200  # A smaller one may have lost terms to underflow.
_ROUNDING = 1e-8  # the most of an energy that may be the rounding of U.K.U


class Steps(NamedTuple):
    """The state [step, node] before some steps and after each, and the work done in each."""

    U: Array
    W: Array
    work: Array


class Motion(NamedTuple):
    """What is marched."""

    scheme: Scheme  #: whose energy and dissipation are recorded
    take: Callable[[Array, Array, range], Steps]  #: from U and W, the steps with these numbers
    is_forced: bool = False
    norms: Callable[[Array], tuple[Array, Array]] | None = None  #: L2 and H1, of each row of U


class Marched(NamedTuple):
    outcome: Outcome
    sound: Array  #: per sample: whether its energy is clear of rounding


def unforced(scheme: Scheme) -> Motion:
    def take(u: Array, w: Array, steps: range) -> Steps:
        zeros = np.zeros(len(steps))
        return Steps(*loop.march(scheme, u, w, zeros), work=zeros)

    return Motion(scheme, take)


def advance(motion: Motion, schedule: Schedule, u: Array, w: Array, listener: Listener) -> Marched:
    """From the first state."""
    scheme = motion.scheme
    records = np.zeros((len(schedule.sample_at), COLUMNS))
    sound = np.zeros(len(records), dtype=bool)
    profiles = np.zeros((len(schedule.snapshot_at), len(u)))
    exponent, dissipated, work = 0, 0.0, 0.0  # The true state is (u, w) 2^exponent.
    for states in _blocks(schedule.steps, len(u)):
        if not motion.is_forced:
            _, taken = math.frexp(max(u.max(), -u.min(), w.max(), -w.min()))
            if abs(taken) > _STRAYED:
                u, w, exponent = np.ldexp(u, -taken), np.ldexp(w, -taken), exponent + taken
        elif states.start % SPELL == 0:
            listener.spell_begins(states.start // SPELL)
        steps = range(max(states.start, 1), states.stop)  # State 0 is given.
        U, W, works = motion.take(u, w, steps)
        losses = np.ldexp(scheme.dissipation(W[:-1], W[1:]), 2 * exponent)
        dissipated_so_far = np.cumsum(np.append(dissipated, losses))
        work_so_far = np.cumsum(np.append(work, works))

        samples, at = _among(schedule.sample_at, states, steps)
        if len(at):
            rows = records[samples]
            rows[:, ENERGY] = scheme.energy(U[at], W[at])
            rows[:, EXPONENT] = exponent
            rows[:, DISSIPATED] = dissipated_so_far[at]
            rows[:, WORK] = work_so_far[at]
            if motion.norms:
                rows[:, L2], rows[:, H1] = np.ldexp(motion.norms(U[at]), exponent)
            sound[samples] = _is_sound(scheme, U[at], W[at], rows[:, ENERGY])
        snapshots, at = _among(schedule.snapshot_at, states, steps)
        profiles[snapshots] = np.ldexp(U[at], exponent)

        u, w, dissipated, work = U[-1], W[-1], dissipated_so_far[-1], work_so_far[-1]
        listener.steps_done(len(steps))
    return Marched(Outcome(records, profiles), sound)


def _blocks(steps: int, size: int) -> Iterator[range]:
    """The states from 0 to `steps`. A block's length is a power of two, so it lies in one spell."""
    length = 2 ** int(np.log2(np.clip(_BLOCK_VALUES / size, 2, _BLOCK_STEPS)))
    for first in range(0, steps + 1, length):
        yield range(first, min(first + length, steps + 1))


def _among(stored: Array, states: range, steps: range) -> tuple[slice, Array]:
    """Which of the `stored` states lie in a block, and their rows in its U and W."""
    inside = slice(*stored.searchsorted([states.start, states.stop]))
    return inside, stored[inside] - (steps.start - 1)


def _is_sound(scheme: Scheme, u: Array, w: Array, energy: Array) -> Array:
    """U.K.U is a sum of terms of the size K_ii U_i^2, which nearly cancel."""
    terms = scheme.K_diagonal * u**2
    rounding = np.finfo(float).eps * np.sqrt(np.einsum("ni,ni->n", terms, terms))
    clear = np.abs(energy) > np.maximum(rounding / _ROUNDING, _SMALLEST_ENERGY)
    at_rest = ~(u.any(axis=1) | w.any(axis=1))
    sound: Array = at_rest | (clear & np.isfinite(energy))
    return sound
