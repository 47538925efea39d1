"""Runs on a family of meshes, and the error that their differences show.

An error at time t is relative to the largest energy still to come, but to no less than `floor`
times the largest of all. Let the cells and the steps double from run to run, and let d be the last
change in the energy. If each change is q times the next, those still to come add up to

    d / (q - 1).

q is 4 at second order, but rough data converge more slowly. So q is measured, near each time: from
the last two changes, and from the first and the last of three, whichever gives less. The last
change may be small by chance, so d is taken to be at least the one before it, over q.

No difference shows what all the runs miss. That comes from the finest run's `Shortfall`s.

Energies are compared through their logarithms, which stay right where they underflow. A run's
energy is centred half a step after its label, and is compared at that time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._support.types import Array, MeshName
from ..fv.schedule import choose_steps, steps_for
from ..fv.shortfalls import NOTABLE, Shortfall
from ..model.problem import Problem
from .matrices import assemble
from .plan import Made, Options, Plan
from .run import Run

#: The sum of the changes to come is multiplied by these, which are Roache's factors. The first
#: gives a fair estimate, for a warning that should not cry wolf. The second makes a promise.
FAIR, SAFE = 1.25, 3.0
#: The bounds on q. The scheme is of second order at best; and energy that is lost like sqrt(t), as
#: from a kink inside a damper, converges at order one half.
_SLOWEST, _FASTEST = math.sqrt(2), 4.0
#: Changes pass through zero as the waves go to and fro. So times are grouped by powers of this, and
#: each takes the largest change in its own group and the two beside it.
_NEARBY = 1.2
_STABLE = 0.99  # of the stability limit, which a step may reach. On it one mode is never damped.
_LOG_OF_ZERO = -1e300  # for a run at rest throughout: finite, so that it can serve as a scale
_LARGEST_LOG = 100  # of a ratio of energies: any more is as bad, and might overflow


@dataclass(frozen=True)
class Family:
    """The meshes with multiples of one mesh's cells and steps."""

    problem: Problem
    cells: tuple[int, ...]
    rows: int | None
    steps: int
    mesh: MeshName

    @classmethod
    def of(cls, run: Run, mesh: MeshName) -> "Family":
        return cls(run.problem, run.cells, run.rows, run.steps, mesh)

    def cells_at(self, factor: float) -> list[int]:
        return [math.ceil(factor * count) for count in self.cells]

    def plan(
        self,
        factor: float,
        options: Options,
        times: Array | None = None,
        in_time: int | None = None,
    ) -> Plan:
        """The steps have the same factor, unless they have their own `in_time`, or need more."""
        rows = max(math.ceil(factor * self.rows), 2) if self.rows else None
        system = assemble(self.problem, self.cells_at(factor), mesh=self.mesh, rows=rows)
        steps = math.ceil((in_time or factor) * self.steps)
        T = options.T
        if options.scheme == "explicit" and not system.is_surely_stable(T / steps):
            steps = max(steps, steps_for(T, _STABLE * system.stability_limit))
        return Plan(system, choose_steps(system, T, options.scheme, steps, None), options, times)


def log_energy_at(made: Made, t: Array) -> Array:
    """Before the first energy and after the last, the nearest step is continued for a few more."""
    times, values = made.centres, _without_zeros(made.log_energy)
    steps_before = (times[0] - t).clip(min=0) / made.run.dt
    steps_after = (t - times[-1]).clip(min=0) / made.run.dt
    first_change, last_change = np.clip([values[1] - values[0], values[-1] - values[-2]], -1, 1)
    between = np.interp(t, times, values)
    logs: Array = between - steps_before * first_change + steps_after * last_change
    return logs


def _without_zeros(log_energy: Array) -> Array:
    """An energy of zero cannot be interpolated by its logarithm. It goes just below the others."""
    others = log_energy[np.isfinite(log_energy)]
    return np.maximum(log_energy, others.min() - _LARGEST_LOG if len(others) else _LOG_OF_ZERO)


def _abruptness(made: Made, t: Array, scale: Array) -> Array:
    """By how much the energy's change in the step at t differs from those in the steps beside it.

    A run cannot say when, within a step, a blow falls. So this much of a difference there is no
    error. Where the energy is smooth it is of third order.
    """
    if not made.run.problem.is_forced:
        return np.zeros(len(t))
    steps = made.centres.searchsorted(t) + np.arange(-2, 2)[:, None]
    inside = (steps[0] >= 0) & (steps[-1] < len(made.centres))
    logs = made.log_energy.take(steps, mode="clip")
    before, during, after = np.diff(np.exp(np.minimum(logs - scale, _LARGEST_LOG)), axis=0)
    return np.where(inside, np.abs(during - (before + after) / 2), 0)


def distance(a: Array, b: Array, scale: Array) -> Array:
    """|A - B| / S from the logarithms of all three."""
    with np.errstate(invalid="ignore"):
        A, B = np.exp(np.minimum([a - scale, b - scale], _LARGEST_LOG))
    return np.where(a == b, 0, np.abs(A - B))


class Reference:
    """The finest of some runs, at rising times t > 0, with its error."""

    def __init__(self, runs: Sequence[Made], t: Array, floor: float) -> None:
        self.t = t
        logs = [log_energy_at(made, t) for made in runs]
        self.log_energy = logs[-1]
        to_come = np.maximum.accumulate(self.log_energy[::-1])[::-1]
        self.scale = np.maximum(to_come, to_come[0] + math.log(floor)) if floor else to_come
        changes = [
            distance(coarser, finer, self.scale) - _abruptness(made, t, self.scale)
            for made, (coarser, finer) in zip(runs, pairwise(logs), strict=False)
        ]
        self._changes = [self._nearby(change.clip(min=0)) for change in changes[-3:]]

    def _nearby(self, values: Array) -> Array:
        group = 1 + (np.log(self.t / self.t[0]) / math.log(_NEARBY)).astype(int)
        largest = np.zeros(group[-1] + 2)
        np.maximum.at(largest, group, values)
        nearby: Array = np.max([largest[group - 1], largest[group], largest[group + 1]], axis=0)
        return nearby

    @property
    def error(self) -> Array:
        """The changes still to come. It takes three runs or more."""
        first, before, last = self._changes[0], self._changes[-2], self._changes[-1]
        with np.errstate(all="ignore"):
            over_all = (first / last) ** (1 / (len(self._changes) - 1))
            q = np.fmin(np.minimum(before / last, over_all), _FASTEST).clip(min=_SLOWEST)
        error: Array = np.maximum(last, before / q) / (q - 1)
        return error

    def distance_of(self, log_energy: Array) -> Array:
        """That of another run's energies at these times."""
        return distance(np.maximum(log_energy, _LOG_OF_ZERO), self.log_energy, self.scale)

    def unseen(self, shortfalls: Sequence[Shortfall]) -> Array:
        """The error if the initial energy that hides inside the cells never decays."""
        hidden = sum(shortfall.hidden for shortfall in shortfalls)
        error: Array = hidden * np.exp(np.minimum(self.log_energy[0] - self.scale, _LARGEST_LOG))
        return error


def blind_from(shortfalls: Sequence[Shortfall]) -> float:
    """The time from which a run misses so much that its error is unknown."""
    return min((found.time for found in shortfalls if found.share > NOTABLE), default=np.inf)
