"""The results of `solve` and `march`."""

from __future__ import annotations

from dataclasses import dataclass, fields
from decimal import ROUND_CEILING, Context
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._support import display
from .._support.types import Array, MeshName, SchemeName
from .._version import __version__
from ..fv.assembly import MESH_NAMES, System
from ..fv.scheme import FirstStep
from ..membrane.system import MembraneSystem
from ..model.problem import Problem
from ..stepping.diagnostics import known_limit
from . import file_format
from .discretisation import assemble

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.animation import FuncAnimation

#: An array that only some results have.
Extra = Array | None
Method = Literal["step", "jump"]
Errors = dict[str, float] | None
Counts = tuple[int, ...]

#: A step that is shorter than the requested one by a smaller fraction is not shown as shortened.
_SAME_STEP_RTOL = 1e-12
#: The cells of more layers than this are shown as a total.
_MAX_SHOWN_LAYERS = 10
#: A smaller energy is close to underflow, and is shown through its logarithm.
_SMALLEST_SHOWN_ENERGY = 1e-300


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evolution:
    """The fields that `Run` and `History` share."""

    steps: int
    scheme: SchemeName
    start: FirstStep
    t: Array
    energy_t: Array
    energy: Array
    log_energy: Array
    dissipated: Array
    work: Array
    snapshot_t: Array
    u: Array
    v: Array
    probes: Extra = None
    probe_u: Extra = None
    probe_v: Extra = None
    error: Extra = None
    motion_error: Errors = None
    rtol: float | None = None
    floor: float | None = None

    @property
    def T(self) -> float:
        """The final time."""
        return float(self.t[-1])

    @property
    def dt(self) -> float:
        """The time step."""
        return self.T / self.steps

    @property
    def balance_error(self) -> float:
        """The largest change of energy + dissipated - work, relative to its largest term."""
        return balance_error(self.energy, self.dissipated, -self.work)

    def to_dataframe(self) -> pd.DataFrame:
        """Return the samples as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each sample. The columns are t, energy, log_energy, dissipated and work;
            for a `Run` also l2_norm and h1_norm; and then probe_u_0, probe_v_0, probe_u_1 and so
            on, for the probes in their order.
        """
        import pandas as pd

        columns = {name: getattr(self, name) for name in file_format.SERIES if hasattr(self, name)}
        if self.probe_u is not None and self.probe_v is not None:
            for j, (u, v) in enumerate(zip(self.probe_u.T, self.probe_v.T, strict=True)):
                columns |= {f"probe_u_{j}": u, f"probe_v_{j}": v}
        return pd.DataFrame(columns)

    def _energy_summary(self) -> str:
        """Describe the first and the last energy."""
        first, last = self.energy[0], self.energy[-1]
        end = f"{last:.4g}"
        if np.isnan(last):
            end = "unknown"
        elif np.isnan(self.log_energy[-1]) and last < self._floor_energy():
            end = f"below {self._floor_energy():.1g}"
        elif last < _SMALLEST_SHOWN_ENERGY and np.isfinite(self.log_energy[-1]):
            end = f"exp({self.log_energy[-1]:.5g})"
        return f"{first:.6g} at 0, {end} at T"

    def _floor_energy(self) -> float:
        """Return the energy below which `error` is not relative to the energy itself."""
        return float((self.floor or 0) * np.fmax.reduce(self.energy))

    def _accuracy(self) -> str:
        """Describe the estimated errors in a few words."""
        if self.error is None:
            return "not checked"
        is_known = self.error <= known_limit(self.rtol)
        if not is_known.any():
            return "unknown"
        text = f"energy within {percent(self.error[is_known].max())}"
        if self.energy[-1] < self._floor_energy():
            text += f" down to {self._floor_energy():.1g}"
        if self.motion_error:
            text += f", motion within {percent(max(self.motion_error.values()))}"
        unknown = self.t[~is_known].tolist()[:1]
        if self.motion_error:
            for t, values in [
                (self.snapshot_t, self.u),
                (self.snapshot_t, self.v),
                (self.t, self.probe_u),
                (self.t, self.probe_v),
            ]:
                if values is not None:
                    unknown += t[unknown_rows(values)].tolist()[:1]
        if unknown:
            return f"{text}, as estimated, but some values are unknown from t = {min(unknown):.3g}"
        return f"{text}, as estimated"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class History(Evolution):
    """The result of `march`.

    Attributes
    ----------
    t : ndarray, shape (samples,)
        The times at which the energy was recorded, from 0 to T.
    energy : ndarray, shape (samples,)
        The energy, as in a `Run`.
    energy_t : ndarray, shape (samples,)
        The times at which the energies are centred.
    log_energy : ndarray, shape (samples,)
        The natural logarithm of the energy, as in a `Run`.
    error : ndarray of shape (samples,), or None
        The estimated relative error of each energy, as defined by `floor` in `solve`. It is inf
        where the error is too large to estimate, and None if no estimate was made.
    motion_error : dict or None
        The estimated relative errors of "u", "v", "probe_u" and "probe_v", as defined in `solve`,
        over the values that are not nan. It is None if no estimate was made.
    rtol, floor : float or None
        The tolerance and the floor of those estimates.
    dissipated : ndarray, shape (samples,)
        The energy dissipated since t = 0, summed over every step.
    work : ndarray, shape (samples,)
        The work done since t = 0 by the force.
    snapshot_t : ndarray, shape (snapshots,)
        The times at which U was stored.
    u, v : ndarray, shape (snapshots, n)
        The vector U at those times, and its velocity, as in a `Run`.
    probes : ndarray of shape (probes,), or None
        The indices of the unknowns that were recorded at every sample.
    probe_u, probe_v : ndarray of shape (samples, probes), or None
        The displacement and the velocity of those unknowns, at the times t.
    steps : int
        The number of time steps.
    scheme : {"explicit", "implicit"}
        The time scheme.
    start : {"paper", "damped"}
        The first step that was taken.
    T, dt : float
        The final time and the time step.
    balance_error : float
        The largest change of energy + dissipated - work, relative to its largest term. It shows the
        size of the rounding error, not that of the discretisation error.
    """

    def __repr__(self) -> str:
        return (
            f"<History to T = {self.T:g}; {self.u.shape[1]:,} unknowns; {self.steps:,} "
            f"{self.scheme} steps of dt = {self.dt:.6g}; energy: {self._energy_summary()}; "
            f"accuracy: {self._accuracy()}>"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trajectory(Evolution):
    """The outputs of the time loop. A `Run` adds the problem and the mesh to them."""

    method: Method
    l2_norm: Array
    h1_norm: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run(Trajectory):
    """The result of `solve`.

    Its arrays are read-only. In SI units, times are in s, positions and displacements in m, and
    energies in J per m^2 of a rod's cross-section, or per m of a membrane's thickness. In a run
    with a tolerance, a value whose error may exceed 10% is nan.

    Attributes
    ----------
    t : ndarray, shape (samples,)
        The times at which the energy was recorded, from 0 to T.
    energy : ndarray, shape (samples,)
        The energy at the time t. A run without a tolerance holds the scheme's own energy, which as
        in the paper is labelled with the time t but is centred at t + dt / 2.
    energy_t : ndarray, shape (samples,)
        The times at which the energies are centred. Use them to compare with another solution.
    log_energy : ndarray, shape (samples,)
        The natural logarithm of the energy. It stays accurate where the energy underflows. In a run
        with a tolerance, it is nan wherever the energy may be over 10% off, even below `floor`.
    dissipated : ndarray, shape (samples,)
        The energy dissipated since t = 0, summed over every step.
    work : ndarray, shape (samples,)
        The work done since t = 0 by the source, the tractions and the driven ends.
    l2_norm, h1_norm : ndarray, shape (samples,)
        The discrete L2 norm of the displacement, and its H1 seminorm weighted by the stiffness.
    error : ndarray of shape (samples,), or None
        The estimated relative error of each energy, as defined by `floor` in `solve`. It is inf
        where the error is too large to estimate, and None if no estimate was made.
    motion_error : dict or None
        The estimated relative errors of "u", "v", "probe_u" and "probe_v", as defined in `solve`,
        over the values that are not nan. It is None if no estimate was made.
    x : ndarray, shape (n,)
        The positions of the unknowns. Fixed and driven ends are not among them.
    y : ndarray or None
        The positions of the rows of unknowns, for a membrane.
    snapshot_t : ndarray, shape (snapshots,)
        The times at which the displacement was stored.
    u : ndarray, shape (snapshots, n)
        The displacement at those times. For a membrane the shape is (snapshots, len(y), n).
    v : ndarray, shape as for u
        The velocity at those times, by the centred difference (U+ - U-) / (2 dt). At t = 0 it is
        the initial velocity. It is nan in a run that was saved in a format before version 4.
    probes : ndarray of shape (probes,), or None
        The positions at which the motion was recorded. For a membrane the shape is (probes, 2).
    probe_u, probe_v : ndarray of shape (samples, probes), or None
        The displacement and the velocity at those positions, at the times t.
    problem : Problem
        The problem that was solved.
    cells : tuple of int
        The number of cells in each layer.
    rows : int or None
        The number of cells in y, for a membrane.
    steps : int
        The number of time steps.
    mesh, scheme : str
        The mesh and the time scheme, named as in `solve`.
    method : {"step", "jump"}
        The method that was used.
    start : {"paper", "damped"}
        The first step that was taken.
    requested_dt : float or None
        The argument `dt` of `solve`.
    rtol, floor : float or None
        The tolerance and the floor of the estimated errors.
    version : str
        The version of the package that made the run.
    T, dt : float
        The final time and the time step.
    balance_error : float
        The largest change of energy + dissipated - work, relative to its largest term. It shows the
        size of the rounding error, not that of the discretisation error.
    system : System
        The mesh and the sparse matrices M, D and K.
    """

    problem: Problem
    cells: Counts
    mesh: MeshName
    requested_dt: float | None
    x: Array
    rows: int | None = None
    y: Extra = None
    version: str = __version__

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @cached_property
    def system(self) -> System:
        """The mesh and the sparse matrices M, D and K."""
        return assemble(self.problem, self.cells, mesh=self.mesh, rows=self.rows)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the run to one .npz file, which `load` or plain NumPy can read.

        Parameters
        ----------
        path : str or path-like
            The name of the file. No suffix is added, and an existing file is replaced atomically.

        Raises
        ------
        OSError
            If the file cannot be written.
        """
        names = [entry.name for entry in fields(self)] + ["T", "dt"]
        file_format.write({name: getattr(self, name) for name in names}, path)

    def animate(self, path: str | PathLike[str] | None = None, *, fps: int = 20) -> FuncAnimation:
        """Animate the snapshots.

        Parameters
        ----------
        path : str or path-like, optional
            The name of a GIF file to write.
        fps : int, default 20
            The number of frames per second.

        Returns
        -------
        matplotlib.animation.FuncAnimation
            The animation, which plays when it is displayed in a notebook.
        """
        from ..plots.film import animate

        return animate(self, path, fps=fps)

    def _summary(self) -> dict[str, str]:
        """Return the lines that describe the run, by their headings."""
        step = f"{self.steps:,} {self.scheme} steps of dt = {self.dt:.6g}"
        if self.requested_dt is not None and self.dt < self.requested_dt * (1 - _SAME_STEP_RTOL):
            reason = "" if self.rtol else " to divide T"
            step += f" (shortened from {self.requested_dt:.6g}{reason})"
        if self.start != "paper":
            step += f", with a {self.start} start"
        mesh = f"{MESH_NAMES[self.mesh]}, cells {self.cells}"
        if len(self.cells) > _MAX_SHOWN_LAYERS:
            mesh = f"{MESH_NAMES[self.mesh]}, {sum(self.cells):,} cells in {len(self.cells)} layers"
        if self.rows:
            mesh += f", {self.rows} rows"
        return {
            "mesh": mesh,
            "time": step,
            "energy": self._energy_summary(),
            "accuracy": self._accuracy(),
            "stored": f"{len(self.t):,} samples, {len(self.snapshot_t):,} snapshots",
        }

    def __repr__(self) -> str:
        summary = "; ".join(f"{heading}: {line}" for heading, line in self._summary().items())
        return f"<Run to T = {self.T:g}; {summary}>"

    def _repr_html_(self) -> str:
        return display.table(f"Run to T = {self.T:g}", self._summary().items())


def build_run(system: System, trajectory: Trajectory, requested_dt: float | None = None) -> Run:
    """Return the `Run` that holds a trajectory, together with its problem and its mesh."""
    return Run(
        problem=system.problem,
        cells=system.grid.cells,
        rows=system.rows if isinstance(system, MembraneSystem) else None,
        mesh=system.mesh,
        x=system.x,
        y=system.y if isinstance(system, MembraneSystem) else None,
        requested_dt=requested_dt,
        **vars(trajectory),
    )


def load(path: str | PathLike[str]) -> Run:
    """Read a run that `Run.save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : str or path-like
        The name of the file.

    Returns
    -------
    Run
        The run. Of a Python function in its problem, only the name was saved.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved run, or has a newer format.

    Examples
    --------
    >>> import tempfile
    >>> import kvwave_nb as kv
    >>> run = kv.solve(kv.Problem([kv.Layer(1)], u0="sin(pi * x)"), T=1, cells=10)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run.save(f"{folder}/run.npz")
    ...     loaded = kv.load(f"{folder}/run.npz")
    >>> loaded.problem.u0
    'sin(pi * x)'
    """
    return Run(**file_format.read(path))


def balance_error(*terms: Array) -> float:
    """Return the largest change of the sum of some terms, relative to the largest term.

    Samples at which a term is nan are left out.
    """
    values = np.array(terms)
    values = values[:, ~np.isnan(values).any(axis=0)]
    scale = np.abs(values).max(initial=0)
    balance = values.sum(axis=0)
    return float(np.abs(balance - balance[0]).max() / scale) if scale else 0.0


def unknown_rows(values: Array) -> Array:
    """Return, for each time along the first axis, whether any value is nan."""
    return np.asarray(np.isnan(values).any(axis=tuple(range(1, values.ndim))))


def spread_indices(count: int, linear: int, geometric: int) -> Array:
    """Return indices below `count`, of which some are spaced linearly and some geometrically."""
    positions = np.append(np.linspace(1, count, linear), np.geomspace(1, count, geometric))
    return np.unique(np.rint(positions).astype(int) - 1)


def percent(fraction: float) -> str:
    """Format a fraction as a percentage, rounded up to two significant digits."""
    digits = Context(prec=2, rounding=ROUND_CEILING).create_decimal(f"{100 * fraction:.9g}")
    return f"{float(digits):g}%"
