"""The oscillating eigenvalues of the continuous problem."""

from typing import Any

import numpy as np

from .._support.types import Array
from ..model import inputs
from ..model.problem import Problem
from .transfer.medium import Medium
from .transfer.search import spectrum

MAX_EIGENVALUES = 200_000


def eigenvalues(problem: Problem, max_frequency: Any = 100.0) -> Array:
    """Every eigenvalue with 0 < Im <= max_frequency, with multiplicity, sorted by Im.

    A mode's energy decays like exp(2 Re(lambda) t). The layers must be constant, and the problem
    unforced; anything else raises `NotCovered`.
    """
    medium = Medium.of(problem)
    top = inputs.positive("max_frequency", max_frequency)
    if top > (most := MAX_EIGENVALUES * np.pi / medium.travel):
        remedy = f"the limit is {MAX_EIGENVALUES:,} eigenvalues; use at most {most:.3g}"
        raise inputs.bad("max_frequency", max_frequency, remedy)
    return spectrum(medium, top)
