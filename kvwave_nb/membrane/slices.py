"""A membrane's fields, as smooth pieces along x and along y."""

from ..fv.data import DataName
from ..model import sampling
from ..model.pieces import Pieces
from ..model.problem import Problem


def data_slices(problem: Problem, name: DataName) -> dict[str, list[Pieces]]:
    """A few slices along "x" and along "y", which between them show the features of the data."""
    return sampling.slices(name, getattr(problem, name), problem.constants, problem.box).along
