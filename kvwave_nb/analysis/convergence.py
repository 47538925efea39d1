"""Errors and observed orders of convergence, in space and in time."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import display
from .._support.types import Array
from ..api.matrices import assemble
from ..api.run import Run
from ..api.solve import shortfalls_of, solve
from ..exact.rod import NotCovered
from ..exact.solution import exact_energy, exact_profile
from ..fv.schedule import steps_for
from ..fv.shortfalls import NOTABLE
from ..membrane.system import MembraneSystem
from ..model import inputs
from ..model.frozen import frozen
from ..model.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

NORMS = ("l2", "h1", "energy")


def convergence(
    problem: Problem,
    T: Any,
    *,
    cells: Any = 50,
    levels: Any = 4,
    scheme: str = "explicit",
    mesh: str = "cell",
    courant: Any = 0.25,
    rows: Any = None,
) -> "pd.DataFrame":
    """A table of the errors at time T, with the order observed between successive rows.

    The "space" rows double the cells, and the steps with them; their `reference` is the "exact"
    solution, or else a "refined" run, or "none" if that misses part of the problem too. A
    membrane's `rows` double with its cells. The "time" rows double the steps on the first mesh,
    against a run with far more. The first step is `courant` times the explicit stability limit.
    """
    import pandas as pd

    T, levels = inputs.positive("T", T), inputs.count("levels", levels, 2)
    if levels > 12:
        raise inputs.bad("levels", levels, "each level costs 4 times the last; use at most 12")
    problem = frozen(problem, T)
    system = assemble(problem, cells, mesh=mesh, rows=rows)
    across = system.rows if isinstance(system, MembraneSystem) else None
    counts, factors = np.array(system.grid.cells), 2 ** np.arange(levels)
    # Refuse an oversized reference now.
    assemble(
        problem, 4 * factors[-1] * counts, mesh="vertex", rows=across and 4 * factors[-1] * across
    )
    steps = max(2, steps_for(T, inputs.positive("courant", courant) * system.stability_limit))

    def run(space: int, time: int, mesh: str = mesh) -> Run:
        n = steps * int(time)
        return solve(
            problem, T, cells=space * counts, steps=n, scheme=scheme, mesh=mesh,
            samples=[T - T / n], snapshots=[T], method="step", rows=across and space * across,
        )  # fmt: skip

    in_space = [run(f, f) for f in factors]
    x = np.concatenate([r.x for r in in_space])
    try:
        u, energy = (
            exact_profile(problem, x, T, rtol=1e-5),
            float(exact_energy(problem, T, rtol=1e-6)),
        )
        profiles, reference = np.split(u, np.cumsum([len(r.x) for r in in_space])[:-1]), "exact"
    except NotCovered:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            fine = run(4 * factors[-1], 8 * factors[-1], "vertex")
        profiles, energy = [_onto(fine, r) for r in in_space], _final_energy(fine)
        reference = "refined"
        if missed := [s.message for s in shortfalls_of(fine) if s.share > NOTABLE and s.time <= T]:
            display.warn(f"the errors in space are unknown: even on the finest mesh, {missed[0]}")
            profiles, energy, reference = [np.nan * p for p in profiles], np.nan, "none"
    found = [
        _row("space", reference, r, p, energy) for r, p in zip(in_space, profiles, strict=True)
    ]

    fine = run(1, 32 * factors[-1])
    found += [_row("time", "refined", run(1, f), fine.u[-1], _final_energy(fine)) for f in factors]

    table = pd.DataFrame(found)
    for norm in NORMS:
        errors = table[f"{norm}_error"].where(lambda e: e > 0)
        table[f"{norm}_order"] = np.log2(errors.groupby(table["refine"]).shift() / errors)
    return table


def _onto(fine: Run, run: Run) -> Array:
    """The last profile of a finer run, at the unknowns of another."""
    u = np.apply_along_axis(lambda row: np.interp(run.x, fine.x, row), -1, fine.u[-1])
    if run.y is None or fine.y is None:
        return u
    return np.transpose([np.interp(run.y, fine.y, column) for column in u.T])


def _final_energy(run: Run) -> float:
    """The last two energies are centred half a step either side of T."""
    return float(run.energy[-2:].mean())


def _row(refine: str, reference: str, run: Run, u: Array, energy: float) -> dict[str, Any]:
    return {
        "refine": refine,
        "reference": reference,
        "cells": sum(run.cells),
        "steps": run.steps,
        "h": run.system.grid.h.max(),
        "dt": run.dt,
        "l2_error": run.system.l2_norm(run.u[-1] - u),
        "h1_error": run.system.h1_norm(run.u[-1] - u),
        "energy_error": abs(_final_energy(run) - energy),
    }
