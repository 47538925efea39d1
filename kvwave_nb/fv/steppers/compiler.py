"""How the kernels are compiled and cached.

Their indices are unsigned (hence `ONE`): numba otherwise checks each for wrapping round from the
end, which prevents vector instructions and costs a factor of five.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

ONE, TWO = np.uint64(1), np.uint64(2)
Index = Any
Kernel = Callable[..., Any]

# numba's cache watches only the file of the function that is called. This stamp watches them all.
_STAMP = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def _offered(**options: Any) -> dict[str, Any]:
    """Those of some undocumented options that this numba has. They affect only speed."""
    try:
        known = numba.core.registry.cpu_target.options
    except AttributeError:
        return {}
    return {name: value for name, value in options.items() if hasattr(known, name)}


def compiled(*fastmath: str, entry: bool = False) -> Callable[[Kernel], Kernel]:
    """Compile a kernel. Python calls only the entries, which are cached; the rest are inlined."""

    def decorate(function: Kernel) -> Kernel:
        options = {"fastmath": {"contract", *fastmath}, "error_model": "numpy", "nogil": True}
        # No kernel allocates. Counting references to arrays would triple the time on a small mesh.
        options |= _offered(
            _nrt=False, forceinline=not entry, no_cfunc_wrapper=True, no_cpython_wrapper=not entry
        )
        function.__qualname__ += f"_{_STAMP:x}"
        try:
            return numba.njit(cache=entry, **options)(function)  # type: ignore
        except RuntimeError:  # no writable folder for the cache
            return numba.njit(**options)(function)  # type: ignore

    return decorate
