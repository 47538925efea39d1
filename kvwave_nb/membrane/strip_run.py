"""A run of `Strips`: that of a rod for each transverse mode. A state is [mode, node]."""

import math
from functools import cached_property, partial
from typing import TYPE_CHECKING, get_args

import numpy as np
from scipy import sparse

from .._support.types import Array
from ..fv import start
from ..fv.data import DataName
from ..fv.records import COLUMNS, Listener, Outcome
from ..fv.scheme import Scheme
from ..fv.simulation import Costs
from ..fv.start import Energies, FirstSteps
from ..fv.steppers import jumping, price
from ..fv.steppers.chain import aligned, make_chain, with_nodes
from . import modes
from .forcing import MembraneForcing
from .simulation import MembraneSimulation
from .strips import Strips, drop_empty

if TYPE_CHECKING:
    from ..fv.steppers.kernel import Burst

#: Unknowns whose first step is taken at once. Fewer cost more calls; more leave the cache.
_UNKNOWNS_AT_ONCE = 50_000
_GROUPS = 8  # the fewest into which the modes are dealt, so that the cores finish together
#: A membrane holds this many rods' worth of loads, since each burst has a cost for every mode.
_FORCED_RODS = 16
# Nanoseconds for a cell, as measured: to set a run up; for a snapshot; to transform a load.
_PER_CELL, _PER_SNAPSHOT, _PER_LOAD = 300, 15, 20


class _ForcingOfModes(MembraneForcing):
    """Its loads are [step, mode, node]."""

    system: Strips

    def loads(self, first: int, last: int) -> Array:
        loads = self.system.to_modes(super().loads(first, last))
        drop_empty(loads)
        return loads


class StripSimulation(MembraneSimulation):
    """Modes that hold nothing are skipped."""

    system: Strips

    @property
    def rods(self) -> int:
        return len(self.system.mu2)

    @cached_property
    def costs(self) -> Costs:
        """The plain loop is not taken: it would have to be set up for every mode."""
        rod, schedule, first = self.system.stiffest_rod, self.schedule, self.first_steps
        rods = self.rods if self.forcing.problem.is_forced else _awake(first.u, first.paper).sum()
        return Costs(
            plain=np.inf,
            compiled=rods * price.of_compiled(rod, self.theta, schedule),
            jumps=np.inf if jumping.obstacle(rod) else rods * price.of_jumps(rod, schedule),
        )

    @property
    def overhead(self) -> float:
        loads = self.schedule.steps if self.forcing.problem.is_forced else 0
        per_cell = _PER_CELL + _PER_SNAPSHOT * len(self.schedule.snapshot_at) + _PER_LOAD * loads
        return super().overhead + self.rods * len(self.system.x) * per_cell

    @cached_property
    def forcing(self) -> _ForcingOfModes:
        return _ForcingOfModes(self.system, self.schedule.T, self.schedule.steps)

    def _scheme_of(self, chosen: Array) -> Scheme:
        """That of some modes' rods, laid end to end with nothing between them."""
        system = self.system
        friction, springs = system.nodes_of(chosen)
        return Scheme(
            M=sparse.diags_array(np.tile(system.mass[1:-1], len(chosen))),
            D=_end_to_end(system.viscosity, friction),
            K=_end_to_end(system.stiffness, springs),
            dt=self.schedule.dt,
            theta=self.theta,
        )

    @cached_property
    def first_steps(self) -> FirstSteps:
        u, psi = (self.system.to_modes(self.system.initial(name)) for name in get_args(DataName))
        drop_empty(u)
        drop_empty(psi)
        load = self.forcing.loads(0, 1)[0] if self.forcing.problem.is_forced else None
        paper, damped = np.zeros((2, *u.shape))
        energies = []
        blocks = min(self.rods, 1 + u.size // _UNKNOWNS_AT_ONCE)
        for chosen in np.array_split(np.arange(self.rods), blocks):
            block = np.s_[chosen[0] : chosen[-1] + 1, 1:-1]
            scheme, data = self._scheme_of(chosen), (u[block].ravel(), psi[block].ravel())
            if load is None:
                first = start.unforced(scheme, *data)
            else:
                first = start.forced(scheme, *data, load[block].ravel())
            paper[block] = first.paper.reshape(len(chosen), -1)
            damped[block] = first.damped.reshape(len(chosen), -1)
            energies.append(first.energies)
        return FirstSteps(u, paper, damped, Energies(*np.sum(energies, axis=0)))

    def step(self, u: Array, w: Array, listener: Listener) -> Outcome:
        from ..fv.steppers import stepping  # This loads numba.

        awake = _awake(u, w)
        u, w = aligned(u), aligned(w)
        ledgers = np.zeros((self.rods, COLUMNS))
        profiles = np.zeros((self.rods, len(self.schedule.snapshot_at), len(self.system.x)))
        # One layout serves all the modes.
        layout = make_chain(self.system.stiffest_rod, self.schedule.dt, self.theta)

        def records_of(burst: "Burst", mode: int) -> Array:
            chain = with_nodes(layout, *self.system.nodes_of(mode), self.schedule.dt)
            if len(burst.loads):
                burst = burst._replace(loads=np.ascontiguousarray(burst.loads[:, mode]))
            progress = stepping.Progress(u[mode], w[mode], ledgers[mode], profiles[mode])
            return stepping.take(burst, chain, progress, self.schedule)

        records = []
        forced_steps = stepping.FORCED_BURST * min(self.rods, _FORCED_RODS) // u.size
        for burst in stepping.bursts(self.forcing, forced_steps, listener.spell_begins):
            if len(burst.loads):
                awake |= burst.loads.any(axis=(0, 2))
            # A group is one task for a core, and lasts no longer than the burst of a large rod.
            updates = u.shape[1] * (burst.last - burst.first)
            size = max(1, min(stepping.BURST // updates, awake.sum() // _GROUPS))
            groups = np.array_split(np.flatnonzero(awake), math.ceil(awake.sum() / size))
            parts = modes.on_all_cores(partial(records_of, burst), groups)
            steps = stepping.steps_in(burst)
            records.append(modes.summed(parts, len(groups), steps, listener.steps_done))
        return Outcome(np.concatenate(records), self.system.from_modes(profiles.swapaxes(0, 1)))

    def jump(self, u: Array, w: Array, listener: Listener) -> Outcome:
        """One mode after another: the matrix products themselves use all the cores."""
        schedule = self.schedule
        profiles = np.zeros((len(schedule.snapshot_at), self.rods, len(self.system.x)))

        def records_of(mode: int) -> Array:
            rod, scheme = self.system.rod(mode), self._scheme_of(np.array([mode]))
            outcome = jumping.advance(rod, scheme, schedule, u[mode], w[mode], lambda _: None)
            profiles[:, mode] = outcome.u
            return outcome.records

        awake = np.flatnonzero(_awake(u, w))
        parts = map(records_of, awake.tolist())
        records = modes.summed(parts, len(awake), schedule.steps, listener.steps_done)
        return Outcome(records, self.system.from_modes(profiles))


def _awake(u: Array, w: Array) -> Array:
    """Which modes hold something. The first always counts, so that there are records."""
    awake = np.array(u.any(axis=1) | w.any(axis=1))
    awake[0] = True
    return awake


def _end_to_end(links: Array, own: Array) -> sparse.dia_array:
    """One chain's matrix for each row of `own` [rod, node], down the diagonal of a larger one."""
    bands = np.empty((3, len(own), len(links) - 1))  # as in `chain_matrix`
    bands[0] = np.append(-links[1:-1], 0)
    bands[1] = links[:-1] + links[1:] + own[:, 1:-1]
    bands[2] = np.append(0, -links[1:-1])
    size = bands[1].size
    return sparse.dia_array((bands.reshape(3, size), [-1, 0, 1]), shape=(size, size))
