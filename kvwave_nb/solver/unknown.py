"""The result of a refinement as it is returned: nan for what is not known, and one warning."""

from dataclasses import replace

import numpy as np

from .._support import display
from .._support.types import Array
from ..fv.assembly import System
from ..stepping.diagnostics import WARNING_THRESHOLD, known_limit, significant, warn
from .assessment import Refined
from .motion_error import IS_RMS, overall
from .refinement import EARLY_FRACTION, Tolerance
from .results import Trajectory, percent

#: No smaller error than this fraction of the tolerance is stated. The levels stop too soon to
#: show that, since a slowly converging part of the error may still be hidden below the rest.
_MIN_STATED_FRACTION = 0.1


def known_part(result: Refined, tolerance: Tolerance) -> Trajectory:
    """Return the run with its errors, and with nan wherever an error may exceed 10%.

    A warning is given if the tolerance is not met.
    """
    run = result.run
    limit = known_limit(tolerance.rtol)
    known = {name: error <= limit for name, error in result.errors.items()}
    # Once a decay has been lost, the mesh's own tail may cross the true one by chance.
    has_decayed = run.log_energy < np.maximum.accumulate(run.log_energy) + np.log(limit)
    last_forced = np.flatnonzero(np.diff(run.work, prepend=0)).max(initial=0)
    is_unforced = np.arange(len(run.t)) > last_forced
    is_lost = np.logical_or.accumulate(~known["log_energy"] & has_decayed & is_unforced)
    known["log_energy"] &= known["energy"] & ~is_lost
    values = {name: _masked(getattr(run, name), is_known) for name, is_known in known.items()}

    # The error of a total is that of the energy, which matters only where the energy is large.
    has_totals = known["energy"] | (has_decayed & is_unforced & known["energy"][last_forced])
    for name in ("dissipated", "work"):
        values[name] = _masked(getattr(run, name), has_totals)
    for name in ("l2_norm", "h1_norm"):
        values[name] = _masked(getattr(run, name), known["energy"])

    least = _MIN_STATED_FRACTION * tolerance.rtol
    motion_error = {
        name: max(overall(_masked(error, known[name]), IS_RMS[name]), least)
        for name, error in result.errors.items()
        if name in IS_RMS
    }
    # The estimated errors already account for the mesh, the steps and rounding error.
    warn(d for d in result.diagnostics if d.subject == "overflow")
    message = _unmet_tolerance(result, known, tolerance)
    if message:
        display.warn(message, display.MeshWarning)
    return replace(
        run,
        error=np.maximum(result.errors["energy"], least),
        motion_error=motion_error,
        rtol=tolerance.rtol,
        floor=tolerance.floor,
        **values,  # type: ignore[arg-type]
    )


def _masked(values: Array, is_known: Array) -> Array:
    """Return the values with nan where they are not known. The mask covers their leading axes."""
    if is_known.all():
        return values
    masked = values.copy()
    masked[~is_known] = np.nan
    return masked


def _unmet_tolerance(result: Refined, known: dict[str, Array], tolerance: Tolerance) -> str:
    """Return the message that says what holds and what to change, or "" if the tolerance is met."""
    rtol = tolerance.rtol
    names = [name for name in result.errors if name != "log_energy"]
    unmet = [n for n in names if overall(result.errors[n], IS_RMS.get(n, False)) > rtol]
    if not unmet:
        return ""
    system = result.ivp.system
    size = f"{result.run.steps:,} steps"
    if isinstance(system, System):
        size = f"{system.size:,} unknowns and {size}"
    parts = [_what_holds(result, name, known[name], rtol) for name in unmet]
    met = [name for name in names if name not in unmet]
    if met:
        parts.append(f"it is met by {', '.join(met)}")
    summary = f"the tolerance of {percent(rtol)} is not met with {size}: {'; '.join(parts)}"

    causes = [d for d in significant(result.diagnostics) if d.unresolved_from < np.inf]
    if causes:
        return f"{summary}. The cause is that {causes[0].message}"
    return f"{summary}. {_remedies(result, unmet, known, rtol)}"


def _what_holds(result: Refined, name: str, is_known: Array, rtol: float) -> str:
    """Describe the accuracy of one quantity that does not meet the tolerance."""
    t = result.times(name)
    error = result.errors[name]
    largest = overall(_masked(error, is_known), IS_RMS.get(name, False))
    unknown = t[~is_known.reshape(len(t), -1).all(axis=1)]
    holds = t[np.logical_and.accumulate((error <= rtol).reshape(len(t), -1).all(axis=1))]
    clauses = []
    if len(holds) and holds[-1] > 0:
        clauses.append(f"meets it up to t = {holds[-1]:.4g}")
    if largest > rtol:
        clauses.append(
            f"is within {percent(largest)}{' where it is known' if len(unknown) else ''}"
        )
    if len(unknown):
        first, last = f"{unknown[0]:.4g}", f"{unknown[-1]:.4g}"
        span = f"at t = {first}" if first == last else f"from t = {first} to {last}"
        clauses.append(f"is unknown (nan) {span}")
    return f"{name} {', and '.join(clauses)}"


def _remedies(result: Refined, unmet: list[str], known: dict[str, Array], rtol: float) -> str:
    """Return the changes that would avoid the warning, as a sentence."""
    run = result.run
    energy_misses = result.errors["energy"] > rtol
    remedies = []
    if all(known[name].all() for name in unmet):
        remedies.append("raise rtol")
    if all(
        (result.errors[name][result.times(name) <= EARLY_FRACTION * run.T] <= rtol).all()
        for name in unmet
    ):
        remedies.append("shorten T")
    if (
        unmet == ["energy"]
        and run.energy[energy_misses].max() < WARNING_THRESHOLD * run.energy.max()
    ):
        remedies.append("raise floor if small energies do not matter")
    if set(unmet) <= {"u", "v"}:
        remedies.append("give snapshots=0 if you do not need them")
    system = result.ivp.system
    more = (
        f"cells={2 * sum(system.grid.cells)}"
        if isinstance(system, System)
        else f"steps={2 * run.steps}"
    )
    remedies.append(f"give {more} and rtol={rtol:g} to refine further, however long it takes")
    sentence = ", or ".join(remedies)
    return sentence[0].upper() + sentence[1:]
