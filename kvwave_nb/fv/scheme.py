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
from scipy.linalg import lapack

from .._support import display
from .._support.types import Array
from ..model import inputs
from ..model.problem import Problem
from .assembly import System, assemble
from .forcing import Forcing, drop_empty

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
    diagonal = k[:-1] + k[1:] + system.mu2[-1] * system.spring[1:-1] / 2
    if scheme == "implicit" or T / count * np.max(diagonal / (2 * m)) ** 0.5 <= 1:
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
        """The kind of first step that `start` comes to, and U and W [mode, node] at n = 0.

        The paper's step comes from the ghost value U- = U+ - 2 dt Psi:

            (M / dt^2 + theta K) (W - dt Psi) = (F - K U - D Psi) / 2.

        It takes the damping explicitly. The damped step takes it at W / dt, which adds D / (2 dt)
        on the left.
        """
        u, w = self._first(forcing, "damped")
        if start == "damped":
            return start, u, w
        paper = self._first(forcing, "paper")[1]
        gap = np.sum((paper - w) ** 2 @ self.system.mass) / (2 * self.dt**2)
        harmless = not gap or (
            gap <= _HARMLESS * self.energy(u, w)
            and self.energy(u, paper) <= (1 + _HARMLESS) * self._undamped_energy(forcing)
        )
        if start == "paper" and not harmless:
            display.warn(
                'start = "paper" takes the damping explicitly, and here that spoils the energy '
                '(the step is long for this damping); use start="auto", or more steps'
            )
        return ("paper", u, paper) if harmless or start == "paper" else ("damped", u, w)

    @cached_property
    def _data(self) -> tuple[Array, Array]:
        system = self.system
        u, psi = (
            drop_empty(system.to_modes(np.atleast_2d(system.initial(n)))) for n in ("u0", "v0")
        )
        return u, psi

    @cached_property
    def _firsts(self) -> dict[str, tuple[Array, Array]]:
        return {}

    def _first(self, forcing: Forcing, kind: str) -> tuple[Array, Array]:
        """U and W [mode, node] after a "paper", "damped" or "undamped" first step."""
        system, dt, mu2 = self.system, self.dt, self.system.mu2[:, None]
        if not (system.viscosity.any() or system.friction.any()):
            kind = "undamped"
        if kind in self._firsts:
            return self._firsts[kind]
        u, psi = self._data
        now, half, later = forcing.walls(np.array([0, 0.5, 1]))
        u[:, [0, -1]] = now
        psi[:, [0, -1]] = (4 * (half - now) - (later - now)) / dt  # one-sided, second order
        at_walls = later - now - dt * psi[0, [0, -1]]

        stress, body = system.stiffness * np.diff(u), -mu2 * system.spring * u
        if system.grid.problem.source != 0:
            body += forcing.loads(0, 1)[:, 0]
        c, diagonal = self.theta * system.stiffness, system.mass / dt**2
        if self.theta:
            diagonal = diagonal + self.theta * mu2 * system.spring
        if kind != "undamped":
            friction = system.friction + mu2 * system.shear
            stress += system.viscosity * np.diff(psi)
            body -= friction * psi
        if kind == "damped":
            c, diagonal = c + system.viscosity / (2 * dt), diagonal + friction / (2 * dt)
        rhs = (np.diff(stress) + body[:, 1:-1]) / 2
        rhs[:, 0] += c[0] * at_walls[0]
        rhs[:, -1] += c[-1] * at_walls[1]
        w = dt * psi
        w[:, 1:-1] += _solve(c, diagonal[..., 1:-1] + c[:-1] + c[1:], rhs)
        w[:, [0, -1]] = later - now
        return self._firsts.setdefault(kind, (u, w))

    def energy(self, u: Array, w: Array) -> float:
        """The scheme's own energy of a state [mode, node]."""
        system, du, dw = self.system, np.diff(u), np.diff(w)
        twice = (w * w) @ system.mass / self.dt**2 + (du * (du + dw)) @ system.stiffness
        if self.theta:
            twice += self.theta * (dw * dw) @ system.stiffness
        if system.across:
            twice += system.mu2 * ((u * (u + w) + self.theta * w * w) @ system.spring)
        return float(twice.sum()) / 2

    def _undamped_energy(self, forcing: Forcing) -> float:
        forced = self.system.grid.problem.is_forced  # Then there is no such bound.
        return np.inf if forced else self.energy(*self._first(forcing, "undamped"))

    def distortion(self, forcing: Forcing) -> float:
        """The share by which the step alone, with no damping, changes the energy of the data."""
        system, (u, psi) = self.system, self._data
        twice = psi**2 @ system.mass + np.diff(u) ** 2 @ system.stiffness
        held = np.sum(twice + system.mu2 * (u**2 @ system.spring)) / 2
        if system.grid.problem.is_forced or not held:
            return 0.0
        return self._undamped_energy(forcing) / held - 1

    def matrices(self, mode: int = 0) -> tuple[Array, Array]:
        """Dense P and Q: an unforced step takes X = (U, W) to P X and dissipates X.Q.X."""
        system, dt = self.system, self.dt
        if (n := len(system.x)) > MAX_DENSE:
            raise inputs.bad("cells", n, f"dense matrices are limited to {MAX_DENSE}; use fewer")
        (D, K), eye = system.of_mode(mode), np.eye(n)
        A = np.diag(system.mass[1:-1] / dt**2) + D / (2 * dt) + self.theta * K
        Z = -np.linalg.solve(A, np.hstack([K, K + D / dt]))
        W = np.hstack([0 * eye, eye])
        V = (2 * W + Z) / (2 * dt)
        return np.vstack([np.hstack([eye, eye]), W + Z]), dt * V.T @ D @ V


def _solve(links: Array, diagonal: Array, rhs: Array) -> Array:
    """One tridiagonal system for each row of `rhs`, all as one."""
    if not links[1:-1].any():
        return rhs / diagonal
    beside = np.tile(np.append(-links[1:-1], 0), len(rhs))[:-1]
    diagonal = np.broadcast_to(diagonal, rhs.shape).ravel()
    return lapack.dptsv(diagonal, beside, rhs.ravel())[2].reshape(rhs.shape)


def scheme_eigenvalues(
    problem: Problem,
    *,
    cells: Any,
    dt: Any = None,
    scheme: str = "explicit",
    mesh: str = "cell",
    rows: Any = None,
) -> Array:
    """The spectrum of a scheme: lambda = log(z) / dt for each eigenvalue z of one step.

    One of each conjugate pair is returned, and those of every real z (Im = 0, or pi / dt for
    z < 0), sorted by Im. In the end a run's energy decays at the rate -2 max(Re lambda).
    `dt` defaults to 0.9 of the explicit stability limit.
    """
    system = assemble(problem, cells, mesh=mesh, rows=rows)
    theta = THETA[inputs.choice("scheme", scheme, THETA)]
    step = 0.9 * system.stability_limit if dt is None else inputs.positive("dt", dt)
    discrete, z = Scheme(system, step, theta), np.empty(0, dtype=complex)
    with display.progress_bar(len(system.mu2), "mode", None) as bar:
        for mode in range(len(system.mu2)):
            z = np.append(z, np.linalg.eigvals(discrete.matrices(mode)[0]))
            bar.update()
    z = z[(z.imag >= 0) & (z != 0)]
    values = (np.log(np.abs(z)) + 1j * np.abs(np.angle(z))) / step
    return values[np.lexsort((values.real, values.imag))]
