"""Where a formula changes branch, and where it may hide a narrow peak, read off its tree.

An operation with branches picks one by branch(g), for some quantity g(x) inside it: a < b and
max(a, b) by sign(a - b), abs(a) by sign(a), a % b by floor(a / b). Its breaks are the points at
which branch(g(x)) changes. A smooth operation, such as exp(g) or 1 / g, may have a narrow peak
where g vanishes or turns. Both kinds of point are bracketed on a grid, and the brackets are then
narrowed to rounding, so a feature is found however narrow it is.
"""

import ast
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._support.types import Array
from . import formula

#: More breaks than this would not fit in the resolver's pieces, so none is reported.
MAX_BREAKS = 200_000
#: More peaks than this are an oscillation, which ordinary sampling sees at less cost.
_MAX_PEAKS = 200
#: Gaps of the grid. More would follow a g that turns more often, and slow every formula down.
_GRID = 16_384
#: A bracket is cut into this many at once: more evaluations than halving, but fewer rounds.
_SECTIONS = 16
#: Each round keeps two sections, so this many narrow two gaps of the grid to rounding.
_ROUNDS = 14
#: Stands for an infinite g, so that differences of it are finite.
_HUGE = 1e300

Function = Callable[[Array], Array]


class Landmarks(NamedTuple):
    """The places that a sampler must not miss."""

    breaks: Array
    peaks: Array


class _Switch(NamedTuple):
    """A quantity g, and how an operation's branch follows from it: None if it has no branches."""

    g: ast.expr
    branch: Function | None


def landmarks(
    text: str, variable: str, others: Mapping[str, float], start: float, end: float
) -> Landmarks:
    """The breaks and the possible peaks of a formula in one variable, between start and end."""
    breaks = np.empty(0)
    peaks = np.empty(0)
    uniform = np.linspace(start, end, _GRID + 1)
    for switch in _switches(formula.parse(text)):
        if variable not in formula.variables_of(switch.g):
            continue
        g = partial(_value, switch.g, variable, others)
        # The inner operations came first, so g is smooth between the points of this grid.
        before_breaks = np.nextafter(breaks, start)
        grid = np.unique(np.concatenate([uniform, peaks, breaks, before_breaks]))
        turns = _turning_points(g, grid)
        grid = np.union1d(grid, turns)
        if switch.branch:
            breaks = np.union1d(breaks, _changes(g, switch.branch, grid))
        else:
            zeros = _changes(g, np.sign, grid)
            if len(zeros) + len(turns) <= _MAX_PEAKS:
                peaks = np.unique(np.concatenate([peaks, zeros, turns]))
    return Landmarks(breaks, peaks)


def _value(node: ast.expr, variable: str, others: Mapping[str, float], x: Array) -> Array:
    values = formula.calculate(node, {**others, variable: x})
    finite: Array = np.nan_to_num(np.asarray(values, dtype=float), posinf=_HUGE, neginf=-_HUGE)
    return finite


def _switches(node: ast.AST) -> Iterator[_Switch]:
    """The quantities that decide a branch or may centre a peak, innermost first."""
    for child in ast.iter_child_nodes(node):
        yield from _switches(child)
    match node:
        case ast.Compare():
            for a, b in pairwise([node.left, *node.comparators]):
                yield _Switch(ast.BinOp(a, ast.Sub(), b), np.sign)
        case ast.BinOp(a, ast.Mod(), b) | ast.Call(ast.Name("mod"), [a, b]):
            yield _Switch(ast.BinOp(a, ast.Div(), b), np.floor)
        case ast.Call(ast.Name("min" | "max" | "minimum" | "maximum" | "clip"), [a, *bounds]):
            for b in bounds:
                yield _Switch(ast.BinOp(a, ast.Sub(), b), np.sign)
        case ast.Call(ast.Name("abs" | "sign" | "heaviside"), [a, *_]):
            yield _Switch(a, np.sign)
        case ast.Call(ast.Name("floor" | "ceil"), [a]):
            yield _Switch(a, np.floor)
        case ast.Call(ast.Name("sin" | "cos" | "where")):
            pass  # A wave has no lone peak, and the test in a `where` has come already.
        case ast.BinOp(_, ast.Div(), a) | ast.Call(_, [a, *_]):
            yield _Switch(a, None)
        case ast.BinOp(a, ast.Pow(), b):
            yield _Switch(a, None)
            yield _Switch(b, None)


def _sections(low: Array, high: Array) -> Array:
    """A row of evenly spaced points across each bracket."""
    x: Array = low[:, None] + (high - low)[:, None] * (np.arange(_SECTIONS + 1) / _SECTIONS)
    return x


def _turning_points(g: Function, grid: Array) -> Array:
    """The local extremes, beside which two changes of branch may share one gap of the grid."""
    direction = np.sign(np.diff(g(grid)))
    sloping = np.flatnonzero(direction)  # the gaps in which g is not flat
    reversals = np.flatnonzero(np.diff(direction[sloping]))
    if not len(reversals):
        return np.empty(0)
    gap_before = sloping[reversals]
    gap_after = sloping[reversals + 1]
    sign = direction[gap_before, None]  # sign * g has a maximum
    low, high = grid[gap_before], grid[gap_after + 1]
    for _ in range(_ROUNDS):
        x = _sections(low, high)
        best = x[np.arange(len(x)), (sign * g(x)).argmax(axis=1)]
        step = (high - low) / _SECTIONS
        low = np.maximum(low, best - step)
        high = np.minimum(high, best + step)
    turns: Array = (low + high) / 2
    return turns


def _changes(g: Function, branch: Function, grid: Array) -> Array:
    """Every point at which branch(g) changes, to rounding."""
    ulp = np.spacing(np.abs(grid).max())
    x = grid[None, :]  # a row for each bracket; at first the whole range is one
    while True:
        row, gap = np.nonzero(np.diff(branch(g(x)), axis=1))
        low: Array = x[row, gap]
        high: Array = x[row, gap + 1]
        if len(low) > MAX_BREAKS:
            return np.empty(0)  # The resolver will find that it cannot follow this.
        if (high - low <= ulp).all():
            return high
        x = _sections(low, high)
        x[:, -1] = high  # exactly, or rounding could lose the change
