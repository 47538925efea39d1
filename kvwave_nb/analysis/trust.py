"""How long a run's energy stays close to that of the continuous problem."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support import display
from .._support.types import Array
from ..api.matrices import assemble
from ..api.run import Run, spread
from ..api.solve import shortfalls_of, solve
from ..exact.rod import NotCovered
from ..exact.solution import require, solution_of
from ..fv.schedule import steps_for
from ..fv.shortfalls import NOTABLE
from ..model import inputs

_CHECKED = 1000  # samples spread evenly, and as many again logarithmically
_BATCH = 200


@dataclass(frozen=True, kw_only=True)
class Trust:
    """The run's energy is within `tolerance` of the reference at each checked sample to `time`."""

    time: float
    tolerance: float
    reference: str  #: "exact" or "refined"
    reason: str  #: why the exact energy did not suffice; empty if it did

    def __float__(self) -> float:
        return self.time

    def __repr__(self) -> str:
        against = "the exact energy" if self.reference == "exact" else "refined runs"
        if not self.time:
            return f"Not shown to be within {100 * self.tolerance:g}% of {against} at any t > 0"
        return f"Within {100 * self.tolerance:g}% of {against} up to t = {self.time:.4g}"

    def _repr_html_(self) -> str:
        return display.table(repr(self), [["why not exact", self.reason]] if self.reason else [])


def trusted_until(run: Run, tolerance: Any = 0.1) -> Trust:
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
    centred, log_energy = run.t[checked] + run.dt / 2, run.log_energy[checked]
    errors, reason = _against_exact(run, centred, log_energy, tolerance)
    if reason:
        refined, missed = _against_refined(run, centred, log_energy)
        errors, reason = np.append(errors, refined[len(errors) :]), "; ".join([reason, *missed])
    good = int(np.argmin(np.append(errors <= tolerance, False)))
    return Trust(
        time=float(run.t[checked[max(good - 1, 0)]]),
        tolerance=tolerance,
        reference="refined" if reason else "exact",
        reason=reason,
    )


def _distance(a: Array, b: Array, scale: Array) -> Array:
    """|A - B| / S from the logarithms of all three."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(a == b, 0, np.abs(np.exp(a - scale) - np.exp(b - scale)))


def _against_exact(run: Run, t: Array, log_energy: Array, tolerance: float) -> tuple[Array, str]:
    """The errors as far as the first above the tolerance; or as far as known, with the reason."""
    rtol, errors = min(tolerance / 4, 0.01), np.empty(0)

    def compare(exact: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return _distance(log_energy[batch], np.log(exact), np.log(exact))

    def wanted(exact: Array, doubt: Array) -> Array:
        """Nothing matters after the run is surely wrong."""
        wrong = (doubt < 0.3) & (compare(exact[:, 0]) > tolerance + 3 * doubt)
        return np.cumsum(wrong) == 0

    try:
        solution = solution_of(run.problem)
        while len(errors) < len(t) and (errors <= tolerance).all():
            batch = slice(len(errors), 2 * len(errors) + _BATCH)
            exact, doubt = solution.energy(t[batch], rtol, wanted)
            new = compare(exact)
            doubt = np.where((doubt < 0.3) & (new > tolerance + 3 * doubt), 0, doubt)
            if solution.initial_energy > 0:
                doubt[exact < 1e-250] = np.inf  # It may have underflowed.
            needed = np.argmin(np.append(new <= tolerance, False)) + 1
            known = min(needed, np.argmin(np.append(doubt <= rtol, False)))
            errors = np.append(errors, new[:known])
            require(t[batch][:needed], doubt[:needed], rtol)
    except NotCovered as refusal:
        return errors, str(refusal)
    return errors, ""


def _against_refined(run: Run, t: Array, log_energy: Array) -> tuple[Array, list[str]]:
    """The errors, and whatever the finer runs miss too, so that they cannot bear witness."""
    references, missed = [], []
    for factor in (2, 4):
        cells, steps = [factor * count for count in run.cells], factor * run.steps
        rows = run.rows and factor * run.rows
        if run.scheme == "explicit":
            limit = assemble(run.problem, cells, mesh="vertex", rows=rows).stability_limit
            steps = max(steps, steps_for(run.T, 0.99 * limit))
        dt = run.T / steps
        below = np.minimum(np.floor(t / dt - 0.5), steps - 1)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            fine = solve(
                run.problem, run.T, cells=cells, steps=steps, scheme=run.scheme, mesh="vertex",
                samples=np.minimum(np.append(below, below + 1) * dt, run.T), snapshots=0, rows=rows,
            )  # fmt: skip
        # The run's last energy is centred a little after the finer run's, so that one is continued.
        times, values = fine.t + dt / 2, np.maximum(fine.log_energy, -1e300)
        step = np.clip(values[-1] - values[-2], -1, 1) * factor
        references.append(
            np.interp(
                t, np.append(times, times[-1] + factor * dt), np.append(values, values[-1] + step)
            )
        )
        missed.append(shortfalls_of(fine))
    coarser, finer = references
    scale = np.maximum.accumulate(finer[::-1])[::-1]
    own = np.maximum(log_energy, -1e300)
    errors = _distance(own, finer, scale) + _distance(coarser, finer, scale) / 2

    # What refinement does not bring out cannot show in the difference between the finer runs.
    before = {shortfall.subject: shortfall.share for shortfall in missed[0]}
    notes = []
    for shortfall in missed[1]:
        if shortfall.share > NOTABLE:
            errors[t >= shortfall.time] = np.inf
            notes += [f"even on a finer mesh, {shortfall.message}"] * bool(shortfall.time < np.inf)
        elif shortfall.share > 0.75 * before.get(shortfall.subject, np.inf):
            errors += shortfall.share * np.exp(np.minimum(finer[0] - scale, 100))
    return errors, notes
