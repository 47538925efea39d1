"""The initial value problem of a membrane, with its unknowns numbered row by row."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._support.types import Array
from ..fv.mesh import Grid
from ..fv.scheme import Scheme, bilinear_form
from ..model import fields
from ..model.piecewise import GaussRule
from ..stepping.diagnostics import Diagnostic
from ..stepping.forcing import MeshForcing
from ..stepping.ivp import InitialValueProblem, Schedule
from ..stepping.probes import linear_probes
from ..stepping.rod_ivp import RodIVP
from ..stepping.steppers.base import Probes, Stepper
from ..stepping.steppers.selection import Costs, StepperName
from ..stepping.time_grid import TimeGrid
from . import diagnostics
from .general import GeneralSystem
from .general_stepper import GeneralStepper
from .system import MembraneSystem

#: The costs of the NumPy loop on five-point matrices, in nanoseconds: per step, per unknown in a
#: step, and in addition per unknown of the sparse LU factorisation.
_STEP_COST = 2e4
_UNKNOWN_COST = 7
_COUPLED_UNKNOWN_COST = 50
#: The costs per unknown of recording a sample, and of setting up the run.
_SAMPLE_COST = 12
_SETUP_COST = 3000


class MembraneForcing(MeshForcing):
    """The source of a membrane."""

    system: MembraneSystem

    @property
    def grids(self) -> dict[str, Grid]:
        return {"x": self.system.grid, "y": self.system.column.grid}

    def integrals(self, t: Array, rules: dict[str, GaussRule]) -> Array:
        at = {"x": rules["x"].x, "y": rules["y"].x[:, None], "t": t[:, None, None]}
        f = fields.evaluate("source", self.problem.source, self.problem.constants, **at)
        in_y = self.system.column.integrals(rules["y"].means(f.swapaxes(1, 2)))[..., 1:-1]
        in_both = self.system.integrals(rules["x"].means(in_y.swapaxes(1, 2)))[..., 1:-1]
        return in_both.reshape(len(t), -1)


class MembraneIVP(RodIVP):
    """What the problems of the separable and of the general membrane have in common."""

    system: MembraneSystem
    limits_snapshots = True

    def __init__(self, system: MembraneSystem) -> None:
        super().__init__(system)
        self.shape = len(system.y), len(system.x)

    def probes(self, points: Array) -> Probes:
        in_x = _among_unknowns(linear_probes(self.system, points[:, 0]), self.shape[1])
        rows, row_weights = self.row_weights(points[:, 1])
        nodes = 1 + self.shape[1] * rows[:, :, None] + in_x[0][:, None, :]
        weights = row_weights[:, :, None] * in_x[1][:, None, :]
        return Probes(nodes.reshape(len(points), -1), weights.reshape(len(points), -1))

    def row_weights(self, y: Array) -> tuple[Array, Array]:
        """Return the rows of the state that give the values at each y, and their weights."""
        return _among_unknowns(linear_probes(self.system.column, y), self.shape[0])

    def initial_energy(self) -> float:
        u0, v0 = self.initial_conditions
        M, _, K = self.matrices()
        return float(bilinear_form(v0, M, v0) + bilinear_form(u0, K, u0)) / 2

    def restrict(self, snapshots: Array, coarse: InitialValueProblem) -> Array:
        assert isinstance(coarse.system, MembraneSystem)
        in_x = super().restrict(snapshots, coarse).swapaxes(1, 2)
        return linear_probes(self.system.column, coarse.system.y).interpolate(in_x).swapaxes(1, 2)

    def norms(self, U: Array) -> Array:
        return super().norms(self.displacements(U.copy()))

    def check_initial_conditions(self, schedule: Schedule) -> Iterator[Diagnostic]:
        return diagnostics.check_initial_conditions(self.system)


def _among_unknowns(probes: Probes, n: int) -> tuple[Array, Array]:
    """Return the indices and the weights of n unknowns. Boundary nodes are zero, and drop out."""
    indices = (probes.nodes - 1).clip(0, n - 1)
    return indices, probes.weights * (indices == probes.nodes - 1)


class GeneralIVP(MembraneIVP):
    """The problem of a membrane whose coefficients depend on y. Only the NumPy loop solves it."""

    system: GeneralSystem
    _scheme: Scheme | None = None

    def matrices(self) -> tuple[sparse.sparray, sparse.sparray, sparse.sparray]:
        matrices = self.system.matrices  # Most rows of D may be empty, which suits the COO format.
        return matrices.M.todia(), matrices.D.tocoo(), matrices.K.todia()

    def costs(self, schedule: Schedule) -> Costs:
        entries_per_row = np.diff(self.system.matrices.D.indptr)
        coupled = self.size if schedule.theta else int(np.count_nonzero(entries_per_row > 1))
        step = _STEP_COST + _UNKNOWN_COST * self.size + _COUPLED_UNKNOWN_COST * coupled
        per_unknown = _SETUP_COST + _SAMPLE_COST * len(schedule.sample_at)
        return {"numpy": schedule.time.steps * step + self.size * per_unknown}

    def forcing(self, time: TimeGrid) -> MeshForcing | None:
        return MembraneForcing(self.system, time) if self.system.problem.is_forced else None

    def check(self, schedule: Schedule, progress: bool | None) -> Iterator[Diagnostic]:
        yield from diagnostics.check_coefficients_of_y(self.system)
        yield from super().check(schedule, progress)

    def scheme(self, schedule: Schedule) -> Scheme:
        # The first step and the loop share a factorisation, which the scheme holds.
        step = schedule.time.dt, schedule.theta
        if self._scheme is None or (self._scheme.dt, self._scheme.theta) != step:
            self._scheme = super().scheme(schedule)
        return self._scheme

    def stepper(self, name: StepperName, schedule: Schedule) -> Stepper:
        volumes = np.outer(self.system.column.volume[1:-1], self.system.volume[1:-1])
        return GeneralStepper(self.scheme(schedule), self.norms, volumes=volumes.ravel())

    def displacements(self, U: Array) -> Array:
        return U.reshape(-1, *self.shape)
