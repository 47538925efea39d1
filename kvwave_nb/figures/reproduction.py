"""The figures of the paper, and the comparisons that accompany them in notebooks 00 to 07."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import plots
from .._support.types import MeshName
from ..analysis.fits import DecayFit
from ..analysis.trust import Trust
from ..exact.rod import NotCovered
from ..exact.time_domain import exact_energy
from ..paper import EARLY, Setup
from ..plots.style import WINDOW, typeset
from ..solver.discretisation import assemble
from ..solver.results import Run
from .lettering import caption, panels

#: The limit of the drift axis for each time step, which covers the rounding error of the paper's
#: runs. An automatic limit would differ between machines.
_DRIFT_PER_STEP = 2e-18
#: The axis allows for at least this many steps, since fewer do not reduce the error in proportion.
_MIN_DRIFT_STEPS = 10_000
#: On logarithmic axes, a run of at least this duration is drawn from `_FIRST_TIME` on, because the
#: energy is almost constant before then.
_LONG_RUN = 10
_FIRST_TIME = 0.1


def _label_interfaces(ax: Axes, setup: Setup) -> None:
    """Put the ticks of the x axis at the ends of the rod and at its two interfaces."""
    ax.set_xticks([0, setup.alpha, setup.beta, setup.L], ["$0$", r"$\alpha$", r"$\beta$", "$L$"])


def material(setup: Setup) -> Figure:
    """Draw the paper's figure 1: the three layers of the rod and their wave speeds.

    Parameters
    ----------
    setup : kvwave_nb.paper.Setup
        The three-layer rod.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure.
    """
    figure, (ax,) = panels("a", ["A partly viscoelastic rod: " + caption(setup)], height=2.3)
    plots.material(setup.problem, ax)
    _label_interfaces(ax, setup)
    edges = setup.problem.interfaces
    names = ["elastic, $C_1$", r"viscoelastic, $C_2$ and $\delta$", "elastic, $C_3$"]
    for x, name in zip((edges[:-1] + edges[1:]) / 2, names, strict=True):
        ax.text(x, 0.93, name, ha="center", va="center", transform=ax.get_xaxis_transform())
    return figure


def meshes(setup: Setup) -> Figure:
    """Draw the paper's figure 2, the cell-centred mesh, above the vertex-centred mesh.

    Parameters
    ----------
    setup : kvwave_nb.paper.Setup
        The three-layer rod.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure.
    """
    titles = ["The paper's mesh: unknowns at cell centres", "Vertex mesh: unknowns on cell edges"]
    figure, axes = panels("a;b", titles, height=1.5)
    edges = setup.problem.interfaces
    names: tuple[MeshName, ...] = ("cell", "vertex")
    subscripts = (r"_\alpha", "", r"_\beta")
    for ax, mesh in zip(axes, names, strict=True):
        system = assemble(setup.problem, setup.cells, mesh=mesh)
        plots.mesh(system, ax)
        _label_interfaces(ax, setup)
        for j, (subscript, n) in enumerate(zip(subscripts, system.grid.cells, strict=True)):
            h = (edges[j + 1] - edges[j]) / n
            label = f"$N{subscript} = {n}$, $h{subscript} = {h:.3g}$"
            ax.text(edges[j : j + 2].mean(), 0.55, typeset(label), ha="center")
    return figure


def conservation(equal: Run, different: Run) -> Figure:
    """Draw the paper's figure 3, the energy of two undamped runs, and their rounding drift.

    Parameters
    ----------
    equal, different : Run
        Undamped runs with equal and with different wave speeds.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure.
    """

    def speeds(run: Run) -> str:
        """Return the squared wave speeds of the layers as text."""
        return ", ".join(f"{layer.stiffness:g}" for layer in run.problem.layers)

    titles = [
        "Initial profile",
        f"Equal speeds, $C^2 = ({speeds(equal)})$",
        f"Different speeds, $C^2 = ({speeds(different)})$",
        "Drift of the energy balance",
    ]
    figure, (start, *energies, drift) = panels("ab;cd", titles)
    plots.profile(equal, start, t=0)
    for j, (label, run) in enumerate({"equal": equal, "different": different}.items()):
        plots.energy(run, energies[j], color=f"C{j}")
        energies[j].set_ylim(0, 1.25 * run.energy.max() or 1)
        change = (run.energy + run.dissipated) / (run.energy[0] or 1) - 1
        drift.plot(run.t[::10], change[::10], linewidth=0.8, label=label, gid="rounding")
    bound = _DRIFT_PER_STEP * max(equal.steps, different.steps, _MIN_DRIFT_STEPS)
    drift.set_ylim(-bound, bound)
    drift.set(xlabel="$t$", ylabel=r"$(E + \mathrm{dissipated})\,/\,E(0) - 1$", xmargin=0)
    drift.legend(ncols=2, loc="upper left")
    return figure


def long_time(setup: Setup, run: Run, fit: DecayFit, *, split_energy: bool = True) -> Figure:
    """Draw the energy, both decay fits and the final profile, as in the paper's figures 4 to 9.

    Parameters
    ----------
    setup : kvwave_nb.paper.Setup
        The three-layer rod.
    run : Run
        Its run.
    fit : DecayFit
        The result of `fit_decay` for that run.
    split_energy : bool, default True
        Whether early and late times have separate panels, as in figures 5 to 9.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure.
    """
    if split_energy:
        layout = "ab;cd;ee"
        windows = [(0, min(EARLY, run.T)), (run.T / 2, run.T)]
    else:
        layout = "ab;cd"
        windows = [(0, run.T)]
    titles = [f"Energy, $t = {start:g}$ to ${end:g}$" for start, end in windows]
    titles += ["Exponential fit", "Polynomial fit", "Final profile"]
    figure, (*energies, exponential, polynomial, final) = panels(layout, titles, height=2.7)
    for ax, window in zip(energies, windows, strict=True):
        plots.energy(run, ax, window=window)
    plots.decay(run, exponential, fit=fit, law="exponential")
    plots.decay(run, polynomial, fit=fit, law="polynomial")
    if not setup.delta:  # The energy is constant, and automatic limits would show rounding error.
        for ax in energies:
            ax.set_ylim(0, 1.25 * run.energy[0] or 1)
        for ax in (exponential, polynomial):
            centre = np.mean(ax.get_ylim())
            ax.set_ylim(centre - 1, centre + 1)
    plots.profile(run, final, marker="o", markersize=2.5, linewidth=1)
    figure.suptitle(
        f"{caption(setup)}; {run.scheme} scheme, {run.mesh} mesh of {sum(run.cells)} cells"
    )
    return figure


def against_exact(
    run: Run, fit: DecayFit, trust: Trust, *, beside: tuple[Run, Trust] | None = None
) -> Figure:
    """Draw the energy of a run, the exact energy, and the time up to which the two agree.

    Parameters
    ----------
    run : Run
        A run of an unforced rod.
    fit : DecayFit
        Its fit, whose window is shaded.
    trust : Trust
        The result of `trusted_until` for the run.
    beside : tuple of (Run, Trust), optional
        A second run, on the other mesh.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure.
    """
    figure, (ax,) = panels("a", ["The run and the continuous problem"], height=3.6)
    start = run.t[1] if run.T < _LONG_RUN else max(_FIRST_TIME, run.t[1])
    ax.axvspan(*fit.window, **WINDOW, label="fit window")
    pairs = [(run, trust), beside] if beside else [(run, trust)]
    for j, (shown, until) in enumerate(pairs):
        label = f"{shown.mesh} mesh" if beside else f"run, {sum(run.cells)} cells"
        plots.energy(shown, ax, window=(start, run.T), scale="loglog", label=label, color=f"C{j}")
        label = typeset(f"within {100 * until.tolerance:g}% up to $t = {until.time:.3g}$")
        ax.axvline(max(until.time, start), color=f"C{j}", linestyle=":", label=label)

    t = np.geomspace(start, run.T, 200)
    lowest = run.energy[-1]
    try:
        exact = exact_energy(run.problem, t)
    except NotCovered as refusal:
        print(f"The exact energy is not drawn: {refusal}")
    else:
        ax.plot(t, exact, color="black", label="exact")
        lowest = min(lowest, np.min(exact))
    # The second run may fall by hundreds of decades, which would compress the other curves.
    # A conserved energy needs limits too, or else its rounding error would fill the axes.
    if lowest > 0 and (beside or lowest > run.energy[0] / 2):
        ax.set_ylim(lowest / 100, 10 * run.energy.max())
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def step_dependence(steps: Sequence[int], powers: Sequence[float], printed: str | None) -> Figure:
    """Draw the fitted alpha against the number of steps, with the paper's value if it has one.

    Parameters
    ----------
    steps : sequence of int
        The number of steps of each run.
    powers : sequence of float
        The fitted alpha of each run.
    printed : str or None
        The value that the paper prints.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure.
    """
    figure, (ax,) = panels("a", ["The same mesh and data, with shorter steps"], height=3)
    ax.semilogx(steps, powers, "o-", label="fitted")
    if printed:
        ax.axhline(float(printed), color="black", linestyle="--", linewidth=1, label="printed")
    ax.set(xlabel="number of steps", ylabel=r"$\alpha$")
    ax.legend()
    return figure
