"""One picture per function. Each draws on `ax`, or on new axes, and returns the axes."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._support.types import Array
from ..analysis.fits import DecayFit, fit_decay
from ..fv.assembly import System
from ..fv.run import Run, spread
from ..model import inputs
from ..model.problem import Problem

STYLE = "kvwave_nb.journal"
SHADE = {"color": "#E69F00", "alpha": 0.2, "linewidth": 0}  #: a viscoelastic region
WINDOW = {"color": "0.5", "alpha": 0.13, "linewidth": 0}  #: a fit window


def use_style() -> None:
    """Give every figure from now on the collection's style."""
    plt.style.use(STYLE)


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(figsize=(5.5, 3.4), layout="constrained")[1] if ax is None else ax


def _viscous_spans(problem: Problem) -> list[tuple[float, float]]:
    spans = []
    for j, edges in enumerate(np.linspace(problem.interfaces[:-1], problem.interfaces[1:], 201).T):
        try:
            viscous = problem.coefficient("viscosity", j, (edges[:-1] + edges[1:]) / 2) > 0
        except ValueError:  # a function that was not saved with the run
            viscous = np.ones(200, dtype=bool)
        changes = edges[np.diff(viscous, prepend=False, append=False)]
        spans += list(zip(changes[::2], changes[1::2], strict=True))
    return spans


def _along_rod(problem: Problem, ax: Axes | None) -> Axes:
    ax = _axes(ax)
    for span in _viscous_spans(problem):
        ax.axvspan(*span, **SHADE)  # type: ignore[arg-type]
    ax.set(xlim=(0, problem.length), xlabel="$x$")
    return ax


def _shown(run: Run, window: Any = None) -> Array:
    """The samples to draw. A falling energy needs only several hundred."""
    start, end = (0, run.T) if window is None else inputs.real_array("window", window)
    i = np.flatnonzero((run.t >= start * (1 - 1e-12)) & (run.t <= end * (1 + 1e-12)))
    if len(i) <= 1001 or run.problem.is_forced:
        return i
    return i[spread(len(i), 601, 200)]


def material(problem: Problem, ax: Axes | None = None) -> Axes:
    """The wave speed along the rod, with the viscoelastic regions shaded."""
    ax = _along_rod(problem, ax)
    x = np.linspace(problem.interfaces[:-1], problem.interfaces[1:], 41).T
    k, rho = (
        np.array([problem.coefficient(name, j, row) for j, row in enumerate(x)])
        for name in ("stiffness", "density")
    )
    speed = np.sqrt(k / rho)
    ax.plot(x.ravel(), speed.ravel(), label="wave speed")
    ax.set(ylim=(0, 1.25 * speed.max()), ylabel=r"wave speed $\sqrt{k/\rho}$")
    return ax


def mesh(system: System, ax: Axes | None = None) -> Axes:
    """The cell edges as ticks, and the unknowns as dots."""
    ax, edges = _along_rod(system.grid.problem, ax), system.grid.edges
    ax.axhline(0, color="black", linewidth=0.7)
    ax.plot(edges, 0 * edges, "k|", markersize=13, clip_on=False, label="cell edges")
    ax.plot(system.x, 0 * system.x, "o", markersize=3.5, clip_on=False, label="unknowns")
    ax.set(yticks=[], ylim=(-1, 1))
    ax.spines["left"].set_visible(False)
    return ax


def _snapshots(run: Run, least: int) -> None:
    if len(run.u) < least:
        raise inputs.bad("snapshots", len(run.u), f"this picture needs a run with at least {least}")


def profile(run: Run, ax: Axes | None = None, *, t: Any = None, **style: Any) -> Axes:
    """The snapshot nearest to time t; by default the last."""
    _snapshots(run, 1)
    j = -1 if t is None else np.abs(run.snapshot_t - inputs.real_array("t", t, run.T)).argmin()
    ax = _along_rod(run.problem, ax)
    ax.plot(run.x, run.u[j], **{"label": f"$t = {run.snapshot_t[j]:g}$", **style})
    ax.set_ylabel(f"$u(x, {run.snapshot_t[j]:g})$")
    return ax


def space_time(run: Run, ax: Axes | None = None) -> Axes:
    """All the snapshots as one picture: red is positive, blue negative; lines are interfaces."""
    _snapshots(run, 2)
    ax, top = _axes(ax), np.abs(run.u).max() or 1
    ax.pcolormesh(run.x, run.snapshot_t, run.u, cmap="RdBu_r", vmin=-top, vmax=top, rasterized=True)
    for x in run.problem.interfaces[1:-1]:
        ax.axvline(x, color="black", linewidth=0.6, linestyle=":")
    ax.set(xlim=(0, run.problem.length), ylim=run.snapshot_t[[0, -1]], xlabel="$x$", ylabel="$t$")
    return ax


def energy(
    run: Run, ax: Axes | None = None, *, window: Any = None, scale: str = "linear", **style: Any
) -> Axes:
    """E against t over a window of time, on "linear", "log" or "loglog" axes."""
    scale = inputs.choice("scale", scale, ("linear", "log", "loglog"))
    ax, i = _axes(ax), _shown(run, window)
    i = i[run.t[i] > 0] if scale == "loglog" else i
    ax.plot(run.t[i], run.energy[i], **{"label": "run", **style})
    ax.set(xlabel="$t$", ylabel="$E(t)$", xmargin=0)
    if scale != "linear":
        ax.set(yscale="log", xscale="log" if scale == "loglog" else "linear")
    return ax


def decay(
    run: Run, ax: Axes | None = None, *, fit: DecayFit | None = None, law: str | None = None
) -> Axes:
    """-ln E against t ("exponential") or ln t ("polynomial"), with the fit and its window.

    By default the law is the one that fits better.
    """
    fit = fit or fit_decay(run)
    law = law or ("polynomial" if fit.power_residual < fit.rate_residual else "exponential")
    exponential = inputs.choice("law", law, ("exponential", "polynomial")) == "exponential"
    start, end = fit.window
    i = _shown(run, (0 if exponential else start / 5, run.T))
    if exponential:
        x, span, name = run.t[i], np.array([start, end]), rf"\omega = {fit.rate:.4g}"
        line = fit.rate_intercept + fit.rate * x
    else:
        x, span, name = np.log(run.t[i]), np.log([start, end]), rf"\alpha = {fit.power:.4f}"
        line = fit.power_intercept + fit.power * x
    ax = _axes(ax)
    ax.axvspan(*span, **WINDOW, label="fit window")  # type: ignore[arg-type]
    ax.plot(x, -run.log_energy[i], label="run")
    name = name.replace("e-0", r"\times 10^{-") + "}" if "e-0" in name else name
    ax.plot(x[[0, -1]], line[[0, -1]], "--", color="C1", label=f"fit, ${name}$")
    ax.set(xlabel="$t$" if exponential else r"$\ln t$", ylabel=r"$-\ln E(t)$", xmargin=0)
    ax.legend(loc="lower right")
    return ax


def spectrum(values: Array, ax: Axes | None = None, **style: Any) -> Axes:
    """Damping against frequency, on logarithmic axes: the lowest points decay most slowly.

    Eigenvalues that do not oscillate, or do not decay, cannot be shown.
    """
    ax, values = _axes(ax), np.asarray(values)
    values = values[(values.imag > 0) & (values.real < -1e-12 * np.abs(values))]
    ax.plot(values.imag, -values.real, **{"marker": "o", "linestyle": "", "markersize": 3, **style})
    ax.set(xlabel=r"frequency $\mathrm{Im}\,\lambda$", ylabel=r"damping $-\mathrm{Re}\,\lambda$")
    if len(values):
        ax.set(xscale="log", yscale="log")
    return ax
