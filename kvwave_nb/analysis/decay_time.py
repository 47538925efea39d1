"""The time at which a fraction of the energy has been lost, by linear interpolation of ln E.

`time_to_lose` solves ln E(t) = ln E(t_0) + ln(1 - fraction) for the first such t, where t_0 is the
time of the first sample, and ln E is linear between the samples.
"""

from __future__ import annotations

import numpy as np

from .._support import display
from .._support.types import Array
from ..model import inputs
from ..solver.results import History, Run
from .records import MORE_KNOWN, Energies, EnergyRecord, has_error_estimate, read_record

#: A larger relative error gets a warning. A lower value would warn about adequate samples.
_TIME_RTOL = 0.03


def time_to_lose(
    run: EnergyRecord, energy: Energies | None = None, *, fraction: float = 0.999
) -> float:
    """Return the first time at which a given fraction of the initial energy has been lost.

    The initial energy is that of the earliest sample that is not masked. Between samples, ln E is
    interpolated linearly.

    Parameters
    ----------
    run : Run, History, array_like or DataFrame
        The result of `solve` or `march`; or the times, of shape (n,), if `energy` is given; or a
        table of times and energies, such as ``(t, E)``, ``[t, E]``, rows of pairs, or a pandas
        Series or DataFrame. The times must not be negative, and may be in any order. Masked
        samples are omitted.
    energy : array_like, shape (n,), optional
        The energy at each time, in any unit, if `run` holds only the times.
    fraction : float, default 0.999
        The fraction of the initial energy, strictly between 0 and 1. The default is a 30 dB drop.

    Returns
    -------
    float
        The time, on the same axis as the samples, or ``inf`` if the record ends first.

    Raises
    ------
    ValueError
        If an argument is invalid, if the initial energy is not positive and finite, or if an
        energy before the loss is negative, not finite, or not known to 10%.

    Warns
    -----
    UserWarning
        If the samples are so far apart that the estimated interpolation error exceeds 3% of the
        elapsed time.

    See Also
    --------
    fit_decay : Fit a decay rate instead.

    Examples
    --------
    >>> import numpy as np
    >>> import kvwave_nb as kv
    >>> t = np.linspace(0, 5, 51)
    >>> round(kv.time_to_lose(t, np.exp(-t), fraction=0.5), 3)
    0.693
    >>> kv.time_to_lose(t, np.exp(-t))
    inf
    """
    t, log_energy = read_record(run, energy)
    if not np.isfinite(log_energy[0]) or (isinstance(run, Run | History) and _starts_at_rest(run)):
        raise ValueError(
            "the initial energy is zero, unknown or not finite, so no loss can be measured. After "
            "a load has ended, give the later samples, as (run.t[i:], run.energy[i:])"
        )
    target = log_energy[0] + np.log1p(-inputs.fraction("fraction", fraction))
    if isinstance(run, Run | History):
        bound = _log_upper_bound(run)
        log_energy = np.where(np.isnan(log_energy) & (bound <= target), bound, log_energy)
    lost = np.flatnonzero(log_energy <= target)
    after = int(lost[0]) if len(lost) else len(t)  # This is the first sample below the target.
    unknown = np.flatnonzero(~np.isfinite(log_energy[:after]))
    if len(unknown) and has_error_estimate(run):
        raise ValueError(
            f"the energy is not known to 10% at t = {t[unknown[0]]:.6g}, and has not yet fallen "
            f"so far there: give a smaller fraction, or {MORE_KNOWN}"
        )
    if len(unknown):
        raise ValueError(f"energy is not finite at t = {t[unknown[0]]:g}: drop or mask that sample")
    if after == len(t):
        return np.inf

    def crossing(i: int) -> float:
        """Return where the line through samples i - 1 and i meets the target, or else nan."""
        if not 0 < i < len(t):
            return np.nan
        decrease = log_energy[i - 1] - log_energy[i]
        if not 0 < decrease < np.inf:
            return np.nan
        time = t[i - 1] + (log_energy[i - 1] - target) / decrease * (t[i] - t[i - 1])
        return float(np.clip(time, t[after - 1], t[after]))

    # Extrapolation from the two adjacent intervals gives an estimate of the interpolation error.
    # Where that is impossible, the error is bounded only by the ends of the interval.
    time = crossing(after)
    others = np.array([crossing(after - 1), crossing(after + 1)])
    if np.isnan(time) or np.isnan(others).all():
        others = t[after - 1 : after + 1]
    if np.isnan(time):
        time = t[after]
    error = np.nanmax(np.abs(others - time))
    if error > _TIME_RTOL * (time - t[0]):
        display.warn(
            f"the samples at t = {t[after - 1]:g} and {t[after]:g} are too far apart, so the time "
            f"{time:.4g} may be in error by {error:.2g}; record more samples between them"
        )
    return float(time)


def _log_upper_bound(run: Run | History) -> Array:
    """Return the logarithm of the largest energy that the error estimate of a run allows.

    Below the floor, an energy may still be known well enough to show that it is under a target.
    """
    if run.error is None or not run.floor:
        return run.log_energy
    with np.errstate(divide="ignore", invalid="ignore"):
        divisor = np.fmax(run.energy, run.floor * np.fmax.reduce(run.energy))
        return np.asarray(np.log(run.energy + run.error * divisor))


def _starts_at_rest(run: Run | History) -> bool:
    """Return whether all the energy of a run comes from its forcing.

    The scheme's first energy is centred at dt / 2, so it already holds some of the work.
    """
    if isinstance(run, Run):
        return run.problem.u0 == 0 and run.problem.v0 == 0
    return bool(len(run.u) and run.snapshot_t[0] == 0 and not (run.u[0].any() or run.v[0].any()))
