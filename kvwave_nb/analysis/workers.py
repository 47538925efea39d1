"""Run the cases of a sweep on joblib's back end, so that each one ends in a row or in a cause."""

import pickle
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import closing
from typing import TYPE_CHECKING, Any, NamedTuple

from ..model import inputs

if TYPE_CHECKING:
    from joblib._dask import DaskDistributedBackend
    from joblib.parallel import ParallelBackendBase

Row = dict[str, object]
#: Seconds for which a Dask cluster may have no workers. Less would not let one restart.
_PATIENCE = 30
#: Seconds between looks at a Dask cluster. Less would load its scheduler; more, delay the results.
_POLL = 0.02


class Outcome(NamedTuple):
    """How one case ended."""

    case: int  #: its place in the list
    row: Row
    warnings: list[str]  #: those that another process caught


class _Parcel(NamedTuple):
    """An outcome on its way from another process."""

    case: int
    pickled_row: bytes
    warnings: list[str]


def outcomes(
    function: Callable[..., object], cases: list[Row], n_jobs: int
) -> Generator[Outcome, None, None]:
    """That of each case, as it finishes.

    Other processes get and return plain bytes, so that a failure to pickle belongs to one case.
    """
    import cloudpickle
    import joblib

    backend, _ = joblib.parallel.get_active_backend()
    if isinstance(backend, joblib.parallel.MultiprocessingBackend):
        backend = "loky"  # The same local processes, but it notices when one dies.
    on_dask = hasattr(backend, "client")
    on_threads = getattr(backend, "uses_threads", False)
    if not on_dask and (on_threads or joblib.effective_n_jobs(n_jobs) == 1):
        tasks = (joblib.delayed(_here)(function, i, case) for i, case in enumerate(cases))
        yield from _with_joblib(backend, n_jobs, tasks)
        return

    try:
        code = cloudpickle.dumps(function)
        pickled = [cloudpickle.dumps(case) for case in cases]
    except Exception as error:
        remedy = f"it or the grid cannot be sent to other processes ({error}); use n_jobs=1"
        raise inputs.bad("function", function, remedy) from None
    if on_dask:
        parcels = _with_dask(backend, code, pickled)
    else:
        tasks = (joblib.delayed(_elsewhere)(code, i, case) for i, case in enumerate(pickled))
        parcels = _with_joblib(backend, n_jobs, tasks)
    with closing(parcels):
        for parcel in parcels:
            yield _unpack(parcel)


def _unpack(parcel: _Parcel) -> Outcome:
    try:
        row = pickle.loads(parcel.pickled_row)  # made by this sweep's own workers
    except Exception as error:
        row = _failure(error, "the result cannot be unpickled: ")
    return Outcome(parcel.case, row, parcel.warnings)


def _with_joblib(
    backend: "ParallelBackendBase | str", n_jobs: int, tasks: Iterable[object]
) -> Generator[Any, None, None]:
    """What each task returns."""
    import joblib

    if not getattr(backend, "supports_return_generator", True):
        yield from joblib.Parallel(n_jobs, backend, batch_size=1)(tasks)
        return
    stream = joblib.Parallel(n_jobs, backend, return_as="generator_unordered", batch_size=1)(tasks)
    try:
        for result in stream:  # noqa: UP028, since `yield from` would close it with a warning
            yield result
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib's note on the cancelled cases
            stream.close()


def _with_dask(
    backend: "DaskDistributedBackend", code: bytes, cases: list[bytes]
) -> Generator[_Parcel, None, None]:
    """Talk to the cluster directly: joblib waits for ever on a task that the scheduler gave up."""
    from distributed import KilledWorker, as_completed

    client = backend.client
    options = {"pure": False} | backend.submit_kwargs
    case_of = {}
    for i, case in enumerate(cases):
        case_of[client.submit(_elsewhere, code, i, case, **options)] = i
    waiting: Any = as_completed(case_of, loop=client.loop)  # type: ignore[no-untyped-call]
    patience = max(_PATIENCE, backend.wait_for_workers_timeout or 0)
    last_alive = time.monotonic()
    try:
        while not waiting.is_empty():
            for future in waiting.next_batch(block=False):
                try:
                    yield future.result()
                except Exception as error:
                    preface = "a worker died: " if isinstance(error, KilledWorker) else ""
                    yield _Parcel(case_of[future], pickle.dumps(_failure(error, preface)), [])
            time.sleep(_POLL)
            if client.status == "running" and client.nthreads():
                last_alive = time.monotonic()
            elif time.monotonic() - last_alive > patience:
                raise BrokenExecutor
    finally:
        if client.status == "running":
            client.cancel(list(case_of))


def _failure(error: BaseException, preface: str = "") -> Row:
    return {"failure": f"{preface}{type(error).__name__}: {error}"}


def _row(function: Callable[..., object], case: Row) -> Row:
    """The result of a case, or the cause of its failure."""
    try:
        result = function(**case)
        row = dict(result) if isinstance(result, Mapping) else {"value": result}
        for key, value in row.items():
            if key == "failure" or (key in case and value is not case[key]):
                raise ValueError(f"the result's key {key!r} is already a column; rename it")
        return row | {"failure": None}
    except (Exception, SystemExit) as error:
        return _failure(error)


def _here(function: Callable[..., object], i: int, case: Row) -> Outcome:
    """In this process, where warnings reach the user by themselves."""
    return Outcome(i, _row(function, case), [])


def _elsewhere(code: bytes, i: int, case: bytes) -> _Parcel:
    """In another process."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        row = _pickled_row(code, case)
    return _Parcel(i, row, [str(w.message) for w in caught if issubclass(w.category, UserWarning)])


def _pickled_row(code: bytes, case: bytes) -> bytes:
    import cloudpickle

    try:
        row = _row(pickle.loads(code), pickle.loads(case))
    except Exception as error:
        row = _failure(error, "the worker cannot load the case: ")
    try:
        return bytes(cloudpickle.dumps(row))
    except Exception as error:
        return pickle.dumps(_failure(error, "the result cannot be pickled: "))
