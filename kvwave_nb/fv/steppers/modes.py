"""A membrane is many rods, one for each transverse mode. They run on all cores, and add up."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..._support.types import Array

#: Columns of a record: the energy is ENERGY * 4**EXPONENT; the rest are true values.
ENERGY, EXPONENT, DISSIPATED, WORK, L2, H1 = range(6)


class Progress:
    """Passes shares of `steps` on to a bar, in whole steps."""

    def __init__(self, tick: Callable[[int], None], steps: int = 0) -> None:
        self.tick, self.steps, self._owed = tick, steps, 0.0

    def __call__(self, share: float) -> None:
        self._owed += share * self.steps
        self.tick(whole := round(self._owed))
        self._owed -= whole


def total(records: Array) -> Array:
    """The records [sample, column] of a whole, from those [part, sample, column] of its parts."""
    if len(records) == 1:
        return records[0]
    whole = records.sum(axis=0)
    exponents = np.where(records[..., ENERGY] != 0, records[..., EXPONENT], -1e300)
    whole[:, EXPONENT] = top = exponents.max(axis=0)
    whole[:, ENERGY] = (records[..., ENERGY] * np.exp2(2 * (exponents - top))).sum(axis=0)
    whole[:, L2:] = np.hypot.reduce(records[..., L2:], axis=0)
    return whole


def summed(
    work: Callable[[int], Array], modes: Array, at_once: int, tick: Callable[[float], None]
) -> Array:
    """The total of the records that `work` gives for each mode; `tick` hears each share done.

    The order of the sum is fixed, so the result does not depend on the number of cores.
    """

    def part(group: Array) -> Array:
        with np.errstate(all="ignore"):
            return total(np.array([work(mode) for mode in group]))

    groups = np.array_split(modes, -(-len(modes) // at_once))
    whole = np.empty(0)
    for i, records in enumerate(_each(part, groups)):
        whole = total(np.array([whole, records])) if i else records
        tick(len(groups[i]) / len(modes))
    return whole


def _each(function: Callable[[Array], Array], groups: list[Array]) -> Iterator[Array]:
    if len(groups) == 1:
        yield function(groups[0])
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(cores)
    try:
        yield from pool.map(function, groups)
    finally:
        pool.shutdown(cancel_futures=True)
