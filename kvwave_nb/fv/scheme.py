"""The paper's two schemes, theta = 0 (explicit) and theta = 1/2 (implicit):

    M (U+ - 2U + U-) / dt^2 + D (U+ - U-) / (2 dt) + K (theta U+ + (1 - 2 theta) U + theta U-) = F

The state is (U, W) with W = U+ - U, which rounds far less than (U, U-). A step is

    U <- U + W,    A Z = F - K U - D W / dt,    W <- W + Z,

with A = M / dt^2 + D / (2 dt) + theta K.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from .._support import display
from .._support.types import Array
from ..model import inputs
from ..model.problem import Problem
from .assembly import System, assemble
from .forcing import Forcing

THETA = {"explicit": 0.0, "implicit": 0.5}
STARTS = ("auto", "paper", "damped")
MAX_STEPS = 10**12
MAX_DENSE = 2000  #: most unknowns for which the one-step matrix is formed

# A step equal to the stability limit, or dividing T, may miss it by rounding.
_SLACK = 1e-13
# The paper's first step is kept if it differs from the damped one by less than this share of the
# energy, and adds less. In the paper's own runs the share is at most 3.5e-3.
_HARMLESS = 5e-3


def steps_for(T: float, dt: float) -> int:
    """The fewest steps to reach T with none longer than dt."""
    return max(1, math.ceil(min(T / dt * (1 - _SLACK), 1e300)))


def choose_steps(system: System, T: float, scheme: str, steps: Any, dt: Any) -> int:
    """The number of steps that `steps` or `dt` asks for, checked for stability."""
    if steps is not None and dt is not None:
        raise ValueError(f"both dt = {dt!r} and steps = {steps!r} were given: give only one")
    if steps is not None:
        count = inputs.count("steps", steps)
    else:
        count = steps_for(
            T, 0.9 * system.stability_limit if dt is None else inputs.positive("dt", dt)
        )
    if count > MAX_STEPS:
        raise inputs.bad(
            "steps", float(count), f"the limit is {MAX_STEPS:.0e}; shorten T or lengthen dt"
        )
    k, m = system.stiffness, system.mass[1:-1]
    if scheme == "implicit" or T / count * np.max((k[:-1] + k[1:]) / (2 * m)) ** 0.5 <= 1:
        return count  # Gershgorin's bound spares an eigenvalue problem.
    if count < (fewest := steps_for(T, system.stability_limit)):
        raise inputs.bad(
            *(("steps", steps) if dt is None else ("dt", dt)),
            f"the step {T / count:.7g} is above the explicit scheme's stability limit "
            f"{system.stability_limit:.7g} on this mesh; use at least {fewest} steps, "
            'or scheme="implicit", which has no limit',
        )
    return count


@dataclass(frozen=True, eq=False)
class Scheme:
    """A system with a time step and a theta."""

    system: System
    dt: float
    theta: float

    def first_state(self, forcing: Forcing, start: str) -> tuple[str, Array, Array]:
        """The kind of first step that `start` comes to, and U and W at n = 0, at every node.

        The paper's step comes from the ghost value U- = U+ - 2 dt Psi:

            (M / dt^2 + theta K) (W - dt Psi) = (F - K U - D Psi) / 2.

        It takes the damping explicitly. The damped step takes it at W / dt, which adds D / (2 dt)
        on the left.
        """
        u, w = self._first(forcing, "damped")
        if start == "damped":
            return start, u, w
        paper = self._first(forcing, "paper")[1]
        gap = self.system.mass @ ((paper - w) / self.dt) ** 2 / 2
        energy = self.energy(u, paper)
        harmless = gap <= _HARMLESS * self.energy(u, w) and (
            self.system.grid.problem.is_forced
            or energy <= (1 + _HARMLESS) * self.energy(*self._first(forcing, "undamped"))
        )
        if start == "paper" and not harmless:
            display.warn(
                'start = "paper" takes the damping explicitly, and here that spoils the energy '
                '(the step is long for this damping); use start="auto", or more steps'
            )
        return ("paper", u, paper) if harmless or start == "paper" else ("damped", u, w)

    @cached_property
    def _data(self) -> tuple[Array, Array]:
        return self.system.initial("u0"), self.system.initial("v0")

    def _first(self, forcing: Forcing, kind: str) -> tuple[Array, Array]:
        system, dt = self.system, self.dt
        (u, psi), z = map(np.copy, self._data), np.zeros(len(system.mass))
        now, half, later = forcing.walls(np.array([0, 0.5, 1]))
        u[[0, -1]] = now
        psi[[0, -1]] = (4 * (half - now) - (later - now)) / dt  # one-sided, second order
        z[[0, -1]] = later - now - dt * psi[[0, -1]]

        stress, body = system.stiffness * np.diff(u), forcing.loads(0, 1)[0]
        c, diagonal = self.theta * system.stiffness, system.mass / dt**2
        if kind != "undamped":
            stress, body = stress + system.viscosity * np.diff(psi), body - system.friction * psi
        if kind == "damped":
            c, diagonal = c + system.viscosity / (2 * dt), diagonal + system.friction / (2 * dt)
        rhs = (np.diff(stress) + body[1:-1]) / 2 + np.diff(c * np.diff(z))
        bands = np.array([-c[:-1], diagonal[1:-1] + c[:-1] + c[1:], -c[1:]])
        z[1:-1] = linalg.solve_banded((1, 1), bands, rhs, check_finite=False)
        return u, dt * psi + z

    def energy(self, u: Array, w: Array) -> float:
        """The scheme's own energy of a state."""
        du, dw = np.diff(u), np.diff(w)
        strain = self.system.stiffness @ (du * (du + dw) + self.theta * dw * dw)
        return float(self.system.mass @ (w / self.dt) ** 2 + strain) / 2

    def distortion(self, forcing: Forcing) -> float:
        """The share by which the step alone, with no damping, changes the energy of the data."""
        u, psi = self._data
        held = (self.system.mass @ psi**2 + self.system.stiffness @ np.diff(u) ** 2) / 2
        if self.system.grid.problem.is_forced or not held:
            return 0.0
        return self.energy(*self._first(forcing, "undamped")) / held - 1

    def matrices(self) -> tuple[Array, Array]:
        """Dense P and Q: an unforced step takes X = (U, W) to P X and dissipates X.Q.X."""
        system, dt = self.system, self.dt
        if (n := len(system.x)) > MAX_DENSE:
            raise inputs.bad("cells", n, f"dense matrices are limited to {MAX_DENSE}; use fewer")
        K, D, eye = system.K.toarray(), system.D.toarray(), np.eye(n)
        A = np.diag(system.mass[1:-1] / dt**2) + D / (2 * dt) + self.theta * K
        Z = -np.linalg.solve(A, np.hstack([K, K + D / dt]))
        W = np.hstack([0 * eye, eye])
        V = (2 * W + Z) / (2 * dt)
        return np.vstack([np.hstack([eye, eye]), W + Z]), dt * V.T @ D @ V


def scheme_eigenvalues(
    problem: Problem, *, cells: Any, dt: Any = None, scheme: str = "explicit", mesh: str = "cell"
) -> Array:
    """The spectrum of a scheme: lambda = log(z) / dt for each eigenvalue z of one step.

    One of each conjugate pair is returned, and those of every real z (Im = 0, or pi / dt for
    z < 0), sorted by Im. In the end a run's energy decays at the rate -2 max(Re lambda).
    `dt` defaults to 0.9 of the explicit stability limit.
    """
    system = assemble(problem, cells, mesh=mesh)
    theta = THETA[inputs.choice("scheme", scheme, THETA)]
    step = 0.9 * system.stability_limit if dt is None else inputs.positive("dt", dt)
    z = np.linalg.eigvals(Scheme(system, step, theta).matrices()[0]).astype(complex)
    z = z[(z.imag >= 0) & (z != 0)]
    values = (np.log(np.abs(z)) + 1j * np.abs(np.angle(z))) / step
    return values[np.lexsort((values.real, values.imag))]
