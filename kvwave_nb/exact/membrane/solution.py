"""The exact energy of a membrane, as the sum of the energies of its transverse modes.

The modes are solved as rods, in order of decreasing initial energy. No mode gains energy, so those
that are not solved hold between zero and their initial energy. Half of that is added to the result,
and also to its error. The sum stops once this term is small or, if the modes are costly, as soon
as the tolerance is met. The modes share one budget of work.
"""

from functools import partial

import numpy as np

from ..._support import display
from ..._support.types import Array
from ...model.problem import Problem
from ..refinement import Estimate, Filter, Work, absolute, relative
from ..rod import Rod
from ..solution import ExactSolution
from .initial import transverse_modes
from .separation import rod_of_mode

#: A quick answer solves at most this many modes.
_MAX_QUICK_MODES = 8
#: The fractions of the tolerance for the unsolved modes, and for each mode that is small compared
#: with the sum. A large mode gets half. The first is generous, since each mode costs more.
_UNSOLVED_FRACTION, _SMALL_MODE_FRACTION = 0.2, 0.05
#: The energies of the modes add up to the total only to this relative rounding error.
_PARSEVAL_RTOL = 1e-11


class MembraneSolution:
    """The solutions of the transverse modes of one problem."""

    def __init__(self, problem: Problem) -> None:
        self.section = Rod.of(problem)
        modes, self.initial_energy = transverse_modes(self.section)
        self.modes = [
            ExactSolution(rod_of_mode(self.section, m), initial, energy)
            for m, initial, energy in modes
        ]

    def energy(
        self,
        t: Array,
        rtol: float,
        *,
        quick: bool = False,
        needed: Filter | None = None,
        work: Work | None = None,
    ) -> Estimate:
        """Return the energy and its relative error. `needed` is unused, as it concerns the sum."""
        values, errors = np.full(len(t), self.initial_energy), np.zeros(len(t))
        later = t > 0
        if self.section.lossless or self.initial_energy == 0 or not later.any():
            return Estimate(values, errors)

        t, modes = t[later], self.modes[: _MAX_QUICK_MODES if quick else None]
        out_of_reach = self.initial_energy - sum(mode.initial_energy for mode in modes)
        total, error, unsolved = np.zeros(len(t)), np.zeros(len(t)), self.initial_energy
        work = work or Work.for_times(t)
        with display.progress_bar(len(modes), "mode", None) as bar:
            for mode in modes:
                can_succeed = ~(error + out_of_reach / 2 > rtol * (total + unsolved))
                allowed = (
                    _UNSOLVED_FRACTION * rtol * total if work.is_cheap else rtol * total - error
                )
                if not (can_succeed & (unsolved / 2 > allowed)).any():
                    break
                atol = np.where(can_succeed, _SMALL_MODE_FRACTION * rtol * total, np.inf)
                found = mode.energy(
                    t, rtol / 2, quick=quick, needed=partial(_exceeds, atol), work=work
                )
                total += found.values
                error += np.minimum(absolute(found.errors, found.values), mode.initial_energy)
                unsolved -= mode.initial_energy
                bar.update()
        if unsolved > _PARSEVAL_RTOL * self.initial_energy:
            total += unsolved / 2
            error += unsolved / 2
        values[later], errors[later] = total, relative(error, total)
        return Estimate(values, errors)


def _exceeds(atol: Array, best: Estimate) -> Array:
    """Return where the absolute error of a mode's energy exceeds a tolerance."""
    return absolute(best.errors, best.values[:, 0]) > atol
