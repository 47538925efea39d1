"""A membrane's initial data, as smooth pieces along x and along y."""

from functools import lru_cache

import numpy as np

from .._support.types import Field
from ..fv.data import DataName
from ..model import sampling
from ..model.pieces import Pieces
from ..model.problem import Problem
from ..model.table import Table

_REMEMBERED = 8  # fields: slicing is slow, and the mesh, the warnings and the exact tools all ask


def data_slices(problem: Problem, name: DataName) -> dict[str, list[Pieces]]:
    """A few slices along "x" and along "y", which between them show the features of the data."""
    value = getattr(problem, name)
    # A Python function may change between two calls.
    look = _remembered if isinstance(value, str | Table) else _slices
    return look(name, value, tuple(problem.interfaces), problem.constants["H"])


def _slices(
    name: str, value: Field, interfaces: tuple[float, ...], height: float
) -> dict[str, list[Pieces]]:
    box = {"x": np.array(interfaces), "y": np.array([0, height])}
    return sampling.slices(name, value, {"L": interfaces[-1], "H": height}, box).along


_remembered = lru_cache(maxsize=_REMEMBERED)(_slices)
