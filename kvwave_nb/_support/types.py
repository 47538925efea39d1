"""Type aliases shared by the package."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

#: A number, a formula, or a Python function.
Field = float | str | Callable[..., Any]
