"""One picture per function. Each draws on `ax`, or on new axes, and returns the axes."""

from itertools import pairwise
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._support.types import Array
from ..analysis.fits import DecayFit, fit_decay
from ..analysis.law import DecayLaw
from ..api.run import Run, spread
from ..fv.assembly import System
from ..membrane.system import MembraneSystem
from ..model import inputs
from ..model.problem import Problem
from ..model.sampling import along, in_layer

STYLE = "kvwave_nb.journal"
SHADE = {"color": "#E69F00", "alpha": 0.2, "linewidth": 0}  #: a viscoelastic region
WINDOW = {"color": "0.5", "alpha": 0.13, "linewidth": 0}  #: a fit window


def use_style() -> None:
    """Give every figure from now on the collection's style."""
    plt.style.use(STYLE)


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(figsize=(5.5, 3.4), layout="constrained")[1] if ax is None else ax


def _spans(problem: Problem, name: str) -> list[tuple[float, float]]:
    """Where the viscosity, or the friction, is not zero."""
    spans = []
    for j, (start, end) in enumerate(pairwise(problem.interfaces)):
        try:
            edges = np.union1d(in_layer(problem, name, j).edges, np.linspace(start, end, 201))
            damped = problem.coefficient(name, j, (edges[:-1] + edges[1:]) / 2) > 0
        except ValueError:  # a function that was not saved with the run
            edges, damped = np.array([start, end]), np.ones(1, dtype=bool)
        changes = edges[np.diff(damped, prepend=False, append=False)]
        spans += list(zip(changes[::2], changes[1::2], strict=True))
    return spans


def _along_rod(problem: Problem, ax: Axes | None) -> Axes:
    ax = _axes(ax)
    for span in _spans(problem, "viscosity"):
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
    parts = [along(problem, name) for name in ("stiffness", "density")]
    cuts = np.unique(np.concatenate([part.edges for part in parts]))
    x = np.linspace(cuts[:-1], cuts[1:], 41 if len(cuts) < 50 else 4).T
    inside = x + (x.mean(axis=1, keepdims=True) - x) * 1e-9  # on this side of each jump
    speed = np.sqrt(np.maximum(parts[0](inside) / parts[1](inside), 0))
    ax.plot(x.ravel(), speed.ravel(), label="wave speed")
    ax.set(ylim=(0, 1.25 * speed.max()), ylabel=r"wave speed $\sqrt{k/\rho}$")
    return ax


def mesh(system: System, ax: Axes | None = None) -> Axes:
    """The cell edges as ticks, and the unknowns as dots."""
    ax, edges = _along_rod(system.grid.problem, ax), system.grid.edges
    if isinstance(system, MembraneSystem):
        ax.vlines(edges, 0, system.column.grid.edges[-1], "black", linewidth=0.4)
        ax.hlines(system.column.grid.edges, 0, edges[-1], "black", linewidth=0.4)
        ax.plot(*map(np.ravel, np.meshgrid(system.x, system.column.x)), ".", label="unknowns")
        ax.set(ylim=system.column.grid.edges[[0, -1]], ylabel="$y$", aspect="equal")
        return ax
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
    """The snapshot nearest to time t; by default the last. A membrane's is a picture from above."""
    _snapshots(run, 1)
    j = -1 if t is None else np.abs(run.snapshot_t - inputs.real_array("t", t, run.T)).argmin()
    if run.y is not None:
        ax = _field(run, _axes(ax), run.y, run.u[j], **style)
        for span in _spans(run.problem, "viscosity") + _spans(run.problem, "friction"):
            ax.axvspan(*span, **SHADE)  # type: ignore[arg-type]
        ax.set(ylim=(0, run.problem.height), ylabel="$y$", aspect="equal")
        return ax
    ax = _along_rod(run.problem, ax)
    ax.plot(run.x, run.u[j], **{"label": f"$t = {run.snapshot_t[j]:g}$", **style})
    ax.set_ylabel(f"$u(x, {run.snapshot_t[j]:g})$")
    return ax


def _field(run: Run, ax: Axes, y: Array, u: Array, colorbar: bool = True, **style: Any) -> Axes:
    """Red is positive and blue negative; dotted lines are interfaces."""
    top = style.pop("vmax", None) or np.abs(u).max() or 1
    look: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -top, "vmax": top, "rasterized": True} | style
    image = ax.pcolormesh(run.x, y, u, **look)
    if colorbar:
        ax.figure.colorbar(image, ax=ax, label="$u$", pad=0.02)
    for x in run.problem.interfaces[1:-1]:
        ax.axvline(x, color="black", linewidth=0.6, linestyle=":")
    ax.set(xlim=(0, run.problem.length), xlabel="$x$")
    return ax


def space_time(run: Run, ax: Axes | None = None) -> Axes:
    """All the snapshots as one picture; for a membrane, those of its middle row."""
    _snapshots(run, 2)
    u = run.u if run.y is None else run.u[:, len(run.y) // 2]
    ax = _field(run, _axes(ax), run.snapshot_t, u)
    ax.set(ylim=run.snapshot_t[[0, -1]], ylabel="$t$")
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
    # The window is at the right, so the legend goes to the upper left, in room kept for it.
    low, high = ax.get_ylim()
    left = np.maximum(-run.log_energy[i], line)[x <= 0.55 * x[-1] + 0.45 * x[0]]
    ax.set_ylim(low, max(high, low + (left[np.isfinite(left)].max(initial=low) - low) / 0.6))
    ax.legend(loc="upper left", handlelength=1.5, labelspacing=0.3, borderaxespad=0.2)
    return ax


def spectrum(values: Array, ax: Axes | None = None, *, floor: float = 1e-12, **style: Any) -> Axes:
    """Damping against frequency, on logarithmic axes: the lowest points decay most slowly.

    Eigenvalues that do not oscillate, or whose damping is under `floor` of their size, are
    left out.
    """
    ax, values = _axes(ax), np.asarray(values)
    values = values[(values.imag > 0) & (values.real < -floor * np.abs(values))]
    ax.plot(values.imag, -values.real, **{"marker": "o", "linestyle": "", "markersize": 3, **style})
    ax.set(xlabel=r"frequency $\mathrm{Im}\,\lambda$", ylabel=r"damping $-\mathrm{Re}\,\lambda$")
    if len(values):
        ax.set(xscale="log", yscale="log")
    return ax


def resolvent(frequency: Array, norms: Array, ax: Axes | None = None, **style: Any) -> Axes:
    """The values of `resolvent_norm` against frequency, on logarithmic axes."""
    ax = _axes(ax)
    ax.loglog(frequency, norms, **{"label": "resolvent norm", "linewidth": 1, **style})
    ax.set(xlabel=r"frequency $\omega$", ylabel=r"$\|(i\omega - A)^{-1}\|$")
    return ax


def law(law: DecayLaw, ax: Axes | None = None, **style: Any) -> Axes:
    """The evidence for a `decay_law`: its least damped modes, and the line that the law gives."""
    names = {"polynomial": f"$t^{{-{law.power:.3g}}}$", "exponential": f"$e^{{-{law.rate:.3g} t}}$"}
    ax = spectrum(law.branch, ax, floor=0, **{"label": names.get(law.kind, law.kind), **style})
    look: dict[str, Any] = {"color": ax.lines[-1].get_color(), "linewidth": 0.8, "label": "_law"}
    if law.kind == "polynomial":
        top, frequency = law.branch[-1], law.branch.imag[[0, -1]]
        ax.plot(frequency, -top.real * (frequency / top.imag) ** (-2 / law.power), **look)
    elif law.kind == "exponential" and np.isfinite(law.rate):
        ax.axhline(law.rate / 2, linestyle="--", **look)
    return ax
