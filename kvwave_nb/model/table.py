"""A function given by its values, and interpolated linearly between them."""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._support import display
from .._support.types import Array, Numbers
from . import inputs
from .pieces import interval_of

_FORMS = "give a number, a formula, a function, or a table as two arrays ({}, values)"
#: A table may fall short of its range by this share, as one in single precision does.
_SHORTFALL = 1e-7
#: Stands for the zero gap at a jump, so that nothing is divided by zero.
_LEAST_GAP = 1e-300


class _Side(NamedTuple):
    """For each point, a neighbouring knot on one axis, and its weight."""

    knot: Array
    weight: Array


def _sides(axis: Array, x: Array) -> tuple[_Side, _Side]:
    """The knots to the left and to the right of x."""
    slack = _SHORTFALL * (axis[-1] - axis[0])
    if x.size and not axis[0] - slack <= x.min() <= x.max() <= axis[-1] + slack:
        needed = x.min() if x.min() < axis[0] - slack else x.max()
        raise LookupError(
            f"it covers {axis[0]:g} to {axis[-1]:g}, but is needed at {needed:g}; extend it"
        )
    i = interval_of(x, axis)
    gap = np.maximum(axis[i + 1] - axis[i], _LEAST_GAP)
    share = np.clip((x - axis[i]) / gap, 0, 1)
    return _Side(i, 1 - share), _Side(i + 1, share)


class Table(display.Labelled):
    """Values on a grid: `values[j, i]` lies at `axes[0][i]` and `axes[1][j]`, as by meshgrid.

    A point that stands twice on an axis is a jump.
    """

    def __init__(self, axes: list[Array], values: Array) -> None:
        self.axes = axes
        self.values = values
        self._key = (values.shape, *(array.tobytes() for array in (*axes, values)))
        for array in (*axes, values):
            array.flags.writeable = False

    @property
    def label(self) -> str:
        return f"table of {self.values.size:,} values"

    def __call__(self, *at: Numbers) -> Array:
        """The weighted sum over the corners of the box around each point.

        Variables beyond the table's own axes are ignored.
        """
        sides = [_sides(axis, np.asarray(x)) for axis, x in zip(self.axes, at, strict=False)]
        terms = []
        for corner in product(*sides):
            index = tuple(side.knot for side in reversed(corner))
            weight = math.prod(side.weight for side in corner)
            terms.append(weight * self.values[index])
        total: Array = sum(terms[1:], start=terms[0])
        return total

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<{self.label}>"


def read_table(name: str, given: Any, variables: str) -> Table:
    """From (x, values), rows of pairs, a pandas Series or DataFrame, or (x, t, values)."""
    forms, parts = _FORMS.format(variables[0]), given
    if hasattr(given, "iloc"):
        parts = [given] if given.ndim == 1 else [column for _, column in given.items()]
        if len(parts) == 1:
            if type(given.index).__name__ == "RangeIndex":
                raise inputs.bad(name, given, f"its index only counts the rows; {forms}")
            parts.insert(0, given.index)
    arrays = []
    for part in parts:
        inputs.check_plain(name, part)
        try:
            arrays.append(
                np.ma.filled(np.ma.asarray(part).astype(float, casting="same_kind"), np.nan)
            )
        except (TypeError, ValueError):
            raise inputs.bad(name, given, forms) from None
    if len(arrays) > 2 and all(array.shape == (2,) for array in arrays):
        arrays = list(np.transpose(arrays))
    if not 2 <= len(arrays) <= len(variables) + 1 or any(a.ndim != 1 for a in arrays[:-1]):
        raise inputs.bad(name, given, forms)
    *axes, values = arrays
    shape = tuple(map(len, axes[::-1]))
    if values.shape != shape or min(shape) < 2:
        raise ValueError(
            f"{name} is a table whose values have shape {values.shape}, where its points ask for "
            f"{shape}: give one value for each point, and at least 2 points"
        )
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError(f"{name} is a table with a missing or infinite entry: drop or fill it")
    for i, axis in enumerate(axes):
        order = (
            np.argsort(axis, kind="stable")
            if axis[0] < axis[-1]
            else np.argsort(-axis, kind="stable")[::-1]
        )
        axes[i], values = axis[order], np.take(values, order, axis=-1 - i)
        twice = np.diff(axes[i]) == 0
        if twice.all() or (twice.any() and np.ptp(np.diff(order)) > 0):
            raise ValueError(
                f"{name} is a table that repeats {variables[i]} = {axes[i][1:][twice][0]:g} out of "
                "order: sort it, or give each point once"
            )
    return Table(axes, values)
