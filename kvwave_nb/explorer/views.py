"""The pictures of the explorer."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .. import plots
from .._support.types import Array
from ..analysis.fits import fit_decay
from ..analysis.trust import Trust, trusted_until
from ..api.matrices import scheme_eigenvalues
from ..api.run import Run
from ..exact.rod import NotCovered
from ..exact.solution import solution_of
from ..exact.spectrum import eigenvalues
from ..exact.transfer.medium import Medium
from ..paper import Setup

FRAMES = 121
_CROSSINGS = 4  # of the rod, in the space-time picture and the film
MESH_SPECTRUM = 130  # most cells for which it is drawn: its cost grows with their cube
TOO_LARGE = f"The scheme's spectrum is left out: over {MESH_SPECTRUM} cells it is too slow."


def draw(setup: Setup, axes: Any) -> tuple[Run, Run]:
    """Draw the material, the waves, the decay and the spectrum. Returns the long and short runs."""
    times = setup.T * np.append(np.linspace(0, 1, 1001), np.geomspace(1e-5, 0.1, 200))
    run = setup.solve(samples=times, snapshots=0, progress=False)
    travel = Medium.of(run.problem).travel
    opening = setup.but(T=min(setup.T, _CROSSINGS * travel), steps=None)
    waves = opening.solve(samples=2, snapshots=FRAMES, progress=False)
    plots.material(run.problem, axes[0])
    plots.space_time(waves, axes[1])
    if setup.delta:
        plots.decay(run, axes[2], fit=(fit := fit_decay(run)))
    else:
        plots.energy(run, axes[2]).set_ylim(0, 1.25 * run.energy[0] or 1)
    _draw_spectrum(run, min(np.pi / run.dt, 400 / travel), bool(setup.delta), axes[3])
    energy = f"Energy; best law: {fit.best}" if setup.delta else "Energy, conserved"
    titles = ["Material", "The first waves", energy, "Spectrum"]
    for letter, ax, title in zip("abcd", axes, titles, strict=False):
        ax.set_title(f"({letter}) {title}", y=1)  # A given y spares matplotlib a search.
    return run, waves


def _draw_spectrum(run: Run, top: float, damped: bool, ax: Axes) -> None:
    spectra: list[tuple[Array, dict[str, Any]]] = [
        (eigenvalues(run.problem, top), {"color": "k", "marker": "o", "label": "exact"})
    ]
    if sum(run.cells) <= MESH_SPECTRUM:
        values = scheme_eigenvalues(
            run.problem, cells=run.cells, dt=run.dt, scheme=run.scheme, mesh=run.mesh
        )
        spectra.append((values, {"color": "C0", "marker": "x", "label": "scheme"}))
    else:
        ax.text(0.02, 0.03, TOO_LARGE, transform=ax.transAxes, fontsize=9)
    for values, look in spectra:
        if damped:
            plots.spectrum(values, ax, **look)
        else:
            ax.plot(values.imag, np.zeros(len(values)), linestyle="", markersize=3, **look)
            ax.set(xlabel="frequency", ylabel="damping", ylim=(-1, 1))
    ax.legend(loc="upper left")
    _plain_ticks(ax)


def _plain_ticks(ax: Axes) -> None:
    ax.minorticks_off()
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")


def find_truth(run: Run) -> tuple[Array, Array, Trust]:
    """The exact energy, or nan where it is not quickly known, and the trusted time."""
    t = np.geomspace(run.t[1], run.T, 100)
    try:
        values, errors = solution_of(run.problem).energy(t, 0.02, lambda *_: True)
    except NotCovered:
        values = errors = np.full(len(t), np.nan)
    return t, np.where((errors <= 0.02) & (values > 0), values, np.nan), trusted_until(run)


def draw_truth(run: Run, t: Array, exact: Array, trust: Trust, ax: Axes) -> None:
    plots.energy(run, ax, scale="loglog")
    ax.plot(t, exact, color="black", label="exact")
    ax.axvline(max(trust.time, t[0]), color="C0", linestyle=":")
    if run.energy[-1] > run.energy[0] / 10 > 0:
        ax.set_ylim(run.energy[0] / 20, 5 * run.energy[0])
    ax.set_title(f"(e) Within 10% up to t = {trust.time:.3g}", y=1)
    ax.legend(loc="lower left")
    _plain_ticks(ax)
