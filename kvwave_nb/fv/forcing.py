"""What acts on a mesh from outside during a run: the source, and the motion of the walls."""

from collections.abc import Callable

import numpy as np

from .._support.types import Array
from ..model import fields, sampling
from ..model.pieces import Pieces, Rule, rule
from ..model.problem import Driven
from .assembly import System

#: Time is sampled in spells of this many steps, so that a long run needs no more memory.
SPELL = 2**16


class Forcing:
    """The loads and the walls at the steps of one run. Nothing is evaluated beyond T."""

    def __init__(self, system: System, T: float, steps: int) -> None:
        self.system, self.problem, self.T, self.steps = system, system.grid.problem, T, steps
        self.dt = T / steps
        self._spells: dict[int, tuple[sampling.Slices, Rule]] = {}
        self.on_spell: Callable[[int], None] = lambda _: None  #: told as each spell begins

    def span(self, spell: int) -> Array:
        """The times for which the steps of a spell stand."""
        return (np.array([spell * SPELL - 0.5, (spell + 1) * SPELL - 0.5]) * self.dt).clip(
            0, self.T
        )

    def source(self, spell: int) -> tuple[sampling.Slices, Rule]:
        """The source during a spell, and a rule for its means over the half cells."""
        if spell not in self._spells:
            problem, box = self.problem, {"x": self.problem.interfaces, "t": self.span(spell)}
            found = sampling.slices("source", problem.source, problem.constants, box)
            self._spells = {spell: (found, rule(self.system.grid.half_edges, found.along["x"], 1))}
        return self._spells[spell]

    def motions(self, spell: int) -> dict[str, Pieces]:
        """The path of each driven end during a spell."""
        return {
            side: sampling.sample("Driven f", end.f, self.problem.constants, "t", self.span(spell))
            for side, end in zip(("left", "right"), self.problem.ends, strict=True)
            if isinstance(end, Driven)
        }

    def loads(self, first: int, last: int) -> Array:
        """F at every node (columns) for the steps first, ..., last - 1 (rows) of one spell.

        Where the source is smooth it is taken at the step and the middle of each half cell.
        Elsewhere it is averaged over both, piece by piece, so that no impulse is lost.
        """
        system, problem = self.system, self.problem
        if problem.source == 0:
            return np.zeros((last - first, len(system.mass)))
        found, in_x = self.source(first // SPELL)
        edges = ((np.arange(first, last + 1) - 0.5) * self.dt).clip(0, self.T)
        in_t = rule(edges, found.along["t"], 1)
        t, smooth = in_t.x, in_t.starts[~in_t.rough]
        t[smooth] = np.minimum(np.arange(first, last)[~in_t.rough] * self.dt, self.T)
        blocks = np.array_split(t[:, None], min(len(t), 1 + len(t) * len(in_x.x) // 500_000))
        f = [
            in_x.means(fields.evaluate("source", problem.source, problem.constants, x=in_x.x, t=b))
            for b in blocks
        ]
        return system.lump(in_t.means(np.concatenate(f), axis=0))

    def walls(self, steps: Array) -> Array:
        """The displacement of the walls (columns) at some steps (rows).

        The last energy needs one step beyond T. Where data end at T, a parabola continues them.
        """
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
