"""One run of a rod: what it will miss, its first state, and the routes by which it can advance.

There are three routes, which differ only by rounding:

    plain       the loop of `loop.py`, for a run that is over before a compiler could be
    stepping    the same loop, compiled
    jumping     powers of the one-step matrix, for very many steps on a small mesh
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from .._support.types import Array, MethodName
from ..model import inputs
from . import records, shortfalls
from .assembly import System
from .forcing import Forcing
from .records import Listener, Outcome
from .schedule import Schedule
from .shortfalls import NOTABLE, Shortfall
from .start import FirstSteps
from .walls import WalledScheme

if TYPE_CHECKING:
    from .steppers.chain import Chain

#: A run of at most this many steps, and values in all, takes the plain loop. It then lasts under
#: a tenth of the time that loading the compiled one would.
PLAIN_STEPS, _PLAIN_VALUES = 1000, 250_000
#: The plain loop does not rescale its state, so its energies must stay well within the floats.
_SMALLEST_ENERGY, _LARGEST_ENERGY = 1e-200, 1e200
_PLAIN_ROUNDING = 1e-8  # the most of an energy that may be the rounding of U.K.U
_AFFORDABLE = 3e10  # nanoseconds of stepping that are worth spending to mend a jump's rounding


class Route(NamedTuple):
    """A way to advance from U and W. It gives None if it finds that it cannot do so accurately."""

    method: Literal["step", "jump"]
    advance: Callable[[Array, Array, Listener], Outcome | None]


class Simulation:
    """A system, a scheme and a schedule. A state is U and W at every node, walls included."""

    def __init__(self, system: System, theta: float, schedule: Schedule) -> None:
        self.system = system
        self.theta = theta
        self.schedule = schedule

    @property
    def rods(self) -> int:
        """How many are advanced."""
        return 1

    @cached_property
    def forcing(self) -> Forcing:
        return Forcing(self.system, self.schedule.T, self.schedule.steps)

    @property
    def _scheme(self) -> WalledScheme:
        """Its matrices are not kept, since the compiled loop has no use for them."""
        return WalledScheme(self.system, self.forcing, self.theta)

    @cached_property
    def first_steps(self) -> FirstSteps:
        return self._scheme.first_steps()

    def shortfalls_in_data(self) -> Iterator[Shortfall]:
        return shortfalls.in_data(self.system.grid, self.forcing.walls(np.zeros(1))[0])

    def shortfalls_at_start(self) -> list[Shortfall]:
        """Of the material and the data; and of the step, unless those would explain it."""
        found = [*shortfalls.in_material(self.system.grid), *self.shortfalls_in_data()]
        distortion = self.first_steps.energies.distortion
        if all(shortfall.share <= NOTABLE for shortfall in found):
            found += shortfalls.in_first_step(self.schedule.dt, distortion)
        return found

    def routes(self, method: MethodName) -> Iterator[Route]:
        """Those worth trying, in turn. The next is needed only if rounding has spoilt the last."""
        if method != "jump" and self.is_short:
            yield Route("step", self.plain)
        from .steppers import jumping, stepping  # These load numba.

        obstacle = jumping.obstacle(self.system)
        if method == "jump" and obstacle:
            raise inputs.bad("method", method, f'{obstacle}; use method="step"')
        stepping_cost = stepping.cost(self.chain, self.schedule)
        cheaper = not obstacle and jumping.cost(self.chain, self.schedule) < stepping_cost
        if method == "jump" or (method == "auto" and cheaper):
            yield Route("jump", self.jump)
            if method == "jump" or stepping_cost * self.rods > _AFFORDABLE:
                return
        yield Route("step", self.step)

    @property
    def is_short(self) -> bool:
        steps = self.schedule.steps
        return steps <= PLAIN_STEPS and steps * len(self.system.x) <= _PLAIN_VALUES

    def plain(self, u: Array, w: Array, listener: Listener) -> Outcome | None:
        """By the plain loop."""
        for spell in self.forcing.spells:
            listener.spell_begins(spell)
        scheme = self._scheme
        U, W, work = scheme.march(u, w)
        whole, at = scheme.whole, self.schedule.sample_at
        u, w = U[at], W[at]
        energy = whole.energy(u, w)

        # U.K.U is a sum of terms of the size K_ii U_i^2, which nearly cancel.
        rounding = np.finfo(float).eps * np.linalg.norm(whole.K.diagonal() * u**2, axis=1)
        sound = np.abs(energy) > np.maximum(rounding / _PLAIN_ROUNDING, _SMALLEST_ENERGY)
        at_rest = ~(u.any(axis=1) | w.any(axis=1))
        if not (sound | at_rest).all() or energy.max() > _LARGEST_ENERGY:
            return None

        rows = np.zeros((len(at), records.COLUMNS))
        rows[:, records.ENERGY] = energy
        rows[:, records.DISSIPATED] = np.append(0, whole.dissipation(W[:-1], W[1:]).cumsum())[at]
        rows[:, records.WORK] = np.append(0, work.cumsum())[at]
        rows[:, records.L2] = np.sqrt(u**2 @ self.system.volume)
        rows[:, records.H1] = np.sqrt(np.diff(u) ** 2 @ self.system.stiffness)
        listener.steps_done(self.schedule.steps)
        return Outcome(rows, U[self.schedule.snapshot_at, 1:-1])

    @cached_property
    def chain(self) -> "Chain":
        """The rod, laid out for the compiled code."""
        from .steppers.chain import make_chain

        return make_chain(self.system, self.schedule.dt, self.theta)

    def step(self, u: Array, w: Array, listener: Listener) -> Outcome:
        """By the compiled loop."""
        from .steppers import stepping

        return stepping.advance(self.chain, self.forcing, self.schedule, u, w, listener)

    def jump(self, u: Array, w: Array, listener: Listener) -> Outcome:
        """By matrix powers."""
        from .steppers import jumping

        scheme = self._scheme.inner
        return jumping.advance(self.chain, scheme, self.schedule, u, w, listener.steps_done)
