"""The matching of a user's function's arguments to the variables x, y and t.

Arguments are matched by name first, and then by position. A function with two readings is refused.
"""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from inspect import Parameter
from typing import Any

import numpy as np

from .._support.types import Array, Field
from . import formula, inputs
from .columns import VARIABLES
from .table import Table

#: Nothing is known about the signature or the result of a user's function until it is used.
UserFunction = Callable[..., Any]
#: The variable for which each recognised name of a parameter stands.
_VARIABLE_NAMED = {name: variable for variable, (names, _) in VARIABLES.items() for name in names}
#: The names of the arguments of these libraries' functions do not say what the user means by them.
_LIBRARIES = ("math", "numpy", "scipy")
#: The advice for a function that does not receive the variable after which an argument is named.
_REMEDIES = {
    "t": "Only a source or an end can depend on time; if the argument is not time, rename it",
    "y": "Only a membrane has y. To receive it, write lambda x, y: ... with no default value; if "
    "the argument is not y, rename it",
}


class Bound:
    """The base class of wrappers around a user's function whose number of variables is known."""

    nin: int = 1  #: the number of variables, named as in a NumPy ufunc


def depends_on_y(value: Field) -> bool:
    """Return whether a coefficient depends on y.

    A function does if it needs two arguments, or one that is called y.
    """
    if isinstance(value, str):
        return "y" in formula.variables_of(value)
    if isinstance(value, Table | np.ufunc | Bound):
        return value.nin == 2
    parameters = _named_parameters(value) if callable(value) else []
    required = [p.name.lower() for p in parameters if p.default is p.empty]
    return len(required) == 2 or required == ["y"]


def check_arguments(name: str, value: Field, variables: str, withheld: str = "") -> None:
    """Raise ValueError if it is unclear which variable an argument of a function stands for.

    The function is called with `variables`. The user might expect it to receive those in `withheld`
    too, so an argument of such a name may not keep its default value.
    """
    if not callable(value) or isinstance(value, Table | Bound):
        return
    parameters = _named_parameters(value)
    if "t" in variables and _is_library_function_of_one_variable(value):
        remedy = "it could be a function of x or of t; write lambda x: f(x) or lambda t: f(t)"
        raise inputs.invalid(name, value, remedy)
    if not parameters and "y" in withheld and not isinstance(value, np.ufunc):
        remedy = "it does not name its arguments; wrap it in lambda x: ... or in lambda x, y: ..."
        raise inputs.invalid(name, value, remedy)
    with suppress(TypeError):  # A function with too few arguments is refused when it is called.
        variable_of = _match_parameters(parameters, list(variables))
        _check_defaults(name, value, parameters[1:], variable_of)
        for parameter in parameters:
            received, word = variable_of.get(parameter.name), parameter.name
            word = _VARIABLE_NAMED.get(word.lower(), word) if received else word
            if word in _REMEDIES and word != received and (received or word in withheld):
                effect = f"receive {received}" if received else "keep its default value"
                cause = f"its argument {parameter.name} would {effect}"
                raise inputs.invalid(name, value, f"{cause}. {_REMEDIES[word]}")


def _check_defaults(
    name: str, value: Field, parameters: list[Parameter], variable_of: Mapping[str, str]
) -> None:
    """Raise ValueError if a variable would replace a default value, as in f(x, tau=0.1)."""
    for p in parameters:
        received = variable_of.get(p.name)
        if received and p.default is not p.empty and p.name not in (received, "time"):
            remedy = (
                f"its argument {p.name} could be {received} or a constant. Remove its default "
                "value if it is the variable, and otherwise fix it with functools.partial"
            )
            raise inputs.invalid(name, value, remedy)


def _is_library_function_of_one_variable(function: UserFunction) -> bool:
    """Return whether a function is like `numpy.sin` or a spline, whose argument could be x or t."""
    if isinstance(function, np.ufunc):
        return function.nin == 1
    if isinstance(function, np.vectorize):
        return _is_library_function_of_one_variable(function.pyfunc)
    original = function.func if isinstance(function, partial) else function
    library = str(getattr(original, "__module__", "")).partition(".")[0]
    required = [p for p in _named_parameters(function) if p.default is p.empty]
    return library in _LIBRARIES and len(required) == 1


def reorder_arguments(function: UserFunction, variables: list[str]) -> UserFunction:
    """Return a function that takes `variables` in order and passes them to matching parameters."""
    parameters = _named_parameters(function)
    variable_of = _match_parameters(parameters, variables)
    positional = [p for p in parameters if p.kind is not p.KEYWORD_ONLY]
    current_order = [variable_of.get(p.name) for p in positional[: len(variables)]]
    if not variable_of or current_order == variables:
        return function
    pos_only = [p.name for p in parameters if p.kind is p.POSITIONAL_ONLY and p.name in variable_of]

    def call(*values: float | Array) -> object:
        by_name = {key: values[variables.index(v)] for key, v in variable_of.items()}
        by_position = [by_name.pop(key) for key in pos_only]
        return function(*by_position, **by_name)

    return call


def _named_parameters(function: UserFunction) -> list[Parameter]:
    """Return the named parameters of a function.

    The list is empty if the names are unavailable or carry no meaning, as for a ufunc or ``*args``.
    """
    if isinstance(function, np.vectorize):
        return _named_parameters(function.pyfunc)
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []
    if isinstance(function, np.ufunc) or any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return []
    fixed = function.keywords if isinstance(function, partial) else {}
    return [p for p in parameters if p.kind is not p.VAR_KEYWORD and p.name not in fixed]


def _match_parameters(parameters: list[Parameter], variables: list[str]) -> dict[str, str]:
    """Return a mapping from parameter names to the variables that they receive.

    Parameters are matched by name first, and the remaining variables are then assigned in order.
    """
    variable_of: dict[str, str] = {}
    for i, parameter in enumerate(parameters):
        word = parameter.name.strip("_")
        is_option = parameter.default is not parameter.empty and i >= len(variables)
        if not is_option:  # In f(x, s, T=10), T is not the time.
            word = _VARIABLE_NAMED.get(word.lower(), word)
        if word in variables and word not in variable_of.values():
            variable_of[parameter.name] = word

    if variable_of:
        unmatched = [p for p in parameters if p.name not in variable_of and p.default is p.empty]
    elif 0 < len(parameters) < len(variables):
        raise TypeError("it takes too few arguments, whose names do not say which they are")
    else:
        unmatched = parameters
    unused = [v for v in variables if v not in variable_of.values()]
    return variable_of | {p.name: v for p, v in zip(unmatched, unused, strict=False)}
