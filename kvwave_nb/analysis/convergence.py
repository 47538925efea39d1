"""Errors and observed orders of convergence, in space and in time."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from .._support import display
from .._support.types import Array, Cells, Count, MeshName, Real, SchemeName
from ..api.exact import exact_energy, exact_profile
from ..api.matrices import assemble
from ..api.run import Run
from ..api.solve import shortfalls_of, solve
from ..exact.rod import NotCovered
from ..fv.schedule import steps_for
from ..fv.shortfalls import NOTABLE
from ..membrane.system import MembraneSystem
from ..model import inputs
from ..model.frozen import frozen
from ..model.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

NORMS = ("l2", "h1", "energy")
MAX_LEVELS = 12
#: For the exact solution: under the errors of the usual finest mesh, and still within reach.
_PROFILE_RTOL, _ENERGY_RTOL = 1e-5, 1e-6
#: A refined reference has this many times the last row's cells and steps. At second order its own
#: error is then a sixteenth of that row's, and for the "time" rows a thousandth.
_MORE_CELLS, _MORE_STEPS, _MORE_STEPS_IN_TIME = 4, 8, 32


class _Reference(NamedTuple):
    """What some runs should give at T."""

    name: Literal["exact", "refined", "none"]
    profiles: list[Array]  #: at the unknowns of each
    energy: float


@dataclass(frozen=True)
class _Family:
    """Runs with multiples of the first one's cells and steps."""

    problem: Problem
    T: float
    cells: tuple[int, ...]
    rows: int | None
    steps: int
    scheme: SchemeName

    def size(self, space: int) -> tuple[list[int], int | None]:
        """The cells and the rows."""
        return [space * count for count in self.cells], space * self.rows if self.rows else None

    def run(self, space: int, time: int, mesh: MeshName) -> Run:
        cells, rows = self.size(space)
        steps = time * self.steps
        return solve(
            self.problem,
            self.T,
            cells=cells,
            rows=rows,
            steps=steps,
            scheme=self.scheme,
            mesh=mesh,
            samples=[self.T - self.T / steps],
            snapshots=[self.T],
            method="step",
        )


def convergence(
    problem: Problem,
    T: Real,
    *,
    cells: Cells = 50,
    levels: Count = 4,
    scheme: SchemeName = "explicit",
    mesh: MeshName = "cell",
    courant: Real = 0.25,
    rows: Count | None = None,
) -> "pd.DataFrame":
    """A table of the errors at time T, with the order observed between successive rows.

    The "space" rows double the cells, and the steps with them; their `reference` is the "exact"
    solution, or else a "refined" run, or "none" if that misses part of the problem too. A
    membrane's `rows` double with its cells. The "time" rows double the steps on the first mesh,
    against a run with far more. The first step is `courant` times the explicit stability limit.
    """
    import pandas as pd

    T, levels = inputs.positive("T", T), inputs.count("levels", levels, 2)
    if levels > MAX_LEVELS:
        remedy = f"each level costs 4 times the last; use at most {MAX_LEVELS}"
        raise inputs.bad("levels", levels, remedy)
    problem = frozen(problem, T)
    system = assemble(problem, cells, mesh=mesh, rows=rows)
    rows = system.rows if isinstance(system, MembraneSystem) else None
    steps = max(2, steps_for(T, inputs.positive("courant", courant) * system.stability_limit))
    family = _Family(problem, T, system.grid.cells, rows, steps, scheme)
    factors = [2**level for level in range(levels)]
    most_cells, most_rows = family.size(_MORE_CELLS * factors[-1])
    assemble(
        problem, most_cells, mesh="vertex", rows=most_rows
    )  # Refuse it now if it is too large.

    in_space = [family.run(factor, factor, mesh) for factor in factors]
    try:
        reference = _exact(in_space)
    except NotCovered:
        reference = _refined(family, factors[-1], in_space)
    found = _rows("space", in_space, reference)

    fine = family.run(1, _MORE_STEPS_IN_TIME * factors[-1], mesh)
    in_time = [family.run(1, factor, mesh) for factor in factors]
    found += _rows(
        "time", in_time, _Reference("refined", [fine.u[-1]] * levels, _final_energy(fine))
    )

    table = pd.DataFrame(found)
    for norm in NORMS:
        errors = table[f"{norm}_error"].where(lambda e: e > 0)
        table[f"{norm}_order"] = np.log2(errors.groupby(table["refine"]).shift() / errors)
    return table


def _exact(runs: list[Run]) -> _Reference:
    problem, T = runs[0].problem, runs[0].T
    u = exact_profile(problem, np.concatenate([run.x for run in runs]), T, rtol=_PROFILE_RTOL)
    profiles = np.split(u, np.cumsum([len(run.x) for run in runs])[:-1])
    return _Reference("exact", profiles, float(exact_energy(problem, T, rtol=_ENERGY_RTOL)))


def _refined(family: _Family, last_factor: int, runs: list[Run]) -> _Reference:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fine = family.run(_MORE_CELLS * last_factor, _MORE_STEPS * last_factor, "vertex")
    for missed in shortfalls_of(fine):
        if missed.share > NOTABLE and missed.time <= family.T:
            display.warn(
                f"the errors in space are unknown: even on the finest mesh, {missed.message}"
            )
            return _Reference("none", [np.nan * run.u[-1] for run in runs], np.nan)
    return _Reference("refined", [_onto(fine, run) for run in runs], _final_energy(fine))


def _onto(fine: Run, run: Run) -> Array:
    """The last profile of a finer run, at the unknowns of another."""
    u = np.apply_along_axis(lambda row: np.interp(run.x, fine.x, row), -1, fine.u[-1])
    if run.y is None or fine.y is None:
        return u
    return np.transpose([np.interp(run.y, fine.y, column) for column in u.T])


def _final_energy(run: Run) -> float:
    """The last two energies are centred half a step either side of T."""
    return float(run.energy[-2:].mean())


def _rows(refine: str, runs: list[Run], reference: _Reference) -> list[dict[str, object]]:
    return [
        {
            "refine": refine,
            "reference": reference.name,
            "cells": sum(run.cells),
            "steps": run.steps,
            "h": run.system.grid.h.max(),
            "dt": run.dt,
            "l2_error": run.system.l2_norm(run.u[-1] - u),
            "h1_error": run.system.h1_norm(run.u[-1] - u),
            "energy_error": abs(_final_energy(run) - reference.energy),
        }
        for run, u in zip(runs, reference.profiles, strict=True)
    ]
