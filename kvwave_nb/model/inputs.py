"""Read and check what users type.

papermill, YAML and the shell deliver numbers and lists as text, so every reader takes text too.
Each returns a clean value, or raises a ValueError naming the argument, the value and the remedy.
"""

import difflib
import math
import re
import reprlib
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from .._support.types import Array, Field
from . import formula

Reader = Callable[[str, Any], Any]
_T = TypeVar("_T")
_NUMPY_SCALAR = re.compile(r"np\.(?:float|int|uint)\d*\(([^()]*)\)")
_TYPESET = str.maketrans("−–×·", "--**")  # as pasted from a paper
_short = reprlib.Repr()
_short.maxstring = _short.maxother = 70


def bad(name: str, value: Any, remedy: str) -> ValueError:
    """The error for a bad argument."""
    value = value.item() if isinstance(value, np.generic) else value
    return ValueError(f"{name} = {_short.repr(value)}: {remedy}")


def _text(value: str) -> str:
    return _NUMPY_SCALAR.sub(r"\1", value).translate(_TYPESET).strip()


def number(name: str, value: Any) -> float:
    """A finite real number."""
    if isinstance(value, str) and re.fullmatch(r"[-+]?[\d.\s]*(,\d+)+\S*", _text(value)):
        raise bad(name, value, "write a point for a decimal comma, and no thousands separator")
    try:
        if isinstance(value, bool | np.bool_ | np.complexfloating):
            raise TypeError
        result = float(_text(value) if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        raise bad(name, value, "give a number, such as 2.5 or 1e-3") from None
    if not math.isfinite(result):
        raise bad(name, value, "give a finite number")
    return result


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    if (result := number(name, value)) <= 0:
        raise bad(name, value, "give a positive number")
    return result


def non_negative(name: str, value: Any) -> float:
    """A finite number, zero or above."""
    if (result := number(name, value)) < 0:
        raise bad(name, value, "it cannot be negative; give zero or a positive number")
    return result


def fraction(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    if not 0 < (result := number(name, value)) < 1:
        raise bad(name, value, "give a fraction between 0 and 1")
    return result


def count(name: str, value: Any, least: int = 1) -> int:
    """A whole number, which may be written 4e5."""
    result = number(name, value)
    if result != round(result) or result < least:
        raise bad(name, value, f"give a whole number, at least {least}")
    return round(result)


def is_list(value: Any) -> bool:
    """Whether a value holds several items, as a sequence or as text."""
    if isinstance(value, str):
        return bool(re.search(r"[\[(,;]|\S\s+\S", _text(value)))
    return isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0


def several(name: str, value: Any, read: Callable[[str, Any], _T]) -> tuple[_T, ...]:
    """A list such as ``(20, 10)``, ``"[20,10]"`` or ``"20 10"``, with each item read in turn."""
    if isinstance(value, str):
        text = _text(value).strip("[]() ,")
        items = re.split(r"\s*;\s*" if ";" in text else r"\s*,\s*|\s+", text)
    else:
        items = list(value) if is_list(value) else [value]
    if not items:
        raise bad(name, value, "give at least one value")
    return tuple(read(f"{name}[{i}]", item) for i, item in enumerate(items))


def cell_counts(name: str, value: Any) -> int | tuple[int, ...]:
    """One total, or one count per layer."""
    return several(name, value, count) if is_list(value) else count(name, value)


def real_array(name: str, value: Any, high: float = math.inf) -> Array:
    """An array of any shape, with finite values from 0 to `high`."""
    if isinstance(value, str):
        value = several(name, value, number) if is_list(value) else number(name, value)
    try:
        result = np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        result = np.array(several(name, value, number))
    wrong = ~(np.isfinite(result) & (result >= 0) & (result <= high * (1 + 1e-12)))
    if wrong.any():
        span = f"from 0 to {high:g}" if high < math.inf else "that are not negative"
        raise bad(name, result[wrong][0], f"give finite values {span}")
    return np.minimum(result, high)


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """One of a few words, in any case."""
    options = list(options)
    word = value.strip().lower() if isinstance(value, str) else None
    if word not in options:
        raise bad(name, value, f"choose {' or '.join(map(repr, options))}")
    return str(word)


def optional(read: Reader) -> Reader:
    """A reader that also takes None, however it is spelt."""

    def reader(name: str, value: Any) -> Any:
        blank = isinstance(value, str) and value.strip().lower() in ("", "none", "null", "~")
        return None if value is None or blank else read(name, value)

    return reader


def unknown(kind: str, word: str, options: Iterable[str]) -> ValueError:
    """The error for a misspelt name, with the nearest right one."""
    known = {option.lower(): option for option in options}
    near = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    hint = f"did you mean {known[near[0]]!r}? " if near else ""
    return ValueError(f"unknown {kind} {word!r}: {hint}Choose from {', '.join(known.values())}")


def field(
    name: str, value: Any, variables: str = "x", read: Callable[[str, Any], float] = number
) -> Field:
    """A number (checked by `read`), or a formula or function of one-letter `variables`."""
    if callable(value):
        return value
    if not isinstance(value, str):
        return read(name, value)
    text = _text(value)
    try:
        return read(name, float(text))
    except ValueError:
        pass  # A formula, or a bad number: either is diagnosed below.
    if re.fullmatch(r"[-+]?(nan|inf|infinity)", text.lower()):
        return read(name, value)
    try:
        result = formula.calculate(text, dict.fromkeys(variables + "L", 1.0))
    except ValueError as error:
        raise bad(name, value, str(error)) from None
    return text if formula.variables_of(text) else read(name, float(result))


def evaluate(name: str, value: Field, length: float, **at: Any) -> Array:
    """The values of a field at the points `at`, which broadcast together."""
    points = np.broadcast_arrays(*(np.asarray(p, dtype=float) for p in at.values()))
    if isinstance(value, str):
        result = formula.calculate(value, {**at, "L": length})
    elif callable(value):
        result = _call(name, value, dict(zip(at, points, strict=True)))
    else:
        result = value
    result = np.broadcast_to(np.asarray(result, dtype=float), points[0].shape)
    if not (finite := np.isfinite(result)).all():
        where = ", ".join(f"{v} = {p[~finite][0]:g}" for v, p in zip(at, points, strict=True))
        raise bad(name, value, f"it is not finite at {where}; give one that is finite throughout")
    return result


def _call(name: str, function: Callable[..., Any], points: dict[str, Array]) -> Array:
    """Call a function on whole arrays if it can take them, else point by point."""
    arrays = [np.array(p) for p in points.values()]  # copies: the function may write to them
    with np.errstate(all="ignore"):
        try:
            result = np.asarray(function(*arrays))
        except Exception:
            result = None
        try:
            if result is None or result.shape != arrays[0].shape:
                scalars = zip(*(p.ravel().tolist() for p in points.values()), strict=True)
                result = np.array([function(*p) for p in scalars]).reshape(arrays[0].shape)
            if np.iscomplexobj(result):
                raise TypeError("the value is complex")
            return result.astype(float)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            remedy = f"give a function that takes ({', '.join(points)}) and returns a real number"
            raise bad(name, function, f"{cause}; {remedy}") from error
