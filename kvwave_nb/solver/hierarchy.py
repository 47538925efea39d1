"""The sequences of discretisations through which a refinement passes.

From one level to the next, the step is halved, and so are the cells if there are any. An error is
first estimated at the level `FIRST_ESTIMATE`, so no coarser level is ever returned.

The explicit scheme on a rod takes the Courant number one. In a uniform elastic layer, central
differences with dt = h / c move a wave by exactly one cell in each step, without dispersion. The
step is therefore chosen first, and a layer whose travel time is tau gets n = floor(tau / dt) cells.
If f is the fractional part of tau / dt, a wave of wavenumber q gains a phase error of about
f (q h)^3 / 12 in crossing the layer. Among slightly larger numbers of steps, the one with the least
sum of f is taken.

If f = 0 in every layer and no end is fixed, the step equals the stability limit. Rounding error can
then amplify the shortest wave, but by less than 1e-7 in a step. That is harmless in an affordable
run, and the comparison of levels would reveal it. In return, a sharp front does not ring at all.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import get_args

import numpy as np

from .._support.types import Array, Cells, Count, MeshName, SchemeName
from ..membrane.system import MembraneSystem
from ..model import inputs
from ..model.problem import Problem
from ..stepping.ivp import InitialValueProblem
from ..stepping.matrix_ivp import MatrixIVP
from ..stepping.rod_ivp import RodIVP
from .discretisation import assemble_ivp
from .graded_mesh import has_constant_speed, layer_travel_times
from .schedule import default_step, limited_steps, sample_stride, steps_for

#: Three levels give two differences, and so an observed order of convergence.
FIRST_ESTIMATE = 2
#: The cells of the coarsest level, on a rod and along each side of a square membrane.
_COARSEST_CELLS = 25
_COARSEST_MEMBRANE_CELLS = 12
#: The least steps of the coarsest level. A run that is returned then has one for each snapshot.
_COARSEST_STEPS = 25
#: To fit a step that a short run or dense samples have shortened, the coarsest level may have this
#: many cells, or as many as it has steps, provided that it makes at most so many updates.
_CHEAP_CELLS = 1000
_CHEAP_UPDATES = 25_000_000
#: The coarsest level may have this multiple of its usual cells, to fit the step of a thin layer.
_MAX_FIT_FACTOR = 4
#: A step that had to be shortened for stability is this fraction of the limit.
_MAX_STEP_FRACTION = 0.99
#: The steps may exceed their least number by this fraction, to fit the layers better.
_EXTRA_STEPS = 0.1
#: The search among those numbers of steps evaluates at most this many fractional parts.
_MAX_TRIALS = 20_000
#: Sums of fractional parts that are this close count as equal, and the fewer steps are taken.
_SAME_MISFIT = 1e-6
#: A travel time within this relative distance of a whole number of steps counts as that number.
_WHOLE_RTOL = 1e-15


@dataclass(frozen=True, kw_only=True)
class Hierarchy(ABC):
    """The discretisations of one problem, from t = 0 to T."""

    T: float
    scheme: SchemeName
    least_steps: int = 1  #: the least number of steps of a level that may be returned
    multiple: int = 1  #: the steps of such a level are a multiple of this
    is_requested: bool = False  #: whether the user has chosen such a level, whatever it costs

    @abstractmethod
    def level(self, level: int) -> tuple[InitialValueProblem, int]:
        """Return the initial value problem of a level, and its number of steps."""

    def steps_at(self, level: int, dt: float) -> int:
        """Return the steps of a level, if the coarsest level needs a step of at most dt."""
        factor = 2**FIRST_ESTIMATE
        least = max(factor * max(steps_for(self.T, dt), _COARSEST_STEPS), self.least_steps)
        return limited_steps(math.ceil(_round_up(least, self.multiple) * 2**level / factor))


def stable_steps(
    ivp: InitialValueProblem,
    T: float,
    scheme: SchemeName,
    steps: int,
    fraction: float = _MAX_STEP_FRACTION,
    multiple: int = 1,
) -> int:
    """Return `steps`, or a larger multiple if the step might exceed a fraction of its limit."""
    if scheme == "explicit" and not ivp.system.is_provably_stable(T / steps):
        needed = steps_for(T, fraction * ivp.system.verified_limit)
        steps = steps if steps >= needed else _round_up(needed, multiple)
    return limited_steps(steps)


def _round_up(count: int, unit: int) -> int:
    """Return the smallest multiple of `unit` that is at least `count`."""
    return count + -count % unit


@dataclass(frozen=True, kw_only=True)
class StepHierarchy(Hierarchy):
    """Shorter and shorter steps for given matrices, from the explicit scheme's default step.

    The implicit scheme starts there too. It loses part of the energy of a mode that is far faster
    than its step, by an amount that does not change with the step. Both schemes would likewise lose
    a fast gyroscopic mode, which does not limit their stability, so the step must resolve it too.
    """

    ivp: MatrixIVP

    def level(self, level: int) -> tuple[MatrixIVP, int]:
        return self.ivp, self.steps_at(level, self._coarsest_step)

    @cached_property
    def _coarsest_step(self) -> float:
        system = self.ivp.system
        turn = system.gyroscopic_frequency
        return min(default_step(system), 1 / turn if turn else np.inf)


@dataclass(frozen=True, kw_only=True)
class DoublingHierarchy(Hierarchy):
    """Meshes whose cells and rows are those of a given mesh, times powers of two."""

    problem: Problem
    cells: tuple[int, ...]
    rows: int | None
    mesh: MeshName
    coarser: int  #: the level of the given mesh
    coarsest_step: float  #: the step at level 0 that gives the default Courant number

    def level(self, level: int) -> tuple[RodIVP, int]:
        ivp = scaled_ivp(
            self.problem, self.cells, self.rows, self.mesh, 2 ** (level - self.coarser)
        )
        steps = self.steps_at(level, self.coarsest_step)
        return ivp, stable_steps(ivp, self.T, self.scheme, steps, multiple=self.multiple)


def scaled_ivp(
    problem: Problem, cells: tuple[int, ...], rows: int | None, mesh: MeshName, factor: float
) -> RodIVP:
    """Discretise a problem in space, with some cells and rows times a factor, rounded up."""
    rows = max(math.ceil(factor * rows), 2) if rows else None
    return assemble_ivp(problem, [math.ceil(factor * n) for n in cells], mesh, rows)


@dataclass(frozen=True, kw_only=True)
class UnitCourantHierarchy(Hierarchy):
    """Vertex-centred meshes of a rod, whose cells a wave crosses in one step.

    A very thin layer forces a step to which far too many cells would fit. It then keeps one cell
    and that step, while the other cells are halved until they fit it. A wave that they resolve
    hardly varies across that layer, unless friction makes it diffuse, so a layer with friction is
    always refined. In a very short run, the cells are quadrupled until they fit the step.
    """

    problem: Problem
    coarsest_cells: float

    @cached_property
    def _travel_times(self) -> Array:
        return layer_travel_times(self.problem)

    def level(self, level: int) -> tuple[RodIVP, int]:
        tau = self._travel_times
        total = tau.sum()
        # A few cells are lost by rounding down, at most one in each layer.
        wanted = self.coarsest_cells + (len(tau) - 1) / 2**FIRST_ESTIMATE
        wanted = np.clip(total / tau.min(), wanted, max(_MAX_FIT_FACTOR * wanted, len(tau)))
        cell_time = total / (wanted * 2**level)
        has_friction = np.array([layer.friction != 0 for layer in self.problem.layers])
        fewest = np.where(has_friction, 2**level, 1)
        dt = min(cell_time, (tau / fewest).min())
        steps = self._best_steps(self.steps_at(level, dt * 2**level))
        most = wanted * 2**level
        if dt >= (1 - _EXTRA_STEPS) * cell_time:
            first_steps = steps / 2**level
            cheap = min(max(_CHEAP_CELLS, first_steps), _CHEAP_UPDATES / first_steps)
            most = 4**level * max(2 * wanted, cheap)
        cells = np.minimum(self._crossing_steps(steps)[0], np.ceil(most * tau / total))
        cells = np.maximum(cells, fewest).astype(int)
        if all(has_constant_speed(self.problem, j) for j in range(len(tau))):
            ivp = assemble_ivp(self.problem, cells, "vertex", None)
            return ivp, limited_steps(steps)
        # The travel times come from quadrature, so the stability is checked as well.
        ivp = assemble_ivp(self.problem, cells, "graded", None)
        return ivp, stable_steps(
            ivp, self.T, self.scheme, steps, fraction=1, multiple=self.multiple
        )

    def _crossing_steps(self, steps: int | Array) -> tuple[Array, Array]:
        """Return the whole and fractional parts of tau / dt, with the layers on the last axis."""
        ratios = np.multiply.outer(np.divide(steps, self.T), self._travel_times)
        return np.divmod(ratios * (1 + _WHOLE_RTOL), 1)

    def _best_steps(self, least: int) -> int:
        """Return the number of steps, from `least` on, that fits the layers best."""
        if self.multiple > 1 and least % self.multiple:  # This level is never returned.
            return least
        stride = math.lcm(self.multiple, sample_stride(math.ceil((1 + _EXTRA_STEPS) * least)))
        trials = min(int(_EXTRA_STEPS * least / stride), _MAX_TRIALS // len(self._travel_times))
        candidates = _round_up(least, stride) + stride * np.arange(trials + 1.0)
        misfit = self._crossing_steps(candidates)[1].sum(axis=1)
        return int(candidates[np.argmax(misfit <= misfit.min() + _SAME_MISFIT)])


def mesh_hierarchy(
    problem: Problem,
    cells: Cells | None,
    rows: Count | None,
    mesh: MeshName,
    T: float,
    scheme: SchemeName,
) -> Hierarchy:
    """Return the hierarchy for a problem. Given cells or rows are the fewest that are returned."""
    mesh = inputs.choice("mesh", mesh, get_args(MeshName))
    counts = None if cells is None else inputs.cell_counts("cells", cells)
    is_rod = not problem.height and rows is None
    if is_rod and scheme == "explicit" and mesh != "cell" and not isinstance(counts, tuple):
        coarsest = _COARSEST_CELLS if counts is None else max(counts / 2**FIRST_ESTIMATE, 2)
        return UnitCourantHierarchy(T=T, scheme=scheme, problem=problem, coarsest_cells=coarsest)

    if counts is None:
        counts = _default_cells(problem, rows)
    system = assemble_ivp(problem, counts, mesh, rows).system
    given_rows = system.rows if isinstance(system, MembraneSystem) else None
    coarser = 0
    if cells is not None or rows is not None:  # The cells are halved while each layer keeps two.
        fewest = min(*system.grid.cells, given_rows or math.inf)
        coarser = int(np.clip(math.log2(fewest / 2), 0, FIRST_ESTIMATE))
    return DoublingHierarchy(
        T=T,
        scheme=scheme,
        problem=problem,
        cells=system.grid.cells,
        rows=given_rows,
        mesh=mesh,
        coarser=coarser,
        coarsest_step=float(2**coarser * default_step(system)),
    )


def _default_cells(problem: Problem, rows: Count | None) -> int:
    """Return the cells in x of the coarsest level, or those that make given rows square."""
    cells: float = _COARSEST_CELLS
    if problem.height:
        aspect_ratio = problem.length / problem.height
        if rows is None:  # A tall membrane has more rows, so it gets fewer cells in x.
            cells = _COARSEST_MEMBRANE_CELLS * math.sqrt(min(aspect_ratio, 1))
        else:
            cells = inputs.count("rows", rows, 2) * aspect_ratio
    return max(math.ceil(cells), 2 * len(problem.layers))
