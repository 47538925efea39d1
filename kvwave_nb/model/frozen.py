"""Hold a problem's Python functions still, so that a finished run never changes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._support.types import Array
from . import fields, inputs, sampling
from .pieces import PROBES, Pieces, quadrature
from .problem import COEFFICIENTS, Driven, Problem, check_problem
from .table import Table


class _Held:
    """Stands for a user's function, and compares equal to it."""

    def __init__(self, function: Callable[..., Any], values: Array) -> None:
        self.function, self._key = function, values.tobytes()
        self.__name__ = getattr(function, "__name__", type(function).__name__)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, _Held):
            return self.function is other.function and self._key == other._key
        return other is self.function

    def __hash__(self) -> int:
        return object.__hash__(self.function)

    def __repr__(self) -> str:
        return repr(self.function)


class Copied(_Held):
    """A function of x, replaced by its pieces wherever they reach."""

    def __init__(self, function: Callable[..., Any], pieces: Pieces, least: float) -> None:
        super().__init__(function, np.append(pieces.edges, pieces.series))
        self._pieces, self._least = pieces, least

    def __call__(self, x: Any) -> Any:
        x, (start, end) = np.asarray(x, dtype=float), self._pieces.edges[[0, -1]]
        if (np.abs(x - x.clip(start, end)) > 1e-12 * end).any():
            return fields.evaluate(self.__name__, self.function, {}, x=x)[()]
        return np.maximum(self._pieces(x), self._least)[()]


class Watched(_Held):
    """Any other function, with its values on a grid, by which a later change is noticed."""

    def __init__(self, name: str, function: Callable[..., Any], **ends: float) -> None:
        count = round(PROBES ** (1 / len(ends)))
        axes = [end * (np.arange(count) + 0.618034) / count for end in ends.values()]
        self._at = dict(zip(ends, np.ix_(*axes), strict=True))
        super().__init__(function, fields.evaluate(name, function, {}, **self._at))

    def __call__(self, *at: Any) -> Any:
        points = dict(zip(self._at, at, strict=True))
        return fields.evaluate(self.__name__, self.function, {}, **points)[()]

    def check(self, name: str) -> None:
        """Refuse a function that no longer gives what it gave."""
        then, now = np.frombuffer(self._key), self(*self._at.values()).ravel()
        if np.abs(now - then).max() > 1e-12 * np.abs(then).max():
            raise inputs.bad(
                name, self.function, "the function has changed since the run was made; bind its "
                "variables, as in lambda t, d=d: ..., or use a formula",
            )  # fmt: skip


def frozen(problem: Problem, T: float | None = None, *, data: bool = True) -> Problem:
    """The same problem, proof against changes in its functions; those of time only up to T.

    Without `data`, u0 and v0 are not touched, so they may be missing, as in a loaded run.
    """
    check_problem(problem)

    def is_live(value: Any) -> bool:
        return callable(value) and not isinstance(value, _Held | Table)

    def watch(name: str, value: Any, **ends: float) -> Any:
        if not all(ends.values()):
            return value
        if isinstance(value, Watched):
            value.check(name)
        return Watched(name, value, **ends) if is_live(value) else value

    layers = list(problem.layers)
    for j, layer in enumerate(layers):
        for name in (name for name in COEFFICIENTS if is_live(getattr(layer, name))):
            pieces = sampling.in_layer(problem, name, j)
            least = problem.coefficient(name, j, quadrature(pieces.edges, [])[0]).min() / 2
            copy: Any = Copied(
                getattr(layer, name), pieces, least if name in ("stiffness", "density") else 0
            )
            layers[j] = replace(layers[j], **{name: copy})
    space = {variable: float(cuts[-1]) for variable, cuts in problem.box.items()}
    changes: dict[str, Any] = {"source": watch("source", problem.source, **space, t=T or 0)}
    for name in ("u0", "v0") if data else ():
        if problem.height:
            changes[name] = watch(name, getattr(problem, name), **space)
        elif is_live(getattr(problem, name)):
            changes[name] = Copied(getattr(problem, name), sampling.along(problem, name), -np.inf)
    for side, end in zip(("left", "right"), problem.ends, strict=True):
        if isinstance(end, Driven) and (f := watch("Driven f", end.f, t=T or 0)) is not end.f:
            changes[side] = Driven(f)
    if any(new is not old for new, old in zip(layers, problem.layers, strict=True)):
        changes["layers"] = layers
    changes = {k: v for k, v in changes.items() if v is not getattr(problem, k)}
    return replace(problem, **changes) if changes else problem
