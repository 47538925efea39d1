"""Time jobs in turn, check their answers, and print rows of a table."""

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import kvwave_nb as kv

Job = Callable[[], tuple[float, Any]]  # -> seconds, answer


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> Job:
    def job() -> tuple[float, Any]:
        began = time.perf_counter()
        answer = function(*arguments, **options)
        return time.perf_counter() - began, answer

    return job


solving = partial(timed, kv.solve, progress=False)


def race(*jobs: Job, rounds: int = 15) -> tuple[list[float], list[Any]]:
    """The best time and the answer of each job."""
    answers = [job()[1] for job in jobs]
    times = np.min([[job()[0] for job in jobs] for _ in range(rounds)], axis=0)
    return times.tolist(), answers


def best_of(count: int, job: Job) -> Job:
    """For a short job that races a long one, so that both get a quiet moment."""
    return lambda: min((job() for _ in range(count)), key=lambda result: result[0])


def peak_memory(job: Job) -> float:
    """The megabytes that Python and NumPy hold at once."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def agree(a: Any, b: Any, tolerance: float) -> None:
    error = np.abs(np.subtract(a, b)).max() / np.abs(b).max()
    if not error <= tolerance:
        sys.exit(f"the answers differ by {error:.1e}, more than {tolerance:.0e}")


def row(job: str, beside: str, ours: float, theirs: float) -> None:
    faster = theirs > 2 * ours
    ratio = f"{theirs / ours:.3g} times faster" if faster else f"{ours / theirs:.2f} times the time"
    print(f"| {job} | {beside} | {ours * 1e3:,.1f} | {theirs * 1e3:,.1f} | {ratio} |", flush=True)
