"""The times and the energies of a run or a table, as `fit_decay` and `time_to_lose` take them."""

from __future__ import annotations

import numpy as np

from .._support.types import Array, Numbers, PandasTable, Tabulated
from ..model import inputs, measured
from ..solver.results import History, Run

#: A negative energy within this fraction of the largest is rounding error, and is taken as zero.
_NEGATIVE_ENERGY_RTOL = 1e-12
#: A run, the times that belong to `energy`, or a table of times and energies.
EnergyRecord = Run | History | Numbers | Tabulated
Energies = Numbers | PandasTable
#: The remedy when too few energies are known.
MORE_KNOWN = "solve again with a smaller floor, or with more cells and an rtol"


def read_record(run: EnergyRecord, energy: Energies | None) -> tuple[Array, Array]:
    """Return the times of a run or a table in increasing order, and ln E at each."""
    if isinstance(run, Run | History):
        if energy is not None:
            remedy = "a run includes its energy; give other options by name, as in window=(a, b)"
            raise inputs.invalid("energy", energy, remedy)
        return run.t, run.log_energy
    name, given = ("run", run) if energy is None else ("(t, energy)", (run, energy))
    axes, values = measured.read(name, given, "t", quantity="energy", otherwise="a run, or")
    t = axes["t"]
    order = np.argsort(inputs.real_array("t", t), kind="stable")
    tolerance = _NEGATIVE_ENERGY_RTOL * np.abs(np.nan_to_num(values)).max()
    with np.errstate(divide="ignore", invalid="ignore"):
        return t[order], np.log(np.where(values >= -tolerance, values.clip(0), values))[order]


def has_error_estimate(run: EnergyRecord) -> bool:
    """Return whether a record is a run in which nan stands for an energy that is not known."""
    return isinstance(run, Run | History) and run.error is not None
