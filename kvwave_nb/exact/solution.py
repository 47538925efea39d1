"""The exact energy and profile, each checked against a second, independent modal sum."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._support.types import Array
from ..model import inputs
from ..model.problem import Problem
from .transfer.creep import EARLIEST, Creep, find_creep
from .transfer.data import fit_data
from .transfer.expansion import Expansion
from .transfer.medium import Medium, NotCovered
from .transfer.tail import cavities

#: Roughly how many modes each successive sum takes one by one.
MODE_COUNTS = (80, 160, 320, 640, 1280, 2560)
_TIMES = 512  # evaluated at once


class ExactSolution:
    """Sums with ever higher cut-offs, built as they are needed.

    Successive sums share neither their fit of the data nor any quadrature, so their difference
    shows rounding as well as truncation.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.medium = problem, Medium.of(problem)
        if problem.is_floating:
            raise NotCovered("the exact solution needs a fixed end, and both ends are free to move")
        if self.medium.reflecting_part() != self.medium:
            raise NotCovered(
                "a matched Dashpot absorbs waves in finite time, which no sum of modes can "
                "describe; use solve"
            )
        self.data = [fit_data(problem, self.medium, points) for points in (384, 512)]
        self._sums: dict[int, Expansion] = {}

    @cached_property
    def _creeps(self) -> list[Creep]:
        rules = zip(self.data, (96, 128), (0.16, 0.15), strict=True)
        return [find_creep(self.medium, *rule) for rule in rules]

    def _sum(self, level: int) -> Expansion:
        if level not in self._sums:
            frequency = MODE_COUNTS[level] * np.pi / self.medium.travel
            data, creep = self.data[level % 2], self._creeps[level % 2]
            self._sums[level] = Expansion.up_to(self.medium, data, creep, frequency, level > 0)
        return self._sums[level]

    def _refine(
        self, evaluate: Callable[[Expansion, Array], Array], power: int, t: Array, rtol: float
    ) -> tuple[Array, Array]:
        """Values [time, point] and their relative errors, raising the cut-off where needed."""
        t = np.maximum(t, EARLIEST * self.medium.travel)
        # Start where the top octave lies above anything that the data hold.
        slabs, data = self.medium.slabs, self.data[1]
        held = max(0 if s.eta else data.degree(j) / s.travel for j, s in enumerate(slabs))
        first = min(bisect_left(MODE_COUNTS, held * self.medium.travel), len(MODE_COUNTS) - 2)
        rough = data.unresolved if power == 2 else data.unresolved * self.medium.compliance / 100

        def rows(level: int, t: Array) -> Array:
            blocks = np.array_split(t, -(-len(t) // _TIMES))
            return np.concatenate([evaluate(self._sum(level), b) for b in blocks], axis=1)

        with np.errstate(all="ignore"):  # Any overflow shows up in the error.
            coarse = rows(first, t)
            values, errors = coarse[0].copy(), np.full(len(t), np.inf)
            todo = np.arange(len(t))
            for level in range(first + 1, len(MODE_COUNTS)):
                fine = rows(level, t[todo])
                error = np.abs(fine[:2] - coarse[:2]).max(axis=2)
                error[0] += self._sum(level).left_out(t[todo], power)
                error[1:] += np.abs(fine[2:] - fine[1:2]).max(axis=2)
                error = (error + rough ** (power / 2)) / (np.abs(fine[:2]).max(axis=2) + 1e-290)
                error = np.nan_to_num(error, nan=np.inf, posinf=np.inf)
                best = error.argmin(axis=0), np.arange(len(todo))
                better = error[best] < errors[todo]
                values[todo[better]], errors[todo[better]] = fine[best][better], error[best][better]
                again = errors[todo] > rtol / (100 if level < 2 else 5)
                todo, coarse = todo[again], fine[:, again]
                if not len(todo):
                    break
        return values, errors

    def energy(self, t: Array, rtol: float) -> tuple[Array, Array]:
        """The energy at a vector of times, and its estimated relative error."""
        data = self.data[1]
        values = np.full(len(t), data.energy)
        errors = np.full(len(t), data.unresolved / (data.energy + 1e-290))
        if (later := t > 0).any() and data.energy > 0 and not self.medium.lossless:
            found, errors[later] = self._refine(
                lambda e, t: e.energy(t)[..., None], 2, t[later], rtol
            )
            values[later] = np.minimum(found[:, 0], data.energy)
        return values, errors

    def profile(self, x: Array, t: Array, rtol: float) -> tuple[Array, Array]:
        """u [time, point], and its estimated error at each time, relative to the largest |u|."""
        edges = self.problem.interfaces
        points = np.concatenate([x, np.linspace(0, edges[-1], 41)])  # These set the scale.
        layer = np.searchsorted(edges[1:-1], points)
        depth = np.clip(points - edges[layer], 0, [self.medium.slabs[j].width for j in layer])
        values, errors = np.tile(self.problem.initial("u0", x), (len(t), 1)), np.zeros(len(t))
        if (later := t > 0).any():
            found, errors[later] = self._refine(
                lambda e, t: e.displacement(layer, depth, t), 1, t[later], rtol
            )
            values[later] = found[:, : len(x)]
        return values, errors

    def require(self, t: Array, errors: Array, rtol: float) -> None:
        """Refuse, with the likely cause, if an error is above the tolerance."""
        if not (failed := errors > rtol).any():
            return
        if rough := self.data[1].rough:
            cause = f"{rough[0]} is not smooth; put an interface at each kink or jump"
        elif cavities(self.medium) is None:
            cause = (
                "high modes matter by then, and their tail is summed only for single, frictionless "
                "elastic layers between viscous layers or ends"
            )
        else:
            cause = (
                "by then the answer is at the level of rounding in the data, or lies in high "
                "modes that pass through a thin or very stiff viscous layer"
            )
        raise NotCovered(
            f"the exact solution cannot be given to rtol = {rtol:g} at t = {t[failed].min():g} "
            f"(estimated error {errors[failed][t[failed].argmin()]:.1g}): {cause}. "
            "Ask for earlier times or a larger rtol, or use solve on refined meshes"
        )


_remembered = lru_cache(maxsize=4)(ExactSolution)


def solution_of(problem: Problem) -> ExactSolution:
    """The last few solutions are kept, except for Python functions, whose values may change."""
    Medium.of(problem)
    changeable = callable(problem.u0) or callable(problem.v0)
    return ExactSolution(problem) if changeable else _remembered(problem)


def exact_energy(problem: Problem, t: Any, *, rtol: Any = 1e-2) -> Array:
    """The energy of the continuous problem at times t, in an array of the same shape.

    The estimated relative error is below `rtol`, or else `NotCovered` says why. It is usually far
    below: the sum is refined toward rtol / 100 while that is cheap, and toward rtol / 5 after that.
    """
    t, rtol = inputs.real_array("t", t), inputs.fraction("rtol", rtol)
    solution = solution_of(problem)
    values, errors = solution.energy(t.ravel(), rtol)
    solution.require(t.ravel(), errors, rtol)
    return values.reshape(t.shape)[()]


def exact_profile(problem: Problem, x: Any, t: Any, *, rtol: Any = 1e-3) -> Array:
    """u of the continuous problem, with shape t.shape + x.shape.

    `rtol` acts as in `exact_energy`, relative to the largest |u| at each time.
    """
    solution = solution_of(problem)
    x, t = inputs.real_array("x", x, problem.length), inputs.real_array("t", t)
    rtol = inputs.fraction("rtol", rtol)
    values, errors = solution.profile(x.ravel(), t.ravel(), rtol)
    solution.require(t.ravel(), errors, rtol)
    return values.reshape(t.shape + x.shape)[()]
