"""The exact energy and profile: from whichever method first meets the tolerance."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._support import display
from .._support.types import Array
from ..model import inputs
from ..model.frozen import frozen
from ..model.pieces import Pieces
from ..model.problem import Problem
from ..model.sampling import initial_energy
from .galerkin.evolution import SIZES, Galerkin
from .rod import (
    NotCovered,
    Rod,
    check_rod,
    check_unforced,
    drift,
    initial_data,
    variable_coefficient,
)
from .transfer.medium import Medium
from .transfer.sums import Sums
from .transfer.tiles import Tiles
from .transverse import transverse_data

#: The turns of the modal sums, the tiles and the Galerkin levels, roughly in order of cost.
_TURNS = "sgtsgtgstgtsgsg"
_FEW_TURNS = 4


class ExactSolution:
    """The methods for one rod, with what they have built so far."""

    def __init__(self, rod: Rod, u0: Pieces, v0: Pieces, initial_energy: float) -> None:
        self.rod, self.problem, self.data = rod, rod.problem, (u0, v0)
        self.initial_energy = initial_energy
        self.drift = drift(rod.problem) if rod.floating else (0.0, 0.0)
        self.rigid_energy = self.drift[1] ** 2 * np.sum(rod.nodes[2][2] * rod.nodes[1]) / 2
        self.extinct = np.inf  #: when a matched dashpot has let everything out

    @classmethod
    def of(cls, problem: Problem) -> "ExactSolution":
        """That of a rod."""
        return cls(Rod.of(problem), *initial_data(problem), float(initial_energy(problem).sum()))

    @cached_property
    def methods(self) -> dict[str, Sums | Tiles | Galerkin]:
        """They work relative to the final rigid motion."""
        u0, v0 = (f.plus(-mean) for f, mean in zip(self.data, self.drift, strict=True))
        methods: dict[str, Sums | Tiles | Galerkin] = {"g": Galerkin(self.rod, u0, v0)}
        if not (variable_coefficient(self.problem) or self.rod.mu):
            medium = Medium.of(self.problem)
            # What a matched dashpot absorbs in finite time, no sum of modes can describe.
            if (reflecting := medium.reflecting_part()) == medium:
                methods["s"] = sums = Sums(medium, u0, v0)
                methods["t"] = Tiles(sums)
            elif not reflecting.slabs:
                self.extinct = 2 * medium.travel
        return methods

    def _turns(self, hurried: bool) -> list[str]:
        turns, sums = _TURNS, self.methods.get("s")
        if isinstance(sums, Sums):  # Short waves in the data make even the first sums long.
            radians = sums.held * sums.medium.travel
            hopeless = (
                radians > (700 if hurried else 20_000)
                or sums.data[1].unresolved > self.initial_energy / 10
            )
            turns = "g" * len(SIZES) if hopeless else "gg" * bool(radians > 160) + turns
        return [key for key in turns if key in self.methods][: _FEW_TURNS if hurried else None]

    def _refine(
        self, x: Array | None, t: Array, rtol: float, wanted: Any = None
    ) -> tuple[Array, Array]:
        """Values [time, point] and their relative errors; the energy if x is None.

        `wanted(values, errors)` may say which times are still worth refining. A caller that gives
        it has another reference to fall back on, so the costly turns are left out.
        """
        rigid = self.rigid_energy + 0 * t if x is None else self.drift[0] + self.drift[1] * t
        values = np.tile(rigid[:, None], 1 if x is None else len(x))
        todo = {key: np.ones(len(t), dtype=bool) for key in self.methods}
        attempts = {key: method.attempts(x, t, todo[key]) for key, method in self.methods.items()}
        past: dict[str, list[Array]] = {key: [] for key in self.methods}
        errors = np.where(t >= self.extinct, 0, np.inf)
        turns = self._turns(hurried=wanted is not None)
        with np.errstate(all="ignore"), display.progress_bar(len(turns), "level", None) as bar:
            for turn, key in enumerate(turns):
                bar.update()
                aim = rtol / (1 if wanted or turn > 3 else 100 if turn < 2 else 3)
                todo[key] &= (errors > aim) & (wanted(values, errors) if wanted else True)
                if not todo[key].any():
                    continue
                try:
                    found, absolute = next(attempts[key])
                except (StopIteration, NotCovered, np.linalg.LinAlgError):
                    continue
                i, error = np.flatnonzero(todo[key]), np.full(len(t), np.inf)
                found = found + rigid[i, None]
                error[i] = absolute / (np.abs(found).max(axis=1) + 1e-290)
                better = error[i] < errors[i]
                values[i[better]], errors[i[better]] = found[better], error[i][better]
                past[key].append(error)
                if len(past[key]) > 2:  # A method gives up where it is far off and gaining little.
                    todo[key] &= error < np.maximum(20 * rtol, past[key][-3] / 5)
        return values, errors

    def energy(self, t: Array, rtol: float, wanted: Any = None) -> tuple[Array, Array]:
        """The energy at a vector of times, and its estimated relative error."""
        values, errors = np.full(len(t), self.initial_energy), np.zeros(len(t))
        if (later := t > 0).any() and self.initial_energy > 0 and not self.rod.lossless:
            found, errors[later] = self._refine(None, t[later], rtol, wanted)
            values[later] = np.minimum(found[:, 0], self.initial_energy)
        return values, errors

    def profile(self, x: Array, t: Array, rtol: float) -> tuple[Array, Array]:
        """u [time, point], and its estimated error at each time, relative to the largest |u|."""
        points = np.append(x, np.linspace(0, self.problem.length, 41))  # These set the scale.
        values, errors = np.tile(self.problem.initial("u0", x), (len(t), 1)), np.zeros(len(t))
        if (later := t > 0).any() and self.initial_energy > 0:
            found, errors[later] = self._refine(points, t[later], rtol)
            values[later] = found[:, : len(x)]
        return values, errors


class MembraneSolution:
    """The transverse modes that matter, each solved as a rod. The rest count as error."""

    def __init__(self, problem: Problem) -> None:
        self.rod = Rod.of(problem)
        modes, self.initial_energy = transverse_data(self.rod)
        self.modes = [ExactSolution(self.rod.in_mode(m), u, v, E) for m, u, v, E in modes]

    def energy(self, t: Array, rtol: float, wanted: Any = None) -> tuple[Array, Array]:
        """As `ExactSolution.energy`."""
        total, doubt, rest = np.zeros(len(t)), np.zeros(len(t)), self.initial_energy
        if self.rod.lossless or not rest or not t.any():
            return total + rest, doubt
        for mode in self.modes[: _FEW_TURNS * 2 if wanted else None]:
            least = total.min() + 1e-300
            if rest < rtol / 20 * least or (doubt > rtol * (total + rest)).all():
                break
            share = min(rtol / 2 * max(1, least / mode.initial_energy / 10), 0.3)
            values, errors = mode.energy(t, share, wanted and (lambda *_: True))
            total += values
            doubt += np.fmin(errors * values, mode.initial_energy)
            rest -= mode.initial_energy
        # What is left of the sum is rounding once every mode that the data hold is taken.
        rest *= rest > 1e-11 * self.initial_energy
        return np.where(t > 0, total, self.initial_energy), (t > 0) * (doubt + rest) / (
            total + 1e-290
        )


def require(t: Array, errors: Array, rtol: float) -> None:
    """Refuse if an error is above the tolerance."""
    if (failed := errors > rtol).any():
        raise NotCovered(
            f"the exact solution cannot be given to rtol = {rtol:g} at t = {t[failed].min():g} "
            f"(estimated error {errors[failed][t[failed].argmin()]:.1g}): it then lies in waves "
            "too short to resolve, which rough data or a jump in the material make, or at the "
            "level of rounding. Ask for earlier times or a larger rtol, or smooth the data"
        )


@lru_cache(maxsize=4)
def _remembered(problem: Problem) -> ExactSolution | MembraneSolution:
    return MembraneSolution(problem) if problem.height else ExactSolution.of(problem)


def solution_of(problem: Problem) -> Any:
    """The last few solutions are kept."""
    check_unforced(problem)
    return _remembered(frozen(problem))


def exact_energy(problem: Problem, t: Any, *, rtol: Any = 1e-2) -> Array:
    """The energy of the continuous problem at times t, in an array of the same shape.

    The estimated relative error is below `rtol`, or else `NotCovered` says why. It is usually far
    below: the answer is refined toward rtol / 100 while that is cheap.
    """
    t, rtol = inputs.real_array("t", t), inputs.fraction("rtol", rtol)
    values, errors = solution_of(problem).energy(t.ravel(), rtol)
    require(t.ravel(), errors, rtol)
    return values.reshape(t.shape)[()]


def exact_profile(problem: Problem, x: Any, t: Any, *, rtol: Any = 1e-3) -> Array:
    """u of the continuous problem, with shape t.shape + x.shape.

    `rtol` acts as in `exact_energy`, relative to the largest |u| at each time.
    """
    check_rod(problem)
    solution = solution_of(problem)
    x, t = inputs.real_array("x", x, problem.length), inputs.real_array("t", t)
    rtol = inputs.fraction("rtol", rtol)
    values, errors = solution.profile(x.ravel(), t.ravel(), rtol)
    require(t.ravel(), errors, rtol)
    return values.reshape(t.shape + x.shape)[()]
