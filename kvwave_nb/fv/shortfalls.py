"""What the mesh or the step cannot carry of the functions in a problem.

The measure is the share of a function's square that its means over the cells, or over the steps,
leave out. For initial data that is a share of the energy.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._support.types import Array
from ..model import sampling
from ..model.pieces import Pieces, rule
from ..model.problem import COEFFICIENTS, is_held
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


def _narrow(name: str, loss: _Loss, grid: Grid, share: float, effect: str) -> Shortfall:
    h = grid.h[np.searchsorted(grid.edges[1:-1], loss.place)]
    return Shortfall(
        name, share,
        f"{name} varies too fast near x = {loss.place:.4g} for cells of width {h:.2g}: {effect}; "
        "use more cells, or give that place a layer and cells of its own",
    )  # fmt: skip


def in_material(grid: Grid) -> Iterator[Shortfall]:
    """Of the coefficients."""
    problem = grid.problem
    parts = {name: sampling.along(problem, name) for name in COEFFICIENTS}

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
        if all(isinstance(getattr(layer, name), float) for layer in problem.layers):
            continue
        # A narrow gap in stiffness or viscosity shows in the compliance alone.
        lowest = np.pi / grid.crossings.sum()
        gaps = {"stiffness": [compliance(0)], "viscosity": [compliance(lowest)]}.get(name, [])
        losses = [_loss(part, [part], grid.edges), *(_loss(f, [part], grid.edges) for f in gaps)]
        if (loss := max(losses, key=lambda loss: loss.share)).share > NOTABLE:
            yield _narrow(name, loss, grid, loss.share, "the run describes a smeared rod")


def in_data(grid: Grid, walls: Array) -> Iterator[Shortfall]:
    """Of the initial data, given where the two walls start."""
    problem = grid.problem
    data = {name: sampling.along(problem, name) for name in ("u0", "v0")}
    for name, pieces in data.items():
        yield from _unresolved(name, "x", [pieces])
        values = pieces.sides[0, 0], pieces.sides[-1, 1]
        for side, end, value, wall in zip(
            ("left", "right"), problem.ends, values, walls, strict=True
        ):
            if end != "fixed" and not (is_held(end) and name == "u0"):
                continue
            if abs(value - wall) > 1e-6 * max(pieces.scale, abs(wall)):
                wanted = "vanish at the fixed" if end == "fixed" else "match the driven"
                message = (
                    f"{name} = {value:g} does not {wanted} {side} end; the jump puts energy into "
                    "modes that the mesh cannot resolve, so make the data fit the end"
                )
                yield Shortfall(f"{name} at the {side} end", 1.0, message)
    if jump := data["u0"].largest_jump():
        message = (
            f"u0 jumps by {jump[1]:.3g} at x = {jump[0]:.6g}, so its true energy is infinite and "
            "the run's depends on the mesh; make it continuous"
        )
        yield Shortfall("u0", 1.0, message)
    for name, f, weight in (("u0", data["u0"].slope, "stiffness"), ("v0", data["v0"], "density")):
        if f.rough(grid.edges, 1).any():
            loss = _loss(f, [f], grid.edges, grid.means(weight))
            share = loss.lost / (2 * sampling.initial_energy(problem).sum() or 1)
            yield _narrow(name, loss, grid, share, f"they miss {share:.0%} of the initial energy")


def in_forcing(forcing: Forcing, spell: int) -> Iterator[Shortfall]:
    """Of the source and the driven ends, during one spell.

    A source may be narrow in x or in t, as a point force or a blow, since it is integrated.
    If it is narrow in both, it makes waves that are shorter than the cells.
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

    def worst(variable: str, edges: Array) -> _Loss:
        parts = found.along[variable]
        top = max(part.square for part in parts)  # A slight slice cannot miss much.
        losses = [
            replace(loss, total=top, cancelled=loss.cancelled * loss.total / (top or 1))
            for loss in (_loss(part, [part], edges) for part in parts)
        ]
        return max(losses, key=lambda loss: loss.share)

    found = forcing.source(spell)[0]
    for variable, parts in found.along.items():
        yield from _unresolved("source", variable, parts)
    in_x = worst("x", grid.edges)
    steps = (np.arange(min(SPELL, forcing.steps) + 2) + spell * SPELL - 0.5) * forcing.dt
    in_t, in_steps = worst("t", ticks(in_x.place)), worst("t", np.unique(steps.clip(start, end)))
    shares = in_x.share, in_t.share
    share = max(shares) if found.moving else min(shares)
    if (share := max(share, in_x.cancelled, in_steps.cancelled)) > NOTABLE:
        places = [f"x = {in_x.place:.4g}"] * bool(in_x.share > NOTABLE)
        if in_t.share > NOTABLE or not places:
            places.append(f"t = {in_t.place:.4g}")
        message = (
            f"source varies too fast near {' and '.join(places)} for the mesh and the step to "
            "carry its waves; use more cells and steps"
        )
        yield Shortfall("source", share, message, in_t.first if in_t.share > NOTABLE else start)
