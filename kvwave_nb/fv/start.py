"""Which first step to take. `Scheme.first_matrix` states the two.

The paper's is needed for its printed rates. But where dt D is large beside M it adds energy, as a
sawtooth in time that the scheme hardly damps. So both are taken, and compared by their energies.
"""

from typing import NamedTuple, get_args

import numpy as np

from .._support.types import Array, StartName
from .scheme import FirstStep, Scheme, form

STARTS: tuple[StartName, ...] = get_args(StartName)

#: The share of the energy by which the paper's step may differ from the damped one, and that it
#: may add. Its own runs reach 3.5e-3, and with delta = 10 the share is 5e-2.
_HARMLESS = 5e-3


class Energies(NamedTuple):
    """Of the state at t = 0. For systems that do not interact, each of these adds up."""

    data: float  #: (Psi.M.Psi + U.K.U) / 2, before any step
    undamped: float  #: after a first step with no damping; inf if forcing may add to it
    paper: float
    damped: float
    gap: float  #: the kinetic energy of the difference between those two steps

    @property
    def paper_is_harmless(self) -> bool:
        if self.gap == 0:
            return True
        close = self.gap <= _HARMLESS * self.damped
        return close and self.paper <= (1 + _HARMLESS) * self.undamped

    @property
    def distortion(self) -> float:
        """The share by which the step alone, with no damping, changes the energy of the data."""
        if self.data == 0 or self.undamped == np.inf:
            return 0.0
        return self.undamped / self.data - 1


class FirstSteps(NamedTuple):
    """U at t = 0, and W by either first step."""

    u: Array
    paper: Array
    damped: Array
    energies: Energies

    def choose(self, start: StartName) -> FirstStep:
        """The step that the option `start` comes to."""
        if start != "auto":
            return start
        return "paper" if self.energies.paper_is_harmless else "damped"

    def w(self, kind: FirstStep) -> Array:
        return self.paper if kind == "paper" else self.damped


def unforced(scheme: Scheme, u: Array, psi: Array) -> FirstSteps:
    """From the displacement u and the velocity psi, with no load."""
    no_load = np.zeros_like(u)
    paper = scheme.first_step("paper", u, psi, no_load)
    data = float(form(psi, scheme.M, psi) + form(u, scheme.K, u)) / 2
    if not scheme.D.count_nonzero():  # Then all three steps are the same.
        energy = float(scheme.energy(u, paper))
        return FirstSteps(u, paper, paper, Energies(data, energy, energy, energy, gap=0.0))
    damped = scheme.first_step("damped", u, psi, no_load)
    undamped = scheme.first_step("paper", u, psi, scheme.D @ psi)  # This load cancels the damping.
    first = compared(scheme, u, paper, damped)
    energies = first.energies._replace(data=data, undamped=float(scheme.energy(u, undamped)))
    return first._replace(energies=energies)


def forced(scheme: Scheme, u: Array, psi: Array, load: Array) -> FirstSteps:
    """Likewise under a load."""
    paper, damped = (scheme.first_step(kind, u, psi, load) for kind in get_args(FirstStep))
    return compared(scheme, u, paper, damped)


def compared(scheme: Scheme, u: Array, paper: Array, damped: Array) -> FirstSteps:
    """Two first steps, with no bound on their energy from the data, as under forcing."""
    velocity = (paper - damped) / scheme.dt
    energies = Energies(
        data=0.0,
        undamped=np.inf,
        paper=float(scheme.energy(u, paper)),
        damped=float(scheme.energy(u, damped)),
        gap=float(form(velocity, scheme.M, velocity)) / 2,
    )
    return FirstSteps(u, paper, damped, energies)
