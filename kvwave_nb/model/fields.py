"""Read and evaluate a field: a number, or a formula, function or table of x, y or t."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._support.types import Array, Field
from . import formula, inputs
from .table import Table, read_table

_SYNONYMS = {"time": "t", "times": "t", "tau": "t", "position": "x", "pos": "x"}


def read(
    name: str, value: Any, variables: str = "x", number: inputs.Reader = inputs.number
) -> Field:
    """A number (checked by `number`), or a formula, function or table of one-letter `variables`."""
    inputs.check_plain(name, value)
    if callable(value):
        return value
    if not isinstance(value, str):
        return read_table(name, value, variables) if inputs.is_list(value) else number(name, value)
    text = inputs.tidy(value)
    try:
        return number(name, float(text))
    except ValueError:
        pass  # A formula, or a bad number: either is diagnosed below.
    if re.fullmatch(r"[-+]?(nan|inf|infinity)", text.lower()):
        return number(name, value)
    try:
        result = formula.calculate(
            text, dict.fromkeys(variables + "L" + "H" * ("y" in variables), 1.0)
        )
    except ValueError as error:
        hint = ". Only the data and the source of a Problem with a height may depend on y"
        raise inputs.bad(name, value, str(error) + hint * str(error).startswith("'y'")) from None
    return text if formula.variables_of(text) else number(name, float(result))


def evaluate(name: str, value: Field, constants: Mapping[str, float], **at: Any) -> Array:
    """The values of a field at the points `at`, which broadcast together."""
    at = {variable: np.asarray(p, dtype=float) for variable, p in at.items()}
    points = np.broadcast_arrays(*at.values())
    if isinstance(value, str):
        result = formula.calculate(value, {**at, **constants})
    elif isinstance(value, Table):
        try:
            result = value(*at.values())
        except LookupError as error:
            raise inputs.bad(name, value, str(error)) from None
    elif callable(value):
        result = _call(name, value, dict(zip(at, points, strict=True)))
    else:
        result = value
    finite = np.isfinite(result := np.asarray(result, dtype=float))
    if not finite.all():
        finite = np.broadcast_to(finite, points[0].shape)
        where = ", ".join(f"{v} = {p[~finite][0]:g}" for v, p in zip(at, points, strict=True))
        remedy = f"it is not finite at {where}; give one that is finite throughout"
        raise inputs.bad(name, value, remedy)
    return np.broadcast_to(result, points[0].shape)


def _by_name(function: Callable[..., Any], variables: list[str]) -> Callable[..., Any]:
    """The function, taking `variables` in order. Its own arguments are matched by their names.

    Those with other names take the remaining variables in turn.
    """
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return function
    if isinstance(function, np.ufunc) or any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return function
    parameters = [p for p in parameters if p.kind is not p.VAR_KEYWORD]
    taken: dict[str, str] = {}
    for i, p in enumerate(parameters):
        word = p.name.strip("_")
        if p.default is p.empty or i < len(variables):  # Not an option such as T=10.
            word = _SYNONYMS.get(word.lower(), word.lower())
        if word in variables and word not in taken.values():
            taken[p.name] = word
    left = [v for v in variables if v not in taken.values()]
    others = [p for p in parameters if p.name not in taken and (p.default is p.empty or not taken)]
    if others and len(others) < len(left) and not taken:
        raise TypeError("it takes too few arguments, whose names do not say which they are")
    taken |= {p.name: v for p, v in zip(others, left, strict=False)}
    if not taken:
        return function
    placed = [p.name for p in parameters if p.kind is p.POSITIONAL_ONLY]
    in_order = [p.name for p in parameters if p.kind is not p.KEYWORD_ONLY][: len(variables)]
    if [taken.get(key) for key in in_order] == variables:
        return function

    def call(*values: Any) -> Any:
        given = {key: values[variables.index(v)] for key, v in taken.items()}
        return function(*[given.pop(key) for key in placed if key in given], **given)

    return call


def _call(name: str, function: Callable[..., Any], points: dict[str, Array]) -> Array:
    """Call a function on whole arrays if it can take them, else point by point."""
    arrays = [np.array(p).ravel() for p in points.values()]  # copies: it may write to them
    at: tuple[float, ...] = ()
    with np.errstate(all="ignore"):
        try:
            call = _by_name(function, list(points))
            try:
                result = call(*arrays)
                whole = np.shape(result) == arrays[0].shape
            except Exception:
                whole = False
            if not whole:
                scalars = zip(*(p.ravel().tolist() for p in points.values()), strict=True)
                result = [call(*(at := p)) for p in scalars]
            at = ()
            inputs.check_plain("its value", result if whole else next(iter(result), None))
            if np.iscomplexobj(result):
                raise TypeError("the value is complex")
            return np.asarray(result, dtype=float).reshape(next(iter(points.values())).shape)
        except Exception as error:
            where = "".join(f"at {v} = {p:g}, " for v, p in zip(points, at, strict=False))
            cause = f"{where}{type(error).__name__}: {error}"
            remedy = f"give a function that takes ({', '.join(points)}) and returns a real number"
            raise inputs.bad(name, function, f"{cause}; {remedy} throughout") from error
