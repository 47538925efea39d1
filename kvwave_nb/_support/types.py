"""Type aliases shared by the package."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

from numpy.typing import NDArray

Array = NDArray[Any]

#: A number, a formula, a Python function, or a table such as (x, values).
Field = float | str | Callable[..., Any] | tuple[Any, ...]

#: One total, or one count for each layer.
Cells = int | Sequence[int] | Array
#: One number or several, in any shape.
Numbers = float | Sequence[float] | Array

MeshName = Literal["cell", "vertex"]
SchemeName = Literal["explicit", "implicit"]
MethodName = Literal["auto", "step", "jump"]
StartName = Literal["auto", "paper", "damped"]
