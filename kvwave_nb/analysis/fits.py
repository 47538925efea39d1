"""Measures of decay: the two laws E ~ exp(-omega t) and E ~ t^-alpha, and a decay time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._support import display
from .._support.types import Array
from ..api.run import Run
from ..model import inputs
from .trust import trusted_until

_DOUBT = 0.03  # of a decay time, beyond which the samples are too far apart


_CAUTION = (
    "A fit describes this run, in this window. Its `trusted` says whether the run is right there; "
    "kv.decay_law(problem) gives the law of the rod itself."
)


@dataclass(frozen=True, kw_only=True)
class DecayFit:
    """Least-squares lines through -ln E against t and against ln t. Residuals are rms, in ln E."""

    rate: float  #: omega
    power: float  #: alpha
    best: str  #: "exponential", "polynomial" or "neither"
    rate_residual: float
    power_residual: float
    rate_intercept: float  #: -ln E ~ rate_intercept + rate * t
    power_intercept: float  #: -ln E ~ power_intercept + power * ln t
    window: tuple[float, float]

    @cached_property
    def trusted(self) -> bool | None:
        """Whether the window lies within `trusted_until`; None for a fit of bare arrays."""
        run = vars(self).get("_run")
        return None if run is None else self.window[1] <= trusted_until(run).time * (1 + 1e-12)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_run"}

    def __repr__(self) -> str:
        return (
            f"<DecayFit on [{self.window[0]:g}, {self.window[1]:g}]: rate = {self.rate:.5g}, "
            f"power = {self.power:.5g}, best = {self.best!r}; of this run, not of the rod: see "
            "decay_law>"
        )

    def _repr_html_(self) -> str:
        rows = [
            ("exponential", f"rate ω = {self.rate:.5g}", _residual(self.rate_residual)),
            ("polynomial", f"power α = {self.power:.5g}", _residual(self.power_residual)),
        ]
        title = f"Decay on [{self.window[0]:g}, {self.window[1]:g}]; best law: {self.best}"
        return display.table(title, rows, ["law", "slope", "rms residual of ln E"], _CAUTION)


def _residual(value: float) -> str:
    return f"{value:.1e}" if value >= 1e-7 else "below 1e-7"


def fit_decay(run: Any, energy: Any = None, *, window: Any = None) -> DecayFit:
    """Fit a run, or arrays `(t, energy)`, over a window of time: by default the second half.

    A law is `best` if its residual is under half the other's and under 2% of the fall in ln E.
    This describes the window only; `trusted` says whether the run is right there.
    """
    t, log_energy = _series(run, energy)
    span = (
        (t.max() / 2, t.max())
        if window is None
        else inputs.several("window", window, inputs.number)
    )
    if len(span) != 2 or not 0 <= span[0] < span[1]:
        raise inputs.bad("window", window, "give two times (start, end) with 0 <= start < end")
    inside = (t > 0) & (t >= span[0] * (1 - 1e-12)) & (t <= span[1] * (1 + 1e-12))
    if np.count_nonzero(np.diff(t[inside])) < 2:
        raise inputs.bad(
            "window", window or tuple(map(float, span)),
            f"it holds fewer than 3 of the samples on [0, {t.max():g}]; widen it or record more",
        )  # fmt: skip
    t, y = t[inside], -log_energy[inside]
    if not np.isfinite(y).all():
        where = t[~np.isfinite(y)][0]
        raise ValueError(
            f"energy is not positive and finite at t = {where:g}: give an earlier window, initial "
            "data that are not zero, or a step below the stability limit"
        )
    rate, rate_intercept, rate_residual = _line(t, y)
    power, power_intercept, power_residual = _line(np.log(t), y)
    fall = rate * np.ptp(t)
    good, poor = sorted([rate_residual, power_residual])
    best = "exponential" if rate_residual < power_residual else "polynomial"
    fit = DecayFit(
        rate=rate,
        power=power,
        best=best if fall > 1e-6 and good < min(poor / 2, 0.02 * fall) else "neither",
        rate_residual=rate_residual,
        power_residual=power_residual,
        rate_intercept=rate_intercept,
        power_intercept=power_intercept,
        window=(float(max(span[0], t.min())), float(min(span[1], t.max()))),
    )
    if isinstance(run, Run):
        vars(fit)["_run"] = run  # not a field: it is neither compared nor pickled
    return fit


def time_to_lose(run: Any, energy: Any = None, *, fraction: Any = 0.999) -> float:
    """When a run, or arrays `(t, energy)`, first loses a fraction of its initial energy.

    ln E is interpolated between samples, with a warning if they are too far apart for that.
    The result is inf if the energy is not lost by the end.
    """
    t, log_energy = _series(run, energy)
    if not np.isfinite(log_energy[0]):
        raise ValueError("the initial energy is not positive and finite: there is nothing to lose")
    target = log_energy[0] + np.log1p(-inputs.fraction("fraction", fraction))
    after = int(np.append(log_energy <= target, True).argmax())
    if not (known := np.isfinite(log_energy[:after])).all():
        raise ValueError(f"energy is not finite at t = {t[known.argmin()]:g}: drop that sample")
    if after == len(t):
        return np.inf

    def crossing(i: int) -> float:
        """Where the line through samples i - 1 and i meets the target."""
        fall = log_energy[i - 1] - log_energy[i] if 0 < i < len(t) else np.nan
        if not 0 < fall < np.inf:
            return np.nan
        time = t[i - 1] + (log_energy[i - 1] - target) / fall * (t[i] - t[i - 1])
        return float(np.clip(time, t[after - 1], t[after]))

    # The lines on either side show how far the curve bends. Failing those, only the gap is known.
    time, others = crossing(after), np.array([crossing(after - 1), crossing(after + 1)])
    if np.isnan(time) or np.isnan(others).all():
        time, others = np.nan_to_num(time, nan=t[after]), t[after - 1 : after + 1]
    if np.nanmax(np.abs(others - time)) > _DOUBT * time:
        display.warn(
            f"the samples at t = {t[after - 1]:g} and {t[after]:g} are too far apart to say when, "
            "between them, the energy is lost; record more samples there"
        )
    return float(time)


def _series(run: Any, energy: Any) -> tuple[Array, Array]:
    if isinstance(run, Run):
        if energy is not None:
            raise inputs.bad("energy", energy, "a run has its own; give a window as window=(a, b)")
        return run.t, run.log_energy
    try:
        given = tuple(run) if energy is None else (run, energy)
        t, energy = (np.asarray(part, dtype=float) for part in given)
    except (TypeError, ValueError):
        raise inputs.bad("run", run, "give a run, or two arrays (t, energy)") from None
    if t.ndim != 1 or t.shape != energy.shape or not t.size:
        raise ValueError(f"t has shape {t.shape}, energy {energy.shape}: give two of equal length")
    for name, part in zip(("t", "energy"), given, strict=True):
        inputs.check_plain(name, part)
    order = np.argsort(inputs.real_array("t", t), kind="stable")
    rounding = 1e-12 * np.abs(np.nan_to_num(energy)).max()  # A value this far below 0 is 0.
    with np.errstate(divide="ignore", invalid="ignore"):
        return t[order], np.log(np.where(energy >= -rounding, energy.clip(0), energy))[order]


def _line(x: Array, y: Array) -> tuple[float, float, float]:
    """Slope, intercept and rms residual."""
    dx, dy = x - x.mean(), y - y.mean()
    slope = np.sum(dx * dy) / np.sum(dx * dx)
    return float(slope), float(y.mean() - slope * x.mean()), float(np.std(dy - slope * dx))
