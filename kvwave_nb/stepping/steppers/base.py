"""The interface of a stepper, and the data that pass through it.

A run is divided into blocks of consecutive steps, which bounds the memory and lets the user
interrupt the run. For each `Block`, a `Stepper` advances the `State` and fills in the `Output`.

While no load acts, a stepper divides the state by a power of two whenever its size has moved far
from one. This is exact, and it keeps ln E accurate long after E itself would underflow. The true
state is the stored one times 2**EXPONENT, and the true energy is ENERGY * 4**EXPONENT.

The velocity of a stored step is V = (W + W-) / (2 dt). Step 0 has no W-, so a stepper may store any
value there, and `simulate` replaces it with the initial velocity.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ..._support.types import Array

#: The running totals of a state. SHIFT is a rigid displacement that has been subtracted from U.
TOTALS = 4
EXPONENT, DISSIPATED, WORK, SHIFT = range(TOTALS)
#: The columns of a record: the first three totals, the scaled energy, the two norms of U, and a
#: flag that is not zero if rounding error may show in the energy. They are followed by two columns
#: for each probe, which hold U and V in their true scale.
COLUMNS = 7
ENERGY, L2, H1, INACCURATE = range(3, COLUMNS)
PROBE_U = slice(COLUMNS, None, 2)
PROBE_V = slice(COLUMNS + 1, None, 2)

#: Multiplying any float by 2 to this power overflows, so larger exponents can be clipped to it.
MAX_EXPONENT = 5000
#: A state is rescaled when its size differs from one by more than this factor.
MAX_DRIFT = 1e6
#: The state is not rescaled in a forced block, so it might underflow in a longer pause than this.
_MIN_PAUSE_STEPS = 256
#: A pause is cut into blocks of this length, since a stepper may rescale only between blocks.
_MAX_PAUSE_STEPS = 1024
#: An array without rows stands for loads or boundary values that are zero.
ABSENT = np.zeros((0, 0))

#: A function that is called with the number of steps just completed.
Progress = Callable[[int], object]
#: A function that returns the L2 norms and the H1 seminorms of the rows of U, as two rows.
Norms = Callable[[Array], Array]


class Probes(NamedTuple):
    """Points at which the motion is recorded. The value at each is a weighted sum over some nodes.

    Node i holds the unknown i - 1. The first and the last node are the boundary nodes of a rod.
    """

    nodes: Array  #: [probe, term]
    weights: Array  #: [probe, term]

    def interpolate(self, U: Array, first_node: int = 1) -> Array:
        """Return the value at each probe, for each row of U. Nodes that U lacks count as zero."""
        columns = self.nodes - first_node
        weights = self.weights * ((columns >= 0) & (columns < U.shape[-1]))
        values: Array = np.einsum("...ji,ji->...i", U.take(columns.T, -1, mode="clip"), weights.T)
        return values


NO_PROBES = Probes(np.zeros((0, 0), dtype=np.int64), ABSENT)


class State(NamedTuple):
    """The state of a run. A stepper updates these arrays in place."""

    u: Array  #: [unknown]
    w: Array  #: [unknown]: the increment U+ - U
    totals: Array  #: [TOTALS]


class Block(NamedTuple):
    """Consecutive steps, numbered from 1 to `steps`. The state before them has the number 0."""

    steps: int
    loads: Array = ABSENT  #: [steps, unknown]: F at the steps 1 to `steps`, without tractions
    tractions: Array = ABSENT  #: [steps, end]: further loads on the first and the last unknown
    boundary: Array = ABSENT  #: [steps + 2, end]: U at a rod's boundary nodes, from step 0 on

    @property
    def is_forced(self) -> bool:
        """Whether a load or a driven end acts in the block."""
        return bool(len(self.loads) or len(self.tractions) or len(self.boundary))

    def total_loads(self, unknowns: int) -> Array:
        """Return F with the tractions included, in the shape (steps, unknowns)."""
        loads = self.loads if len(self.loads) else np.zeros((self.steps, unknowns))
        if len(self.tractions):
            loads = loads.copy()
            loads[:, 0] += self.tractions[:, 0]
            loads[:, -1] += self.tractions[:, 1]
        return loads

    def split(self) -> Iterator["Block"]:
        """Yield the steps in order, with any long pause of the forcing as unforced blocks."""
        is_active = np.zeros(self.steps, dtype=bool)
        for values in (self.loads, self.tractions, self.boundary[2:]):
            if len(values):
                is_active |= values.any(axis=1)
        if len(self.boundary):  # A step also needs the boundary values of the two steps before.
            is_active |= self.boundary[1:-1].any(axis=1) | self.boundary[:-2].any(axis=1)
        pauses = np.flatnonzero(np.diff(is_active, prepend=True, append=True)).reshape(-1, 2)
        pauses = pauses[np.diff(pauses)[:, 0] >= min(_MIN_PAUSE_STEPS, self.steps)]
        done = 0
        for start, stop in [*pauses.tolist(), (self.steps, self.steps)]:
            if start > done:
                yield Block(
                    steps=start - done,
                    loads=self.loads[done:start],
                    tractions=self.tractions[done:start],
                    boundary=self.boundary[done : start + 2],
                )
            for first in range(start, stop, _MAX_PAUSE_STEPS):
                yield Block(min(stop - first, _MAX_PAUSE_STEPS))
            done = stop


class Output(NamedTuple):
    """The steps of a block that are stored, and the arrays that receive them."""

    sample_at: Array
    snapshot_at: Array
    probes: Probes
    records: Array  #: [sample, COLUMNS + 2 * probes]
    profiles: Array  #: [snapshot, unknown]: U at the snapshots, in its true scale
    velocities: Array  #: [snapshot, unknown]: V at the snapshots, in its true scale


class Stepper(Protocol):
    """A way to take the steps of one scheme, for given matrices."""

    def block_length(self) -> int:
        """Return the largest number of steps in a block."""

    def advance(self, state: State, block: Block, output: Output, progress: Progress) -> None:
        """Take the steps of a block, updating the state and filling in the output."""


def undo_scaling(state: State) -> None:
    """Return the state to its true scale, which is the scale of the loads."""
    exponent = int(max(state.totals[EXPONENT], -MAX_EXPONENT))
    if exponent:
        np.ldexp(state.u, exponent, out=state.u)
        np.ldexp(state.w, exponent, out=state.w)
        state.totals[EXPONENT] = 0
