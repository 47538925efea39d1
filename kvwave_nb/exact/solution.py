"""The exact energy and displacement of a rod, by up to three methods.

    the modal sum             for constant layers                      modal/sums.py
    the Galerkin method       for any rod                              galerkin/evolution.py
    the windowed modal sum    for the energy of constant layers        modal/windowed.py

`refinement.py` refines them in turn, in this order. All three solve for the motion relative to the
final rigid motion (`initial.py`), whose energy adds to theirs without a cross term.
"""

from functools import cached_property

import numpy as np

from .._support.types import Array
from ..model.problem import Problem
from ..model.sampling import initial_energy
from .galerkin.evolution import Galerkin
from .initial import InitialConditions, initial_conditions, rigid_motion
from .modal.sums import ModalSum
from .modal.windowed import WindowedSum
from .refinement import Estimate, Filter, Work, refine
from .rod import Rod, check_layer_count
from .transfer.layers import absorbing_layers, merge_layers

#: This many equally spaced points are added to a displacement, to find the largest |u|.
_SCALE_POINTS = 41
#: Each layer needs an element, so more layers would exceed the size of the first Galerkin levels.
MAX_LAYERS = 1000
#: The modal sums are used for at most this many distinct layers, which take a few seconds.
_MAX_MODAL_LAYERS = 50


class ExactSolution:
    """The methods for one rod. Each keeps the levels that it has already built."""

    def __init__(self, rod: Rod, initial: InitialConditions, initial_energy: float) -> None:
        self.rod, self.initial_energy = rod, initial_energy
        self._shift, self._velocity = rigid_motion(rod, initial)
        relative = initial.u.plus(-self._shift), initial.v.plus(-self._velocity)
        self._initial = InitialConditions(*relative)
        self.galerkin = Galerkin(rod, self._initial)

    @classmethod
    def of(cls, problem: Problem) -> "ExactSolution":
        """Return the solution of a problem, or raise `NotCovered`."""
        rod, initial = Rod.of(problem), initial_conditions(problem)
        return cls(rod, initial, float(initial_energy(problem).sum()))

    @cached_property
    def modal(self) -> ModalSum | None:
        """The modal sum, if it applies. With a matched dashpot the modes are not complete."""
        if not self.rod.is_layered or absorbing_layers(self.rod):
            return None
        if len(merge_layers(self.rod).layers) > _MAX_MODAL_LAYERS:
            return None
        return ModalSum(self.rod, self._initial)

    @cached_property
    def windowed(self) -> WindowedSum | None:
        """The windowed sum, if it applies. Only an elastic layer has modes of high frequency."""
        if self.modal is None or all(layer.eta for layer in self.rod.layers):
            return None
        return WindowedSum(self.modal)

    def _methods(self, quick: bool) -> list[ModalSum | Galerkin]:
        """Return the methods that can give both the energy and the displacement."""
        check_layer_count(self.rod.problem, MAX_LAYERS, "the exact solution")
        if self.modal is None or not self.modal.can_represent_data(quick):
            return [self.galerkin]
        return [self.modal, self.galerkin]

    def _rigid_motion_error(self, t: Array) -> Array:
        """Return 0 where the rigid motion is the whole solution, and inf elsewhere.

        That is so once every wave has left through a matched dashpot.
        """
        errors = np.full(len(t), np.inf)
        if self.rod.is_layered and len(absorbing_layers(self.rod)) == len(self.rod.layers):
            errors[t >= 2 * self.rod.travel_time] = 0
        return errors

    def energy(
        self,
        t: Array,
        rtol: float,
        *,
        quick: bool = False,
        needed: Filter | None = None,
        work: Work | None = None,
    ) -> Estimate:
        """Return the energy at each time and its relative error. `refine` explains the options."""
        values, errors = np.full(len(t), self.initial_energy), np.zeros(len(t))
        later = t > 0
        if self.rod.lossless or self.initial_energy == 0 or not later.any():
            return Estimate(values, errors)
        t, methods = t[later], self._methods(quick)
        levels = [method.energy_levels(quick) for method in methods]
        if self.modal in methods and self.windowed:
            levels.append(self.windowed.energy_levels())
        rigid = np.full((len(t), 1), self.rod.mass * self._velocity**2 / 2)
        known = Estimate(rigid, self._rigid_motion_error(t))
        found = refine(levels, t, known, rtol, quick, needed, work)
        values[later] = np.minimum(found.values[:, 0], self.initial_energy)
        errors[later] = found.errors
        return Estimate(values, errors)

    def profile(self, x: Array, t: Array, rtol: float) -> Estimate:
        """Return u [time, point], and its error at each time relative to the largest |u|."""
        values, errors = np.tile(self.rod.problem.initial("u0", x), (len(t), 1)), np.zeros(len(t))
        later = t > 0
        if self.initial_energy == 0 or not later.any():
            return Estimate(values, errors)
        t = t[later]
        points = np.append(x, np.linspace(0, self.rod.length, _SCALE_POINTS))
        levels = [method.profile_levels(points) for method in self._methods(quick=False)]
        rigid = np.outer(self._shift + self._velocity * t, np.ones(len(points)))
        found = refine(levels, t, Estimate(rigid, self._rigid_motion_error(t)), rtol)
        values[later] = found.values[:, : len(x)]
        errors[later] = found.errors
        return Estimate(values, errors)
