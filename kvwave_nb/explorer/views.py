"""Compute and draw the figures of the explorer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .. import plots
from .._support.types import Array
from ..analysis.fits import fit_decay
from ..analysis.trust import Trust, trusted_until
from ..exact.frequency_domain import eigenvalues
from ..exact.rod import NotCovered, Rod
from ..exact.time_domain import solution_of
from ..paper import Setup
from ..solver.results import Run
from ..solver.spectrum import scheme_eigenvalues

#: The number of snapshots in the space-time plot and the animation. More would slow each redraw.
FRAMES = 121
#: Those snapshots cover the time that a wave needs to cross the rod this many times.
_CROSSINGS = 4
#: The scheme's spectrum is drawn for at most this many cells, since its cost grows like their cube.
MAX_SPECTRUM_CELLS = 130
SPECTRUM_OMITTED = f"The scheme's spectrum is omitted above {MAX_SPECTRUM_CELLS} cells."
#: The number of equally spaced samples of the energy.
SAMPLES = 1001
#: The sample times as fractions of T, with extra early ones for the logarithmic axes.
_SAMPLE_FRACTIONS = np.append(np.linspace(0, 1, SAMPLES), np.geomspace(1e-5, 0.1, 200))
#: The spectrum is drawn up to this product of angular frequency and travel time. A higher limit
#: would crowd the panel.
_MAX_PHASE = 400
#: The exact energy is computed at this many times, to a tolerance of about the width of its line.
_EXACT_TIMES, _EXACT_RTOL = 100, 0.02
#: The damping axis is extended by this fraction of its height, to make space for the legend.
_LEGEND_MARGIN = 0.4


def draw(setup: Setup, axes: Sequence[Axes]) -> tuple[Run, Run]:
    """Draw the material, the early motion, the energy and the spectrum on four axes.

    Return the run to the final time, and the short run that has the snapshots of the early motion.
    """
    run = setup.solve(samples=setup.T * _SAMPLE_FRACTIONS, snapshots=0, progress=False)
    travel = Rod.of(run.problem).travel_time
    short = setup.but(T=min(setup.T, _CROSSINGS * travel), steps=None)
    short_run = short.solve(samples=2, snapshots=FRAMES, progress=False)
    plots.material(run.problem, axes[0])
    plots.space_time(short_run, axes[1])
    if setup.delta:
        fit = fit_decay(run)
        plots.decay(run, axes[2], fit=fit)
        energy = f"Energy; best law: {fit.best}"
    else:
        plots.energy(run, axes[2]).set_ylim(0, 1.25 * run.energy[0] or 1)
        energy = "Energy, conserved"
    _draw_spectrum(run, min(np.pi / run.dt, _MAX_PHASE / travel), bool(setup.delta), axes[3])
    titles = ["Material", "The first waves", energy, "Spectrum"]
    for letter, ax, title in zip("abcd", axes, titles, strict=False):
        ax.set_title(f"({letter}) {title}", y=1)  # A fixed y avoids the slow automatic placement.
    return run, short_run


def _draw_spectrum(run: Run, max_frequency: float, damped: bool, ax: Axes) -> None:
    """Draw the exact eigenvalues, and those of the scheme if the mesh is small enough."""
    spectra: list[tuple[Array, dict[str, Any]]] = [
        (eigenvalues(run.problem, max_frequency), {"color": "k", "marker": "o", "label": "exact"})
    ]
    if sum(run.cells) <= MAX_SPECTRUM_CELLS:
        values = scheme_eigenvalues(
            run.problem, cells=run.cells, dt=run.dt, scheme=run.scheme, mesh=run.mesh
        )
        spectra.append((values, {"color": "C0", "marker": "x", "label": "scheme"}))
    for values, style in spectra:
        if damped:
            plots.spectrum(values, ax, **style)
        else:
            ax.plot(values.imag, np.zeros(len(values)), linestyle="", markersize=3, **style)
            ax.set(xlabel="frequency", ylabel="damping", ylim=(-1, 1))
    if ax.get_yscale() == "log":
        low, high = ax.get_ylim()
        ax.set_ylim(low, high * (high / low) ** _LEGEND_MARGIN)
    title = SPECTRUM_OMITTED if len(spectra) == 1 else None
    ax.legend(loc="upper right", ncols=2, frameon=True, title=title, title_fontsize="small")
    _plain_ticks(ax)


def _plain_ticks(ax: Axes) -> None:
    """Remove the minor ticks and label the others without mathtext, which is slow to render."""
    ax.minorticks_off()
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")


def compare_with_exact(run: Run) -> tuple[Array, Array, Trust]:
    """Return some times, the exact energy at each, and the result of `trusted_until`.

    The energy is nan wherever it cannot be computed quickly to the required accuracy.
    """
    t = np.geomspace(run.t[1], run.T, _EXACT_TIMES)
    try:
        values, errors = solution_of(run.problem).energy(t, _EXACT_RTOL, quick=True)
    except NotCovered:
        values = errors = np.full(len(t), np.nan)
    known = (errors <= _EXACT_RTOL) & (values > 0)
    return t, np.where(known, values, np.nan), trusted_until(run)


def draw_comparison(run: Run, t: Array, exact: Array, trust: Trust, ax: Axes) -> None:
    """Draw a run's energy with the results of `compare_with_exact`, on logarithmic axes."""
    plots.energy(run, ax, scale="loglog")
    ax.plot(t, exact, color="black", label="exact")
    ax.axvline(max(trust.time, t[0]), color="C0", linestyle=":")
    if run.energy[-1] > run.energy[0] / 10 > 0:
        ax.set_ylim(run.energy[0] / 20, 5 * run.energy[0])
    ax.set_title(f"(e) Within 10% up to t = {trust.time:.3g}", y=1)
    ax.legend(loc="lower left")
    _plain_ticks(ax)
