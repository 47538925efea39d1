"""What the mesh or the step cannot carry of the functions in a problem.

The measure is the share of a function's square that its means over the cells, or over the steps,
leave out. For initial data that is a share of the energy.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._support.types import Array
from ..model import sampling
from ..model.pieces import Pieces, rule
from ..model.problem import COEFFICIENTS, is_held
from .assembly import System
from .forcing import SPELL, Forcing
from .mesh import Grid

#: A share above this is worth a warning.
NOTABLE = 0.1


@dataclass(frozen=True)
class Shortfall:
    """One thing that a run misses, from `time` on."""

    name: str
    share: float
    message: str
    time: float = 0.0


@dataclass(frozen=True)
class _Loss:
    """Of a function on some intervals: the square that the means miss, and where it lies."""

    lost: float = 0.0
    total: float = 0.0
    place: float = 0.0
    first: float = 0.0  #: where it begins to matter
    cancelled: float = 0.0  #: the share of its absolute value that the means miss

    @property
    def share(self) -> float:
        return self.lost / self.total if self.lost else 0.0


def _loss(
    f: Callable[[Array], Array], parts: Sequence[Pieces], edges: Array, weights: Array | float = 1.0
) -> _Loss:
    if not any(part.rough(edges, 1).any() for part in parts):
        return _Loss()
    gauss, sizes = rule(edges, parts, fine=16), np.diff(edges) * weights
    values = f(gauss.x)
    means, squares = gauss.means(values), gauss.means(values**2)
    lost, whole = (squares - means**2).clip(0) * sizes, gauss.means(np.abs(values)) @ sizes
    place, first = lost.argmax(), np.argmax(lost >= lost.max() / 100)
    cancelled = float(1 - np.abs(means) @ sizes / whole) if whole else 0.0
    return _Loss(
        lost.sum(), float(squares @ sizes), edges[place : place + 2].mean(), edges[first], cancelled
    )


def _unresolved(name: str, variable: str, parts: Sequence[Pieces]) -> Iterator[Shortfall]:
    for place in [place for part in parts for place in part.unresolved][:1]:
        message = (
            f"{name} cannot be resolved near {variable} = {place:.6g}: it is noisy, unbounded or "
            "too fast there; smooth it, or give it as a table"
        )
        yield Shortfall(name, 1.0, message, parts[0].edges[0] * (variable == "t"))


def _narrow(
    name: str, loss: _Loss, grid: Grid, share: float, effect: str, v: str = "x"
) -> Shortfall:
    h = grid.h[np.searchsorted(grid.edges[1:-1], loss.place)]
    remedy = (
        "use more cells, or give that place a layer of its own" if v == "x" else "use more rows"
    )
    place = f"near {v} = {loss.place:.4g} for cells of width {h:.2g}"
    return Shortfall(name, share, f"{name} varies too fast {place}: {effect}; {remedy}")


def in_material(grid: Grid) -> Iterator[Shortfall]:
    """Of the coefficients."""
    problem = grid.problem
    parts = {
        name: sampling.along(problem, name)
        for name in COEFFICIENTS
        if not all(isinstance(getattr(layer, name), float) for layer in problem.layers)
    }

    def compliance(frequency: float) -> Callable[[Array], Array]:
        return lambda x: (
            1
            / (
                sampling.coefficient_at(problem, "stiffness", x)
                + frequency * sampling.coefficient_at(problem, "viscosity", x)
            )
        )

    for name, part in parts.items():
        yield from _unresolved(name, "x", [part])
        # A narrow gap in stiffness or viscosity shows in the compliance alone.
        lowest = np.pi / grid.crossings.sum()
        gaps = {"stiffness": [compliance(0)], "viscosity": [compliance(lowest)]}.get(name, [])
        losses = [_loss(part, [part], grid.edges), *(_loss(f, [part], grid.edges) for f in gaps)]
        if (loss := max(losses, key=lambda loss: loss.share)).share > NOTABLE:
            yield _narrow(name, loss, grid, loss.share, "the run describes a smeared rod")


def _worst(parts: Sequence[Pieces], edges: Array) -> _Loss:
    """Among the slices of a field, each measured against the largest."""
    top = max(part.square for part in parts)
    losses = [
        replace(loss, total=top, cancelled=loss.cancelled * loss.total / (top or 1))
        for loss in (_loss(part, [part], edges) for part in parts)
    ]
    return max(losses, key=lambda loss: loss.share)


def in_data(system: System, walls: Array) -> Iterator[Shortfall]:
    """Of the initial data, given where the two walls start."""
    problem = system.grid.problem
    grids = {"x": system.grid} | ({"y": system.across.grid} if system.across else {})
    for name, weight in (("u0", "stiffness"), ("v0", "density")):
        for v, parts in sampling.data_parts(problem, name).items():
            yield from _unresolved(name, v, parts)
            sides = ("left end", "right end") if v == "x" else ("bottom", "top")
            yield from _at_ends(name, parts, zip(sides, grids[v].problem.ends, walls, strict=True))
            if name == "u0":
                for place, size in list(filter(None, (part.largest_jump() for part in parts)))[:1]:
                    message = (
                        f"u0 jumps by {size:.3g} at {v} = {place:.6g}, so its true energy is "
                        "infinite and the run's depends on the mesh; make it continuous"
                    )
                    yield Shortfall("u0", 1.0, message)
                parts = [part.slope for part in parts]
            if not any(part.rough(grids[v].edges, 1).any() for part in parts):
                continue
            if problem.height:
                share = (loss := _worst(parts, grids[v].edges)).share
            else:
                loss = _loss(parts[0], parts, system.grid.edges, system.grid.means(weight))
                share = loss.lost / (2 * sampling.initial_energy(problem).sum() or 1)
            effect = f"they miss {share:.0%} of {'its' if problem.height else 'the initial'} energy"
            yield _narrow(name, loss, grids[v], share, effect, v)


def _at_ends(name: str, parts: Sequence[Pieces], ends: Iterable[Any]) -> Iterator[Shortfall]:
    scale = max(part.scale for part in parts)
    for i, (side, end, wall) in zip((0, -1), ends, strict=True):
        value = max((part.sides[i, i] for part in parts), key=abs)
        held = end == "fixed" or (is_held(end) and name == "u0")
        if held and abs(value - wall) > 1e-6 * max(scale, abs(wall)):
            wanted = "vanish at the fixed" if end == "fixed" else "match the driven"
            message = (
                f"{name} = {value:g} does not {wanted} {side}; the jump puts energy into modes "
                "that the mesh cannot resolve, so make the data fit there"
            )
            # The energy of a jump in velocity is finite, and finer meshes do converge to it.
            yield Shortfall(f"{name} at the {side}", 1.0, message, 0.0 if name == "u0" else np.inf)


def in_forcing(forcing: Forcing, spell: int) -> Iterator[Shortfall]:
    """Of the source and the driven ends, during one spell.

    A source may be narrow in one variable, as a point force or a blow, since it is integrated.
    If it is narrow in two, it makes waves that are shorter than the cells.
    """
    grid, (start, end) = forcing.system.grid, forcing.span(spell)

    def ticks(x: float) -> Array:
        """Times as far apart as the step, or as a wave needs to cross the cell at x."""
        gap = max(forcing.dt, grid.crossings[np.searchsorted(grid.edges[1:-1], x)])
        return np.linspace(start, end, 2 + int((end - start) / gap))

    for side, path in forcing.motions(spell).items():
        name = f"the driven {side} end"
        yield from _unresolved(name, "t", [path])
        times = ticks(0 if side == "left" else grid.edges[-1])
        if jump := path.largest_jump():
            message = f"{name} jumps at t = {jump[0]:.6g}, which takes infinite energy; ramp it"
            yield Shortfall(name, 1.0, message, jump[0])
        elif (loss := _loss(path.slope, [path.slope], times)).share > NOTABLE:
            message = (
                f"{name} moves too fast near t = {loss.place:.4g} for the mesh and the step, which "
                f"carry nothing briefer than {times[1] - times[0]:.2g}; use more cells and steps"
            )
            yield Shortfall(name, loss.share, message, loss.first)
    if grid.problem.source == 0:
        return

    found, across = forcing.source(spell)[0], forcing.system.across
    for variable, parts in found.along.items():
        yield from _unresolved("source", variable, parts)
    losses = {"x": _worst(found.along["x"], grid.edges)}
    if across:
        losses["y"] = _worst(found.along["y"], across.grid.edges)
    steps = (np.arange(min(SPELL, forcing.steps) + 2) + spell * SPELL - 0.5) * forcing.dt
    in_steps = _worst(found.along["t"], np.unique(steps.clip(start, end)))
    cancelled = max(loss.cancelled for loss in (*losses.values(), in_steps))
    losses["t"] = in_t = _worst(found.along["t"], ticks(losses["x"].place))
    shares = sorted(loss.share for loss in losses.values())
    if (share := max(shares[-1 if found.moving else -2], cancelled)) > NOTABLE:
        places = [f"{v} = {loss.place:.4g}" for v, loss in losses.items() if loss.share > NOTABLE]
        message = (
            f"source varies too fast near {' and '.join(places) or f't = {in_steps.place:.4g}'} "
            "for the mesh and the step to carry its waves; use more cells and steps"
        )
        yield Shortfall("source", share, message, in_t.first if in_t.share > NOTABLE else start)
