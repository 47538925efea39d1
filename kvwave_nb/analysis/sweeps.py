"""Run a function over every combination of its arguments, in parallel."""

import inspect
import itertools
import math
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor
from typing import TYPE_CHECKING, Any

from .._support import display
from ..model import inputs

if TYPE_CHECKING:
    import pandas as pd

MAX_CASES = 1_000_000


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Any],
    *,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Call `function(**case)` for each combination in `grid`; return one row per combination.

    A number goes to the column "value"; a dict gives one column per key. The column "failure" is
    empty unless the case raised or, after Ctrl-C, was not finished. `n_jobs` is joblib's (all
    cores by default), and `joblib.parallel_config` selects another backend, such as Dask.
    """
    import joblib
    import pandas as pd

    cases = _combinations(function, grid)
    results: list[dict[str, Any]] = [{"failure": "not finished"}] * len(cases)
    calls = (joblib.delayed(_attempt)(function, i, case) for i, case in enumerate(cases))
    stopped, stream = "", None
    try:
        with display.progress_bar(len(cases), "case", progress) as bar:
            stream = joblib.Parallel(n_jobs, return_as="generator_unordered")(calls)
            for i, result in stream:
                results[i] = result
                bar.update()
    except (KeyboardInterrupt, BrokenExecutor) as error:
        stopped = (
            "interrupted" if isinstance(error, KeyboardInterrupt) else "stopped: a worker died"
        )
        with warnings.catch_warnings(action="ignore"):  # joblib's note on the cancelled cases
            if stream is not None:
                stream.close()

    table = pd.DataFrame([case | result for case, result in zip(cases, results, strict=True)])
    if list(table.columns) == [*grid, "failure"]:
        table["value"] = math.nan
    table["failure"] = table.pop("failure")
    if len(failed := table["failure"].dropna()):
        first = f"the first, {cases[failed.index[0]]}: {failed.iloc[0]}"
        cause = f"the sweep was {stopped}" if stopped else first
        message = f'{len(failed)} of {len(cases)} cases have no result (see "failure"); {cause}'
        warnings.warn(message, stacklevel=2)
    return table


def _combinations(function: Callable[..., Any], grid: Mapping[str, Any]) -> list[dict[str, Any]]:
    if not callable(function):
        raise inputs.bad("function", function, "give a function of the names in the grid")
    if not isinstance(grid, Mapping) or not grid or {"value", "failure"} & set(grid):
        remedy = 'give a dict such as {"delta": [0.1, 1]}, with no key "value" or "failure"'
        raise inputs.bad("grid", grid, remedy)
    axes = [
        inputs.several(
            f"grid[{name!r}]", [values] if isinstance(values, str) else values, lambda _, v: v
        )
        for name, values in grid.items()
    ]
    if (total := math.prod(map(len, axes))) > MAX_CASES:
        raise ValueError(f"grid has {total:,} combinations: the limit is {MAX_CASES:,}; thin it")
    try:
        inspect.signature(function).bind(**grid)
    except TypeError as error:
        raise inputs.bad("grid", list(grid), f"use the function's arguments ({error})") from None
    except ValueError:
        pass  # Some built-in functions have no signature.
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]


def _attempt(function: Callable[..., Any], i: int, case: dict[str, Any]) -> tuple[int, dict]:
    try:
        result = function(**case)
        row = dict(result) if isinstance(result, Mapping) else {"value": result}
        if clash := [k for k in row if k == "failure" or (k in case and row[k] is not case[k])]:
            raise ValueError(f"the result's key {clash[0]!r} is already a column; rename it")
        return i, row | {"failure": None}
    except Exception as error:
        return i, {"failure": f"{type(error).__name__}: {error}"}
