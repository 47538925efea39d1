"""Whether what a notebook wrote is, but for rounding, what it wrote before."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._support.types import Array
from .results import flatten

#: Relative to a result itself; to a point on a logarithmic axis; to the largest on a linear one.
TOLERANCE = 1e-5
#: Whatever is marked as rounding noise must stay below this.
NOISE = 1e-8


class Difference(NamedTuple):
    """A relative difference, which is infinite if the two cannot be compared."""

    size: float
    where: str


NONE = Difference(0.0, "")


def _gaps(new: Array, old: Array, scale: Array | float) -> Array:
    with np.errstate(all="ignore"):
        same = (new == old) | (np.isnan(new) & np.isnan(old))
        return np.where(
            same, 0, np.nan_to_num(np.abs(new - old) / scale, nan=np.inf, posinf=np.inf)
        )


def in_entry(new: Mapping[str, Any], old: Mapping[str, Any]) -> Difference:
    """The worst among the parameters and the results."""
    found, noise = [NONE], set(new["comparison"]["rounding"])
    for name, value in new["parameters"].items():
        if (before := old.get("parameters", {}).get(name, value)) != value:
            return Difference(np.inf, f"the parameter {name} is {value}, not {before}")
    if new["figures"] != old.get("figures"):
        found.append(
            Difference(np.inf, f"the figures are {new['figures']}, not {old.get('figures')}")
        )
    ours, theirs = flatten(new["results"]), flatten(old.get("results", {}))
    for place in ours | theirs:
        a, b = ours.get(place, "missing"), theirs.get(place, "missing")
        if a == b:
            continue
        size = np.inf
        if all(type(value) in (int, float) for value in (a, b)):
            largest = max(abs(a), abs(b))
            size = 0 if place in noise and largest < NOISE else abs(a - b) / largest
            a, b = f"{a:.8g}", f"{b:.8g}"
        found.append(Difference(size, f"{place} is {a}, not {b}"))
    return max(found)


def _curves(path: Path) -> dict[tuple[str, str], Array]:
    rows: dict[tuple[str, str], list[list[float]]] = {}
    with path.open(encoding="utf-8-sig", newline="") as file:
        for panel, curve, *numbers in list(filter(None, csv.reader(file)))[1:]:
            rows.setdefault((panel, curve), []).append([float(v or "nan") for v in numbers])
    return {key: np.array(points) for key, points in rows.items()}


def in_curves(new: Path, old: Path, hints: Mapping[str, Any]) -> Difference:
    """The worst between two CSV files."""
    try:
        ours, theirs = _curves(new), _curves(old)
    except (OSError, ValueError):
        return Difference(np.inf, f"{old.name} is missing or damaged")
    return max([NONE, *_in_curves(ours, theirs, hints, old.name)])


def _in_curves(
    ours: Mapping, theirs: Mapping, hints: Mapping[str, Any], file: str
) -> Iterator[Difference]:
    noise = {(panel, label) for panel, label, _ in hints["rounding"]}
    for key in {**ours, **theirs}:
        a, b, where = ours.get(key), theirs.get(key), f"{file}, panel {key[0]}, curve {key[1]!r}"
        if a is None or b is None or a.shape != b.shape:
            yield Difference(np.inf, f"{where} has other points")
            continue
        for axis, new, old in zip("xyz", a.T, b.T, strict=True):
            scale = np.maximum(np.abs(new), np.abs(old))
            largest = scale[np.isfinite(scale)].max(initial=0)
            if axis == "y" and key in noise and largest < NOISE:
                continue
            gaps = _gaps(new, old, scale if f"{key[0]}/{axis}" in hints["log"] else largest)
            i = gaps.argmax()
            yield Difference(gaps[i], f"{where}: {axis} is {new[i]:.8g}, not {old[i]:.8g}")


def looks_alike(new: Path, old: Path, hints: Mapping[str, Any]) -> bool:
    """Whether two PNG files differ by no more than rounding could make them."""
    from PIL import Image

    try:
        with Image.open(new) as a, Image.open(old) as b:
            change = np.abs(np.asarray(a.convert("RGB"), np.int16) - np.asarray(b.convert("RGB")))
    except (OSError, ValueError):  # It is missing, damaged or of another size.
        return False
    height, width, _ = change.shape
    for *_, box in hints["rounding"]:
        left, bottom, right, top = np.add(box, [-0.006, -0.006, 0.006, 0.006]).clip(0, 1)
        change[
            round((1 - top) * height) : round((1 - bottom) * height),
            round(left * width) : round(right * width),
        ] = 0
    return bool(np.count_nonzero(change > 80) <= 12 and np.count_nonzero(change > 2) <= 600)
