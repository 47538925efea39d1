"""Run the cases of a sweep on joblib's back end, so that each one ends in a row or in a cause."""

import pickle
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import BrokenExecutor
from typing import Any

from ..model import inputs

Row = dict[str, Any]
_PATIENCE = 30  # seconds for which a Dask cluster may have no workers


def outcomes(
    function: Callable[..., Any], cases: list[Row], n_jobs: int
) -> Generator[tuple[int, Row, list[str]], None, None]:
    """Each case's number, row and warnings, as it finishes.

    Other processes get and return plain bytes, so that a failure to pickle belongs to one case.
    """
    import cloudpickle
    import joblib

    backend = joblib.parallel.get_active_backend()[0]
    if isinstance(backend, joblib.parallel.MultiprocessingBackend):
        backend = "loky"  # The same local processes, but it notices when one dies.
    on_dask = hasattr(backend, "client")
    if not on_dask and (
        getattr(backend, "uses_threads", False) or joblib.effective_n_jobs(n_jobs) == 1
    ):
        tasks = (joblib.delayed(_here)(function, i, case) for i, case in enumerate(cases))
        yield from _with_joblib(backend, n_jobs, tasks)
        return
    try:
        code, parcels = cloudpickle.dumps(function), list(map(cloudpickle.dumps, cases))
    except Exception as error:
        remedy = f"it or the grid cannot be sent to other processes ({error}); use n_jobs=1"
        raise inputs.bad("function", function, remedy) from None
    if on_dask:
        stream = _with_dask(backend, code, parcels)
    else:
        tasks = (joblib.delayed(_elsewhere)(code, i, case) for i, case in enumerate(parcels))
        stream = _with_joblib(backend, n_jobs, tasks)
    try:
        for i, parcel, said in stream:
            try:
                row = pickle.loads(parcel)  # made by this sweep's own workers
            except Exception as error:
                row = _failure(error, "the result cannot be unpickled: ")
            yield i, row, said
    finally:
        stream.close()


def _with_joblib(backend: Any, n_jobs: int, tasks: Iterable[Any]) -> Generator[Any, None, None]:
    import joblib

    streams = getattr(backend, "supports_return_generator", True)
    mode = "generator_unordered" if streams else "list"
    stream = iter(joblib.Parallel(n_jobs, backend, return_as=mode, batch_size=1)(tasks))
    try:
        for outcome in stream:  # noqa: UP028, since `yield from` would close it with a warning
            yield outcome
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib's note on the cancelled cases
            getattr(stream, "close", list)()


def _with_dask(backend: Any, code: bytes, parcels: list[bytes]) -> Generator[Any, None, None]:
    """Talk to the cluster directly: joblib waits for ever on a task that the scheduler gave up."""
    from distributed import as_completed

    client = backend.client
    options = {"pure": False} | backend.submit_kwargs
    futures = {
        client.submit(_elsewhere, code, i, case, **options): i for i, case in enumerate(parcels)
    }
    waiting, alive = as_completed(futures, loop=client.loop), time.monotonic()
    try:
        while not waiting.is_empty():
            for future in waiting.next_batch(block=False):
                try:
                    yield future.result()
                except Exception as error:
                    died = "a worker died: " if type(error).__name__ == "KilledWorker" else ""
                    yield futures[future], pickle.dumps(_failure(error, died)), []
            time.sleep(0.02)
            if client.status == "running" and client.nthreads():
                alive = time.monotonic()
            elif time.monotonic() - alive > max(_PATIENCE, backend.wait_for_workers_timeout or 0):
                raise BrokenExecutor
    finally:
        if client.status == "running":
            client.cancel(list(futures))


def _failure(error: BaseException, preface: str = "") -> Row:
    return {"failure": f"{preface}{type(error).__name__}: {error}"}


def _here(function: Callable[..., Any], i: int, case: Row) -> tuple[int, Row, list[str]]:
    try:
        result = function(**case)
        row = dict(result) if isinstance(result, Mapping) else {"value": result}
        if clash := [k for k in row if k == "failure" or (k in case and row[k] is not case[k])]:
            raise ValueError(f"the result's key {clash[0]!r} is already a column; rename it")
        return i, row | {"failure": None}, []
    except (Exception, SystemExit) as error:
        return i, _failure(error), []


def _elsewhere(code: bytes, i: int, case: bytes) -> tuple[int, bytes, list[str]]:
    import cloudpickle

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        preface = "the worker cannot load the case: "
        try:
            row = _here(pickle.loads(code), i, pickle.loads(case))[1]
            preface = "the result cannot be pickled: "
            parcel = cloudpickle.dumps(row)
        except Exception as error:
            parcel = pickle.dumps(_failure(error, preface))
    return i, parcel, [str(w.message) for w in caught if issubclass(w.category, UserWarning)]
