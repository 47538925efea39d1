"""The result of a run."""

from dataclasses import dataclass, fields
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._support import display
from .._support.types import Array, MeshName, SchemeName
from .._version import __version__
from ..fv.assembly import System
from ..fv.scheme import FirstStep
from ..model.problem import Problem
from . import file_format
from .matrices import assemble

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.animation import FuncAnimation

NOTABLE_ERROR = 0.1  #: of an energy: from here on a run warns, and its picture is marked
_SAME_STEP = 1e-12  # the rounding by which a `dt` that divides T may still be shortened
_ROUNDING = 1e-10  # of an energy: a smaller error is not shown, since it would be noise
_UNDERFLOWING = 1e-300  # an energy so near the smallest float is shown by its logarithm


def spread(count: int, evenly: int, logarithmically: int) -> Array:
    """Indices into `count` samples: some evenly spaced, and some crowded toward the start."""
    places = np.append(np.linspace(1, count, evenly), np.geomspace(1, count, logarithmically))
    return np.unique(np.rint(places).astype(int) - 1)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evolved:
    """What `solve` and `march` both record."""

    steps: int
    scheme: SchemeName
    t: Array
    energy: Array
    log_energy: Array  #: ln E, right even where E underflows
    dissipated: Array  #: the sum of dt V.D.V over all steps so far
    snapshot_t: Array
    u: Array  #: u[j] is the profile at snapshot_t[j]; a membrane's has shape (len(y), len(x))

    @property
    def T(self) -> float:
        """The final time."""
        return float(self.t[-1])

    @property
    def dt(self) -> float:
        """The step that was taken."""
        return self.T / self.steps


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run(Evolved):
    """What `solve` returns. Its arrays are read-only.

    The energy is the scheme's own. It is labelled t as in the paper, but is centred at t + dt / 2.
    """

    problem: Problem
    cells: tuple[int, ...]
    mesh: MeshName
    method: Literal["step", "jump"]  #: whichever was used
    requested_dt: float | None  #: the `dt` given to `solve`, before it was shortened
    work: Array  #: done so far by the source and the driven ends
    l2_norm: Array
    h1_norm: Array
    x: Array  #: positions of the unknowns
    start: FirstStep = "paper"  #: the first step that was taken
    rows: int | None = None  #: a membrane's cells in y
    y: Array | None = None  #: the positions of its rows of unknowns
    #: The estimated error of each energy, relative to the largest still to come or to `floor` times
    #: the largest of all. It is inf where it is unknown, and None if the run was not checked.
    error: Array | None = None
    rtol: float | None = None  #: as given to `solve`
    floor: float | None = None  #: that of `error`
    version: str = __version__  #: of the package that made the run

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickled `system` may be that of another release, so it is assembled anew."""
        vars(self).update({name: value for name, value in state.items() if name != "system"})

    @cached_property
    def system(self) -> System:
        """The mesh and the sparse matrices M, D and K."""
        return assemble(self.problem, self.cells, mesh=self.mesh, rows=self.rows)

    @property
    def balance_error(self) -> float:
        """The largest change of energy + dissipated - work, relative to its largest term."""
        return balance_error(self.energy, self.dissipated, -self.work)

    def to_dataframe(self) -> "pd.DataFrame":
        """One row per sample."""
        import pandas as pd

        return pd.DataFrame({name: getattr(self, name) for name in file_format.SERIES})

    def save(self, path: str | PathLike[str]) -> None:
        """Write the run to one .npz file, for `load` or plain NumPy."""
        names = [field.name for field in fields(self)] + ["T", "dt"]
        file_format.write({name: getattr(self, name) for name in names}, path)

    def animate(self, path: str | PathLike[str] | None = None, *, fps: int = 20) -> "FuncAnimation":
        """A film of the snapshots, which plays in a notebook. With a path, also write a GIF."""
        from ..plots.film import animate

        return animate(self, path, fps=fps)

    def _facts(self) -> dict[str, str]:
        step = f"{self.steps:,} {self.scheme} steps of dt = {self.dt:.6g}"
        if self.requested_dt is not None and self.dt < self.requested_dt * (1 - _SAME_STEP):
            step += f" (shortened from {self.requested_dt:.6g} to divide T)"
        if self.start != "paper":
            step += f", with a {self.start} start"
        first, last = self.energy[0], self.energy[-1]
        underflow = last < _UNDERFLOWING and np.isfinite(self.log_energy[-1])
        end = f"exp({self.log_energy[-1]:.5g})" if underflow else f"{last:.4g}"
        mesh = f"{self.mesh}-centred, cells {self.cells}"
        if self.rows:
            mesh += f", {self.rows} rows"
        return {
            "mesh": mesh,
            "time": step,
            "energy": f"{first:.6g} at 0, {end} at T",
            "accuracy": self._accuracy(),
            "stored": f"{len(self.t):,} samples, {len(self.snapshot_t):,} snapshots",
        }

    def _accuracy(self) -> str:
        if self.error is None:
            return "not checked"
        limit = self.rtol or NOTABLE_ERROR
        beyond = ~(self.error <= limit)
        if not beyond.any():
            return f"within {_percent(self.error.max())}, as estimated"
        time = self.t[beyond.argmax()]
        return f"may be over {_percent(limit)} off from t = {time:.3g}"

    def __repr__(self) -> str:
        facts = "; ".join(f"{name}: {fact}" for name, fact in self._facts().items())
        return f"<Run to T = {self.T:g}; {facts}>"

    def _repr_html_(self) -> str:
        return display.table(f"Run to T = {self.T:g}", self._facts().items())


def balance_error(*terms: Array) -> float:
    """The largest change of their sum, relative to the largest of them."""
    scale, balance = np.abs(terms).max(), np.sum(terms, axis=0)
    return float(np.abs(balance - balance[0]).max() / scale) if scale else 0.0


def _percent(share: float) -> str:
    """With two digits, and never less than rounding."""
    return f"{float(f'{100 * max(share, _ROUNDING):.2g}'):g}%"


def load(path: str | PathLike[str]) -> Run:
    """Read a run written by `Run.save`."""
    return Run(**file_format.read(path))
