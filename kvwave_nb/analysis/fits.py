"""Decay rates by linear least squares.

`fit_decay` fits two straight lines to the samples in a window of time, with equal weights:

    -ln E = rate_intercept + rate * t         (exponential decay, E ~ exp(-rate t))
    -ln E = power_intercept + power * ln t    (polynomial decay, E ~ t^-power)

The paper calls the two slopes omega and alpha. The rule that selects the better law from the two
residuals is our own.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from .._support import display
from .._support.types import Array, LawName, Window
from ..model import inputs
from ..solver.results import Run
from .records import MORE_KNOWN, Energies, EnergyRecord, has_error_estimate, read_record
from .trust import trusted_until

#: The best law has a residual below this fraction of the other law's residual. A larger value would
#: choose between two fits of similar quality.
_MAX_RESIDUAL_RATIO = 0.5
#: Its residual is also below this fraction of the decrease in ln E. A larger value would assign a
#: law to a curve that follows neither.
_MAX_RELATIVE_RESIDUAL = 0.02
#: A smaller decrease in ln E may be rounding error, so no law is assigned to it.
_MIN_DECREASE = 1e-6
#: A smaller residual is not displayed, because it is rounding error and differs between machines.
_MIN_SHOWN_RESIDUAL = 1e-7
#: A line fits any two samples exactly, so a residual needs at least three.
_MIN_SAMPLES = 3

BestLaw = LawName | Literal["neither"]

_CAUTION = (
    "A fit describes this run in this window only. fit.trusted says whether the run is accurate "
    "there, and kv.decay_law(problem) gives the asymptotic law of the continuous problem."
)


@dataclass(frozen=True, kw_only=True)
class DecayFit:
    """The result of `fit_decay`: an exponential and a polynomial law, fitted to the energy E.

    A fit describes one record in one window of time. For the asymptotic decay of the continuous
    problem, use `decay_law`.

    Attributes
    ----------
    rate : float
        The decay rate of the energy in ``E ~ exp(-rate * t)``, per unit of time. The paper calls
        it omega. The amplitude decays at half this rate.
    power : float
        The dimensionless exponent in ``E ~ t**-power``. The paper calls it alpha.
    best : {"exponential", "polynomial", "neither"}
        The law whose residual is below half that of the other law, and below 2% of the decrease
        in ln E over the window. It is "neither" if no law satisfies both conditions, or if ln E
        decreases by no more than 1e-6.
    rate_residual, power_residual : float
        The root-mean-square residual of ln E for the exponential and the polynomial law.
    rate_intercept : float
        The intercept of the line ``-ln E = rate_intercept + rate * t``.
    power_intercept : float
        The intercept of the line ``-ln E = power_intercept + power * ln t``.
    window : tuple of float
        The times of the first and the last sample that were fitted.
    trusted : bool or None
        Whether the window ends within the time that `trusted_until` gives for the run, at its
        default tolerance of 10%. It is computed on first use, and is None unless a `Run` was
        fitted.

    See Also
    --------
    fit_decay : Compute a fit.
    kvwave_nb.plots.decay : Plot a fit over its run.
    """

    rate: float
    power: float
    best: BestLaw
    rate_residual: float
    power_residual: float
    rate_intercept: float
    power_intercept: float
    window: tuple[float, float]

    @cached_property
    def trusted(self) -> bool | None:
        """Whether the run's energy is accurate to 10% up to the end of the window.

        The first access calls `trusted_until`. The value is None unless a `Run` was fitted. A
        pickled fit does not include its run, so it keeps this value only if it has been accessed.
        """
        run = vars(self).get("_run")
        if run is None:
            return None
        return self.window[1] <= trusted_until(run).time * (1 + inputs.SLACK)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_run"}

    def __repr__(self) -> str:
        caution = "; it may describe the mesh, so check trusted" if self._needs_check else ""
        return (
            f"<DecayFit on [{self.window[0]:g}, {self.window[1]:g}]: rate = {self.rate:.5g}, "
            f"power = {self.power:.5g}, best = {self.best!r}{caution}>"
        )

    @property
    def _needs_check(self) -> bool:
        """Whether the fit may describe the mesh, because the errors of its run are not known."""
        run = vars(self).get("_run")
        return run is not None and run.motion_error is None

    def _repr_html_(self) -> str:
        rows = [
            ("exponential", f"rate ω = {self.rate:.5g}", _format_residual(self.rate_residual)),
            ("polynomial", f"power α = {self.power:.5g}", _format_residual(self.power_residual)),
        ]
        title = f"Decay on [{self.window[0]:g}, {self.window[1]:g}]; best law: {self.best}"
        return display.table(title, rows, ["law", "slope", "rms residual of ln E"], _CAUTION)


def _format_residual(value: float) -> str:
    """Format a residual for display, without the digits that are rounding error."""
    return f"{value:.1e}" if value >= _MIN_SHOWN_RESIDUAL else "below 1e-7"


def fit_decay(
    run: EnergyRecord, energy: Energies | None = None, *, window: Window | None = None
) -> DecayFit:
    """Fit an exponential and a polynomial decay law to the energy, by least squares.

    Straight lines are fitted to -ln E against t, and against ln t. The result describes only the
    samples in the window. If the run has a tolerance, only energies that are known to 10% are
    fitted. A run on given cells may be dominated by discretisation error at late times, so check
    `DecayFit.trusted` before drawing conclusions from it.

    Parameters
    ----------
    run : Run, History, array_like or DataFrame
        The result of `solve` or `march`; or the times, of shape (n,), if `energy` is given; or a
        table of times and energies, such as ``(t, E)``, ``[t, E]``, rows of pairs, or a pandas
        Series or DataFrame. The times must not be negative, and may be in any order. Masked
        samples are omitted.
    energy : array_like, shape (n,), optional
        The energy at each time, in any unit, if `run` holds only the times.
    window : (float, float), optional
        The first and the last time to fit. The default is the second half of the interval that
        the known samples span. A sample at t = 0 is never used.

    Returns
    -------
    DecayFit
        The slope, intercept and residual of both lines, and the law that fits better, if any.

    Raises
    ------
    ValueError
        If an argument is invalid, if the window contains fewer than three distinct times or
        reaches beyond the known energies, or if an energy in it is not positive and finite.

    Warns
    -----
    UserWarning
        If the samples start after t = 0, and the default window has so few that it is extended
        back to half the final time.

    See Also
    --------
    decay_law : The asymptotic decay law of the continuous problem.
    trusted_until : The time up to which a run is accurate.
    kvwave_nb.plots.decay : Plot a fit over its run.

    Examples
    --------
    >>> import numpy as np
    >>> import kvwave_nb as kv
    >>> t = np.linspace(0, 20, 201)
    >>> fit = kv.fit_decay(t, 5 * np.exp(-0.3 * t))
    >>> print(fit.best, round(fit.rate, 3), fit.window)
    exponential 0.3 (10.0, 20.0)

    With viscous damping alone, the rate is close to the coefficient `friction`.

    >>> problem = kv.Problem([kv.Layer(1, friction=0.2)], u0="sin(pi * x)")
    >>> run = kv.solve(problem, T=20, cells=40)
    >>> print(f"{kv.fit_decay(run, window=(2, 20)).rate:.2f}")
    0.20
    """
    t, log_energy = read_record(run, energy)
    given = None if window is None else _read_window(window)
    if has_error_estimate(run):
        t, log_energy = _known_samples(t, log_energy, given)
    start, end = given or _default_window(t)
    if not _has_enough_samples(t, start, end):
        remedy = (
            f"it contains fewer than {_MIN_SAMPLES} of the samples, which span "
            f"[{t[0]:g}, {t[-1]:g}]; widen the window, or record more samples"
        )
        raise inputs.invalid("window", (start, end) if window is None else window, remedy)
    inside = (t > 0) & in_window(t, start, end)
    t = t[inside]
    y = -log_energy[inside]
    if not np.isfinite(y).all():
        where = t[~np.isfinite(y)][0]
        raise ValueError(
            f"energy is not positive and finite at t = {where:g}: give an earlier window, initial "
            "conditions that are not zero, or a step below the stability limit"
        )
    rate, rate_intercept, rate_residual = _fit_line(t, y)
    power, power_intercept, power_residual = _fit_line(np.log(t), y)
    fit = DecayFit(
        rate=rate,
        power=power,
        best=_best_law(rate_residual, power_residual, decrease=rate * np.ptp(t)),
        rate_residual=rate_residual,
        power_residual=power_residual,
        rate_intercept=rate_intercept,
        power_intercept=power_intercept,
        window=(float(max(start, t.min())), float(min(end, t.max()))),
    )
    if isinstance(run, Run):
        vars(fit)["_run"] = run  # This is not a field, so it is neither compared nor pickled.
    return fit


def _known_samples(
    t: Array, log_energy: Array, window: tuple[float, float] | None
) -> tuple[Array, Array]:
    """Return the samples of a run that are not nan, or refuse a window that reaches beyond them."""
    is_known = ~np.isnan(log_energy)
    if is_known.sum() < min(_MIN_SAMPLES, len(t)):
        raise ValueError(f"too few energies of this run are known to 10% for a fit: {MORE_KNOWN}")
    first, last = t[is_known][[0, -1]]
    if window and (in_window(t, *window) & (t > 0) & ((t < first) | (t > last))).any():
        remedy = (
            f"the energy is known to 10% only from t = {first:.6g} to {last:.6g}; give a window "
            f"within that, or {MORE_KNOWN}"
        )
        raise inputs.invalid("window", window, remedy)
    return t[is_known], log_energy[is_known]


def in_window(t: Array, start: float, end: float) -> Array:
    """Return a mask of the times from `start` to `end`, allowing for rounding error at both."""
    return (t >= start * (1 - inputs.SLACK)) & (t <= end * (1 + inputs.SLACK))


def _has_enough_samples(t: Array, start: float, end: float) -> bool:
    """Return whether a window contains enough distinct positive times for a fit."""
    return len(np.unique(t[(t > 0) & in_window(t, start, end)])) >= _MIN_SAMPLES


def _default_window(t: Array) -> tuple[float, float]:
    """Return the second half of the record, or of [0, t[-1]] if only that has enough samples."""
    first, last = float(t[0]), float(t[-1])
    middle = (first + last) / 2
    if _has_enough_samples(t, middle, last) or not _has_enough_samples(t, last / 2, last):
        return middle, last
    display.warn(
        f"the second half of the record, from t = {middle:g}, has fewer than {_MIN_SAMPLES} "
        f"samples, so the fit starts at t = {max(first, last / 2):g}; give a window or more samples"
    )
    return last / 2, last


def _read_window(window: Window) -> tuple[float, float]:
    """Validate a window, and return its start and its end."""
    times = inputs.several("window", window, inputs.number)
    if len(times) != 2 or not 0 <= times[0] < times[1]:
        raise inputs.invalid("window", window, "give two times (start, end) with 0 <= start < end")
    return times[0], times[1]


def _best_law(rate_residual: float, power_residual: float, decrease: float) -> BestLaw:
    """Return the law that fits well and clearly better than the other, given the drop in ln E."""
    if decrease <= _MIN_DECREASE:
        return "neither"
    max_residual = _MAX_RELATIVE_RESIDUAL * decrease
    if rate_residual < min(max_residual, _MAX_RESIDUAL_RATIO * power_residual):
        return "exponential"
    if power_residual < min(max_residual, _MAX_RESIDUAL_RATIO * rate_residual):
        return "polynomial"
    return "neither"


def _fit_line(x: Array, y: Array) -> tuple[float, float, float]:
    """Return the slope, the intercept and the root-mean-square residual of a least-squares line."""
    dx = x - x.mean()
    dy = y - y.mean()
    slope = np.sum(dx * dy) / np.sum(dx * dx)
    intercept = y.mean() - slope * x.mean()
    return float(slope), float(intercept), float(np.std(dy - slope * dx))
