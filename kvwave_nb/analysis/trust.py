"""How long a run's energy stays close to that of the continuous problem."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support import display
from .._support.types import Array
from ..exact.solution import solution_of
from ..exact.transfer.medium import NotCovered
from ..fv.assembly import assemble
from ..fv.run import Run, spread
from ..fv.scheme import steps_for
from ..fv.solve import solve
from ..model import inputs

_CHECKED = 1000  # samples spread evenly, and as many again logarithmically
_BATCH = 256


@dataclass(frozen=True, kw_only=True)
class Trust:
    """The run's energy is within `tolerance` of the reference at each checked sample to `time`."""

    time: float
    tolerance: float
    reference: str  #: "exact" or "refined"
    reason: str  #: why the exact energy was not used; empty if it was

    def __float__(self) -> float:
        return self.time

    def __repr__(self) -> str:
        against = "the exact energy" if self.reference == "exact" else "refined runs"
        return f"Within {100 * self.tolerance:g}% of {against} up to t = {self.time:.4g}"

    def _repr_html_(self) -> str:
        return display.table(repr(self), [["why not exact", self.reason]] if self.reason else [])


def trusted_until(run: Run, tolerance: Any = 0.1) -> Trust:
    """The last sample before the run's energy first strays from the truth by `tolerance`.

    The truth is the exact energy where there is one. Otherwise it is a run on the vertex mesh with
    4 times the cells and steps, and its change from one with 2 times counts against the tolerance.
    Errors are relative to the largest energy still to come, which without forcing is E(t) itself.
    """
    if not isinstance(run, Run):
        raise inputs.bad("run", run, "give the result of solve or load")
    tolerance = inputs.fraction("tolerance", tolerance)
    checked = spread(len(run.t), _CHECKED, _CHECKED)
    centred, log_energy = run.t[checked] + run.dt / 2, run.log_energy[checked]
    try:
        errors, reason = _against_exact(run, centred, log_energy, tolerance), ""
    except NotCovered as refusal:
        errors, reason = _against_refined(run, centred, log_energy), str(refusal)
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


def _against_exact(run: Run, t: Array, log_energy: Array, tolerance: float) -> Array:
    """The errors, as far as the first one above the tolerance."""
    solution, rtol, errors = solution_of(run.problem), min(tolerance / 4, 0.01), np.empty(0)
    while len(errors) < len(t) and (errors <= tolerance).all():
        batch = slice(len(errors), len(errors) + _BATCH)
        exact, doubt = solution.energy(t[batch], rtol)
        with np.errstate(divide="ignore"):
            new = _distance(log_energy[batch], np.log(exact), np.log(exact))
        needed = np.argmin(np.append(new <= tolerance, False)) + 1
        solution.require(t[batch][:needed], doubt[:needed], rtol)
        if solution.data[1].energy > 0 and (exact[:needed] < 1e-280).any():
            raise NotCovered("the exact energy underflows")
        errors = np.append(errors, new)
    return errors


def _against_refined(run: Run, t: Array, log_energy: Array) -> Array:
    references = []
    for factor in (2, 4):
        cells, T = [factor * count for count in run.cells], run.T + run.dt
        steps = factor * (run.steps + 1)
        if run.scheme == "explicit":
            limit = assemble(run.problem, cells, mesh="vertex").stability_limit
            steps = max(steps, steps_for(T, 0.99 * limit))
        dt = T / steps
        below = np.floor(t / dt - 0.5)
        fine = solve(
            run.problem, T, cells=cells, steps=steps, scheme=run.scheme, mesh="vertex",
            samples=np.append(below, below + 1) * dt, snapshots=0,
        )  # fmt: skip
        references.append(np.interp(t, fine.t + dt / 2, np.maximum(fine.log_energy, -1e300)))
    coarser, finer = references
    scale = np.maximum.accumulate(finer[::-1])[::-1]
    own = np.maximum(log_energy, -1e300)
    return _distance(own, finer, scale) + _distance(coarser, finer, scale) / 2
