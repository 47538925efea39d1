"""What acts on a mesh from outside during a run: the source, and the motion of the walls."""

import math
from collections.abc import Callable

import numpy as np

from .._support.types import Array
from ..model import fields, sampling
from ..model.pieces import Pieces, Rule, rule
from ..model.problem import Driven
from .assembly import System

#: Time is sampled in spells of this many steps, so that a long run needs no more memory.
SPELL = 2**16


def drop_empty(modes: Array) -> Array:
    """Zero the transverse modes (axis 0) that hold only the rounding of the sine transform."""
    if len(modes) > 1:
        sizes = np.abs(modes).reshape(len(modes), -1).max(axis=1)
        modes[sizes < 1e-14 * sizes.max()] = 0
    return modes


class Forcing:
    """The loads and the walls at the steps of one run. Nothing is evaluated beyond T."""

    def __init__(self, system: System, T: float, steps: int) -> None:
        self.system, self.problem, self.T, self.steps = system, system.grid.problem, T, steps
        self.dt = T / steps
        self._spells: dict[int, tuple[sampling.Slices, dict[str, Rule]]] = {}
        self.on_spell: Callable[[int], None] = lambda _: None  #: told as each spell begins

    def span(self, spell: int) -> Array:
        """The times for which the steps of a spell stand."""
        return (np.array([spell * SPELL - 0.5, (spell + 1) * SPELL - 0.5]) * self.dt).clip(
            0, self.T
        )

    def source(self, spell: int) -> tuple[sampling.Slices, dict[str, Rule]]:
        """The source during a spell, and the rules for its means over the half cells."""
        if spell not in self._spells:
            problem, box = self.problem, self.problem.box | {"t": self.span(spell)}
            found = sampling.slices("source", problem.source, problem.constants, box)
            meshes = {"x": self.system, "y": self.system.across}
            rules = {v: rule(s.grid.half_edges, found.along[v], 1) for v, s in meshes.items() if s}
            self._spells = {spell: (found, rules)}
        return self._spells[spell]

    def motions(self, spell: int) -> dict[str, Pieces]:
        """The path of each driven end during a spell."""
        return {
            side: sampling.sample("Driven f", end.f, self.problem.constants, "t", self.span(spell))
            for side, end in zip(("left", "right"), self.problem.ends, strict=True)
            if isinstance(end, Driven)
        }

    def loads(self, first: int, last: int) -> Array:
        """F [mode, step, node] for the steps first, ..., last - 1 of one spell.

        Where the source is smooth it is taken at the step and the middle of each half cell.
        Elsewhere it is averaged over both, piece by piece, so that no impulse is lost.
        """
        system, problem = self.system, self.problem
        if problem.source == 0:
            return np.zeros((len(system.mu2), last - first, len(system.mass)))
        found, rules = self.source(first // SPELL)
        edges = ((np.arange(first, last + 1) - 0.5) * self.dt).clip(0, self.T)
        in_t = rule(edges, found.along["t"], 1)
        t, smooth = in_t.x, in_t.starts[~in_t.rough]
        t[smooth] = np.minimum(np.arange(first, last)[~in_t.rough] * self.dt, self.T)
        size = math.prod([len(gauss.x) for gauss in rules.values()])
        blocks = np.array_split(t, min(len(t), 1 + len(t) * size // 500_000))
        loads = in_t.means(np.concatenate([self._at(block, rules) for block in blocks]), axis=0)
        return drop_empty(system.to_modes(loads).swapaxes(0, 1))

    def _at(self, t: Array, rules: dict[str, Rule]) -> Array:
        """[time, row, node]"""
        problem, across = self.problem, self.system.across
        at = {"x": rules["x"].x} | ({"y": rules["y"].x[:, None]} if across else {})
        f = fields.evaluate("source", problem.source, problem.constants, **at, t=t[:, None, None])
        f = self.system.lump(rules["x"].means(f))
        if across:
            f = across.lump(rules["y"].means(f.swapaxes(1, 2)))[..., 1:-1] / across.volume[1:-1]
            return f.swapaxes(1, 2)
        return f

    def walls(self, steps: Array) -> Array:
        """The displacement of the walls (columns) at some steps (rows).

        The last energy needs one step beyond T. Where data end at T, a parabola continues them.
        """
        if not self.problem.is_forced:
            return np.zeros((len(steps), 2))
        t = np.minimum(steps, self.steps) * self.dt
        walls = self.system.walls(np.minimum(t, self.T))
        if (beyond := steps > self.steps).any():
            try:
                walls[beyond] = self.system.walls(steps[beyond] * self.dt)
            except ValueError:
                back = self.T - np.arange(3) * min(self.dt, self.T / 2)
                weights = [3, -3, 1] if self.steps > 1 else [6, -8, 3]
                walls[beyond] = weights @ self.system.walls(back)
        return walls
