"""Plot the energy of a run, and a decay law that is fitted to it."""

from __future__ import annotations

from typing import Any, get_args

import numpy as np
from matplotlib.axes import Axes

from .._support.types import Array, LawName, ScaleName, Window
from ..analysis.fits import DecayFit, fit_decay, in_window
from ..model import inputs
from ..solver.results import History, Run, spread_indices
from ..stepping.diagnostics import WARNING_THRESHOLD, known_limit
from .style import WINDOW, checked_axes, typeset

#: The matplotlib properties of an interval in which the energy is unknown.
_UNKNOWN: dict[str, Any] = {"fill": False, "hatch": "//", "alpha": 0.3, "linewidth": 0}
#: A monotone energy with more samples is reduced to equally and geometrically spaced subsets.
_MAX_SAMPLES = 1001
_LINEAR_SAMPLES = 601
_GEOMETRIC_SAMPLES = 200
#: A polynomial fit is drawn from the start of its window divided by this, to show any curvature.
_EARLY_FACTOR = 5
#: The legend of a fit covers about these fractions of the width and the height of its axes.
_LEGEND_WIDTH = 0.55
_LEGEND_HEIGHT = 0.4


def _samples_to_draw(run: Run | History, window: Window | None = None) -> Array:
    """Return the indices of the samples in a window, or of a subset if the run is not forced."""
    inputs.check_type("run", run, Run | History, "give the result of solve or march")
    start, end = (0, run.T) if window is None else inputs.real_array("window", window)
    i: Array = np.flatnonzero(in_window(run.t, start, end))
    if len(i) <= _MAX_SAMPLES or np.any(run.work):
        return i
    known = i[~np.isnan(run.log_energy[i])]  # This part may be short, and needs as many points.
    subsets = [
        j[spread_indices(len(j), _LINEAR_SAMPLES, _GEOMETRIC_SAMPLES)] for j in (i, known) if len(j)
    ]
    return np.unique(np.concatenate(subsets))


def energy(
    run: Run | History,
    ax: Axes | None = None,
    *,
    window: Window | None = None,
    scale: ScaleName = "linear",
    **style: Any,
) -> Axes:
    """Plot the energy against time.

    If the run has an error estimate, an energy that may be over 10% off is not drawn, and such
    intervals are hatched. On a logarithmic scale this applies below the run's floor too.
    Without forcing, more than 1,001 samples are thinned to about 800 for drawing.

    Parameters
    ----------
    run : Run or History
        The result of `kvwave_nb.solve` or `kvwave_nb.march`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.
    window : (float, float), optional
        The first and the last time to draw. The default is the whole run.
    scale : {"linear", "log", "loglog"}, default "linear"
        The scales of the axes. Exponential decay is a straight line with "log", and polynomial
        decay is a straight line with "loglog", which omits t = 0.
    **style
        Properties of the line, such as ``color`` or ``label``, for ``Axes.plot``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If `ax` is not a matplotlib Axes, or if `window` or `scale` is invalid.

    See Also
    --------
    decay : Plot the energy with a fitted decay law.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import kvwave_nb as kv
    >>> problem = kv.Problem([kv.Layer(1, viscosity=0.1)], u0="sin(pi * x)")
    >>> run = kv.solve(problem, T=5, cells=40)
    >>> ax = kv.plots.energy(run, window=(1, 5), scale="log")
    >>> plt.close(ax.figure)
    """
    scale = inputs.choice("scale", scale, get_args(ScaleName))
    ax = checked_axes(ax, window=tuple, scale=str)
    i = _samples_to_draw(run, window)
    if scale == "loglog":
        i = i[run.t[i] > 0]
    is_unknown = _is_unknown(run, relative=scale != "linear")[i]
    ax.plot(run.t[i], np.where(is_unknown, np.nan, run.energy[i]), **{"label": "run", **style})
    _mark_unknown(ax, run.t[i], is_unknown)
    ax.set(xlabel="$t$", ylabel="$E(t)$", xmargin=0)
    if scale != "linear":
        ax.set(yscale="log", xscale="log" if scale == "loglog" else "linear")
    return ax


def _is_unknown(run: Run | History, relative: bool) -> Array:
    """Return where the estimated error exceeds 10%, of the energy itself if `relative` is set."""
    if run.error is None:
        return np.zeros(len(run.t), dtype=bool)
    is_unknown: Array = run.error > known_limit(run.rtol)
    return is_unknown | np.isnan(run.log_energy if relative else run.energy)


def _mark_unknown(ax: Axes, t: Array, is_unknown: Array) -> None:
    """Hatch the intervals of t in which the energy is unknown, in the colour of the last curve."""
    changes = np.flatnonzero(np.diff(is_unknown, prepend=False, append=False))
    label = f"not known to {WARNING_THRESHOLD:.0%}"
    for first, beyond in changes.reshape(-1, 2):
        start, end = t[max(first - 1, 0)], t[beyond - 1]
        ax.axvspan(start, end, edgecolor=ax.lines[-1].get_color(), label=label, **_UNKNOWN)
        label = f"_{label}"  # The legend omits labels that start with an underscore.
    if len(changes):
        ax.legend()


def decay(
    run: Run | History,
    ax: Axes | None = None,
    *,
    fit: DecayFit | None = None,
    law: LawName | None = None,
) -> Axes:
    """Plot -ln E with a fitted decay law, and shade the window of the fit.

    The horizontal axis is t for the exponential law and ln t for the polynomial law, so the fit is
    a straight line. The legend gives its slope under the paper's name: omega for the rate, which
    is not a frequency, or alpha for the power.

    Parameters
    ----------
    run : Run or History
        The result of `kvwave_nb.solve` or `kvwave_nb.march`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.
    fit : DecayFit, optional
        The fit to draw. The default is ``fit_decay(run)``, which fits the second half of what
        is known.
    law : {"exponential", "polynomial"}, optional
        The law to draw. The default is the one with the smaller residual.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If `ax` is not a matplotlib Axes, if `law` is invalid, or if the default fit fails.

    See Also
    --------
    kvwave_nb.fit_decay : Compute the fit.
    energy : Plot the energy alone.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import kvwave_nb as kv
    >>> problem = kv.Problem([kv.Layer(1, viscosity=0.1)], u0="sin(pi * x)")
    >>> run = kv.solve(problem, T=5, cells=40)
    >>> ax = kv.plots.decay(run, fit=kv.fit_decay(run, window=(1, 5)))
    >>> plt.close(ax.figure)
    """
    fit = fit or fit_decay(run)
    last_known = run.t[~np.isnan(run.log_energy)].max(initial=fit.window[1])
    if not law:
        law = "polynomial" if fit.power_residual < fit.rate_residual else "exponential"
    if inputs.choice("law", law, get_args(LawName)) == "exponential":
        i = _samples_to_draw(run, (0, last_known))
        x = run.t[i]
        span = np.array(fit.window)
        line = fit.rate_intercept + fit.rate * x
        slope = rf"\omega = {fit.rate:.4g}"
        xlabel = "$t$"
    else:
        i = _samples_to_draw(run, (fit.window[0] / _EARLY_FACTOR, last_known))
        x = np.log(run.t[i])
        span = np.log(fit.window)
        line = fit.power_intercept + fit.power * x
        slope = rf"\alpha = {fit.power:.4f}"
        xlabel = r"$\ln t$"
    y = -run.log_energy[i]
    ax = checked_axes(ax, fit=DecayFit, law=str)
    ax.axvspan(*span, **WINDOW, label="fit window")
    ax.plot(x, y, label="run")
    ax.plot(x[[0, -1]], line[[0, -1]], "--", color="C1", label=typeset(f"fit, ${slope}$"))
    ax.set(xlabel=xlabel, ylabel=r"$-\ln E(t)$", xmargin=0)
    _add_fit_legend(ax, x, np.maximum(y, line))
    return ax


def _add_fit_legend(ax: Axes, x: Array, y: Array) -> None:
    """Add a legend at the upper left, and extend the y axis so that it clears the curve (x, y)."""
    low, high = ax.get_ylim()
    below_legend = y[x <= (1 - _LEGEND_WIDTH) * x[0] + _LEGEND_WIDTH * x[-1]]
    top = below_legend[np.isfinite(below_legend)].max(initial=low)
    ax.set_ylim(low, max(high, low + (top - low) / (1 - _LEGEND_HEIGHT)))
    ax.legend(loc="upper left", handlelength=1.5, labelspacing=0.3, borderaxespad=0.2)
