"""The figures of the notebooks on user-supplied matrices (16) and on damper design (17 and 18)."""

from collections.abc import Mapping
from string import ascii_lowercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import plots
from .._support.types import Array
from ..model.problem import Problem
from ..plots.regions import mark_dampers
from ..plots.style import DISPLACEMENT, WINDOW
from ..solver.results import History, Run
from .lettering import panels


def cable(g: Array, ratios: Array, closed_form: Array, histories: Mapping[str, History]) -> Figure:
    """Draw the damping ratio of a cable's first mode against the damper's g, and some energies.

    Parameters
    ----------
    g : ndarray
        The constants of the damper.
    ratios, closed_form : ndarray
        The damping ratio at each g, from the matrices and from the characteristic equation.
    histories : mapping of str to History
        Results of `march`, by legend label.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure.
    """
    titles = ["The first mode's damping ratio", "The energy"]
    figure, (left, right) = panels("ab", titles, height=3.2)
    left.semilogx(g, closed_form, color="black", linewidth=1, label="closed form")
    left.plot(g, ratios, "o", markersize=4, label="matrices")
    left.set(xlabel="$g$", ylabel=r"$-\mathrm{Re}\,\lambda\,/\,|\lambda|$", ylim=(0, None))
    left.legend(loc="lower center")
    for label, history in histories.items():
        plots.energy(history, right, scale="log", label=label)
    right.legend(loc="lower left")
    return figure


def strings(
    uniform: Mapping[str, Array],
    quartic: Mapping[str, Array],
    local: Mapping[str, Array],
    resolved: float,
) -> Figure:
    """Draw the least damped eigenvalues of two coupled strings, for uniform and local damping.

    Parameters
    ----------
    uniform, quartic, local : mapping of str to ndarray
        Eigenvalues by legend label: computed and exact for uniform damping, and computed for local
        damping.
    resolved : float
        Angular frequencies above this are shaded.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure.
    """
    titles = ["Damped and coupled all along", "Damped and coupled in parts"]
    figure, axes = panels("ab", titles, height=3.6, sharey=True)
    for ax, branches in zip(axes, (uniform, local), strict=True):
        for label, values in branches.items():
            plots.spectrum(values, ax, label=label, markersize=3.5)
        top = 1.2 * max(values.imag.max() for values in branches.values())
        ax.axvspan(resolved, top, label="not resolved", **WINDOW)
        ax.set_xlim(right=top)
    for i, values in enumerate(quartic.values()):
        label = "_" * i + "the quartic"  # The legend omits labels that start with an underscore.
        axes[0].plot(values.imag, -values.real, color="black", linewidth=0.8, label=label)
    axes[0].legend(loc="lower left")
    axes[1].set_ylabel("")
    return figure


def best_damper(
    profiles: Mapping[str, tuple[Array, Array]], runs: Mapping[str, Run], uniform: float
) -> Figure:
    """Draw optimised viscosity profiles with the uniform one, and the energies of their runs.

    Parameters
    ----------
    profiles : mapping of str to tuple
        The cell edges and the values of each viscosity, by legend label.
    runs : mapping of str to Run
        The runs, by legend label. A curve ends at the `floor` of its run, below which `rtol` does
        not bound the relative error.
    uniform : float
        The uniform viscosity.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure.
    """
    figure, (left, right) = panels("ab", ["The best viscosity", "The energy"], height=3.3)
    for (label, (edges, eta)), style in zip(profiles.items(), ("-", "--"), strict=False):
        left.plot(edges.repeat(2)[1:-1], eta.repeat(2), style, label=label)
    left.plot([0, 1], [uniform, uniform], color="black", linewidth=1, label="uniform")
    top = 1.2 * left.get_ylim()[1]  # The legend lies above the profiles.
    left.set(xlabel="$x$", ylabel=r"$\eta(x)$", xmargin=0.01, ylim=(None, top))
    left.legend(loc="upper center", ncols=3, columnspacing=1)
    for (label, run), colour in zip(runs.items(), ("C0", "black"), strict=False):
        end = run.t[run.energy >= (run.floor or 0) * run.energy.max()][-1]
        plots.energy(run, right, window=(0, end), scale="log", label=label, color=colour)
    right.legend(loc="upper right")
    return figure


def _row_of_panels(titles: list[str]) -> tuple[Figure, list[Axes]]:
    """Create a figure with one row of panels that share their y axis, with gaps for tick labels."""
    layout = ascii_lowercase[: len(titles)]
    return panels(layout, titles, height=2.6, sharey=True, gridspec_kw={"wspace": 0.1})


def dampers(problems: Mapping[str, Problem], rays: Mapping[str, Array | None]) -> Figure:
    """Draw the damped region of each membrane, with a ray that avoids it if there is one.

    Parameters
    ----------
    problems : mapping of str to Problem
        The membranes, by title.
    rays : mapping of str to ndarray or None
        The vertices of the ray for each title, with the shape (n, 2).

    Returns
    -------
    matplotlib.figure.Figure
        The new figure.
    """
    figure, axes = _row_of_panels(list(problems))
    for ax, (name, problem) in zip(axes, problems.items(), strict=True):
        mark_dampers(problem, ax)
        ray = rays[name]
        if ray is not None:
            ax.plot(*ray.T, color="C0", label="a ray that misses it")
        ax.label_outer()
    return figure


def energies(runs: Mapping[str, Run], tolerance: float) -> Figure:
    """Draw E(t) / E(0) for each run, for as long as its estimated error is within `tolerance`.

    Parameters
    ----------
    runs : mapping of str to Run
        Runs that have an error estimate, by legend label.
    tolerance : float
        The largest relative error that is drawn.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure.
    """
    title = f"The energy, while its estimated error is under {tolerance:.0%}"
    figure, (ax,) = panels("a", [title], height=3.4)
    for label, run in runs.items():
        assert run.error is not None
        shown = np.logical_and.accumulate(run.error <= tolerance)
        ax.semilogy(run.t[shown], run.energy[shown] / run.energy[0], label=label)
    ax.set(xlabel="$t$", ylabel="$E(t)/E(0)$", xmargin=0)
    ax.legend(loc="lower left")
    return figure


def least_damped(
    problems: Mapping[str, Problem], modes: Mapping[str, tuple[complex, Array, Array, Array]]
) -> Figure:
    """Draw one mode of each membrane, given as (eigenvalue, x, y, values indexed by [y, x]).

    Parameters
    ----------
    problems : mapping of str to Problem
        The membranes, by title.
    modes : mapping of str to tuple
        For each title: the eigenvalue, x, y, and the values indexed by [y, x].

    Returns
    -------
    matplotlib.figure.Figure
        The new figure.
    """
    titles = [f"{name}: damping {-value.real:.2g}" for name, (value, *_) in modes.items()]
    figure, axes = _row_of_panels(titles)
    for ax, (name, (_, x, y, shape)) in zip(axes, modes.items(), strict=True):
        ax.pcolormesh(x, y, shape.real, vmin=-1, vmax=1, **DISPLACEMENT)
        mark_dampers(problems[name], ax)
        ax.title.set_fontsize("small")
        ax.label_outer()
    return figure
