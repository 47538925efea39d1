"""Run a function over every combination of its arguments, in parallel."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import closing
from typing import TYPE_CHECKING, Any

from .._support import display
from ..model import inputs
from .workers import Row, outcomes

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
    empty, or says why the case has no result. `n_jobs` is joblib's (all
    cores by default), and `joblib.parallel_config` selects another backend, such as Dask.
    """
    import pandas as pd

    cases = _combinations(function, grid)
    finished: dict[int, Row] = {}
    notes: dict[str, list[int]] = {}
    stopped, missing = "", "not finished"
    try:
        with (
            display.progress_bar(len(cases), "case", progress) as bar,
            closing(outcomes(function, cases, n_jobs)) as stream,
        ):
            for i, row, said in stream:
                finished[i] = row
                for message in said:
                    notes.setdefault(message, []).append(i)
                bar.update()
    except KeyboardInterrupt:
        stopped = "interrupted"
    except BrokenExecutor:
        stopped, missing = "stopped: a worker died", "not finished: a worker died"
    results = [finished.get(i, {"failure": missing}) for i in range(len(cases))]
    if notes:
        message, where = min(notes.items(), key=lambda item: min(item[1]))
        count = len({i for where in notes.values() for i in where})
        display.warn(
            f"{count} of {len(cases)} cases warned; the first, {cases[min(where)]}: {message}"
        )

    table = pd.DataFrame([case | result for case, result in zip(cases, results, strict=True)])
    if list(table.columns) == [*grid, "failure"]:
        table["value"] = math.nan
    table["failure"] = table.pop("failure")
    if len(failed := table["failure"].dropna()):
        first = f"the first, {cases[failed.index[0]]}: {failed.iloc[0]}"
        cause = f"the sweep was {stopped}" if stopped else first
        message = f'{len(failed)} of {len(cases)} cases have no result (see "failure"); {cause}'
        display.warn(message)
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
