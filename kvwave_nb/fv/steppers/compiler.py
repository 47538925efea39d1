"""How the kernels are compiled and cached.

Their indices are unsigned (hence `ONE`): numba otherwise checks each for wrapping round from the
end, which prevents vector instructions and costs a factor of five.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

#: A 64-bit unsigned integer. To the type checker it is the whole number that it stands for.
Index = int
unsigned = cast(Callable[[int], Index], np.uint64)
ONE, TWO = unsigned(1), unsigned(2)

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])

# numba's cache watches only the file of the function that is called. This stamp watches all that
# the kernels read.
_HERE = Path(__file__).parent
_SOURCES = [*sorted(_HERE.glob("*.py")), _HERE.parent / "records.py"]
STAMP = f"{zlib.crc32(b''.join(path.read_bytes() for path in _SOURCES)):x}"


def _offered(**options: bool) -> dict[str, bool]:
    """Those of some undocumented options that this numba has. They affect only speed."""
    try:
        known = numba.core.registry.cpu_target.options
    except AttributeError:
        return {}
    return {name: value for name, value in options.items() if hasattr(known, name)}


def compiled(*fastmath: str, entry: bool = False) -> Callable[[_Kernel], _Kernel]:
    """Compile a kernel. Python calls only the entries, which are cached; the rest are inlined."""
    options: dict[str, Any] = {
        "fastmath": {"contract", *fastmath},
        "error_model": "numpy",
        "nogil": True,
    }
    # No kernel allocates. Counting references to arrays would triple the time on a small mesh.
    options |= _offered(
        _nrt=False, forceinline=not entry, no_cfunc_wrapper=True, no_cpython_wrapper=not entry
    )

    def decorate(function: _Kernel) -> _Kernel:
        function.__qualname__ += f"_{STAMP}"
        try:
            return cast(_Kernel, numba.njit(cache=entry, **options)(function))
        except RuntimeError:  # no writable folder for the cache
            return cast(_Kernel, numba.njit(**options)(function))

    return decorate
