"""A problem's material and data, as the exact tools see them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._support import display
from .._support.types import Array
from ..model import inputs
from ..model.frozen import frozen
from ..model.pieces import Pieces, quadrature
from ..model.problem import COEFFICIENTS, Driven, End, Problem, check_problem, resistance
from ..model.sampling import along, coefficient_at

MAX_TRANSVERSE = 3000


class NotCovered(ValueError):
    """The exact tools do not cover this problem, or cannot meet the tolerance on it."""


def check_unforced(problem: Problem) -> None:
    """Refuse a source or a driven end."""
    check_problem(problem)
    for side, end in zip(("left", "right"), problem.ends, strict=True):
        if isinstance(end, Driven):
            raise NotCovered(f'{side} is a Driven end; the exact tools need "fixed" there')
    if problem.source != 0:
        raise NotCovered("the exact tools do not cover a source; leave it out, or use solve")


def check_rod(problem: Problem) -> None:
    """Refuse a membrane too."""
    check_unforced(problem)
    if problem.height:
        raise NotCovered(
            f"height = {problem.height:g} makes this a membrane, for which only eigenvalues, "
            "resolvent_norm, exact_energy and decay_law are exact"
        )


def variable_coefficient(problem: Problem) -> str:
    """The first coefficient that is not a number; empty if there is none."""
    for j, layer in enumerate(problem.layers):
        for name in COEFFICIENTS:
            if not isinstance(value := getattr(layer, name), float):
                return f"{name} of layers[{j}] = {display.text(value)}"
    return ""


def resolved(problem: Problem, name: str) -> Pieces:
    """The data or a coefficient along the rod, or `NotCovered`."""
    pieces = along(problem, name)
    if len(pieces.unresolved):
        raise NotCovered(
            f"{name} cannot be resolved near x = {pieces.unresolved[0]:.6g}: it is noisy, "
            "unbounded or too fast there; smooth it, or give it as a table"
        )
    return pieces


def initial_data(problem: Problem) -> tuple[Pieces, Pieces]:
    """u0 and v0, if their energy is finite."""
    check_rod(problem)
    u0, v0 = resolved(problem, "u0"), resolved(problem, "v0")
    at_ends = [(0.0, u0.sides[0, 0]), (problem.length, -u0.sides[-1, 1])]
    jumps = [
        jump
        for jump, end in zip(at_ends, problem.ends, strict=True)
        if end == "fixed" and abs(jump[1]) > 1e-7 * u0.scale
    ]
    for x, size in filter(None, [*jumps[:1], u0.largest_jump()]):
        raise NotCovered(
            f"u0 jumps by {size:.3g} at x = {x:g}, so its energy is infinite; make it "
            "continuous, and zero at a fixed end"
        )
    return u0, v0


def drift(problem: Problem) -> tuple[float, float]:
    """a and b in the rigid motion u = a + b t to which a rod with no fixed end tends."""
    u0, v0, rho, gamma = (along(problem, name) for name in ("u0", "v0", "density", "friction"))
    x, weights = quadrature(problem.interfaces, [u0, v0, rho, gamma])
    g = np.array([resistance(end) for end in problem.ends])
    mass, drag, momentum = (np.sum(f * weights) for f in (rho(x), gamma(x), rho(x) * v0(x)))
    if drag + g.sum():
        held = np.sum(gamma(x) * u0(x) * weights) + g @ [u0.sides[0, 0], u0.sides[-1, 1]]
        return (momentum + held) / (drag + g.sum()), 0.0
    return np.sum(rho(x) * u0(x) * weights) / mass, momentum / mass


@dataclass(frozen=True, eq=False)
class Rod:
    """The material between two ends. A mode exp(z t) phi(x) obeys

    phi' = c stress,   stress' = m phi,   c = 1 / (k + eta z),   m = rho z^2 + gamma z + mu^2 / c.
    """

    problem: Problem
    pieces: dict[str, Pieces]  #: of each coefficient
    interfaces: Array  #: with the two ends
    left: End
    right: End
    mu: float = 0.0  #: the wavenumber across a membrane

    @classmethod
    def of(cls, problem: Problem) -> "Rod":
        """The rod of a problem, or `NotCovered`."""
        check_unforced(problem)
        problem = frozen(problem, data=False)
        pieces = {name: resolved(problem, name) for name in COEFFICIENTS}
        return cls(problem, pieces, problem.interfaces, *problem.ends)

    def in_mode(self, m: int) -> "Rod":
        """Transverse mode m of a membrane."""
        return replace(self, mu=m * np.pi / (self.problem.height or np.inf))

    def chosen(self, transverse: Any, frequency: float) -> list["Rod"]:
        """Itself; or a membrane's given transverse mode, or all that oscillate by a frequency."""
        if not self.problem.height:
            if transverse is not None:
                raise inputs.bad(
                    "transverse", transverse, "only a Problem with a height has such modes"
                )
            return [self]
        if transverse is not None:
            return [self.in_mode(inputs.count("transverse", transverse))]
        _, _, (k, _, rho, _) = self.nodes
        count = 2 + int(frequency * self.problem.height / (np.pi * np.sqrt(k / rho).min()))
        if count > MAX_TRANSVERSE:
            raise ValueError(
                f"frequency {frequency:g} reaches more than {MAX_TRANSVERSE:,} transverse modes: "
                "ask for a lower one, or for one mode with transverse="
            )
        return [self.in_mode(m) for m in range(1, count + 1)]

    def between(self, start: float, end: float) -> "Rod":
        """A part, fixed wherever it was cut."""
        x = self.interfaces
        return replace(
            self,
            interfaces=np.concatenate([[start], x[(x > start) & (x < end)], [end]]),
            left=self.left if start <= x[0] else "fixed",
            right=self.right if end >= x[-1] else "fixed",
        )

    def at(self, x: Array) -> Array:
        """k, eta, rho and gamma at some points, along a new first axis."""
        return np.array([coefficient_at(self.problem, name, x) for name in COEFFICIENTS])

    def law(self, material: Array, z: Array | complex) -> tuple[Array, Array]:
        """c and m, from the coefficients."""
        k, eta, rho, gamma = material
        modulus, m = k + eta * z, z * (rho * z + gamma)
        return 1 / modulus, m + self.mu**2 * modulus if self.mu else m

    @cached_property
    def nodes(self) -> tuple[Array, Array, Array]:
        """Gauss points in rows, one for each smooth piece; their weights; and the coefficients."""
        x, weights = quadrature(self.interfaces, list(self.pieces.values()))
        return x, weights, self.at(x)

    @cached_property
    def cuts(self) -> Array:
        """The edges of those pieces."""
        edges = np.concatenate([self.interfaces, *(p.edges for p in self.pieces.values())])
        return np.unique(edges.clip(*self.interfaces[[0, -1]]))

    @cached_property
    def travel(self) -> float:
        """The time for an undamped wave to cross."""
        _, weights, (k, _, rho, _) = self.nodes
        return float(np.sum(np.sqrt(rho / k) * weights))

    @cached_property
    def lowest(self) -> float:
        """A frequency below which nothing oscillates, by the Rayleigh quotient."""
        _, weights, (k, _, rho, _) = self.nodes
        own = (0.01 if self.floating else 1) / (np.sum(rho * weights) * np.sum(weights / k))
        return float(np.sqrt(own + self.mu**2 * (k / rho).min() * 0.98))

    @property
    def dashpots(self) -> tuple[float, float]:
        return resistance(self.left), resistance(self.right)

    @property
    def floating(self) -> bool:
        """Whether it can move as a whole, with no strain."""
        return "fixed" not in (self.left, self.right) and not self.mu

    @property
    def drags(self) -> bool:
        """Whether it has friction or a dashpot."""
        return bool(self.nodes[2][3].any() or any(self.dashpots))

    @property
    def lossless(self) -> bool:
        return not (self.drags or self.nodes[2][1].any())

    @cached_property
    def creep_rate(self) -> float:
        """The least k / eta: the real eigenvalues accumulate from minus this."""
        slack = 4 * np.spacing(self.cuts[-1])
        low, high = self.cuts[:-1] + slack, self.cuts[1:] - slack
        k, eta, _, _ = self.at(np.linspace(low, np.maximum(low, high), 2 + 20_000 // len(low)))
        return float(1 / (eta / k).max()) if eta.any() else np.inf
