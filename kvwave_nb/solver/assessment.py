"""The errors of everything that the finest level of a refinement returns.

They are estimated from the differences between levels. No difference reveals what all the levels
miss, so three more sources are added:

- an input that the finest level does not resolve makes every error unknown, from the time it acts;
- energy in features far narrower than a cell counts as an error that never decays;
- `short_waves.py` estimates the energy that remains, late in a decay, in waves that no level holds.
"""

from typing import NamedTuple

import numpy as np

from .._support.types import Array
from ..stepping.diagnostics import Diagnostic, unresolved_from
from ..stepping.ivp import InitialValueProblem
from . import energy_error, richardson, short_waves
from .energy_error import log_scale, relative
from .levels import CheckTimes, Level, Summary, error_within_jumps, requested_part
from .motion_error import IS_RMS, motion_error, overall
from .results import Trajectory
from .schedule import Options

#: A front passes a probe within a sample or two, so the differences of its velocity scatter widely.
#: Their estimate gets this further safety factor.
_PROBE_VELOCITY_FACTOR = 4 / 3


class Refined(NamedTuple):
    """The finest run of a refinement, with its estimated errors. They are inf where unknown."""

    ivp: InitialValueProblem
    run: Trajectory
    #: For "energy" and each signal of the motion, the relative error at each of its times. For
    #: "log_energy", the error of the energy divided by the energy itself.
    errors: dict[str, Array]
    diagnostics: list[Diagnostic]

    def times(self, name: str) -> Array:
        """Return the times of a quantity."""
        return self.run.snapshot_t if name in ("u", "v") else self.run.t

    def is_met(self, rtol: float, early: int) -> bool:
        """Return whether a tolerance is met wherever refinement helps, after the early energies."""
        end = unresolved_from([d for d in self.diagnostics if not d.fixed_by_refinement])
        for name in self.errors.keys() - {"log_energy"}:
            error = self.errors[name][self.times(name) < end]
            if overall(error[early if name == "energy" else 0 :], IS_RMS.get(name, False)) > rtol:
                return False
        return True


def assess(
    level: Level, summaries: list[Summary], checks: CheckTimes, options: Options, floor: float
) -> Refined:
    """Return the requested part of the finest level, with its errors."""
    run = requested_part(level, options)
    if level.schedule.forcing and level.ivp.initial_energy() == 0:
        run = energy_error.with_early_energies(run, np.array([-np.inf]))
    errors = _energy_errors(run, level, summaries, checks, floor)
    result = Refined(ivp=level.ivp, run=run, errors=errors, diagnostics=level.diagnostics)
    for name in level.summary.differences:
        checked = checks.snapshots if name in ("u", "v") else checks.probes
        differences = [summary.differences[name] for summary in summaries[1:]]
        error = motion_error(differences, checked, options.T, IS_RMS[name])
        if name == "probe_v":
            error = error * _PROBE_VELOCITY_FACTOR
        errors[name] = richardson.at_times(result.times(name), checked, error)
    if run.probes is not None:
        errors["probe_v"] = np.maximum(errors["probe_v"], error_within_jumps(level, run.t))
    for name, error in errors.items():
        error[result.times(name) >= unresolved_from(level.diagnostics)] = np.inf
        if name in IS_RMS:  # The motion at t = 0 is the given one.
            error[result.times(name) == 0] = 0
    return result


def _energy_errors(
    run: Trajectory, level: Level, summaries: list[Summary], checks: CheckTimes, floor: float
) -> dict[str, Array]:
    """Return the errors of "energy" and of "log_energy" at the samples of the requested `run`."""
    # These three are energies. A sample within the step of an impulse may hold any part of it.
    pointwise = np.zeros(len(run.t))
    if level.schedule.forcing:
        pointwise = energy_error.jumps_at(level.run, run.t) / 2
    pointwise[0] = richardson.SAFETY * abs(run.energy[0] - level.ivp.initial_energy())
    subgrid = sum(d.subgrid_energy for d in level.diagnostics) * (run.energy[0] + run.work.max())
    too_short = np.zeros(len(checks.energy))
    for group in zip(summaries[-2].octave_energies, summaries[-1].octave_energies, strict=True):
        too_short += short_waves.missing_energy(checks.energy, checks.short_waves, *group)

    def error_above(floor: float) -> Array:
        """Return the error of each sample, for the divisor that this floor gives."""
        divisor = log_scale(level.summary.energies.logs, floor)
        error = energy_error.energy_error([s.energies for s in summaries], checks.energy, floor)
        error = np.maximum(error, richardson.SAFETY * relative(too_short, divisor))
        error = richardson.at_times(run.t, checks.energy, error + relative(subgrid, divisor))
        divisor = log_scale(run.log_energy, floor)
        return richardson.reliable(np.maximum(error, relative(pointwise, divisor)))

    is_at_rest = np.isneginf(run.log_energy) & (run.work == 0)
    own = np.where(is_at_rest, log_scale(run.log_energy, 0), run.log_energy)
    errors = {least: error_above(least) for least in (floor, 0.0)}
    # Either estimate bounds the error relative to the energy itself.
    bounds = [e * energy_error.ratio(log_scale(run.log_energy, f), own) for f, e in errors.items()]
    result = {"energy": errors[floor], "log_energy": np.fmin.reduce(bounds)}
    if is_at_rest[0] and pointwise[0] == 0:  # This energy is known without a mesh.
        result["energy"][0] = result["log_energy"][0] = 0
    return result
