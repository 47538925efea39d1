"""results.json: what each notebook recorded."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from datetime import date
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from .._support import display, files
from ..model import inputs

RESULTS = "results.json"


class Rounding(float):
    """A number that is only rounding noise, and differs from machine to machine."""


def read_results(folder: Path) -> dict[str, Any]:
    """The entries in a folder's results.json, by notebook."""
    path = folder / RESULTS
    try:
        entries = json.loads(path.read_bytes()) if path.exists() else {}
        if not all("versions" in entry for entry in entries.values()):
            raise TypeError
    except (ValueError, TypeError, AttributeError):
        raise ValueError(f"{path} was not written by kvwave: move it, or write elsewhere") from None
    return entries


def write_results(folder: Path, entries: Mapping[str, Any]) -> None:
    """Replace a folder's results.json."""
    text = json.dumps(dict(sorted(entries.items())), indent=1, allow_nan=False)
    files.write(folder / RESULTS, f"{text}\n".encode())


def plain(value: Any, name: str, otherwise: Callable[[Any], Any] | None = None) -> Any:
    """A value as strict JSON, where a number that is not finite is null."""
    if hasattr(value, "iloc"):
        value = _rows(value, name)
    if is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, complex):
        value = {"real": value.real, "imag": value.imag}
    if isinstance(value, Mapping):
        return {_key(k): plain(v, name or _key(k), otherwise) for k, v in value.items()}
    if isinstance(value, list | tuple | range | set):
        items = sorted(value, key=str) if isinstance(value, set) else value
        return [plain(item, name, otherwise) for item in items]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, PathLike | date) or type(value).__name__ in ("Interval", "Timedelta"):
        return fspath(value) if isinstance(value, PathLike) else str(value)
    if callable(value) or otherwise:
        return (otherwise or display.text)(value)
    raise inputs.bad(name, value, "it cannot be recorded; give numbers, text, arrays or tables")


def _key(key: Any) -> str:
    return " / ".join(map(_key, key)) if isinstance(key, tuple) else str(key)


def _rows(table: Any, name: str) -> Any:
    """By label where the labels are distinct words; else a list of rows, the index among them."""
    index = table.index
    if table.ndim == 1 and index.is_unique and index.nlevels == 1:
        return table.to_dict()
    table = (
        table.to_frame("value" if table.name is None else table.name) if table.ndim == 1 else table
    )
    if not table.columns.is_unique:
        raise ValueError(f"{name} has two columns of one name: rename one")
    if index.inferred_type == "string" and index.is_unique:
        return table.to_dict("index")
    rows = table.to_dict("records")
    if index.names == [None] and np.array_equal(index, np.arange(len(index))):
        return rows
    labels = [f"level_{i}" if n is None else n for i, n in enumerate(index.names)]
    labels = ["index"] if index.names == [None] else labels
    labels = [f"{label} (index)" if label in table.columns else label for label in labels]
    keys = index if index.nlevels > 1 else zip(index)
    return [dict(zip(labels, key, strict=True)) | row for key, row in zip(keys, rows, strict=True)]


def flatten(value: Any, place: str = "") -> dict[str, Any]:
    """Every single value in some JSON, by its place, such as "rates/paper/alpha"."""
    if not isinstance(value, dict | list):
        return {place: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    prefix = place and f"{place}/"
    return {k: v for key, item in items for k, v in flatten(item, f"{prefix}{key}").items()}
