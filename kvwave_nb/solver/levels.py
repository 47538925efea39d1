"""One level of a refinement: a run that also records what is needed to compare it with others."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._support.types import Array, Times
from ..fv.assembly import System
from ..membrane.system import MembraneSystem
from ..model.interpolation import GRID_OFFSET
from ..stepping.diagnostics import Diagnostic
from ..stepping.ivp import InitialValueProblem, Schedule
from . import energy_error, short_waves
from .energy_error import Energies
from .integration import diagnose, simulate
from .motion_error import IS_RMS, JUMP_OFFSETS, Comparison, Motion, jump_error
from .results import Trajectory, spread_indices
from .schedule import (
    DEFAULT_SAMPLES,
    DEFAULT_SNAPSHOTS,
    MAX_STEPS,
    Options,
    is_every_step,
    make_schedule,
    merge_steps,
    sample_steps,
    snapshot_steps,
)

#: The energy is checked at this many equally spaced samples, and this many geometrically spaced.
_LINEAR_TIMES = 500
_GEOMETRIC_TIMES = 200
#: This many irregular times are added, so that sparse samples have nearby times too.
_EXTRA_TIMES = 200
#: The probes are checked at this many irregular times. More would show narrower pulses.
_PROBE_TIMES = 4000
#: They are also checked at early times in this ratio, down to the first step of any level.
_PROBE_RATIO = 1.1
#: The snapshots that are checked: of those requested, and at irregular times; and the ratio of the
#: early times. A large system has fewer, since they take much time and memory.
_SNAPSHOT_CHECKS = (DEFAULT_SNAPSHOTS, 12, 3)
_FEW_SNAPSHOT_CHECKS = (6, 3, 9)
#: A system counts as large if it is a membrane, or if it has more unknowns than this.
_LARGE_SIZE = 20_000
#: An impulse acts at the nearest step, and successive levels may all misplace it alike. The finer
#: level is then compared this many of its steps late, so that the difference shows that error.
_IMPULSE_DELAY = 0.5
#: The relative rounding error of the change of a displacement in one step.
_ROUNDING = 1e-13


class CheckTimes(NamedTuple):
    """The times at which all the levels are compared, each in increasing order."""

    energy: Array
    probes: Array = np.empty(0)
    snapshots: Array = np.empty(0)
    is_returned: Array = np.empty(0, dtype=bool)  #: whether each snapshot is a requested one
    short_waves: Array = np.empty(0)


class Summary(NamedTuple):
    """The little that must be kept of a level to estimate the errors of later ones."""

    energies: Energies
    octave_energies: list[short_waves.OctaveEnergy]
    differences: dict[str, Array]  #: from the previous level, for each signal of the motion


class Level(NamedTuple):
    """A finished level."""

    ivp: InitialValueProblem
    schedule: Schedule
    run: Trajectory  #: all that was recorded
    diagnostics: list[Diagnostic]
    summary: Summary


def check_times(ivp: InitialValueProblem, steps: int, options: Options) -> CheckTimes:
    """Return times that cover the requested samples and snapshots, given the coarsest level."""
    T = options.T
    samples = _finite(options.samples, DEFAULT_SAMPLES)
    requested = T / MAX_STEPS * sample_steps(samples, T, MAX_STEPS)
    requested = requested[spread_indices(len(requested), _LINEAR_TIMES, _GEOMETRIC_TIMES)]
    system = ivp.system
    checks = CheckTimes(
        energy=np.union1d(requested, _irregular_times(T, _EXTRA_TIMES)),
        short_waves=short_waves.times_to_measure(system, T)
        if isinstance(system, System)
        else np.empty(0),
    )
    if options.probes is not None:
        times = np.append(
            _irregular_times(T, _PROBE_TIMES), _early_times(T, MAX_STEPS, _PROBE_RATIO)
        )
        checks = checks._replace(probes=np.union1d([0, T], times))

    snapshots = _finite(options.snapshots, DEFAULT_SNAPSHOTS)
    requested = T / MAX_STEPS * snapshot_steps(snapshots, T, MAX_STEPS, 1)
    if not len(requested) and options.probes is None:
        return checks
    is_large = isinstance(system, MembraneSystem) or ivp.size > _LARGE_SIZE
    most, extra, ratio = _FEW_SNAPSHOT_CHECKS if is_large else _SNAPSHOT_CHECKS
    if len(requested) > most:
        requested = requested[np.linspace(0, len(requested) - 1, most).round().astype(int)]
    times = np.union1d(
        np.hstack([0, requested, T, _early_times(T, steps, ratio)]), _irregular_times(T, extra)
    )
    return checks._replace(snapshots=times, is_returned=np.isin(times, requested))


def _finite(times: Times | None, default: int) -> Times:
    """Return `samples` or `snapshots`, with a count in place of what depends on the step."""
    return default if times is None or is_every_step(times) else times


def _irregular_times(T: float, count: int) -> Array:
    """Return one time in each of `count` equal intervals, which no periodic motion can follow."""
    i = np.arange(count)
    times: Array = T * (i + (GRID_OFFSET * (i + 1) ** 2) % 1) / count
    return times


def _early_times(T: float, steps: int, ratio: float) -> Array:
    """Return times from T down to a step, which meet a motion that dies out early in a long run."""
    times: Array = T / ratio ** np.arange(1, np.log(steps) / np.log(ratio))
    return times


def _nearest(t: Array, schedule: Schedule) -> Array:
    """Return the step that is nearest to each time."""
    return np.rint(t / schedule.time.T * schedule.time.steps).astype(np.int64)


def _positions(t: Array, previous: Level, schedule: Schedule, delay: float = 0.0) -> Array:
    """Return the steps of the previous level for the times t, as fractional steps of a schedule."""
    positions: Array = _nearest(t, previous.schedule) * (schedule.time.steps / previous.run.steps)
    return (positions + delay).clip(max=schedule.time.steps)


def _around(sample_at: Array, steps: int) -> Array:
    """Return the steps [offset, sample] that show whether each sample lies within a jump."""
    return np.asarray(np.add.outer(JUMP_OFFSETS, sample_at).clip(0, steps))


def level_schedule(
    ivp: InitialValueProblem,
    steps: int,
    options: Options,
    checks: CheckTimes,
    previous: Level | None = None,
) -> Schedule:
    """Return a schedule that records what `options` requests, and what the checks need."""
    schedule = make_schedule(ivp, steps, options)
    T = options.T
    times = np.append(checks.energy, schedule.time.times(schedule.sample_at))
    samples = [
        schedule.sample_at,
        energy_error.steps_around(times, T, steps, bool(schedule.forcing)),
    ]
    samples.append(_nearest(checks.probes, schedule))
    if len(checks.probes):
        samples.append(_around(schedule.sample_at, steps).ravel())
    snapshots = [
        schedule.snapshot_at,
        _nearest(np.append(checks.snapshots, checks.short_waves), schedule),
    ]
    if previous:
        for t, stored in ((checks.probes, samples), (checks.snapshots, snapshots)):
            for delay in (0, _IMPULSE_DELAY) if schedule.forcing else (0,):
                positions = _positions(t, previous, schedule, delay)
                stored += [
                    np.floor(positions).astype(np.int64),
                    np.ceil(positions).astype(np.int64),
                ]
    return schedule._replace(sample_at=merge_steps(*samples), snapshot_at=merge_steps(*snapshots))


def run_level(
    ivp: InitialValueProblem,
    schedule: Schedule,
    options: Options,
    checks: CheckTimes,
    previous: Level | None = None,
    floor: float = 0.0,
) -> Level:
    """Make the run of a `level_schedule`, and compare its motion with the previous level."""
    run, found = simulate(ivp, schedule, options)
    diagnostics = diagnose(ivp, schedule, options) + found
    octave_energies = []
    if isinstance(ivp.system, System) and len(checks.short_waves):
        v = _rows(run.v, schedule.snapshot_at, _nearest(checks.short_waves, schedule))
        octave_energies = short_waves.octave_energies(ivp.system, v)
    summary = Summary(
        energies=energy_error.energies_at(run, checks.energy, bool(schedule.forcing)),
        octave_energies=octave_energies,
        differences={},
    )
    level = Level(ivp=ivp, schedule=schedule, run=run, diagnostics=diagnostics, summary=summary)
    if previous and len(checks.snapshots):
        summary.differences.update(_motion_differences(previous, level, checks, floor))
    return level


def _motion_differences(
    coarse: Level, fine: Level, checks: CheckTimes, floor: float
) -> dict[str, Array]:
    """Return the relative difference between two levels in each signal, at the checked times."""
    comparison = Comparison(
        ivp=coarse.ivp,
        probes=coarse.schedule.probes,
        T=fine.run.T,
        floor=floor,
        snapshot_t=checks.snapshots,
        is_returned=checks.is_returned,
        probe_t=checks.probes,
    )
    delay = _IMPULSE_DELAY if any(d.is_impulse for d in fine.diagnostics) else 0
    differences = {}
    for name in ("u", "v"):
        before = _motion(coarse, name, checks, coarse, 0)
        after = _motion(fine, name, checks, coarse, delay)
        after = after._replace(field=fine.ivp.restrict(after.field, coarse.ivp))
        noise = _velocity_noise(fine.run) if name == "v" else 0.0
        of_field, of_probes = comparison.differences(before, after, IS_RMS[name], noise)
        of_field[0] = of_probes[:1] = 0  # The motion at t = 0 is the given one.
        if checks.is_returned.any():
            differences[name] = of_field
        if len(checks.probes):
            differences[f"probe_{name}"] = of_probes
    return differences


def error_within_jumps(level: Level, t: Array) -> Array:
    """Return the `jump_error` of the velocity at the probes, given the times of the samples."""
    run, schedule = level.run, level.schedule
    assert run.probe_v is not None
    at = schedule.sample_at.searchsorted(_around(_nearest(t, schedule), run.steps))
    return jump_error(t, run.probe_v[at], np.abs(run.v).max(), _velocity_noise(run))


def _velocity_noise(run: Trajectory) -> float:
    """Return the rounding error that a velocity inherits, as a difference of displacements."""
    return float(_ROUNDING * np.abs(run.u).max() / run.dt)


def _motion(level: Level, name: str, checks: CheckTimes, coarse: Level, delay: float) -> Motion:
    """Return "u" or "v" of a level, at the steps that the level `coarse` takes for the checks."""
    schedule = level.schedule
    at = _positions(checks.snapshots, coarse, schedule, delay)
    field = _rows(getattr(level.run, name), schedule.snapshot_at, at)
    if not len(checks.probes):
        return Motion(field=field, probes=np.empty((0, 0)))
    at = _positions(checks.probes, coarse, schedule, delay)
    return Motion(field, _rows(getattr(level.run, f"probe_{name}"), schedule.sample_at, at))


def _rows(values: Array, stored_at: Array, positions: Array) -> Array:
    """Interpolate the rows of some stored steps linearly to fractional steps."""
    before, fraction = np.divmod(positions, 1)
    i = stored_at.searchsorted(before.astype(np.int64))
    rows: Array = values[i]
    if fraction.any():
        rows += ((values.take(i + 1, axis=0, mode="clip") - rows).T * fraction).T
    return rows


def requested_part(level: Level, options: Options) -> Trajectory:
    """Return the samples and snapshots that `options` requests, with energies at whole steps."""
    schedule = level.schedule
    T, steps = options.T, schedule.time.steps
    probes = len(schedule.probes.nodes)
    samples = schedule.sample_at.searchsorted(sample_steps(options.samples, T, steps, probes))
    run = energy_error.at_whole_steps(level.run, samples)
    wanted = snapshot_steps(options.snapshots, T, steps, level.ivp.size, level.ivp.limits_snapshots)
    kept = schedule.snapshot_at.searchsorted(wanted)
    return replace(run, snapshot_t=run.snapshot_t[kept], u=run.u[kept], v=run.v[kept])
