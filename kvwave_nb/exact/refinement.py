"""How several methods share the work of meeting a tolerance.

A method offers an attempt for each of several rounds, each dearer and finer than the last; it may
sit out the first few. An attempt gives values at some times, with an estimate of their errors.

    In each round the methods take turns, in the order given. Each works on the times whose best
    error so far is above the aim. It leaves a time alone once its trend there shows that its last
    attempt would still miss the tolerance.

Each time keeps the value whose estimated error is least.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np

from .._support import display
from .._support.types import Array
from .rod import NotCovered, Rod

#: The first turns, of whichever method, are cheap. So they aim below the tolerance, by these.
_MARGINS = (100, 100, 3, 3)
#: A trend is trusted after so many attempts; or after two, if only the `_DEAREST` last ones remain.
_TREND, _DEAREST = 3, 2
#: Each attempt is about this much finer than the last, and is expected to gain at least as much.
_LEAST_GAIN = 1.5
#: A larger gain comes only from a value that is still wrong by orders, and does not last.
_MOST_GAIN = 100
#: Short waves of energy E are taken to have u^2 = this * E * compliance. Their u is then about a
#: tenth of the most that any motion of that energy can have.
_SHORT_WAVES = 0.01
_TINY = 1e-290  # Against a value of exactly zero, only an error of zero passes.


class Estimate(NamedTuple):
    """Values [time, point] and their errors [time]. An energy counts as one point."""

    values: Array
    errors: Array


#: Times -> an estimate with absolute errors. It may raise `NotCovered`, which ends its method.
Attempt = Callable[[Array], Estimate]
#: A method's attempt in each round, or None where it sits out.
Rounds = Sequence[Attempt | None]
#: An estimate with relative errors -> which of its times the caller still has a use for.
Wanted = Callable[[Estimate], Array]


@dataclass
class _Contestant:
    """A method, and how it has fared."""

    attempts: Rounds
    open: Array  #: which times it still works on
    history: list[Array] = field(default_factory=list)  #: the relative errors of each attempt

    def note(self, errors: Array, rtol: float) -> None:
        """Record an attempt's errors, and leave the times at which they are hopeless.

        The attempts that remain are granted the better of the last two gains, each.
        """
        self.history.append(errors)
        made = len(self.history)
        remaining = sum(attempt is not None for attempt in self.attempts) - made
        if made >= _TREND or (made >= 2 and remaining <= _DEAREST):
            recent = np.array(self.history[-_TREND:])
            gain = np.fmax.reduce(recent[:-1] / recent[1:], initial=_LEAST_GAIN)
            self.open &= errors < rtol * np.minimum(gain, _MOST_GAIN) ** remaining


def refine(
    methods: Sequence[Rounds],
    t: Array,
    known: Estimate,
    rtol: float,
    *,
    quick: bool = False,
    wanted: Wanted | None = None,
) -> Estimate:
    """The best values at the times t, and their errors relative to the largest at each time.

    `known` holds a part that is added to every attempt's values, and the relative error of that
    part alone: inf, or 0 where it is the whole answer. If `quick`, only the cheap turns are taken,
    and they aim at the tolerance itself.
    """
    best = Estimate(known.values.copy(), known.errors.copy())
    contestants = [_Contestant(attempts, np.ones(len(t), dtype=bool)) for attempts in methods]
    turns = list(islice(_in_turn(contestants), len(_MARGINS) if quick else None))
    margins = iter(() if quick else _MARGINS)
    with np.errstate(all="ignore"), display.progress_bar(len(turns), "level", None) as bar:
        for method, attempt in turns:
            bar.update()
            method.open &= best.errors > rtol / next(margins, 1)
            if wanted:
                method.open &= wanted(best)
            if not method.open.any():
                continue
            try:
                found = attempt(t[method.open])
            except (NotCovered, np.linalg.LinAlgError):
                method.open[:] = False
                continue
            values, errors = known.values.copy(), np.full(len(t), np.inf)
            values[method.open] += found.values
            errors[method.open] = relative(found.errors, np.abs(values[method.open]).max(axis=1))
            better = errors < best.errors
            best.values[better] = values[better]
            best.errors[better] = errors[better]
            method.note(errors, rtol)
    return best


def _in_turn(methods: Sequence[_Contestant]) -> Iterator[tuple[_Contestant, Attempt]]:
    """Round by round."""
    for attempts in zip_longest(*(method.attempts for method in methods)):
        for method, attempt in zip(methods, attempts, strict=True):
            if attempt:
                yield method, attempt


def relative(errors: Array, sizes: Array) -> Array:
    """Absolute errors as shares of some sizes, which may be zero."""
    return np.nan_to_num(errors / (sizes + _TINY), nan=np.inf, posinf=np.inf)


def absolute(errors: Array, sizes: Array) -> Array:
    """The inverse of `relative`."""
    return errors * (sizes + _TINY)


def remembered(values_at: Callable[[int, Array], Array]) -> Callable[[int, Array], Array]:
    """(level, t) -> values, computed once for each level. A later call must ask no new time."""
    known: dict[int, tuple[Array, Array]] = {}

    def recall(level: int, t: Array) -> Array:
        if level not in known:
            times = np.unique(t)
            known[level] = times, values_at(level, times)
        times, values = known[level]
        return values[np.searchsorted(times, t)]

    return recall


def displacement_of(energy: Array | float, rod: Rod) -> Array:
    """The error in u that comes from missing short waves of this energy."""
    error: Array = np.sqrt(_SHORT_WAVES * rod.compliance * np.asarray(energy))
    return error
