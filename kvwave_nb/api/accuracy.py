"""Where `solve` chooses the mesh, it answers for it. Both uses rest on `refinement.py`.

checked         the default run, with an error from other runs, which as a rule are coarser
to_tolerance    finer and finer runs, until the error is within rtol or the work is spent
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from .._support import display
from .._support.types import Array
from ..fv.assembly import IdleDamper, System
from ..fv.schedule import MAX_STEPS, choose_steps, is_all, stored_steps
from ..fv.shortfalls import Shortfall
from ..model.inputs import TooLarge
from ..model.problem import Problem
from .plan import Made, Options, Plan, Voice, rows_of
from .refinement import FAIR, SAFE, Family, Reference, blind_from
from .run import NOTABLE_ERROR, Run, spread

#: Errors are found at so many samples, spread evenly and logarithmically. Each stands for those
#: near it, so more would add little.
_EVEN, _EARLY = 500, 200
#: Times that are added to a user's few samples, so that a change is seen near each of those.
_BETWEEN = 200
_MANY_SAMPLES = 100_000  # stand for one at every step, whatever the steps

#: The cells of the coarsest run, if none are given. The fourth run has 8 times more.
_FIRST_CELLS, _FIRST_CELLS_OF_A_MEMBRANE = 25, 12
_FIRST_STEPS = 4  # at least: with fewer, a run could hardly be interpolated in time
_RUNS, _FEWEST_RUNS = 4, 3  # to show the order twice over; to show it at all
#: Nanoseconds of work. The runs grow fourfold, so the last ends between a quarter of this and all.
_WORK = 1.4e10


def checked(plan: Plan, floor: float) -> Run:
    """Make a run, estimate its error, and warn if that is notable."""
    voice = Voice()
    made = plan.make(voice)
    run = made.run
    at = spread(len(run.t), _EVEN, _EARLY)
    at = at[run.t[at] + run.dt / 2 < blind_from(voice.heard)]  # Of the rest it has warned already.
    if not len(at):
        return replace(run, floor=floor, error=np.full(len(run.t), np.inf))
    t = run.t[at] + run.dt / 2
    reference = Reference(_witnesses(made, plan.options, t), t, floor)
    error = reference.distance_of(run.log_energy[at]) + FAIR * reference.error
    error += reference.unseen(voice.heard)

    off = error > NOTABLE_ERROR
    if off.any():
        display.warn(
            f"the default mesh is too coarse for this run: from about t = "
            f"{run.t[at][off.argmax()]:.3g}, its energy is estimated to be over "
            f"{NOTABLE_ERROR:.0%} off. Give rtol=0.01, or more cells",
            display.MeshWarning,
        )
    return replace(run, floor=floor, error=_at_samples(run, t, error, voice.heard))


def _witnesses(made: Made, options: Options, t: Array) -> list[Made]:
    """Three runs; the last is the reference. If they can, the new ones cost less than `made`."""
    run = made.run
    progress = False if options.progress is False else None
    bare = Options(T=options.T, scheme=options.scheme, start="damped", progress=progress)

    def on_vertices(*factors: float) -> list[Made]:
        steps = max(run.steps, math.ceil(_FIRST_STEPS / factors[0]))
        family = replace(Family.of(run, "vertex"), steps=steps)
        return [family.plan(factor, bare, t).make() for factor in factors]

    family = Family.of(run, run.mesh)
    if sum(family.cells_at(1 / 4)) > sum(run.cells) / 2:  # It has too many layers to be coarsened.
        return on_vertices(1 / 4, 1 / 2, 1) if run.rows else on_vertices(1, 2, 4)
    if run.steps / 4 < _FIRST_STEPS:  # It has too few steps for that.
        return on_vertices(1 / 8, 1 / 4, 1 / 2)
    try:
        # With the run's own first step, they show that step's error too.
        alike = replace(bare, start=run.start)
        plans = [family.plan(factor, alike, t) for factor in (1 / 4, 1 / 2)]
    except IdleDamper:
        return on_vertices(1 / 8, 1 / 4, 1 / 2)
    return [*(plan.make() for plan in plans), made]


def _at_samples(run: Run, t: Array, error: Array, shortfalls: Sequence[Shortfall]) -> Array:
    centres = run.t + run.dt / 2
    return np.where(centres < blind_from(shortfalls), np.interp(centres, t, error), np.inf)


def first_cells(problem: Problem) -> int:
    """Those of the coarsest run. Two in each layer are enough for any damper."""
    usual = _FIRST_CELLS
    if problem.height:  # A tall one has more rows, and so fewer cells across.
        narrowness = min(problem.length / problem.height, 1)
        usual = math.ceil(_FIRST_CELLS_OF_A_MEMBRANE * math.sqrt(narrowness))
    return max(usual, 2 * len(problem.layers))


def to_tolerance(
    system: System, is_given: bool, options: Options, rtol: float, floor: float
) -> Run:
    """Refine from a mesh. If it `is_given` by the user, no coarser run is returned."""
    if options.start == "auto":
        # "auto" would change steps from one mesh to the next, and the paper's leaves a sawtooth.
        options = replace(options, start="damped")
    halvings = _halvings(system) if is_given else 0
    steps = choose_steps(system, options.T, options.scheme, None, None)
    steps = 2**halvings * max(math.ceil(steps / 2**halvings), _FIRST_STEPS)
    family = Family(system.problem, system.grid.cells, rows_of(system), steps, system.mesh)

    times = _times_to_check(options)
    runs: list[Made] = []
    for plan in _affordable(family, halvings, options, times):
        shortfalls: list[Shortfall] = []
        runs.append(plan.make(shortfalls.extend))
        run = runs[-1].run
        if len(runs) < _FEWEST_RUNS:
            continue
        t = np.maximum(times, run.dt / 2)
        reference = Reference(runs, t, floor)
        error = SAFE * reference.error + reference.unseen(shortfalls)
        error = _at_samples(run, t, error, shortfalls)
        run = replace(run, floor=floor, error=error)
        hopeless = run.t + run.dt / 2 >= blind_from([s for s in shortfalls if not s.mendable])
        if len(runs) >= _RUNS and (hopeless | (error <= rtol)).all():
            break

    Voice()(shortfalls)
    run = replace(run, rtol=rtol)
    if _holds_until(run, rtol) < run.T:
        display.warn(_what_falls_short(run, rtol), display.MeshWarning)
    return run


def _halvings(system: System) -> int:
    """How many coarser runs can come before this mesh, with two cells or more in each layer."""
    smallest = min(*system.grid.cells, rows_of(system) or np.inf)
    return int(np.clip(math.log2(smallest / 2), 0, _RUNS - 1))


def _times_to_check(options: Options) -> Array:
    """Of the samples that the finest run might have."""
    T = options.T
    samples = _MANY_SAMPLES if is_all(options.samples) else options.samples
    asked = T / MAX_STEPS * stored_steps("samples", samples, T, MAX_STEPS, 1, with_ends=True)
    return np.union1d(asked[spread(len(asked), _EVEN, _EARLY)], np.linspace(0, T, _BETWEEN + 1))


def _affordable(family: Family, halvings: int, options: Options, times: Array) -> Iterator[Plan]:
    """Up to the family's own mesh whatever that costs; then while work and memory last."""
    if halvings:
        family.plan(1, options)  # Refuse bad options before any work.
    for level in range(-halvings, 0):
        with suppress(IdleDamper):
            yield family.plan(2**level, replace(options, samples=2, snapshots=0), times)
    work = 0.0
    for level in count():
        try:
            plan = family.plan(2**level, options, times)
        except TooLarge:
            return
        work += plan.work
        if level and work > _WORK:
            return
        yield plan


def _holds_until(run: Run, rtol: float) -> float:
    """The last sample up to which the error is within rtol; -inf if there is none."""
    if run.error is None:
        return -np.inf
    holds = np.logical_and.accumulate(run.error <= rtol)
    return float(run.t[holds].max(initial=-np.inf))


def _what_falls_short(run: Run, rtol: float) -> str:
    cells = f"{sum(run.cells):,} by {run.rows:,}" if run.rows else f"{sum(run.cells):,}"
    mesh = f"the finest run has {cells} cells"
    if run.error is None:
        return (
            f"rtol = {rtol:g} could not be checked, since finer runs would be too long or too "
            f"large; {mesh}. Shorten T, or start from fewer cells"
        )
    time = _holds_until(run, rtol)
    reach = f"holds only up to t = {time:.4g}" if time > 0 else "is not met at any t > 0"
    if np.isinf(run.error).any():
        return f"rtol = {rtol:g} {reach}, since {mesh} and misses part of the problem; mend that"
    return (
        f"rtol = {rtol:g} {reach}: {mesh}, and its error may reach {run.error.max():.2g}. Shorten "
        "T, or raise rtol or floor; or give more cells than those, which run however long they take"
    )
