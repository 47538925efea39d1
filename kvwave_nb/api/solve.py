"""`solve`: check the request, run it by the cheapest route that holds, and gather the result."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from .._support import display
from .._support.types import Array, Cells, Count, MeshName, MethodName, Real, SchemeName, StartName
from ..fv import records, shortfalls
from ..fv.assembly import System
from ..fv.records import Listener
from ..fv.schedule import MAX_STORED, Schedule, Times, choose_steps, stored_steps
from ..fv.scheme import THETA
from ..fv.shortfalls import NOTABLE, Shortfall
from ..fv.simulation import Simulation
from ..fv.start import STARTS
from ..membrane.simulation import MembraneSimulation
from ..membrane.system import MembraneSystem
from ..model import inputs
from ..model.frozen import frozen
from ..model.problem import Problem
from .matrices import assemble
from .run import Run

METHODS: tuple[MethodName, ...] = get_args(MethodName)

_PER_SAMPLE = 16  # numbers held for each sample while a result is gathered
_STORED_BY_DEFAULT = MAX_STORED // 10  # numbers in a membrane's snapshots: 200 MB
# Relative errors of the energy balance. Above the first another route is tried, if there is one.
# Above the second, which a fitted rate might show, the user is told.
_WELL_BALANCED, _BALANCED = 1e-8, 1e-6


class _Default(int):
    """A count that the caller did not ask for."""


_SAMPLES, _SNAPSHOTS, _CELLS = 10_001, _Default(101), 200


def solve(
    problem: Problem,
    T: Real,
    *,
    cells: Cells = _CELLS,
    rows: Count | None = None,
    steps: Real | None = None,
    dt: Real | None = None,
    scheme: SchemeName = "explicit",
    mesh: MeshName = "cell",
    samples: Times = _SAMPLES,
    snapshots: Times = _SNAPSHOTS,
    method: MethodName = "auto",
    start: StartName = "auto",
    progress: bool | None = None,
) -> Run:
    """Solve M U'' + D U' + K U = F from t = 0 to T.

    cells: one count per layer, or one total to share out by travel time.
    rows: a membrane's cells in y; by default its cells are about square.
    steps, dt: give one or neither (0.9 of the explicit stability limit). A `dt` that does not
        divide T is shortened; see `Run.dt`.
    scheme: "explicit" or "implicit", the paper's two schemes.
    mesh: "cell" (the paper's) or "vertex" (second order).
    samples: when to record the energy: a count, times, or "all". 0 and T are always recorded.
    snapshots: when to keep the profile, likewise. Times move to the nearest step. By default
        a large membrane keeps fewer than 101, in 200 MB.
    method: "step", "jump" (powers of the one-step matrix), or "auto" for the cheaper.
    start: the first step: "paper", "damped" (which stiff damping needs), or "auto" for the
        paper's wherever that is harmless.
    progress: show a bar; by default, when the run is long and someone is watching.
    """
    T = inputs.positive("T", T)
    scheme = inputs.choice("scheme", scheme, THETA)
    method = inputs.choice("method", method, METHODS)
    start = inputs.choice("start", start, STARTS)
    problem = frozen(problem, T)
    system = assemble(problem, cells, mesh=mesh, rows=rows)

    y: Array | None = None
    cells_in_y: int | None = None
    unknowns = len(system.x)
    if isinstance(system, MembraneSystem):
        y, cells_in_y = system.y, system.rows
        unknowns *= len(y)
        if snapshots is _SNAPSHOTS:
            snapshots = max(2, min(_SNAPSHOTS, _STORED_BY_DEFAULT // unknowns))

    steps = choose_steps(system, T, scheme, steps, dt)
    schedule = Schedule(
        T=T,
        steps=steps,
        sample_at=stored_steps("samples", samples, T, steps, _PER_SAMPLE, with_ends=True),
        snapshot_at=stored_steps("snapshots", snapshots, T, steps, unknowns, with_ends=False),
    )
    simulation = _simulation(system, scheme, schedule)
    simulation.forcing.walls(np.array([steps]))  # Refuse now a drive that ends early.
    voice = _Voice()
    voice.warn_of(simulation.shortfalls_at_start())
    first = simulation.first_steps
    first_step = first.choose(start)

    def spell_begins(spell: int) -> None:
        voice.warn_of(shortfalls.in_forcing(simulation.forcing, spell))

    for route in simulation.routes(method):
        with display.progress_bar(steps, "step", progress) as bar, np.errstate(all="ignore"):
            outcome = route.advance(
                first.u, first.w(first_step), Listener(bar.update, spell_begins)
            )
            if outcome is None:
                continue
            run = Run(
                problem=problem,
                cells=system.grid.cells,
                rows=cells_in_y,
                steps=steps,
                scheme=scheme,
                mesh=system.mesh,
                method=route.method,
                start=first_step,
                requested_dt=None if dt is None else inputs.positive("dt", dt),
                t=schedule.times(schedule.sample_at),
                snapshot_t=schedule.times(schedule.snapshot_at),
                x=system.x,
                y=y,
                u=outcome.u,
                **records.series(outcome.records)._asdict(),
            )
            if run.balance_error <= _WELL_BALANCED:
                return run
    if not run.balance_error <= _BALANCED:
        display.warn(
            f"rounding has upset the energy balance by {run.balance_error:.1e}; use fewer steps, "
            'a step further from the stability limit, or method="step"',
        )
    return run


def _simulation(system: System, scheme: SchemeName, schedule: Schedule) -> Simulation:
    kind = MembraneSimulation if isinstance(system, MembraneSystem) else Simulation
    return kind(system, THETA[scheme], schedule)


@dataclass
class _Voice:
    """Warns of what is notable, once for each subject."""

    said: set[str] = field(default_factory=set)

    def warn_of(self, found: Iterable[Shortfall]) -> None:
        for shortfall in found:
            if shortfall.share > NOTABLE and shortfall.subject not in self.said:
                self.said.add(shortfall.subject)
                display.warn(shortfall.message, display.MeshWarning)


def shortfalls_of(run: Run) -> list[Shortfall]:
    """All that the mesh and the step of a run miss of its problem."""
    nowhere = np.empty(0, dtype=np.int64)
    simulation = _simulation(run.system, run.scheme, Schedule(run.T, run.steps, nowhere, nowhere))
    found = simulation.shortfalls_at_start()
    for spell in simulation.forcing.spells:
        found += shortfalls.in_forcing(simulation.forcing, spell)
    return found
