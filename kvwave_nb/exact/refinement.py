"""The adaptive choice among several methods, each of which has a sequence of refinement levels.

A level gives values at some times, with an estimate of their error, and costs more than the level
before it. The strategy is our own:

1. The methods are advanced in rotation, one level each. A method may skip its first turns.
2. A level is evaluated only at the times whose best error so far is above the target. The first
   turns are cheap, so their target is below the tolerance.
3. A method abandons a time if its errors there, extrapolated geometrically to its last level, would
   still exceed the tolerance.
4. A method also abandons a time if its next level would take the total cost beyond a budget. Costs
   are counted, and never timed, so the result is the same on every machine. The first level that
   is evaluated is always allowed, and uses at most half of the budget, so that any number of times
   can be asked of an easy problem.

For each time, the value with the smallest estimated error is kept. The strategy affects only the
cost and the reach. The validity of a result rests on the error estimate of its own method.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from .._support import display
from .._support.blas import one_blas_thread
from .._support.types import Array
from .rod import NotCovered

#: The tolerance is divided by these factors in the first turns, which are the cheap ones.
_TARGET_FACTORS = (100, 100, 3, 3)
#: Errors are extrapolated once there are this many. Two suffice if only the `_EXPENSIVE_LEVELS`
#: last levels remain.
_TREND_LEVELS, _EXPENSIVE_LEVELS = 3, 2
#: The limits on the factor by which each further level is expected to reduce the error. The lower
#: is the ratio of resolutions. A larger gain than the upper one does not last.
_MIN_GAIN, _MAX_GAIN = 1.5, 100
#: The budget of one call, in nanoseconds of a typical processor. It trades reach against the wait.
_MAX_COST = 4.5e9
#: The budget is at least this for each time, so that the samples of a run fit in one call.
_COST_PER_TIME = 1e6
#: A level that costs more than this is not used on times that already meet the tolerance.
_MAX_CHEAP_COST = _MAX_COST / 6
#: This is added to the size of a value, so that only an error of zero is small compared with zero.
_MIN_SIZE = 1e-290


class Estimate(NamedTuple):
    """Values [time, point] and their errors [time]. An energy counts as a single point."""

    values: Array
    errors: Array


class Level(NamedTuple):
    """One level of a method. If either function raises `NotCovered`, the method stops."""

    #: This maps times to an estimate with absolute errors.
    estimate: Callable[[Array], Estimate]
    #: This maps times to the cost in nanoseconds: one number, or the cost of going as far as each.
    cost: Callable[[Array], Array | float]

    def __call__(self, t: Array) -> Estimate:
        return self.estimate(t)


#: None stands for a turn that the method skips.
Levels = Sequence[Level | None]
#: A filter maps the best estimate so far to a mask of the times that the caller still needs.
Filter = Callable[[Estimate], Array]


@dataclass
class Work:
    """The budget of one call and its cost so far, in nanoseconds."""

    budget: float
    spent: float = 0.0

    @classmethod
    def for_times(cls, t: Array) -> "Work":
        """Return the ordinary budget of a call at the times t."""
        return cls(max(_MAX_COST, _COST_PER_TIME * len(t)))

    @property
    def left(self) -> float:
        """What remains of the budget. There is no limit on the first level."""
        return self.budget - self.spent if self.spent else np.inf

    @property
    def is_cheap(self) -> bool:
        """Whether so little has been spent that it is worth aiming below the tolerance."""
        return self.spent < _MAX_CHEAP_COST

    def add(self, cost: float) -> None:
        """Count the cost of a level. The first uses at most half of the budget."""
        self.spent += cost if self.spent else min(cost, self.budget / 2, _MAX_COST / 2)


@dataclass
class _MethodState:
    """The progress of one method."""

    levels_left: int
    active: Array  #: [time]: whether the method is still working on each time
    history: list[Array] = field(default_factory=list)  #: the relative errors of each level

    def update(self, errors: Array, rtol: float) -> None:
        """Record the errors of a level, and abandon the times at which rtol is out of reach."""
        self.history.append(errors)
        self.levels_left -= 1
        required = 2 if self.levels_left <= _EXPENSIVE_LEVELS else _TREND_LEVELS
        if len(self.history) >= required:
            recent = np.array(self.history[-_TREND_LEVELS:])
            gain = np.fmax.reduce(recent[:-1] / recent[1:], initial=_MIN_GAIN)
            self.active &= errors < rtol * np.minimum(gain, _MAX_GAIN) ** self.levels_left
            # An error above the value itself that has not even halved is noise, despite any trend.
            self.active &= errors < np.maximum(recent[-2] / 2, 1)


@one_blas_thread()
def refine(
    methods: Sequence[Levels],
    t: Array,
    known: Estimate,
    rtol: float,
    quick: bool = False,
    needed: Filter | None = None,
    work: Work | None = None,
) -> Estimate:
    """Return the best values at the times t, with errors relative to the largest at each time.

    The values of `known` are added to those of every level. Its errors are 0 where it is the whole
    answer, and inf elsewhere. If `quick` is set, only the cheap turns are taken, and their target
    is the tolerance itself. Unless it or `needed` is given, `NotCovered` is raised if the tolerance
    is missed because there are too many times for the budget. Calls that are given the same `work`
    share one budget.
    """
    best = Estimate(known.values.copy(), known.errors.copy())
    states = [_MethodState(sum(map(callable, levels)), np.full(len(t), True)) for levels in methods]
    turns = [
        (state, level)
        for levels in zip_longest(*methods)
        for state, level in zip(states, levels, strict=True)
        if level
    ][: len(_TARGET_FACTORS) if quick else None]
    target_factors = iter(() if quick else _TARGET_FACTORS)
    work = work or Work.for_times(t)
    is_crowded = np.full(len(t), False)
    with np.errstate(all="ignore"), display.progress_bar(len(turns), "level", None) as bar:
        for method, level in turns:
            bar.update()
            method.active &= best.errors > rtol / next(target_factors, 1)
            if needed:
                method.active &= needed(best)
            active = method.active
            if not active.any():
                continue
            try:
                costs = np.zeros(len(t))
                costs[active] = level.cost(t[active])
                is_met = active & (best.errors <= rtol)
                if is_met.any() and costs.max() > _MAX_CHEAP_COST:
                    active &= ~is_met
                    costs[active] = level.cost(t[active])
                is_too_costly = active & (costs >= work.left)
                if is_too_costly.any():
                    # The number of times is the cause if it accounts for most of the cost.
                    alone = level.cost(t[active].max(keepdims=True))
                    is_crowded |= is_too_costly & (costs > 2 * alone)
                active &= ~is_too_costly
                if not active.any():
                    continue
                work.add(costs[active].max())
                found = level(t[active])
            except (NotCovered, np.linalg.LinAlgError):
                active[:] = False
                continue
            values, errors = known.values.copy(), np.full(len(t), np.inf)
            values[active] += found.values
            errors[active] = relative(found.errors, np.abs(values[active]).max(axis=1))
            better = errors < best.errors
            best.values[better], best.errors[better] = values[better], errors[better]
            method.update(errors, rtol)
    if not (quick or needed) and (is_crowded & (best.errors > rtol)).any():
        raise NotCovered(
            f"the exact solution would take too long to reach rtol = {rtol:g} at {len(t):,} times. "
            "Ask for fewer times in each call, or for a larger rtol"
        )
    return best


def relative(errors: Array, sizes: Array) -> Array:
    """Convert absolute errors to relative ones. The sizes may be zero."""
    return np.nan_to_num(errors / (sizes + _MIN_SIZE), nan=np.inf, posinf=np.inf)


def absolute(errors: Array, sizes: Array) -> Array:
    """Convert relative errors to absolute ones."""
    return errors * (sizes + _MIN_SIZE)


def cache_by_level(function: Callable[[int, Array], Array]) -> Callable[[int, Array], Array]:
    """Cache a function of (level, t). A later call may use only the times of the first."""
    known: dict[int, tuple[Array, Array]] = {}

    def cached(level: int, t: Array) -> Array:
        if level not in known:
            times = np.unique(t)
            known[level] = times, function(level, times)
        times, values = known[level]
        return values[np.searchsorted(times, t)]

    return cached
