"""The paper's two schemes, theta = 0 (explicit) and theta = 1/2 (implicit):

    M (U+ - 2U + U-) / dt^2 + D (U+ - U-) / (2 dt) + K (theta U+ + (1 - 2 theta) U + theta U-) = F

The state is (U, W) with W = U+ - U, which rounds far less than (U, U-). A step is

    U <- U + W,    A Z = F - K U - D W / dt,    W <- W + Z,

with A = M / dt^2 + D / (2 dt) + theta K.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from .._support.types import Array
from ..model import inputs
from ..model.problem import Problem
from .assembly import System, assemble

THETA = {"explicit": 0.0, "implicit": 0.5}
MAX_STEPS = 10**12
MAX_DENSE = 2000  #: most unknowns for which the one-step matrix is formed

# A step equal to the stability limit, or dividing T, may miss it by rounding.
_SLACK = 1e-13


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

    def first_state(self) -> tuple[Array, Array]:
        """U and W at n = 0, at every node, from the ghost value U- = U+ - 2 dt Psi:

        (M / dt^2 + theta K) (W - dt Psi) = (F - K U - D Psi) / 2.
        """
        system, dt = self.system, self.dt
        u, psi, z = system.initial("u0"), system.initial("v0"), np.zeros(len(system.mass))
        now, later = system.walls(np.array([0, dt / 2])), system.walls(np.array([dt]))[0]
        u[[0, -1]] = now[0]
        psi[[0, -1]] = (4 * (now[1] - now[0]) - (later - now[0])) / dt  # one-sided, second order
        z[[0, -1]] = later - now[0] - dt * psi[[0, -1]]

        c = self.theta * system.stiffness
        stress = system.stiffness * np.diff(u) + system.viscosity * np.diff(psi)
        body = system.loads(np.zeros(1))[0] - system.friction * psi
        rhs = (np.diff(stress) + body[1:-1]) / 2 + np.diff(c * np.diff(z))
        bands = np.array([-c[:-1], system.mass[1:-1] / dt**2 + c[:-1] + c[1:], -c[1:]])
        z[1:-1] = linalg.solve_banded((1, 1), bands, rhs)
        return u, dt * psi + z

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
