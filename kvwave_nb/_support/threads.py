"""Work on several cores."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_lock = threading.Lock()
_caught: dict[int, list[str]] = {}  # by thread
_catching = ExitStack()


def usable_cores() -> int:
    """`os.cpu_count` knows neither of `taskset` nor of a container's limit, and joblib does."""
    import joblib

    return int(joblib.cpu_count())


@contextmanager
def warnings_of_this_thread() -> Iterator[list[str]]:
    """Collect the text of each `UserWarning`.

    Python's own `catch_warnings` acts on the whole process. So the first thread to come enters it
    for all, the last to leave ends it, and each warning goes to the thread that raised it.
    """
    thread = threading.get_ident()
    with _lock:
        if not _caught:
            _catching.enter_context(warnings.catch_warnings(action="always", category=UserWarning))
            warnings.showwarning = _keep
        _caught[thread] = []
    try:
        yield _caught[thread]
    finally:
        with _lock:
            del _caught[thread]
            if not _caught:
                _catching.close()


def _keep(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if issubclass(category, UserWarning):
        _caught.get(threading.get_ident(), []).append(str(message))
