"""Type aliases shared by the package."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

#: A number, a formula, a Python function, or a table such as (x, values).
Field = float | str | Callable[..., Any] | tuple[Any, ...]
