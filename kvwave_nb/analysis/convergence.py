"""A grid convergence study: the errors at the final time, and the observed orders of convergence.

The problem is solved on a sequence of grids, each twice as fine as the previous one. If e_j is the
error on grid j against a reference solution, the observed order of convergence is

    p_j = log2(e_(j-1) / e_j).

One sequence refines space and time together, at a fixed Courant number. Another refines only the
time step, so that its reference is the solution of the semi-discrete problem.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from .._support import display
from .._support.types import Array, Cells, Count, MeshName, Real, SchemeName
from ..exact.rod import NotCovered
from ..exact.time_domain import exact_energy, exact_profile
from ..membrane.system import MembraneSystem
from ..model import inputs
from ..model.problem import Problem
from ..model.sampling import freeze
from ..solver.discretisation import assemble_ivp
from ..solver.hierarchy import scaled_ivp, stable_steps
from ..solver.integration import diagnose, simulate, without_step_error
from ..solver.results import Run, build_run
from ..solver.schedule import Options, choose_steps, make_schedule, steps_for
from ..stepping.diagnostics import Diagnostic, significant, warn
from ..stepping.ivp import Schedule
from ..stepping.rod_ivp import RodIVP

NORMS = ("l2", "h1", "energy")
MAX_LEVELS = 12
#: By default a rod starts with the first number of cells, and a square membrane ends with the
#: second on each side, so that its reference run takes seconds. Neither starts below the third.
_ROD_CELLS, _MEMBRANE_CELLS, _MIN_CELLS = 50, 48, 4
#: The tolerances of the exact reference. They are below the errors on a typical finest mesh, and
#: stricter ones would often be unattainable.
_PROFILE_RTOL, _ENERGY_RTOL = 1e-5, 1e-6
#: A refined reference for the "space" rows has these multiples of the last row's cells and steps.
#: At second order, its own error is then about 1/16 of that row's.
_CELL_FACTOR, _STEP_FACTOR = 4, 8
#: The reference for the "time" rows has this multiple of the last row's steps, and so about 1/1000
#: of its error.
_TIME_STEP_FACTOR = 32


class _Reference(NamedTuple):
    """A reference solution at T: its displacement at the unknowns of each run, and its energy."""

    name: Literal["exact", "refined", "none"]
    profiles: list[Array]
    energy: float


def convergence(
    problem: Problem,
    T: Real,
    *,
    cells: Cells | None = None,
    levels: Count = 4,
    scheme: SchemeName = "explicit",
    mesh: MeshName = "cell",
    courant: Real = 0.25,
    rows: Count | None = None,
) -> pd.DataFrame:
    """Return a table of the errors at time T and the observed orders, in space and in time.

    In the "space" rows, the numbers of cells and of steps double from each row to the next. The
    reference is the exact solution if it is available. Otherwise it is a run on the vertex-centred
    mesh with 4 times the cells and 8 times the steps of the last row.

    In the "time" rows, only the number of steps doubles, on the coarsest mesh. The reference is a
    run on that mesh with 32 times the steps of the last row.

    Parameters
    ----------
    problem : Problem
        The rod or the membrane. The full orders are observed only if its solution is smooth.
    T : float
        The time at which the errors are measured.
    cells : int or sequence of int, optional
        The cells of the coarsest mesh: the number in each layer, or a total, as in `solve`. The
        default is 50 for a rod. A membrane gets so many that its last row has about 48 x 48.
    levels : int, default 4
        The number of rows of each kind, from 2 to 12. On a rod, each level costs four times as
        much as the previous one.
    scheme : {"explicit", "implicit"}, default "explicit"
        The time-stepping scheme, as in `solve`.
    mesh : {"cell", "vertex"}, default "cell"
        The cell-centred or the vertex-centred mesh, as in `solve`.
    courant : float, default 0.25
        The coarsest time step, as a fraction of the explicit scheme's stability limit (the CFL
        condition) on the coarsest mesh.
    rows : int, optional
        The number of cells in y on the coarsest mesh of a membrane, which doubles together with
        `cells`. By default the cells are nearly square.

    Returns
    -------
    pandas.DataFrame
        A table with ``2 * levels`` rows and the following columns.

        ``refine``
            The kind of row, "space" or "time".
        ``reference``
            "exact" or "refined"; or "none" if even the refined run does not resolve an input,
            in which case the errors are nan.
        ``cells``, ``steps``, ``h``, ``dt``
            The number of cells in x, the number of steps, the largest cell width and the step.
        ``l2_error``, ``h1_error``
            The absolute error of the displacement, in the discrete L2 norm and in the discrete
            H1 seminorm, which is weighted by the stiffness.
        ``energy_error``
            The absolute error of the energy.
        ``l2_order``, ``h1_order``, ``energy_order``
            The base-2 logarithm of the previous row's error divided by this row's. It is nan
            in the first row of each kind.

    Raises
    ------
    ValueError
        If an argument is invalid, if an explicit step violates the CFL condition, or if a
        reference run would exceed a limit on its size.

    Warns
    -----
    UserWarning
        If a mesh or a step does not resolve an input, or if the errors in space are unknown. Of the
        default meshes, only the finest is judged.

    See Also
    --------
    trusted_until : The time up to which one run is accurate.

    Examples
    --------
    >>> import kvwave_nb as kv
    >>> problem = kv.Problem([kv.Layer(1, friction=1)], u0="sin(pi * x)")
    >>> table = kv.convergence(problem, T=0.4, cells=10, levels=2, mesh="vertex")
    >>> print(table[["refine", "cells", "steps", "l2_order"]].round(1))
      refine  cells  steps  l2_order
    0  space     10     16       NaN
    1  space     20     32       2.0
    2   time     10     16       NaN
    3   time     10     32       2.0
    """
    T, levels = inputs.positive("T", T), inputs.count("levels", levels, 2)
    if levels > MAX_LEVELS:
        remedy = (
            f"each level costs four times as much as the previous one; use at most {MAX_LEVELS}"
        )
        raise inputs.invalid("levels", levels, remedy)
    problem = freeze(problem, T)
    factors = [2**level for level in range(levels)]
    last = factors[-1]
    ivp = assemble_ivp(
        problem, _default_cells(problem, last) if cells is None else cells, mesh, rows
    )
    system = ivp.system
    steps = max(2, steps_for(T, inputs.positive("courant", courant) * system.stability_limit))
    options = Options(T=T, scheme=scheme, snapshots=1, method="step")
    steps = choose_steps(system, T, options.scheme, steps)
    rows = system.rows if isinstance(system, MembraneSystem) else None

    def discretise(space: int, time: int, mesh: MeshName = system.mesh) -> tuple[RodIVP, Schedule]:
        """Set up the run with these multiples of the cells and steps, sampled at its last two."""
        scaled = scaled_ivp(problem, system.grid.cells, rows, mesh, space)
        count = stable_steps(scaled, T, options.scheme, time * steps)
        return scaled, make_schedule(scaled, count, replace(options, samples=[T - T / count]))

    # The references are set up first, so that an oversized request fails before any run is made.
    finest = discretise(_CELL_FACTOR * last, _STEP_FACTOR * last, "vertex")
    longest = discretise(1, _TIME_STEP_FACTOR * last)

    results = [_execute(*discretise(n, n), options) for n in factors]
    # The default meshes are meant to start coarse, and the table shows their errors.
    judged = results[-1:] if cells is None else results
    warn(diagnostic for _, diagnostics in judged for diagnostic in diagnostics)
    in_space = [run for run, _ in results]
    try:
        reference = _exact_reference(in_space)
    except NotCovered:
        reference = _refined_reference(*_execute(*finest, options), in_space)
    records = _table_rows("space", in_space, reference)

    in_time = [*(discretise(1, n) for n in factors), longest]
    *runs, fine = (build_run(system, simulate(*level, options)[0]) for level in in_time)
    reference = _Reference("refined", [fine.u[-1]] * levels, _final_energy(fine))
    records += _table_rows("time", runs, reference)

    table = pd.DataFrame(records)
    for norm in NORMS:
        errors = table[f"{norm}_error"].where(lambda e: e > 0)
        table[f"{norm}_order"] = np.log2(errors.groupby(table["refine"]).shift() / errors)
    return table


def _default_cells(problem: Problem, refinement: int) -> int:
    """Return the cells in x of the coarsest mesh, if the last row refines it by a given factor."""
    cells = _ROD_CELLS
    if problem.height:
        cells = round(_MEMBRANE_CELLS * np.sqrt(problem.length / problem.height) / refinement)
    return max(cells, _MIN_CELLS, 2 * len(problem.layers))  # A viscous layer needs two cells.


def _execute(ivp: RodIVP, schedule: Schedule, options: Options) -> tuple[Run, list[Diagnostic]]:
    """Make a run, and return it with the diagnostics of what it does not resolve."""
    unresolved = diagnose(ivp, schedule, options)
    trajectory, found = simulate(ivp, schedule, options)
    return build_run(ivp.system, trajectory), unresolved + without_step_error(found, unresolved)


def _exact_reference(runs: list[Run]) -> _Reference:
    """Return the exact solution as the reference for some runs, or raise `NotCovered`."""
    problem, T = runs[0].problem, runs[0].T
    u = exact_profile(problem, np.concatenate([run.x for run in runs]), T, rtol=_PROFILE_RTOL)
    profiles = np.split(u, np.cumsum([len(run.x) for run in runs])[:-1])
    return _Reference("exact", profiles, float(exact_energy(problem, T, rtol=_ENERGY_RTOL)))


def _refined_reference(fine: Run, diagnostics: list[Diagnostic], runs: list[Run]) -> _Reference:
    """Return a fine run as the reference, or warn and return nan if it has an unresolved input."""
    for diagnostic in significant(diagnostics):
        if diagnostic.unresolved_from <= fine.T:
            cause = f"even on the finest mesh, {diagnostic.message}"
            display.warn(f"the errors in space are unknown, and are given as nan: {cause}")
            return _Reference("none", [np.nan * run.u[-1] for run in runs], np.nan)
    profiles = [_interpolate_profile(fine, run) for run in runs]
    return _Reference("refined", profiles, _final_energy(fine))


def _interpolate_profile(fine: Run, run: Run) -> Array:
    """Interpolate the final displacement of a fine run linearly to the unknowns of another run."""
    u = np.apply_along_axis(lambda row: np.interp(run.x, fine.x, row), -1, fine.u[-1])
    if run.y is None or fine.y is None:
        return u
    return np.transpose([np.interp(run.y, fine.y, column) for column in u.T])


def _final_energy(run: Run) -> float:
    """Return the energy at T, as the mean of the two that are centred at T - dt/2 and T + dt/2."""
    return float(run.energy[-2:].mean())


def _table_rows(refine: str, runs: list[Run], reference: _Reference) -> list[dict[str, object]]:
    """Return one row of the table for each run, with its errors against the reference."""
    return [
        {
            "refine": refine,
            "reference": reference.name,
            "cells": sum(run.cells),
            "steps": run.steps,
            "h": run.system.grid.h.max(),
            "dt": run.dt,
            "l2_error": float(run.system.l2_norm(run.u[-1] - u)),
            "h1_error": float(run.system.h1_norm(run.u[-1] - u)),
            "energy_error": abs(_final_energy(run) - reference.energy),
        }
        for run, u in zip(runs, reference.profiles, strict=True)
    ]
