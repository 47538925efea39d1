"""The oscillating eigenvalues of the continuous problem."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from .._support import display
from .._support.types import Array
from ..model import inputs
from ..model.problem import Problem
from .rod import NotCovered, Rod, variable_coefficient
from .transfer.medium import Medium
from .transfer.search import spectrum
from .transfer.shooting import columns

MAX_EIGENVALUES = 200_000


def eigenvalues(
    problem: Problem,
    max_frequency: Any = 100.0,
    *,
    min_frequency: Any = 0.0,
    transverse: Any = None,
) -> Array:
    """The eigenvalues with min_frequency < Im <= max_frequency, with multiplicity, sorted by Im.

    A mode's energy decays like exp(2 Re(lambda) t). With variable coefficients, and for a
    membrane, only those with |Re| < Im are sought. `transverse` picks the modes of a membrane with
    that many half waves in y. A forced problem raises `NotCovered`.
    """
    rod = Rod.of(problem)
    top = inputs.positive("max_frequency", max_frequency)
    bottom = inputs.non_negative("min_frequency", min_frequency)
    if bottom >= top:
        raise inputs.bad(
            "min_frequency", min_frequency, f"it must be below max_frequency = {top:g}"
        )
    spacing = np.pi / rod.travel
    if top > (most := min(bottom + MAX_EIGENVALUES * spacing, 1e9 * spacing)):
        remedy = (
            f"the limit is {MAX_EIGENVALUES:,} eigenvalues, among the first 1e9; use at most "
            f"{most:.3g}"
        )
        raise inputs.bad("max_frequency", max_frequency, remedy)
    found = [np.empty(0, dtype=complex)]
    rods = rod.chosen(transverse, 2**0.5 * top)
    with display.progress_bar(None, "eigenvalue", None) as bar:
        for part in rods:
            for values in _search(part, bottom, top):
                found.append(values)
                bar.update(len(values))
    values = np.concatenate(found)
    if not len(values) and not bottom:
        _warn_of_low_window(rods[0], top)
    return values[np.lexsort((values.real, values.imag))]


def bands(rod: Rod, bottom: float, top: float) -> Iterator[tuple[float, float]]:
    """Cut a window into bands of at most an octave, and of 100 eigenvalues or so."""
    bottom = max(bottom, 0.7 * rod.lowest)
    while bottom < top:
        yield bottom, (end := min(top, 1.9137 * bottom, bottom + 100.37 * np.pi / rod.travel))
        bottom = end


def _search(rod: Rod, bottom: float, top: float) -> Iterator[Array]:
    """The eigenvalues, in batches."""
    if not variable_coefficient(rod.problem) and not rod.mu:
        medium = Medium.of(rod.problem)
        cuts = np.linspace(bottom, top, 2 + int((top - bottom) * rod.travel / 15_000))
        yield from (spectrum(medium, b, a) for a, b in pairwise(cuts))
        return
    doubt = None
    for a, b in bands(rod, bottom, top):
        count = depth = 0.0
        try:
            for values, depth, _ in columns(rod, a, b):  # noqa: B007
                count += len(values)
                yield values
        except NotCovered:
            if not depth or (not count and depth < 10 / rod.travel):
                raise
            doubt = min(doubt or (np.inf, a), (depth, a))
    if doubt:
        display.warn(
            f"eigenvalues with a damping above {doubt[0]:.3g} may be missing, from frequency "
            f"{doubt[1]:.3g} on: rounding hides them; the less damped ones are all given"
        )


def _warn_of_low_window(rod: Rod, top: float) -> None:
    """In SI units the default window is often below everything."""
    if top < (higher := 5 * np.pi / rod.travel + 2 * rod.lowest):
        for values in _search(rod, top, higher):
            if len(values):
                display.warn(
                    f"max_frequency = {top:g} is below the lowest frequency, "
                    f"{values.imag.min():.6g}, so there is no eigenvalue to give; raise it"
                )
                return
