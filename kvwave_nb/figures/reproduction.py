"""The lettered figures of the paper."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import plots
from ..analysis.fits import DecayFit
from ..analysis.trust import Trust
from ..api.exact import exact_energy
from ..api.matrices import assemble
from ..api.run import Run
from ..exact.rod import NotCovered
from ..paper import EARLY, Setup
from .lettering import caption, panels


def _landmarks(ax: Axes, setup: Setup) -> None:
    ax.set_xticks([0, setup.alpha, setup.beta, setup.L], ["$0$", r"$\alpha$", r"$\beta$", "$L$"])


def material(setup: Setup) -> Figure:
    """The paper's figure 1."""
    figure, (ax,) = panels("a", ["A partly viscoelastic rod: " + caption(setup)], height=2.3)
    plots.material(setup.problem, ax)
    _landmarks(ax, setup)
    edges = setup.problem.interfaces
    names = ["elastic, $C_1$", r"viscoelastic, $C_2$ and $\delta$", "elastic, $C_3$"]
    for x, name in zip((edges[:-1] + edges[1:]) / 2, names, strict=True):
        ax.text(x, 0.93, name, ha="center", va="center", transform=ax.get_xaxis_transform())
    return figure


def meshes(setup: Setup) -> Figure:
    """The paper's figure 2, above the vertex-centred mesh."""
    titles = ["The paper's mesh: unknowns at cell centres", "Vertex mesh: unknowns on cell edges"]
    figure, axes = panels("a;b", titles, height=1.5)
    edges = setup.problem.interfaces
    for ax, mesh in zip(axes, ("cell", "vertex"), strict=True):
        system = assemble(setup.problem, setup.cells, mesh=mesh)
        plots.mesh(system, ax)
        _landmarks(ax, setup)
        for j, (mark, n) in enumerate(
            zip((r"_\alpha", "", r"_\beta"), system.grid.cells, strict=True)
        ):
            label = f"$N{mark} = {n}$, $h{mark} = {(edges[j + 1] - edges[j]) / n:.3g}$"
            ax.text(edges[j : j + 2].mean(), 0.55, label, ha="center")
    return figure


def conservation(equal: Run, different: Run) -> Figure:
    """The paper's figure 3, and the energy balance under a magnifying glass."""
    speeds = [
        ", ".join(f"{x.stiffness:g}" for x in run.problem.layers) for run in (equal, different)
    ]
    titles = [
        "Initial profile",
        f"Equal speeds, $C^2 = ({speeds[0]})$",
        f"Different speeds, $C^2 = ({speeds[1]})$",
        "Drift of the energy balance",
    ]
    figure, (start, *energies, drift) = panels("ab;cd", titles)
    plots.profile(equal, start, t=0)
    for j, (ax, run) in enumerate(zip(energies, (equal, different), strict=True)):
        plots.energy(run, ax, color=f"C{j}").set_ylim(0, 1.25 * run.energy.max() or 1)
        change = (run.energy + run.dissipated) / (run.energy[0] or 1) - 1
        drift.plot(
            run.t[::10],
            change[::10],
            linewidth=0.8,
            label=("equal", "different")[j],
            gid="rounding",
        )
    # The axes must not follow the noise, or the picture would differ from machine to machine.
    bound = 2e-18 * max(equal.steps, different.steps, 10_000)
    drift.set_ylim(-bound, bound)
    drift.set(xlabel="$t$", ylabel=r"$(E + \mathrm{dissipated})\,/\,E(0) - 1$", xmargin=0)
    drift.legend(ncols=2, loc="upper left")
    return figure


def long_time(setup: Setup, run: Run, fit: DecayFit, *, split_energy: bool = True) -> Figure:
    """The paper's figures 5 to 9; or its figure 4, which has a single panel for the energy."""
    windows = [(0, min(EARLY, run.T)), (run.T / 2, run.T)] if split_energy else [(0, run.T)]
    titles = [f"Energy, $t = {a:g}$ to ${b:g}$" for a, b in windows]
    titles += ["Exponential fit", "Polynomial fit", "Final profile"]
    figure, axes = panels("ab;cd;ee" if split_energy else "ab;cd", titles, height=2.7)
    for ax, window in zip(axes, windows, strict=False):
        plots.energy(run, ax, window=window)
    plots.decay(run, axes[-3], fit=fit, law="exponential")
    plots.decay(run, axes[-2], fit=fit, law="polynomial")
    plots.profile(run, axes[-1], marker="o", markersize=2.5, linewidth=1)
    figure.suptitle(
        f"{caption(setup)}; {run.scheme} scheme, {run.mesh} mesh of {sum(run.cells)} cells"
    )
    return figure


def against_exact(
    run: Run, fit: DecayFit, trust: Trust, *, beside: tuple[Run, Trust] | None = None
) -> Figure:
    """The exact energy over a run's, with the time up to which the run is trusted.

    `beside` is a second run, on the other mesh, with its own trust.
    """
    figure, (ax,) = panels("a", ["The run and the continuous problem"], height=3.6)
    start = run.t[1] if run.T < 10 else max(0.1, run.t[1])
    ax.axvspan(*fit.window, **plots.WINDOW, label="fit window")  # type: ignore[arg-type]
    for j, (shown, until) in enumerate([(run, trust), *([beside] if beside else [])]):
        label = f"{shown.mesh} mesh" if beside else f"run, {sum(run.cells)} cells"
        plots.energy(shown, ax, window=(start, run.T), scale="loglog", label=label, color=f"C{j}")
        label = f"within {100 * until.tolerance:g}% up to $t = {until.time:.3g}$"
        ax.axvline(max(until.time, start), color=f"C{j}", linestyle=":", label=label)
    t = np.geomspace(start, run.T, 200)
    try:
        ax.plot(t, exact_energy(run.problem, t), color="black", label="exact")
    except NotCovered as refusal:
        print(f"No exact curve: {refusal}")
    # The second run may plunge by hundreds of decades, which would flatten the rest.
    lows = [np.min(line.get_ydata()) for line in ax.lines if line.get_label() == "exact"]
    if beside and (low := min([run.energy[-1], *lows])) > 0:
        ax.set_ylim(low / 100, 10 * run.energy.max())
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def step_dependence(steps: Sequence[int], powers: Sequence[float], printed: str | None) -> Figure:
    """The fitted alpha against the number of steps, beside the paper's value if it has one."""
    figure, (ax,) = panels("a", ["The same mesh and data, with shorter steps"], height=3)
    ax.semilogx(steps, powers, "o-", label="fitted")
    if printed:
        ax.axhline(float(printed), color="black", linestyle="--", linewidth=1, label="printed")
    ax.set(xlabel="number of steps", ylabel=r"$\alpha$")
    ax.legend()
    return figure
