"""Decide whether a notebook's new results, curves and images equal stored ones up to rounding.

A recorded number, or a point on a logarithmic axis, is compared by |a - b| / max(|a|, |b|). On a
linear axis the denominator is the largest magnitude on the curve. Images are compared by counting
the pixels that have changed. The data that the CSV files omit, such as the heights of bars, are
compared through their random projections, `curves.sketches`.

The argument `hints` is the result of `curves.comparison_hints`: which axes of a figure are
logarithmic, and which of its curves show only rounding error.
"""

import csv
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._support.types import Array, Json
from .results import flatten, upgrade

#: The largest relative difference that is accepted, chosen to exceed the rounding error that long
#: runs accumulate on different machines.
TOLERANCE = 1e-5
#: The magnitude from which a value marked as rounding error is compared like any other, so that a
#: real loss of accuracy is still detected.
_MAX_ROUNDING_ERROR = 1e-8
#: Pairs of a change in a colour channel (0 to 255) and the number of channel values that may change
#: by more. Rounding alters the anti-aliasing of a curve or moves a few pixels, but larger limits
#: would hide a changed colour.
_MAX_CHANGED_PIXELS = ((2, 600), (80, 12))
#: The margin that is ignored around a panel of rounding error, as a fraction of the image, because
#: the panel's position is stored to only two decimals.
_ROUNDING_PANEL_MARGIN = 0.006


class Difference(NamedTuple):
    """A relative difference between two results, which is infinite if they cannot be compared."""

    size: float
    where: str  #: The location, such as "rates/alpha".
    how: str  #: The two values, such as "is 2, not 3".


def largest(differences: Iterable[Difference]) -> Difference:
    """Return the first of the largest differences, or a zero difference if there are none."""
    return max(differences, key=lambda difference: difference.size, default=Difference(0, "", ""))


def compare_entries(new: Json, old: Json) -> Difference:
    """Return the largest difference between two entries of results.json."""
    old = upgrade(old, new)
    for name, value in new["parameters"].items():
        before = old["parameters"].get(name, value)
        if before != value:
            return Difference(math.inf, f"the parameter {name}", f"is {value}, not {before}")
    if new["figures"] != old["figures"]:
        how = f"are {new['figures']}, not {old['figures']}"
        return Difference(math.inf, "the figures", how)

    rounding = set(new["comparison"]["rounding"])
    new_values = flatten(new["results"]) | new["comparison"]["infinite"]
    old_values = flatten(old["results"]) | old["comparison"]["infinite"]
    differences = list(_compare_sketches(new, old))
    for key in new_values | old_values:
        a = new_values.get(key, "missing")
        b = old_values.get(key, "missing")
        if a == b:
            continue
        if type(a) not in (int, float) or type(b) not in (int, float):
            return Difference(math.inf, key, f"is {a}, not {b}")
        scale = max(abs(a), abs(b))
        if key not in rounding or scale >= _MAX_ROUNDING_ERROR:
            differences.append(Difference(abs(a - b) / scale, key, f"is {a:.8g}, not {b:.8g}"))
    return largest(differences)


def _compare_sketches(new: Json, old: Json) -> Iterator[Difference]:
    """Yield the difference in each panel's sketch, for the figures that `old` has sketched."""
    for stem, before in old["comparison"]["sketches"].items():
        now = new["comparison"]["sketches"].get(stem, {})
        for panel in now | before:
            a, b = now.get(panel), before.get(panel)
            if a != b:
                size = math.dist(a, b) / math.sqrt(len(a)) if a and b else math.inf
                where = f"{stem}, {panel}: the data of its bars, shaded areas, images or insets"
                yield Difference(size, where, "have changed")


def compare_figures(entry: Json, new: Path, old: Path) -> Iterator[tuple[str, Difference, bool]]:
    """Compare the files of an entry's figures in two folders.

    Yield the name of each figure, the largest difference in its curves, and whether its images
    match.
    """
    for stem, hints in entry["comparison"]["figures"].items():
        difference = compare_curves(new / f"{stem}.csv", old / f"{stem}.csv", hints)
        yield stem, difference, images_match(new / f"{stem}.png", old / f"{stem}.png", hints)


def compare_curves(new: Path, old: Path, hints: Json) -> Difference:
    """Return the largest difference between two CSV files, given `curves.comparison_hints`."""
    try:
        new_curves = _read_curves(new)
        old_curves = _read_curves(old)
    except (OSError, ValueError):
        return Difference(math.inf, old.name, "is missing or damaged")
    rounding = [(panel, label) for panel, label, _ in hints["rounding"]]
    differences = []
    for panel, label in new_curves | old_curves:
        where = f"{old.name}, panel {panel}, curve {label!r}"
        new_points = new_curves.get((panel, label), np.empty(0))
        old_points = old_curves.get((panel, label), np.empty(0))
        if new_points.shape != old_points.shape:
            return Difference(math.inf, where, "has other points")
        for axis, a, b in zip("xyz", new_points.T, old_points.T, strict=True):
            magnitudes = np.maximum(np.abs(a), np.abs(b))
            peak = magnitudes[np.isfinite(magnitudes)].max(initial=0)
            if axis == "y" and (panel, label) in rounding and peak < _MAX_ROUNDING_ERROR:
                continue
            is_logarithmic = f"{panel}/{axis}" in hints["log"]
            errors = _relative_errors(a, b, magnitudes if is_logarithmic else peak)
            i = errors.argmax()
            how = f"is {a[i]:.8g}, not {b[i]:.8g}"
            differences.append(Difference(errors[i], f"{where}: {axis}", how))
    return largest(differences)


def _read_curves(path: Path) -> dict[tuple[str, str], Array]:
    """Return the points of each curve in a CSV file, with shape (n, 3), by panel and label."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.reader(file) if row]
    points: dict[tuple[str, str], list[list[float]]] = {}
    for panel, label, *numbers in rows[1:]:
        point = [float(number or "nan") for number in numbers]
        points.setdefault((panel, label), []).append(point)
    return {curve: np.array(values) for curve, values in points.items()}


def _relative_errors(a: Array, b: Array, scale: Array | float) -> Array:
    """Return |a - b| / scale, where NaN and infinity match only themselves."""
    same = (a == b) | (np.isnan(a) & np.isnan(b))
    with np.errstate(all="ignore"):
        errors = np.abs(a - b) / scale
    errors[np.isnan(errors)] = np.inf
    return np.where(same, 0, errors)


def images_match(new: Path, old: Path, hints: Json) -> bool:
    """Return whether two PNG files differ by no more than rounding error can explain."""
    try:
        if new.read_bytes() == old.read_bytes():
            return True
        change = np.abs(_read_pixels(new) - _read_pixels(old))
    except (OSError, ValueError):  # A file is missing or damaged, or the sizes differ.
        return False
    height, width, _ = change.shape
    margins = _ROUNDING_PANEL_MARGIN * np.array([-1, -1, 1, 1])
    for _, _, box in hints["rounding"]:
        left, bottom, right, top = (box + margins).clip(0, 1)
        rows = slice(round((1 - top) * height), round((1 - bottom) * height))
        columns = slice(round(left * width), round(right * width))
        change[rows, columns] = 0
    return all(np.count_nonzero(change > level) <= limit for level, limit in _MAX_CHANGED_PIXELS)


def _read_pixels(path: Path) -> Array:
    """Return the RGB values of an image as signed integers, with shape (height, width, 3)."""
    from PIL import Image

    with Image.open(path) as image:
        return np.asarray(image.convert("RGB"), np.int16)
