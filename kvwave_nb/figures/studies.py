"""The figures of the studies that go beyond the paper (notebooks 08 to 10)."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from .. import plots
from .._support.types import Array
from ..analysis.trust import Trust
from ..api.matrices import scheme_eigenvalues
from ..api.run import Run
from ..exact.asymptotes import spectrum_asymptote, tail_constant
from ..exact.rod import NotCovered
from ..model.problem import Problem
from ..paper import Setup
from .lettering import caption, panels

_NORMS = {"l2_error": "$L^2$ error", "h1_error": "$H^1$ error", "energy_error": "energy error"}


def _method_style(mesh: str, scheme: str) -> dict[str, str]:
    explicit = scheme == "explicit"
    return {
        "color": "C0" if mesh == "cell" else "C1",
        "marker": "o" if explicit else "x",
        "linestyle": "-" if explicit else "--",
        "label": f"{mesh} mesh, {scheme}",
    }


def _plain_ticks(ax: Axes) -> None:
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def errors(table: pd.DataFrame, refine: str) -> Figure:
    """Errors against h ("space") or dt ("time"): a row for each kind of data, a column per norm."""
    kinds, step = list(table["data"].unique()), "h" if refine == "space" else "dt"
    figure, axes = panels("abc;def", [f"{kind} data" for kind in kinds for _ in _NORMS])
    for ax, (kind, norm) in zip(axes, [(k, n) for k in kinds for n in _NORMS], strict=True):
        rows = table[(table["data"] == kind) & (table["refine"] == refine)]
        for (mesh, scheme), part in rows.groupby(["mesh", "scheme"]):
            ax.loglog(part[step], part[norm], **_method_style(mesh, scheme))
        x = np.array([1, 2.5]) * rows[step].max() / 2.5
        near = rows[rows[step] > x[0] / 2]
        y = (near[norm] * (x[0] / near[step])).min() / 8  # Both guides then pass under the data.
        for order in (1, 2) if refine == "space" else (2,):
            ax.plot(x, y * (x / x[0]) ** order, color="0.5", linewidth=0.8, label=f"_order {order}")
            ax.annotate(f" {order}", (x[1], y * 2.5**order), color="0.4", va="center", fontsize=9)
        ax.set(xlabel="$h$" if refine == "space" else r"$\Delta t$", ylabel=_NORMS[norm])
        _plain_ticks(ax)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def cost(table: pd.DataFrame) -> Figure:
    """The L2 error against the number of cell updates."""
    kinds = list(table["data"].unique())
    figure, axes = panels("ab", [f"{kind} data" for kind in kinds], height=3.3)
    for ax, kind in zip(axes, kinds, strict=True):
        rows = table[(table["data"] == kind) & (table["refine"] == "space")]
        for (mesh, scheme), part in rows.groupby(["mesh", "scheme"]):
            ax.loglog(
                part["cells"] * part["steps"], part["l2_error"], **_method_style(mesh, scheme)
            )
        ax.set(xlabel=r"cost, cells $\times$ steps", ylabel=_NORMS["l2_error"])
    axes[0].legend()
    return figure


def _peeling(ax: Axes, problem: Problem, t: Array, exact: Array, runs: Sequence[Run]) -> None:
    """The exact energy, its asymptote, and runs that leave it."""
    for j, run in enumerate(runs):
        label = f"{sum(run.cells)} cells"
        plots.energy(run, ax, window=(t[0], run.T), scale="loglog", label=label, color=f"C{j}")
    ax.plot(t, exact, color="black", linewidth=2, label="exact", zorder=1.9)
    with suppress(NotCovered):
        tail = tail_constant(problem) * t**-4
        if (shown := (tail > 0) & (tail < exact[0] / 100)).any():
            label = r"$\propto t^{-4}$"
            ax.plot(t[shown], tail[shown], "--", color="0.45", linewidth=1, label=label)
    ax.set(xlim=t[[0, -1]], ylim=(exact[exact > 0].min(), 30 * exact[0]))


def _mark_gap(ax: Axes, run: Run, t: Array, exact: Array) -> None:
    """Name the fit window, and say how far off the run is in the middle of it."""
    time = run.T / np.sqrt(2)
    if not t[0] < time < t[-1]:
        return
    place: dict[str, Any] = {"ha": "center", "va": "top", "transform": ax.get_xaxis_transform()}
    ax.text(time, 0.98, "window of the fit", rotation=90, color="0.3", fontsize=10, **place)
    with np.errstate(divide="ignore"):
        truth = np.exp(np.interp(np.log(time), np.log(t), np.log(exact)))
    found = np.exp(np.interp(time, run.t, run.log_energy))
    if truth > 0 and found > 1000 * truth:
        ax.annotate(
            "", (time, truth), (time, found), arrowprops={"arrowstyle": "<->", "color": "C0"}
        )
        label = rf"$10^{{{np.log10(found / truth):.0f}}}$ times" + "\ntoo much"
        ax.text(run.T * 1.15, np.sqrt(truth * found), label, color="C0", va="center", fontsize=10)


def true_decay(
    setup: Setup,
    t: Array,
    exact: Array,
    runs: Sequence[Run],
    trusts: Sequence[Trust],
    values: Array,
) -> Figure:
    """The exact energy and spectrum, each under those of the runs."""
    titles = ["Each mesh leaves the true decay", "Its shortest waves are barely damped"]
    figure, (left, right) = panels("ab", titles, height=4.3, width_ratios=[1.15, 1])
    _peeling(left, setup.problem, t, exact, runs)
    left.axvspan(setup.T / 2, setup.T, **plots.WINDOW)  # type: ignore[arg-type]
    plots.spectrum(values, right, color="black", markersize=2.5, label="exact", zorder=3)
    for j, (run, trust) in enumerate(zip(runs, trusts, strict=True)):
        level = np.interp(trust.time, run.t, run.energy)
        left.plot(trust.time, level, "o", color=f"C{j}", markersize=6, markeredgecolor="white")
        mesh_values = scheme_eigenvalues(
            run.problem, cells=run.cells, dt=run.dt, scheme=run.scheme, mesh=run.mesh
        )
        mesh_values = mesh_values[mesh_values.imag < np.pi / run.dt * (1 - 1e-9)]
        label = f"{sum(run.cells)} cells"
        plots.spectrum(mesh_values, right, color=f"C{j}", markersize=2.5, label=label)
        if j == 0 and (slowest := mesh_values[mesh_values.real.argmax()]).real < -1e-12:
            right.annotate(
                "what a long\nrun measures", (slowest.imag, -slowest.real), (-24, 0),
                textcoords="offset points", ha="right", va="center", color="C0", fontsize=10,
                arrowprops={"arrowstyle": "->", "color": "C0", "shrinkB": 4},
            )  # fmt: skip
    label = f"last within {100 * trusts[0].tolerance:g}%"
    left.plot([], [], "o", color="0.45", markersize=5, label=label)
    with suppress(NotCovered):
        frequency = np.geomspace(values.imag[0], values.imag[-1], 50)
        for j, branch in enumerate(spectrum_asymptote(setup.problem, frequency)):
            label = "_" * j + r"$\propto (\mathrm{Im}\,\lambda)^{-1/2}$"
            right.plot(frequency, -branch, "--", color="0.45", linewidth=1, label=label)
    _mark_gap(left, runs[0], t, exact)
    left.legend(loc="lower left")
    right.legend(loc="upper right", markerscale=1.6, labelspacing=0.25, borderaxespad=0)
    right.set_xlim(left=values.imag[0] / 1.5)
    figure.suptitle(caption(setup))
    return figure


def all_cases(t: Array, cases: Mapping[str, tuple[Array, Sequence[Run]]]) -> Figure:
    """The same comparison for six cases, given as title -> (exact energy, runs)."""
    figure, axes = panels("abc;def", list(cases), height=3)
    for ax, (exact, runs) in zip(axes, cases.values(), strict=True):
        _peeling(ax, runs[0].problem, t, exact, runs)
    labels = ["its own mesh", "4 times the cells", "16 times", "exact", r"$\propto t^{-4}$"]
    handles = axes[0].get_legend_handles_labels()[0]
    figure.legend(handles, labels, loc="outside upper center", ncols=5)
    return figure


def fitted_power(table: pd.DataFrame) -> Figure:
    """The fitted alpha of each case as T, the steps or the cells are multiplied by a factor."""
    kinds = {"T": "Longer runs", "steps": "Shorter steps", "cells": "Finer meshes"}
    figure, axes = panels("abc", list(kinds.values()), height=3.4, sharey=True)
    for ax, kind in zip(axes, kinds, strict=True):
        cases = table[table["varied"] == kind].groupby("case", sort=False)
        for (case, part), marker in zip(cases, "o^s*x", strict=False):
            look = {"marker": marker, "markersize": 6, "fillstyle": "none", "linewidth": 1}
            ax.loglog(part["factor"], part["value"], label=case, **look)
        ax.axhline(4, color="black", linestyle="--", linewidth=1, label="exact limit, 4")
        factors = table["factor"].unique()
        ax.set_xticks(factors, [f"{factor:g}" for factor in factors])
        ax.set_xticks([], minor=True)
        ax.set_xlabel(f"factor on {'$T$' if kind == 'T' else 'the ' + kind}")
    axes[0].set_ylabel(r"fitted $\alpha$")
    axes[0].yaxis.set_major_locator(LogLocator(subs=(1, 2, 4)))
    axes[0].yaxis.set_major_formatter("{x:g}")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def design_maps(by_width: pd.DataFrame, by_position: pd.DataFrame, fraction: float) -> Figure:
    """A decay time over viscosity and the damper's width, and over viscosity and its position."""
    titles = [
        f"Damper centred at $x = {by_width['centre'].iloc[0]:g}$",
        f"Damper of width ${by_position['width'].iloc[0]:g}$",
    ]
    figure, axes = panels("ab", titles, height=3.8, sharey=True)
    times = pd.concat([by_width, by_position])["value"]
    times = times[np.isfinite(times)]
    norm = LogNorm(times.min(), times.max()) if len(times) else LogNorm(1, 10)
    colours = plt.get_cmap("viridis_r").with_extremes(bad="0.85")
    for ax, table, name in zip(axes, (by_width, by_position), ("width", "centre"), strict=True):
        grid = table.pivot(index="delta", columns=name, values="value")
        x, y = grid.columns.to_numpy(), np.log10(grid.index.to_numpy())
        image = ax.pcolormesh(x, y, np.ma.masked_invalid(grid.to_numpy()), norm=norm, cmap=colours)
        reached = np.isfinite(grid.to_numpy()).any(axis=0)
        best = y[grid.fillna(np.inf).to_numpy().argmin(axis=0)]
        ax.plot(
            x[reached], best[reached], "o", color="white", markeredgecolor="black", label="fastest"
        )
        ax.set_xlabel(f"{name} of the damper")
    axes[0].set_ylabel(r"viscosity, $\log_{10}\delta$")
    figure.colorbar(image, ax=axes, label=f"time to lose {100 * fraction:g}% of the energy")
    return figure
