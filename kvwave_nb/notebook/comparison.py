"""Whether what a notebook wrote is, but for rounding, what it wrote before."""

import csv
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._support.types import Array, Json
from .results import flatten

#: Relative to a result itself; to a point on a logarithmic axis; to the largest on a linear one.
TOLERANCE = 1e-5
#: Whatever is marked as rounding noise must stay below this.
NOISE = 1e-8

# Two pictures are compared in colour levels, from 0 to 255. Rounding may shade the edges of a curve
# a little differently, or move a few pixels outright. Allowing more would hide a changed colour.
_FAINT_LEVELS = 2
_MOST_FAINT = 600
_STRONG_LEVELS = 80
_MOST_STRONG = 12
#: A panel of noise is ignored with this share of the picture around it, as its place is rounded.
_BORDER = 0.006


class Difference(NamedTuple):
    """A relative difference, which is infinite if the two cannot be compared."""

    size: float
    where: str  #: "rates/alpha"
    how: str  #: "is 2, not 3"


NONE = Difference(0.0, "", "")


class _Curve(NamedTuple):
    panel: str
    label: str


def worst(found: Iterable[Difference]) -> Difference:
    """The first of the largest."""
    return max(found, key=lambda difference: difference.size, default=NONE)


def in_entry(new: Json, old: Json) -> Difference:
    """The worst among the parameters and the results."""
    return worst(_in_entry(new, old))


def _in_entry(new: Json, old: Json) -> Iterator[Difference]:
    for name, value in new["parameters"].items():
        before = old.get("parameters", {}).get(name, value)
        if before != value:
            yield Difference(math.inf, f"the parameter {name}", f"is {value}, not {before}")
    if new["figures"] != old.get("figures"):
        yield Difference(math.inf, "the figures", f"are {new['figures']}, not {old.get('figures')}")

    noise = set(new["comparison"]["rounding"])
    ours = flatten(new["results"])
    theirs = flatten(old.get("results", {}))
    if "infinite" in old.get("comparison", {}):  # Older files do not tell infinite from missing.
        ours |= new["comparison"]["infinite"]
        theirs |= old["comparison"]["infinite"]
    for place in ours | theirs:
        a = ours.get(place, "missing")
        b = theirs.get(place, "missing")
        if a == b:
            continue
        if type(a) not in (int, float) or type(b) not in (int, float):
            yield Difference(math.inf, place, f"is {a}, not {b}")
            continue
        largest = max(abs(a), abs(b))
        if place not in noise or largest >= NOISE:
            yield Difference(abs(a - b) / largest, place, f"is {a:.8g}, not {b:.8g}")


def in_curves(new: Path, old: Path, hints: Json) -> Difference:
    """The worst between two CSV files."""
    try:
        ours = _read_curves(new)
        theirs = _read_curves(old)
    except (OSError, ValueError):
        return Difference(math.inf, old.name, "is missing or damaged")
    found: list[Difference] = []
    for curve in ours | theirs:
        where = f"{old.name}, panel {curve.panel}, curve {curve.label!r}"
        if curve in ours and curve in theirs and ours[curve].shape == theirs[curve].shape:
            found.extend(_in_curve(curve, ours[curve], theirs[curve], hints, where))
        else:
            found.append(Difference(math.inf, where, "has other points"))
    return worst(found)


def _read_curves(path: Path) -> dict[_Curve, Array]:
    """Rows of x, y and z for each curve."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.reader(file) if row]
    points: dict[_Curve, list[list[float]]] = {}
    for panel, label, *numbers in rows[1:]:
        point = [float(number or "nan") for number in numbers]
        points.setdefault(_Curve(panel, label), []).append(point)
    return {curve: np.array(values) for curve, values in points.items()}


def _in_curve(
    curve: _Curve, ours: Array, theirs: Array, hints: Json, where: str
) -> Iterator[Difference]:
    """The worst along each axis."""
    is_noise = curve in [_Curve(panel, label) for panel, label, _ in hints["rounding"]]
    for axis, new, old in zip("xyz", ours.T, theirs.T, strict=True):
        sizes = np.maximum(np.abs(new), np.abs(old))
        largest = sizes[np.isfinite(sizes)].max(initial=0)
        if axis == "y" and is_noise and largest < NOISE:
            continue
        is_logarithmic = f"{curve.panel}/{axis}" in hints["log"]
        gaps = _gaps(new, old, sizes if is_logarithmic else largest)
        i = gaps.argmax()
        yield Difference(gaps[i], f"{where}: {axis}", f"is {new[i]:.8g}, not {old[i]:.8g}")


def _gaps(new: Array, old: Array, scale: Array | float) -> Array:
    """|new - old| / scale. A value that is not finite matches only its like."""
    same = (new == old) | (np.isnan(new) & np.isnan(old))
    with np.errstate(all="ignore"):
        gaps = np.abs(new - old) / scale
    gaps[np.isnan(gaps)] = np.inf
    return np.where(same, 0, gaps)


def looks_alike(new: Path, old: Path, hints: Json) -> bool:
    """Whether two PNG files differ by no more than rounding could make them."""
    try:
        change = np.abs(_pixels(new) - _pixels(old))
    except (OSError, ValueError):  # It is missing, damaged or of another size.
        return False
    height, width, _ = change.shape
    for _, _, box in hints["rounding"]:
        left, bottom, right, top = np.add(box, [-_BORDER, -_BORDER, _BORDER, _BORDER]).clip(0, 1)
        rows = slice(round((1 - top) * height), round((1 - bottom) * height))
        columns = slice(round(left * width), round(right * width))
        change[rows, columns] = 0
    strong = np.count_nonzero(change > _STRONG_LEVELS)
    faint = np.count_nonzero(change > _FAINT_LEVELS)
    return bool(strong <= _MOST_STRONG and faint <= _MOST_FAINT)


def _pixels(path: Path) -> Array:
    from PIL import Image

    with Image.open(path) as image:
        return np.asarray(image.convert("RGB"), np.int16)
