"""One run on a given mesh: laid out and checked first, then made by the cheapest sound route."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._support import display
from .._support.types import Array, MethodName, SchemeName, StartName
from ..fv import records, shortfalls
from ..fv.assembly import System
from ..fv.records import Listener, Outcome
from ..fv.schedule import MAX_STORED, Schedule, Times, merged, stored_steps
from ..fv.scheme import THETA, FirstStep
from ..fv.shortfalls import NOTABLE, Shortfall
from ..fv.simulation import Route, Simulation
from ..fv.start import FirstSteps
from ..membrane.patch_run import PatchSimulation
from ..membrane.patches import Patches
from ..membrane.strip_run import StripSimulation
from ..membrane.system import MembraneSystem
from ..model.inputs import DefaultCount
from .run import Run

SAMPLES, SNAPSHOTS = 10_001, DefaultCount(101)
_STORED_BY_DEFAULT = MAX_STORED // 10  # numbers in the snapshots: 200 MB
_WELL_BALANCED = 1e-8  # A run whose energy balance is further off is repeated by another route.

#: Is told of the shortfalls of a run as they are found.
Hearer = Callable[[Iterable[Shortfall]], object]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `solve` that hold for any mesh. By default nothing is stored."""

    T: float
    scheme: SchemeName
    samples: Times = 2
    snapshots: Times = 0
    method: MethodName = "auto"
    start: StartName = "auto"
    progress: bool | None = None


class Made(NamedTuple):
    """A run, and its energy at the steps around each time that its plan was asked about."""

    run: Run
    centres: Array  #: the times at which those energies are centred
    log_energy: Array


class Plan:
    """A run that is not yet made. Its energy can afterward be interpolated to some `times`."""

    def __init__(
        self, system: System, steps: int, options: Options, times: Array | None = None
    ) -> None:
        self.system, self.options = system, options
        T, unknowns, snapshots = options.T, len(system.x), options.snapshots
        kind: type[Simulation] = Simulation
        if isinstance(system, MembraneSystem):
            kind = PatchSimulation if isinstance(system, Patches) else StripSimulation
            unknowns *= len(system.y)
            snapshots = snapshots_that_fit(snapshots, unknowns)

        self._sample_at = stored_steps(
            "samples", options.samples, T, steps, records.PER_SAMPLE, with_ends=True
        )
        recorded = self._sample_at
        if times is not None:
            before = np.floor(times / T * steps - 0.5).clip(0, steps - 1).astype(np.int64)
            # Forcing may make the energy jump, and it takes two more steps to see that.
            offsets = [-1, 0, 1, 2] if system.problem.is_forced else [0, 1]
            recorded = merged(recorded, np.add.outer(before, offsets).ravel().clip(0, steps))
        snapshot_at = stored_steps("snapshots", snapshots, T, steps, unknowns, with_ends=False)
        self.schedule = Schedule(T, steps, recorded, snapshot_at)
        self.simulation = kind(system, THETA[options.scheme], self.schedule)
        self.simulation.forcing.walls(np.array([steps]))  # Refuse now a drive that ends early.

    @property
    def work(self) -> float:
        """Rough nanoseconds, by a count that is the same on every machine."""
        costs = self.simulation.costs
        stepping = min(costs.plain, costs.compiled)
        by_method = {"step": stepping, "jump": costs.jumps, "auto": min(stepping, costs.jumps)}
        return by_method[self.options.method] + self.simulation.overhead

    def make(self, hear: Hearer | None = None) -> Made:
        """Shortfalls are sought only if someone will `hear` of them.

        The last route always gives a run. If even that is out of balance, the caller is to say so.
        """
        simulation = self.simulation
        if hear:
            hear(simulation.shortfalls_at_start())
        first = simulation.first_steps
        first_step = first.choose(self.options.start)

        def spell_begins(spell: int) -> None:
            if hear:
                hear(shortfalls.in_forcing(simulation.forcing, spell))

        for route in simulation.routes(self.options.method):
            with (
                display.progress_bar(self.schedule.steps, "step", self.options.progress) as bar,
                np.errstate(all="ignore"),
            ):
                listener = Listener(bar.update, spell_begins)
                outcome = route.advance(first.u, first.w(first_step), listener)
                if outcome is None:
                    continue
                made = self._gathered(outcome, route, first_step)
                if made.run.balance_error <= _WELL_BALANCED:
                    break
        return made

    def _gathered(self, outcome: Outcome, route: Route, first_step: FirstStep) -> Made:
        system, schedule = self.system, self.schedule
        series = records.series(outcome.records)
        kept = schedule.sample_at.searchsorted(self._sample_at)
        run = Run(
            problem=system.problem,
            cells=system.grid.cells,
            rows=rows_of(system),
            steps=schedule.steps,
            scheme=self.options.scheme,
            mesh=system.mesh,
            method=route.method,
            start=first_step,
            requested_dt=None,
            t=schedule.times(self._sample_at),
            snapshot_t=schedule.times(schedule.snapshot_at),
            x=system.x,
            y=system.y if isinstance(system, MembraneSystem) else None,
            u=outcome.u,
            **{name: values[kept] for name, values in series._asdict().items()},
        )
        return Made(run, (schedule.sample_at + 0.5) * schedule.dt, series.log_energy)


def snapshots_that_fit(snapshots: Times, unknowns: int) -> Times:
    """Fewer than the default, for a large system. What the user asked for stands."""
    if snapshots is SNAPSHOTS:
        return max(2, min(SNAPSHOTS, _STORED_BY_DEFAULT // unknowns))
    return snapshots


def warn_of_start(start: StartName, first: FirstSteps) -> None:
    if start == "paper" and not first.energies.paper_is_harmless:
        display.warn(
            'start = "paper" takes the damping explicitly, and here that spoils the energy '
            '(the step is long for this damping); use start="auto", or more steps'
        )


def rows_of(system: System) -> int | None:
    """A membrane's cells in y."""
    return system.rows if isinstance(system, MembraneSystem) else None


@dataclass
class Voice:
    """Warns of the shortfalls that are notable, once for each subject, and remembers them all."""

    heard: list[Shortfall] = field(default_factory=list)
    _said: set[str] = field(default_factory=set)

    def __call__(self, found: Iterable[Shortfall]) -> None:
        for shortfall in found:
            self.heard.append(shortfall)
            if shortfall.share > NOTABLE and shortfall.subject not in self._said:
                self._said.add(shortfall.subject)
                display.warn(shortfall.message, display.MeshWarning)
