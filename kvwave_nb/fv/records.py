"""What a run records at each sample: a row of `COLUMNS` numbers.

The energy is stored as row[ENERGY] * 4**row[EXPONENT], so that its logarithm stays right far below
the smallest float. The other columns hold true values.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._support.types import Array

COLUMNS = 6
ENERGY, EXPONENT, DISSIPATED, WORK, L2, H1 = range(COLUMNS)
PER_SAMPLE = 16  #: numbers held for each sample while a result is gathered
#: Any float times 2 to this power overflows, and over it underflows. So exponents are cut there.
FAR_EXPONENT = 5000


class Outcome(NamedTuple):
    """All that a run computes."""

    records: Array  #: [sample, column]
    u: Array  #: [snapshot, unknown]


class Listener(NamedTuple):
    """Whom a run tells of its progress."""

    steps_done: Callable[[int], object]
    spell_begins: Callable[[int], None] = lambda _: None


class Series(NamedTuple):
    """The records, under their names in a `Run`."""

    energy: Array
    log_energy: Array
    dissipated: Array
    work: Array
    l2_norm: Array
    h1_norm: Array


def series(records: Array) -> Series:
    """From the records [sample, column]."""
    columns = records.T.copy()
    scaled, exponent = columns[ENERGY], columns[EXPONENT]
    power_of_two = np.clip(2 * exponent, -FAR_EXPONENT, FAR_EXPONENT).astype(np.int32)
    return Series(
        energy=np.ldexp(scaled, power_of_two),
        log_energy=np.log(np.maximum(scaled, 0)) + exponent * np.log(4),
        dissipated=columns[DISSIPATED],
        work=columns[WORK],
        l2_norm=columns[L2],
        h1_norm=columns[H1],
    )
