"""Refinement until a run meets a tolerance, which `solve` and `march` share.

The levels of a hierarchy are run in turn. From the third on, `assessment.py` estimates the errors.

A blow inside a damper loses much of its energy within the first few steps of any run. If such early
energies miss the tolerance, they are taken from a refinement of that short interval alone.
"""

from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from ..fv.assembly import IsolatedViscousCell
from ..model import inputs
from ..model.inputs import TooLarge
from ..stepping.diagnostics import unresolved_from
from ..stepping.ivp import InitialValueProblem, Schedule
from . import energy_error
from .assessment import Refined, assess
from .hierarchy import FIRST_ESTIMATE, Hierarchy
from .integration import estimated_cost
from .levels import (
    Summary,
    check_times,
    level_schedule,
    run_level,
)
from .schedule import DEFAULT_SAMPLES, Options, sample_stride

#: The total cost of the levels, in the nanoseconds of `steppers/selection.py`. Those are generous,
#: and this takes about five seconds.
MAX_COST = 1.2e10
#: The cost of setting up and comparing a level, per unknown and stored snapshot.
_COMPARISON_COST = 40
#: The cost of handling one recorded sample.
_SAMPLE_COST = 300
#: A run is refused if the levels up to the first estimate would exceed the budget by this factor.
_MAX_OVERRUN = 10
#: With more samples than this, only the level that is returned records them all.
_MAX_TRIAL_SAMPLES = 100_000
#: Energies count as early if they lie within this fraction of the run.
EARLY_FRACTION = 1 / 8
#: The energy at t = 0 alone is refined on an interval of this fraction of a step.
_INSTANT = 1e-6


class Tolerance(NamedTuple):
    """The arguments `rtol` and `floor`."""

    rtol: float
    floor: float


@np.errstate(over="ignore", invalid="ignore")  # With negative damping, a run may overflow.
def refine(hierarchy: Hierarchy, options: Options, tolerance: Tolerance) -> Refined:
    """Run finer and finer levels, until the tolerance is met or the budget of work is spent."""
    if options.start == "auto":  # Its choice could differ between levels, and upset the order.
        options = replace(options, start="damped")
    options = replace(options, may_repeat=False)  # The differences include any rounding error.
    result, budget = _run_levels(hierarchy, options, tolerance, MAX_COST)
    return _with_early_energies(
        result, hierarchy, options, tolerance, max(budget, EARLY_FRACTION * MAX_COST)
    )


def _run_levels(
    hierarchy: Hierarchy, options: Options, tolerance: Tolerance, budget: float
) -> tuple[Refined, float]:
    """Return the last level that is run, and what is left of the budget."""
    checks = result = previous = level = None
    summaries: list[Summary] = []
    for number in count():
        try:
            ivp, steps = hierarchy.level(number)
            checks = checks or check_times(ivp, steps, options)
            trial = _trial_options(options, steps, len(summaries))
            schedule = level_schedule(ivp, steps, trial, checks, level)
            cost = _level_cost(ivp, schedule, options)
        except IsolatedViscousCell:  # The cell-centred mesh is still too coarse for a thin damper.
            continue
        except TooLarge:
            if result is None:
                raise
            break
        if result and cost > budget:
            break
        if result is None and not hierarchy.is_requested:
            _check_affordable(cost, len(summaries), steps, options.T)
        budget -= cost
        previous, level = level, run_level(ivp, schedule, trial, checks, level, tolerance.floor)
        summaries.append(level.summary)
        if len(summaries) > FIRST_ESTIMATE:
            result = assess(level, summaries, checks, trial, tolerance.floor)
            has_overflowed = not np.isfinite(level.run.u).all()  # No finer level would help.
            early = _early_samples(result, tolerance.rtol)
            if has_overflowed or result.is_met(tolerance.rtol, early):
                break

    assert result and level and checks
    if _trial_options(options, level.run.steps, FIRST_ESTIMATE) is not options:
        schedule = level_schedule(level.ivp, level.run.steps, options, checks, previous)
        level = run_level(level.ivp, schedule, options, checks, previous, tolerance.floor)
        result = assess(level, summaries, checks, options, tolerance.floor)
    return result, budget


def _trial_options(options: Options, steps: int, number: int) -> Options:
    """Return the options for a level, without outputs that are costly and may not be returned."""
    if number < FIRST_ESTIMATE:
        return replace(options, samples=2, snapshots=0)
    is_dense = options.samples is None and options.probes is not None
    if is_dense and steps / sample_stride(steps) > _MAX_TRIAL_SAMPLES:
        return replace(options, samples=DEFAULT_SAMPLES)
    return options


def _level_cost(ivp: InitialValueProblem, schedule: Schedule, options: Options) -> float:
    """Return the cost of running a level and of comparing it with the previous one."""
    snapshots = _COMPARISON_COST * ivp.size * len(schedule.snapshot_at)
    samples = _SAMPLE_COST * len(schedule.sample_at)
    return estimated_cost(ivp, schedule, options) + snapshots + samples


def _check_affordable(cost: float, number: int, steps: int, T: float) -> None:
    """Refuse a run if not even its first error estimate is affordable, given one level's cost."""
    growth = 2 ** (FIRST_ESTIMATE - number)  # Each level costs at least twice the previous one.
    if growth * cost > _MAX_OVERRUN * MAX_COST:
        remedy = (
            f"an error estimate needs at least {growth * steps:.1e} steps, which would take "
            "minutes or more. A very thin or stiff part may be limiting the step. Shorten T, or "
            "choose the cells (for march, the steps) yourself"
        )
        raise inputs.invalid("T", T, remedy, TooLarge)


def _early_samples(result: Refined, rtol: float) -> int:
    """Return the number of samples in an initial transient that misses the tolerance, or 0."""
    run = result.run
    misses = np.flatnonzero(
        (result.errors["energy"] > rtol) & (run.t <= 2 * EARLY_FRACTION * run.T)
    )
    if not len(misses) or run.t[misses[-1]] > EARLY_FRACTION * run.T:
        return 0
    samples = int(misses[-1]) + 1
    is_transient = run.dissipated[samples] + abs(run.work[samples]) > rtol * run.energy[0]
    return samples if is_transient and unresolved_from(result.diagnostics) > run.T else 0


def _with_early_energies(
    result: Refined, hierarchy: Hierarchy, options: Options, tolerance: Tolerance, budget: float
) -> Refined:
    """Replace the energies of an initial transient by those of a refinement that ends after it."""
    samples = _early_samples(result, tolerance.rtol)
    if not samples or budget <= 0:
        return result
    run = result.run
    t = run.t[:samples]
    T = float(t[-1]) or _INSTANT * run.dt
    # Its steps divide those of the run, so that it has the same sample times.
    multiple = max(round(T / run.dt), 1)
    hierarchy = replace(hierarchy, T=T, least_steps=1, multiple=multiple, is_requested=False)
    options = replace(options, T=T, samples=t, snapshots=0, probes=None)
    # This floor keeps the divisor of the errors, if the energy is larger after the transient.
    later = max(run.energy[samples:].max(), tolerance.floor * run.energy.max())
    tolerance = tolerance._replace(floor=later / (run.energy[:samples].max() or later))
    try:
        early, budget = _run_levels(hierarchy, options, tolerance, budget)
    except TooLarge:
        return result
    if samples > 1:
        early = _with_early_energies(early, hierarchy, options, tolerance, budget)
    errors = dict(result.errors)
    for name, error in early.errors.items():
        errors[name] = np.append(error[:samples], errors[name][samples:])
    run = energy_error.with_early_energies(run, early.run.log_energy[:samples])
    return result._replace(run=run, errors=errors)
