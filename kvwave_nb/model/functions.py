"""The evaluation of a user's function: on whole arrays if it accepts them, or else pointwise."""

import time
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from .._support import display
from .._support.types import Array
from . import inputs
from .arguments import UserFunction, reorder_arguments

#: Advice is given if one evaluation takes this long in calls at single points. A run needs dozens
#: of such evaluations, so less would comment on waits that nobody notices.
_SLOW_SECONDS = 0.1
#: The progress is reported after this many such calls, which take a fraction of a second.
_POINTS_PER_BATCH = 50_000


def call_function(name: str, function: UserFunction, points: Mapping[str, Array]) -> Array:
    """Return the values of a function at `points`, by a vectorised call or else one at a time."""
    variables = list(points)

    def invalid_function(error: Exception, point: Sequence[float] = ()) -> ValueError:
        where = "".join(f"at {v} = {p:g}, " for v, p in zip(variables, point, strict=False))
        cause = f"{where}{type(error).__name__}: {error}"
        remedy = f"give a function that takes ({', '.join(variables)}) and returns a real number"
        return inputs.invalid(name, function, f"{cause}; {remedy} throughout")

    try:
        call = reorder_arguments(function, variables)
    except Exception as error:
        raise invalid_function(error) from error

    def call_at(*point: float) -> object:
        try:
            return call(*point)
        except Exception as error:
            raise invalid_function(error, point) from error

    with np.errstate(all="ignore"):
        start = time.perf_counter()
        result = representative = _call_vectorised(call, list(points.values()))
        if result is None:
            result = []
            rows = np.column_stack([p.ravel() for p in points.values()])
            batches = np.array_split(rows, 1 + len(rows) // _POINTS_PER_BATCH)
            with display.progress_bar(len(rows), "point", None) as bar:
                for batch in batches:
                    result += map(call_at, *batch.T.tolist())
                    bar.update(len(batch))
            representative = result[0] if result else None
        # np.vectorize accepts arrays, but only by a Python loop.
        is_pointwise = result is not representative or isinstance(function, np.vectorize)
        if is_pointwise and time.perf_counter() - start > _SLOW_SECONDS:
            _advise_on_speed(display.text(function))
        try:
            inputs.check_plain("its value", representative)
            if np.iscomplexobj(result):
                raise TypeError("the value is complex")
            return np.asarray(result, dtype=float).reshape(points[variables[0]].shape)
        except Exception as error:
            raise invalid_function(error) from error


@cache
def _advise_on_speed(label: str) -> None:
    """Say how to make a function faster. The cache limits this to once for each label."""
    display.notify(
        f"The {label} is slow, because it is called at one point at a time. Give a formula, or a "
        "function that accepts arrays: use NumPy's functions in place of those of math, and "
        "np.where in place of if."
    )


def accepts_arrays(function: UserFunction, ends: Array) -> bool:
    """Return whether a function of one variable takes an array, without a Python loop over it."""
    with np.errstate(all="ignore"):
        result = _call_vectorised(function, [np.linspace(ends[0], ends[1], 5)[1:-1]])
    return result is not None and not isinstance(function, np.vectorize)


def _call_vectorised(function: UserFunction, points: Sequence[Array]) -> Any:
    """Return the result for flattened arrays, or None if the call fails or has the wrong shape."""
    copies = [p.flatten() for p in points]  # The function may modify its arguments.
    try:
        result = function(*copies)
        return result if np.shape(result) == copies[0].shape else None
    except Exception:
        return None
