"""Validation and evaluation of fields.

A field is a coefficient, an initial condition, a source or a boundary value. It is given as a
number, or as a formula, a Python function or a table in some of the variables x, y and t. `read`
validates it once, and `evaluate` computes its values in the same way for all four forms.
"""

import re
from collections.abc import Callable, Mapping

import numpy as np

from .._support.types import Array, Field, Numbers
from . import formula, inputs
from .functions import call_function
from .table import Table, Uncovered, read_table


def read(
    name: str,
    value: object,
    variables: str = "x",
    number: Callable[[str, object], float] = inputs.number,
) -> Field:
    """Return `value` as a float, a formula, a callable or a `Table`.

    `variables` holds the one-letter names on which the field may depend, such as "xt". A constant
    is validated by the reader `number`, and `name` labels the field in error messages.
    """
    inputs.check_plain(name, value)
    if callable(value):
        return value
    if isinstance(value, str):
        return _read_text(name, value, variables, number)
    if inputs.is_list(value):
        return read_table(name, value, variables)
    return number(name, value)


def _read_text(
    name: str, value: str, variables: str, number: Callable[[str, object], float]
) -> float | str:
    """Return text as a float if it contains no variable, and otherwise as a formula.

    A formula is evaluated once, so that syntax errors and unknown names are reported immediately.
    """
    text = inputs.tidy(value)
    try:
        return number(name, float(text))
    except ValueError:
        pass  # The text is a formula or an invalid number, and both are handled below.
    if re.fullmatch(r"[-+]?(nan|inf|infinity)", text.lower()):
        return number(name, value)
    lengths = "LH" if "y" in variables else "L"
    try:
        result = formula.calculate(text, dict.fromkeys(variables + lengths, 1.0))
    except ValueError as error:
        raise inputs.invalid(name, value, str(error)) from None
    return text if formula.variables_of(text) else number(name, float(result))


def evaluate(name: str, value: Field, constants: Mapping[str, float], **at: Numbers) -> Array:
    """Return the values of a field at the coordinates `at`, in their broadcast shape.

    `constants` gives the lengths L and H for formulas. ValueError is raised if a value is not
    finite, if a table does not cover the points, or if a function fails.
    """
    axes = {variable: np.asarray(given, dtype=float) for variable, given in at.items()}
    broadcast = np.broadcast_arrays(*axes.values())
    points = dict(zip(axes, broadcast, strict=True))
    result: object
    if isinstance(value, str):
        result = formula.calculate(value, {**axes, **constants})
    elif isinstance(value, Table):
        try:
            result = (
                value.in_time(axes) if "t" in list(axes)[: value.nin] else value(*axes.values())
            )
        except Uncovered as error:
            remedy = f"{error}; extend it"
            if list(axes)[error.dimension] == "t":
                remedy += ", or let it start or end with the value zero, which then holds beyond it"
            if list(axes)[error.dimension] == "x" and error.fits_if_shifted:
                remedy += (
                    ". If it is in a layer's own x, add the x at which that layer starts: x is "
                    "global, and counts from the left end of the rod"
                )
            raise inputs.invalid(name, value, remedy) from None
    elif callable(value):
        result = call_function(name, value, points)
    else:
        result = value

    values = np.asarray(result, dtype=float)
    finite = np.isfinite(values)
    if not finite.all():
        wrong = np.broadcast_to(~finite, broadcast[0].shape)
        where = ", ".join(f"{variable} = {p[wrong][0]:g}" for variable, p in points.items())
        remedy = f"it is not finite at {where}; give one that is finite throughout"
        raise inputs.invalid(name, value, remedy)
    return np.broadcast_to(values, broadcast[0].shape)
