"""How long a run's energy stays close to that of the continuous problem.

The energies are compared through their logarithms, which stay right where they underflow. A run's
energy is centred half a step after its label, and is compared at that time.
"""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from .._support import display
from .._support.types import Array
from ..api.exact import require, solution_of
from ..api.matrices import assemble
from ..api.run import Run, spread
from ..api.solve import shortfalls_of, solve
from ..exact.refinement import Estimate
from ..exact.rod import NotCovered
from ..fv.schedule import steps_for
from ..fv.shortfalls import NOTABLE
from ..model import inputs

_CHECKED = 1000  # samples spread evenly, and as many again logarithmically
_FIRST_BATCH = 200  # of those. Each later batch is twice as long, so an early failure costs little.
#: The exact energy must be good to this share of the tolerance, and to `_RTOL` in any case.
_SHARE, _RTOL = 0.25, 0.01
#: A run is surely wrong if it is off by the tolerance and `_DOUBTS` times the exact energy's doubt.
#: A doubt over `_MEANINGFUL` says nothing.
_DOUBTS, _MEANINGFUL = 3, 0.3
_UNDERFLOWING = 1e-250  # An exact energy under this may have lost terms to underflow.
_LOG_OF_ZERO = -1e300  # finite, so that it can be interpolated
_LARGEST_LOG = 100  # of a ratio of energies: any more is as bad, and might overflow
_STABLE = 0.99  # of the stability limit, for the finer runs. On it one mode is never damped.
#: A shortfall that keeps this share of itself when the cells are halved is not being resolved.
_PERSISTING = 0.75


@dataclass(frozen=True, kw_only=True)
class Trust:
    """The run's energy is within `tolerance` of the reference at each checked sample to `time`."""

    time: float
    tolerance: float
    reference: Literal["exact", "refined"]
    reason: str  #: why the exact energy did not suffice; empty if it did

    def __float__(self) -> float:
        return self.time

    def __repr__(self) -> str:
        against = "the exact energy" if self.reference == "exact" else "refined runs"
        within = f"{100 * self.tolerance:g}% of {against}"
        if not self.time:
            return f"Not shown to be within {within} at any t > 0"
        return f"Within {within} up to t = {self.time:.4g}"

    def _repr_html_(self) -> str:
        return display.table(repr(self), [["why not exact", self.reason]] if self.reason else [])


def trusted_until(run: Run, tolerance: float = 0.1) -> Trust:
    """The last sample before the run's energy first strays from the truth by `tolerance`.

    The truth is the exact energy where there is one. Otherwise it is a run on the vertex mesh with
    4 times the cells and steps, and its change from one with 2 times counts against the tolerance.
    Such runs vouch for nothing once they, too, miss a feature of the problem's own functions.
    Errors are relative to the largest energy still to come, which without forcing is E(t) itself.
    """
    if not isinstance(run, Run):
        raise inputs.bad("run", run, "give the result of solve or load")
    tolerance = inputs.fraction("tolerance", tolerance)
    checked = spread(len(run.t), _CHECKED, _CHECKED)
    t, log_energy = run.t[checked] + run.dt / 2, run.log_energy[checked]

    errors, refusal = _against_exact(run, t, log_energy, tolerance)
    reasons = []
    if refusal:
        refined, missed = _against_refined(run, t, log_energy)
        errors = np.append(errors, refined[len(errors) :])
        reasons = [str(refusal), *missed]
    last_good = max(_leading(errors <= tolerance) - 1, 0)
    return Trust(
        time=float(run.t[checked[last_good]]),
        tolerance=tolerance,
        reference="refined" if refusal else "exact",
        reason="; ".join(reasons),
    )


def _leading(holds: Array) -> int:
    """For how many entries in a row a condition holds, from the first."""
    return int(np.argmin(np.append(holds, False)))


def _distance(a: Array, b: Array, scale: Array) -> Array:
    """|A - B| / S from the logarithms of all three."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(a == b, 0, np.abs(np.exp(a - scale) - np.exp(b - scale)))


def _error(log_energy: Array, exact: Estimate) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        log_exact = np.log(exact.values.ravel())
    return _distance(log_energy, log_exact, log_exact)


def _surely_wrong(log_energy: Array, exact: Estimate, tolerance: float) -> Array:
    far = _error(log_energy, exact) > tolerance + _DOUBTS * exact.errors
    wrong: Array = far & (exact.errors < _MEANINGFUL)
    return wrong


def _still_matters(log_energy: Array, tolerance: float, exact: Estimate) -> Array:
    """No time does, from the first at which the run is surely wrong."""
    matters: Array = np.cumsum(_surely_wrong(log_energy, exact, tolerance)) == 0
    return matters


def _against_exact(
    run: Run, t: Array, log_energy: Array, tolerance: float
) -> tuple[Array, NotCovered | None]:
    """The errors as far as the first above the tolerance; or as far as known, with the refusal."""
    rtol, errors = min(_SHARE * tolerance, _RTOL), np.empty(0)
    try:
        solution = solution_of(run.problem)
        while len(errors) < len(t) and (errors <= tolerance).all():
            batch = slice(len(errors), 2 * len(errors) + _FIRST_BATCH)
            wanted = partial(_still_matters, log_energy[batch], tolerance)
            exact = solution.energy(t[batch], rtol, quick=True, wanted=wanted)
            new = _error(log_energy[batch], exact)
            doubt = np.where(_surely_wrong(log_energy[batch], exact, tolerance), 0, exact.errors)
            if solution.initial_energy > 0:
                doubt[exact.values < _UNDERFLOWING] = np.inf
            new += doubt  # The exact energy's own error counts against the tolerance.
            needed = _leading(new <= tolerance) + 1
            errors = np.append(errors, new[: min(needed, _leading(doubt <= rtol))])
            require(t[batch][:needed], doubt[:needed], rtol)
    except NotCovered as refusal:
        return errors, refusal
    return errors, None


def _finer_run(run: Run, factor: int, t: Array) -> Run:
    """On the vertex mesh, with samples whose energies are centred either side of each time."""
    cells = [factor * count for count in run.cells]
    rows = factor * run.rows if run.rows else None
    steps = factor * run.steps
    if run.scheme == "explicit":
        limit = assemble(run.problem, cells, mesh="vertex", rows=rows).stability_limit
        steps = max(steps, steps_for(run.T, _STABLE * limit))
    dt = run.T / steps
    before = np.minimum(np.floor(t / dt - 0.5), steps - 1)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return solve(
            run.problem,
            run.T,
            cells=cells,
            rows=rows,
            steps=steps,
            scheme=run.scheme,
            mesh="vertex",
            samples=np.minimum(np.append(before, before + 1) * dt, run.T),
            snapshots=0,
        )


def _log_energy_at(fine: Run, factor: int, t: Array) -> Array:
    """A coarser run's last energy is centred after this one's, so the last step is continued."""
    times, values = fine.t + fine.dt / 2, np.maximum(fine.log_energy, _LOG_OF_ZERO)
    last_change = np.clip(values[-1] - values[-2], -1, 1)
    times = np.append(times, times[-1] + factor * fine.dt)
    values = np.append(values, values[-1] + factor * last_change)
    logs: Array = np.interp(t, times, values)
    return logs


def _against_refined(run: Run, t: Array, log_energy: Array) -> tuple[Array, list[str]]:
    """The errors, and whatever the finer runs miss too, so that they cannot bear witness."""
    twice, four_times = _finer_run(run, 2, t), _finer_run(run, 4, t)
    coarser, finer = _log_energy_at(twice, 2, t), _log_energy_at(four_times, 4, t)
    to_come = np.maximum.accumulate(finer[::-1])[::-1]
    own = np.maximum(log_energy, _LOG_OF_ZERO)
    errors = _distance(own, finer, to_come) + _distance(coarser, finer, to_come) / 2

    # What refinement does not bring out cannot show in the difference between the finer runs.
    before = {shortfall.subject: shortfall.share for shortfall in shortfalls_of(twice)}
    notes = []
    for shortfall in shortfalls_of(four_times):
        if shortfall.share > NOTABLE:
            errors[t >= shortfall.time] = np.inf
            if shortfall.time < np.inf:
                notes.append(f"even on a finer mesh, {shortfall.message}")
        elif shortfall.share > _PERSISTING * before.get(shortfall.subject, np.inf):
            errors += shortfall.share * np.exp(np.minimum(finer[0] - to_come, _LARGEST_LOG))
    return errors, notes
