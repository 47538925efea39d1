"""The rods of a membrane run on all cores, and their records add up."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .._support.threads import usable_cores
from .._support.types import Array
from ..fv.records import ENERGY, EXPONENT, H1, L2

_NO_EXPONENT = -1e300  # of an energy of zero: below any other, but finite


def total(records: Array) -> Array:
    """The records [sample, column] of a whole, from those [part, sample, column] of its parts."""
    whole: Array = records.sum(axis=0)
    energies = records[..., ENERGY]
    exponents = np.where(energies != 0, records[..., EXPONENT], _NO_EXPONENT)
    largest = exponents.max(axis=0)
    whole[:, EXPONENT] = largest
    whole[:, ENERGY] = (energies * np.exp2(2 * (exponents - largest))).sum(axis=0)
    for norm in (L2, H1):
        whole[:, norm] = np.hypot.reduce(records[..., norm], axis=0)
    return whole


def summed(parts: Iterator[Array], count: int, steps: int, tell: Callable[[int], object]) -> Array:
    """The total of `count` parts' records. As each comes, `tell` hears its share of the steps."""
    whole = next(parts)
    tell(steps // count)
    for done, records in enumerate(parts, start=1):
        whole = total(np.array([whole, records]))
        tell(steps * (done + 1) // count - steps * done // count)
    return whole


def on_all_cores(records_of: Callable[[int], Array], groups: list[Array]) -> Iterator[Array]:
    """The total of each group of modes, in order, so that no sum depends on the cores."""

    def of_group(modes: Array) -> Array:
        with np.errstate(all="ignore"):  # Each thread has its own setting.
            return total(np.array([records_of(mode) for mode in modes]))

    pool = ThreadPoolExecutor(usable_cores())
    try:
        yield from pool.map(of_group, groups)
    finally:
        pool.shutdown(cancel_futures=True)
