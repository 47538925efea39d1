"""The plain scheme on a rod whose walls may move.

Let the whole chain, walls included, take a step in which the walls follow their paths and the
unknowns stay at zero. The load that this would need at an unknown is minus the walls' pull on it.
So the unknowns obey the scheme with fixed walls, under F less that load. Afterward, the load that
the true step needs at a wall is the force that moves it, and its work counts in the balance.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._support.types import Array
from . import loop, start
from .assembly import System, chain_matrix
from .forcing import Forcing
from .plain import Motion, Steps
from .scheme import FirstStep, Scheme

UNKNOWNS = slice(1, -1)
WALLS = [0, -1]


class WalledScheme:
    """A scheme on the unknowns of a rod, with the same on all of its nodes."""

    def __init__(self, system: System, forcing: Forcing, theta: float) -> None:
        self.system = system
        self.forcing = forcing
        self.inner = Scheme(
            M=sparse.diags_array(system.mass[UNKNOWNS]),
            D=chain_matrix(system.viscosity, system.friction[UNKNOWNS]),
            K=chain_matrix(system.stiffness, system.springs[UNKNOWNS]),
            dt=forcing.dt,
            theta=theta,
        )

    @cached_property
    def whole(self) -> Scheme:
        """Nothing lies beyond the walls, so the links there have weight zero."""
        system = self.system
        return Scheme(
            M=sparse.diags_array(system.mass),
            D=chain_matrix(np.pad(system.viscosity, 1), system.friction),
            K=chain_matrix(np.pad(system.stiffness, 1), system.springs),
            dt=self.inner.dt,
            theta=self.inner.theta,
        )

    def first_steps(self) -> start.FirstSteps:
        """The paper's and the damped one, at every node."""
        u, psi = self.system.initial("u0"), self.system.initial("v0")
        if self.forcing.problem.is_forced:
            paper = self._forced_first_step("paper", u, psi)
            damped = self._forced_first_step("damped", u, psi)
            u[WALLS] = self.forcing.walls(np.zeros(1))
            return start.compared(self.whole, u, paper, damped)
        # K U would show the rounding of a rigid shift, which strains nothing.
        shift = u[1] if self.forcing.problem.is_floating else 0.0
        first = start.unforced(self.inner, u[UNKNOWNS] - shift, psi[UNKNOWNS])
        return first._replace(u=u, paper=np.pad(first.paper, 1), damped=np.pad(first.damped, 1))

    def _forced_first_step(self, kind: FirstStep, u: Array, psi: Array) -> Array:
        whole, dt = self.whole, self.inner.dt
        now, halfway, later = self.forcing.walls(np.array([0, 0.5, 1]))
        wall_u, wall_psi, w = np.zeros((3, len(u)))
        wall_u[WALLS] = now
        wall_psi[WALLS] = (4 * (halfway - now) - (later - now)) / dt  # one-sided, of second order
        w[WALLS] = later - now
        needed = (
            2 * (whole.first_matrix(kind) @ (w - dt * wall_psi))
            + whole.K @ wall_u
            + whole.D @ wall_psi
        )
        load = self._loads(0, 1)[0] - needed
        w[UNKNOWNS] = self.inner.first_step(kind, u[UNKNOWNS], psi[UNKNOWNS], load[UNKNOWNS])
        return w

    def _loads(self, first: int, last: int) -> Array:
        if self.forcing.problem.source == 0:
            return np.zeros((last - first, len(self.system.mass)))
        return self.forcing.loads(first, last)

    @property
    def motion(self) -> Motion:
        """For the plain loop. Its states hold every node."""
        return Motion(self.whole, self._take, self.forcing.problem.is_forced, self._norms)

    def _take(self, u: Array, w: Array, steps: range) -> Steps:
        forced = self.forcing.problem.is_forced
        U, W = np.zeros((2, len(steps) + 1, len(u)))
        loads = net = self._loads(steps.start, steps.stop)
        if forced:
            paths = self.forcing.walls(np.arange(steps.start - 1, steps.stop + 1))
            U[:, WALLS], W[:, WALLS] = paths[:-1], np.diff(paths, axis=0)
            net = loads - self.whole.load_for(U[1:], W[:-1], W[1:])
        U[:, UNKNOWNS], W[:, UNKNOWNS] = loop.march(
            self.inner, u[UNKNOWNS], w[UNKNOWNS], net[:, UNKNOWNS]
        )
        if not forced:
            return Steps(U, W, np.zeros(len(steps)))
        loads[:, WALLS] = self.whole.load_for(U[1:], W[:-1], W[1:])[:, WALLS]
        return Steps(U, W, np.vecdot(loads, (W[:-1] + W[1:]) / 2))

    def _norms(self, u: Array) -> tuple[Array, Array]:
        return np.sqrt(u**2 @ self.system.volume), np.sqrt(np.diff(u) ** 2 @ self.system.stiffness)
