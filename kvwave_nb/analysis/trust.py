"""An a posteriori check of a run: the time up to which its energy is within a tolerance.

The error at time t is estimated as

    |E(t) - E_ref(t)| / E_ref(t) + e_ref(t),

where E_ref is a reference energy and e_ref is its own estimated relative error. The reference is
the exact energy for as long as that is available and accurate. After that it is a run on a finer
grid, and e_ref comes from Richardson extrapolation (see `solver/richardson.py`). The denominator is
then the maximum of E_ref(s) for s >= t, which differs from E_ref(t) only if there is forcing.

Energies are handled through their logarithms, which do not underflow. Each energy is compared at
the time at which it is centred, `Run.energy_t`.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from .._support import display
from .._support.types import Array
from ..exact.refinement import Estimate
from ..exact.rod import NotCovered
from ..exact.time_domain import check_errors, solution_of
from ..model import inputs
from ..model.sampling import freeze
from ..solver import energy_error
from ..solver.energy_error import distance
from ..solver.hierarchy import scaled_ivp, stable_steps
from ..solver.integration import estimated_cost
from ..solver.levels import CheckTimes, level_schedule, run_level
from ..solver.results import Run, spread_indices
from ..solver.schedule import Options
from ..stepping.diagnostics import known_limit, significant, unresolved_from
from ..stepping.ivp import Schedule
from ..stepping.rod_ivp import RodIVP

#: This many equally spaced samples are checked, and as many geometrically spaced ones. More would
#: locate the time more precisely, at a proportional cost.
_CHECKED_SAMPLES = 1000
#: The exact energy is computed in batches that start at this size and double, so that little work
#: is wasted if the run fails early.
_FIRST_BATCH = 200
#: The exact energy must be accurate to this fraction of the tolerance, and at least to this
#: relative error. Stricter values would fall back on refined runs more often.
_TOLERANCE_FRACTION, _MAX_EXACT_RTOL = 0.25, 0.01
#: A less accurate exact energy still rejects a run whose error exceeds the tolerance by this many
#: of its error estimates, provided that the estimate is below the second value.
_REJECTION_MARGIN, _MAX_USABLE_ERROR = 3, 0.3
#: An exact energy below this may have lost terms to underflow.
_MIN_EXACT_ENERGY = 1e-250
#: The time 0 is replaced by this fraction of a step, since the exact methods need t > 0.
_INSTANT = 1e-9
#: The estimated error of a refined reference is multiplied by this. That reference may be far from
#: converged, and after a hammer blow the estimate from three runs is then slightly too small.
_REFERENCE_SAFETY = 2
#: The largest estimated cost of the finest refined run, in nanoseconds.
_MAX_COST = 1e10


@dataclass(frozen=True, kw_only=True)
class Trust:
    """The result of `trusted_until`: the time up to which the energy of a run is accurate.

    ``float(trust)`` is the same as ``trust.time``.

    Attributes
    ----------
    time : float
        The last sample time up to which every checked energy is within the tolerance. It is the
        final time if they all are, and 0 if no later sample could be shown to be.
    tolerance : float
        The relative error of the energy that was allowed.
    reference : {"exact", "refined"}
        Whether the exact energy sufficed for the comparison, or runs on finer meshes were needed.
    reason : str
        Why the exact energy did not suffice, and any input that even the finest mesh does not
        resolve. It is empty if `reference` is "exact".

    See Also
    --------
    trusted_until : Compute this result.
    """

    time: float
    tolerance: float
    reference: Literal["exact", "refined"]
    reason: str

    def __float__(self) -> float:
        return self.time

    def __repr__(self) -> str:
        against = "the exact energy" if self.reference == "exact" else "refined runs"
        within = f"{100 * self.tolerance:g}% of {against}"
        if not self.time:
            return f"Not shown to be within {within} at any t > 0"
        return f"Within {within} up to t = {self.time:.4g}"

    def _repr_html_(self) -> str:
        rows = [("why the exact energy was not used", self.reason)] if self.reason else []
        return display.table(repr(self), rows)


def trusted_until(run: Run, tolerance: float = 0.1) -> Trust:
    """Return the time up to which the energy of a run is within a relative tolerance.

    The run is compared with the exact energy of the continuous problem. Where that is not
    available, as for a forced problem, it is compared with a run on the vertex-centred mesh that
    has four times the cells and steps. The estimated error of the reference is added to the
    difference, so the result is conservative. A run that was refined to at least this tolerance
    has made such a comparison already, and its own estimate is used.

    Parameters
    ----------
    run : Run
        The result of `solve` or `kv.load`.
    tolerance : float, default 0.1
        The largest acceptable relative error of the energy, strictly between 0 and 1. The error
        at time t is divided by the largest reference energy from t onward, which without forcing
        is the energy at t.

    Returns
    -------
    Trust
        The last sample time before the error first exceeds the tolerance, and the kind of
        reference that was used.

    Raises
    ------
    ValueError
        If `run` is not a `Run`, or if the tolerance is not between 0 and 1.

    See Also
    --------
    convergence : Errors and observed orders of convergence at one time.
    exact_energy : The exact energy itself.
    solve : With `rtol`, it refines the mesh until a tolerance is met.

    Notes
    -----
    At most 2,000 samples are checked, half of them spaced equally and half geometrically.

    The error of a refined reference is estimated by Richardson extrapolation, from two more runs
    with a half and a quarter of its cells. If the reference would take more than about 10 s,
    it has only twice the cells of `run`, or the same number. No time is trusted after an input
    acts that even this mesh does not resolve.

    Examples
    --------
    >>> import kvwave_nb as kv
    >>> problem = kv.Problem([kv.Layer(1, viscosity=0.1)], u0="sin(pi * x)")
    >>> run = kv.solve(problem, T=2, cells=40, mesh="vertex")
    >>> kv.trusted_until(run, tolerance=0.01)
    Within 1% of the exact energy up to t = 2
    """
    inputs.check_type("run", run, Run, "give the result of solve or load")
    tolerance = inputs.fraction("tolerance", tolerance)
    checked = spread_indices(len(run.t), _CHECKED_SAMPLES, _CHECKED_SAMPLES)
    t = np.maximum(run.energy_t[checked], _INSTANT * run.dt)
    log_energy = run.log_energy[checked]

    errors, refusal = _errors_against_exact(run, t, log_energy, tolerance)
    reasons = []
    if refusal:
        unresolved: list[str] = []
        if run.motion_error is not None and tolerance >= (run.rtol or 1):
            refined = _own_errors(run)[checked]
        else:
            refined, unresolved = _errors_against_refined(run, t, log_energy)
        errors = np.append(errors, refined[len(errors) :])
        reasons = [str(refusal), *unresolved]
    last_accurate = max(_count_leading(errors <= tolerance) - 1, 0)
    return Trust(
        time=float(run.t[checked[last_accurate]]),
        tolerance=tolerance,
        reference="refined" if refusal else "exact",
        reason="; ".join(reasons),
    )


def _count_leading(holds: Array) -> int:
    """Return the number of true entries before the first false one."""
    return int(np.argmin(np.append(holds, False)))


def _relative_error(log_energy: Array, exact: Estimate) -> Array:
    """Return |E - exact| / exact at each time, given ln E."""
    with np.errstate(divide="ignore", invalid="ignore"):
        log_exact = np.log(exact.values.ravel())
    return distance(log_energy, log_exact, log_exact)


def _is_rejected(log_energy: Array, tolerance: float, exact: Estimate) -> Array:
    """Return where the run exceeds the tolerance, even allowing for the exact energy's error."""
    threshold = tolerance + _REJECTION_MARGIN * exact.errors
    is_usable = exact.errors < _MAX_USABLE_ERROR
    return np.asarray(is_usable & (_relative_error(log_energy, exact) > threshold))


def _before_rejection(log_energy: Array, tolerance: float, exact: Estimate) -> Array:
    """Return a mask of the times before the first rejected one. Only these need more accuracy."""
    return np.logical_and.accumulate(~_is_rejected(log_energy, tolerance, exact))


def _errors_against_exact(
    run: Run, t: Array, log_energy: Array, tolerance: float
) -> tuple[Array, NotCovered | None]:
    """Return the errors up to the first that exceeds the tolerance, and None.

    If the exact energy is unavailable or too inaccurate before then, return the errors up to that
    time, and the exception that gives the reason.
    """
    rtol, errors = min(_TOLERANCE_FRACTION * tolerance, _MAX_EXACT_RTOL), np.empty(0)
    try:
        solution = solution_of(run.problem)
        while len(errors) < len(t) and (errors <= tolerance).all():
            batch = slice(len(errors), 2 * len(errors) + _FIRST_BATCH)
            is_needed = partial(_before_rejection, log_energy[batch], tolerance)
            exact = solution.energy(t[batch], rtol, quick=True, needed=is_needed)
            # Where the run is rejected in any case, the error of the exact energy is irrelevant.
            is_rejected = _is_rejected(log_energy[batch], tolerance, exact)
            uncertainty = np.where(is_rejected, 0, exact.errors)
            if solution.initial_energy > 0:
                uncertainty[exact.values < _MIN_EXACT_ENERGY] = np.inf
            bound = _relative_error(log_energy[batch], exact) + uncertainty
            needed = _count_leading(bound <= tolerance) + 1
            errors = np.append(errors, bound[: min(needed, _count_leading(uncertainty <= rtol))])
            check_errors(t[batch][:needed], uncertainty[:needed], rtol)
    except NotCovered as refusal:
        return errors, refusal
    return errors, None


def _own_errors(run: Run) -> Array:
    """Return the errors that a run has estimated for itself, without the benefit of its floor."""
    assert run.error is not None
    largest_later = np.fmax.accumulate(run.energy[::-1])[::-1]
    is_above_floor = largest_later >= (run.floor or 0) * largest_later[0]
    below_floor = np.where(np.isnan(run.log_energy), np.inf, known_limit(run.rtol))
    return np.where(is_above_floor, run.error, below_floor)


def _refined_level(
    run: Run, factor: float, options: Options, checks: CheckTimes
) -> tuple[RodIVP, Schedule]:
    """Set up a run on the vertex-centred mesh, with a factor on the cells and steps of `run`."""
    ivp = scaled_ivp(freeze(run.problem, run.T), run.cells, run.rows, "vertex", factor)
    steps = stable_steps(ivp, run.T, run.scheme, math.ceil(factor * run.steps))
    return ivp, level_schedule(ivp, steps, options, checks)


def _affordable_factor(run: Run, options: Options, checks: CheckTimes) -> int:
    """Return the largest affordable factor on the cells of a run, which is 4, 2 or 1."""
    for factor in (4, 2):
        with suppress(inputs.TooLarge):
            if estimated_cost(*_refined_level(run, factor, options, checks), options) <= _MAX_COST:
                return factor
    return 1


def _errors_against_refined(run: Run, t: Array, log_energy: Array) -> tuple[Array, list[str]]:
    """Return the errors according to refined runs, and a message for each unresolved input."""
    options = Options(T=run.T, scheme=run.scheme, start="damped")
    checks = CheckTimes(energy=t)
    factor = _affordable_factor(run, options, checks)
    energies = []
    for fraction in (1 / 4, 1 / 2, 1):
        ivp, schedule = _refined_level(run, fraction * factor, options, checks)
        level = run_level(ivp, schedule, options, checks)
        energies.append(level.summary.energies)
    diagnostics = level.diagnostics

    finest = energies[-1].logs
    divisor = energy_error.log_scale(finest, 0)
    errors = _REFERENCE_SAFETY * energy_error.energy_error(energies, t, 0)
    errors += distance(np.maximum(log_energy, energy_error.LOG_OF_ZERO), finest, divisor)
    errors += sum(d.subgrid_energy for d in diagnostics) * energy_error.ratio(divisor[:1], divisor)
    errors[t >= unresolved_from(diagnostics)] = np.inf
    unresolved = [found for found in significant(diagnostics) if found.unresolved_from < np.inf]
    return errors, [f"even on a finer mesh, {found.message}" for found in unresolved]
