"""Where a formula changes branch, and where it may hide a narrow peak, read off its tree."""

import ast
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise

import numpy as np

from .._support.types import Array
from . import formula

MAX_BREAKS = 200_000
_MAX_PEAKS = 200  # More are an oscillation, which ordinary sampling sees.
_GRID = 16_384
_SECTIONS = np.linspace(0, 1, 17)

#: How the branch of an operation follows from a quantity in it. A peak has no branches.
Branch = Callable[[Array], Array] | None


def landmarks(
    text: str, variable: str, others: Mapping[str, float], start: float, end: float
) -> tuple[Array, Array]:
    """The breaks and the possible peaks of a formula in one variable, between start and end."""
    breaks, peaks = np.empty(0), np.empty(0)
    uniform = np.linspace(start, end, _GRID + 1)
    for node, branch in _switches(formula.parse(text)):
        if variable not in formula.variables_of(node):
            continue
        value = partial(_value, node, variable, others)
        # The inner operations came first, so this one is smooth between the points of the grid.
        grid = np.unique(np.concatenate([uniform, peaks, breaks, np.nextafter(breaks, start)]))
        turns = _turning_points(value, grid)
        changes = _changes(value, branch or np.sign, np.union1d(grid, turns))
        if branch:
            breaks = np.union1d(breaks, changes)
        elif len(changes) + len(turns) <= _MAX_PEAKS:
            peaks = np.unique(np.concatenate([peaks, changes, turns]))
    return breaks, peaks


def _value(node: ast.expr, variable: str, others: Mapping[str, float], x: Array) -> Array:
    values = formula.calculate(node, {**others, variable: x})
    return np.nan_to_num(np.asarray(values, dtype=float), posinf=1e300, neginf=-1e300)


def _switches(node: ast.AST) -> Iterator[tuple[ast.expr, Branch]]:
    """The quantities that decide a branch or may centre a peak, innermost first."""
    for child in ast.iter_child_nodes(node):
        yield from _switches(child)
    match node:
        case ast.Compare():
            for a, b in pairwise([node.left, *node.comparators]):
                yield ast.BinOp(a, ast.Sub(), b), np.sign
        case ast.BinOp(a, ast.Mod(), b) | ast.Call(ast.Name("mod"), [a, b]):
            yield ast.BinOp(a, ast.Div(), b), np.floor
        case ast.Call(ast.Name("min" | "max" | "minimum" | "maximum" | "clip"), [a, *bounds]):
            for b in bounds:
                yield ast.BinOp(a, ast.Sub(), b), np.sign
        case ast.Call(ast.Name("abs" | "sign" | "heaviside"), [a, *_]):
            yield a, np.sign
        case ast.Call(ast.Name("floor" | "ceil"), [a]):
            yield a, np.floor
        case ast.Call(ast.Name("sin" | "cos" | "where")):
            pass
        case ast.BinOp(_, ast.Div(), a) | ast.Call(_, [a, *_]):
            yield a, None
        case ast.BinOp(a, ast.Pow(), b):
            yield from ((a, None), (b, None))


def _turning_points(value: Callable[[Array], Array], grid: Array) -> Array:
    """The local extremes, beside which two changes of branch may share one gap of the grid."""
    slope = np.sign(np.diff(value(grid)))
    moving = np.flatnonzero(slope)
    i = np.flatnonzero(np.diff(slope[moving]))
    low, high, up = grid[moving[i]], grid[moving[i + 1] + 1], slope[moving[i], None]
    for _ in range(14 if len(i) else 0):
        x = low[:, None] + (high - low)[:, None] * _SECTIONS
        best, step = x[np.arange(len(i)), (up * value(x)).argmax(axis=1)], (high - low) / 16
        low, high = np.maximum(low, best - step), np.minimum(high, best + step)
    return (low + high) / 2


def _changes(value: Callable[[Array], Array], branch: Callable[[Array], Array], x: Array) -> Array:
    """Every point at which the branch changes, to rounding."""
    x, smallest = x[None], np.spacing(np.abs(x).max())
    while True:
        row, i = np.nonzero(np.diff(branch(value(x)), axis=1))
        low, high = x[row, i], x[row, i + 1]
        if len(low) > MAX_BREAKS:
            return np.empty(0)  # The sampler will find that it cannot resolve this.
        if (high - low <= smallest).all():
            return high
        x = low[:, None] + (high - low)[:, None] * _SECTIONS
        x[:, -1] = high
