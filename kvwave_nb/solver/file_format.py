"""The file of a saved run: an .npz archive of arrays, one of which holds a JSON text.

docs/file-format.md specifies the format.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn, get_args

import numpy as np

from .._support import files
from .._support.types import MeshName, SchemeName
from ..fv.scheme import FirstStep
from ..model import inputs
from ..model.arguments import Bound
from ..model.problem import COEFFICIENTS, Dashpot, Driven, Layer, Problem, Traction, is_dirichlet
from ..model.table import Table, read_table

FORMAT = "kvwave-nb run"
FORMAT_VERSION = 5

#: The arrays with one value per sample.
SERIES = ("t", "energy", "log_energy", "dissipated", "work", "l2_norm", "h1_norm")
_ARRAYS = (*SERIES, "energy_t", "x", "snapshot_t", "u", "v")
#: The arrays of a run that has probes.
PROBES = ("probes", "probe_u", "probe_v")


def _read_errors(name: str, errors: Any) -> dict[str, float]:
    """Validate the errors of the signals, by their names."""
    return {signal: inputs.non_negative(name, error) for signal, error in errors.items()}


#: The function that validates each setting.
_SETTINGS: dict[str, inputs.Reader] = {
    "cells": partial(inputs.several, read=inputs.count),
    "steps": inputs.count,
    "scheme": partial(inputs.choice, options=get_args(SchemeName)),
    "mesh": partial(inputs.choice, options=get_args(MeshName)),
    "method": partial(inputs.choice, options=("step", "jump")),
    "start": partial(inputs.choice, options=get_args(FirstStep)),
    "rows": inputs.optional(inputs.count),
    "requested_dt": inputs.optional(inputs.positive),
    "rtol": inputs.optional(inputs.fraction),
    "floor": inputs.optional(inputs.non_negative),
    "motion_error": inputs.optional(_read_errors),
}
_LAYER_FIELDS = ("width", *COEFFICIENTS)
_FIELDS = ("u0", "v0", "left", "right", "source", "height")


@dataclass(frozen=True)
class UnsavedFunction(Bound):
    """A placeholder for a Python function of a saved problem, since code is never stored."""

    __name__: str

    def __call__(self, *_: object) -> NoReturn:
        raise LookupError("a file keeps only the names of Python functions, so rebuild the Problem")

    def __repr__(self) -> str:
        return f"<unsaved function {self.__name__}>"


def write(run: Mapping[str, Any], path: str | PathLike[str]) -> None:
    """Write the fields of a run, together with T and dt, atomically and to exactly this path."""
    problem = {name: _encode(getattr(run["problem"], name)) for name in _FIELDS}
    problem["layers"] = [
        {name: _encode(getattr(layer, name)) for name in _LAYER_FIELDS}
        for layer in run["problem"].layers
    ]
    meta = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "package_version": run["version"],
        "problem": problem,
        "settings": {name: run[name] for name in (*_SETTINGS, "T", "dt")},
    }
    arrays = {name: run[name] for name in (*_ARRAYS, *PROBES, "y", "error")}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    with files.replacing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, meta=json.dumps(meta), **arrays)


def read(path: str | PathLike[str]) -> dict[str, Any]:
    """Return the fields of a saved run."""
    label = f"path = {str(path)!r}"
    with Path(path).expanduser().open("rb") as file:
        not_a_run = ValueError(f"{label} is not a kvwave-nb run: give a file written by Run.save")
        if file.read(2) not in (b"PK", b"P", b""):
            raise not_a_run
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                meta = _meta(archive)
                version = inputs.count("format_version", meta["format_version"]) if meta else 0
                if meta and version <= FORMAT_VERSION:
                    added = _upgrade(meta, version, archive)
                    names = _arrays_of(meta, archive)
                    arrays = {name: archive[name] for name in names if name not in added}
                    return _build(meta, arrays | added)
        except Exception as error:  # zipfile, zlib, NumPy and json raise different types.
            cause = f"missing: {error.args[0]}" if isinstance(error, KeyError) else error
            raise ValueError(
                f"{label} is truncated or damaged ({cause}): copy or save it again"
            ) from error
    if not meta:
        raise not_a_run
    raise ValueError(
        f"{label} has format version {version}, newer than this package's "
        f"{FORMAT_VERSION}: upgrade kvwave-nb to {meta.get('package_version')} or later"
    )


def _meta(archive: Mapping[str, object]) -> dict[str, Any] | None:
    """Return the JSON description in an archive, or None if the archive is not a saved run."""
    try:
        meta = json.loads(str(archive["meta"]))
        return meta if meta["format"] == FORMAT else None
    except (KeyError, TypeError, ValueError):
        return None


def _upgrade(meta: dict[str, Any], version: int, archive: Mapping[str, Any]) -> dict[str, Any]:
    """Add to `meta` the entries that an older format lacks, and return the arrays that it lacks."""
    settings = meta["settings"]
    arrays = {}
    if version < 2:
        meta["problem"]["height"] = None
        settings |= {"start": "paper", "rows": None}
    if version < 3:
        settings |= {"rtol": None, "floor": None}
    if version < 5:
        settings["motion_error"] = None
        if "v" not in archive:
            arrays["v"] = np.full_like(archive["u"], np.nan)
        t = np.asarray(archive["t"], dtype=float)
        dt = inputs.positive("dt", settings["dt"])
        # Release 0.1.0 did not interpolate the energy, and its runs may have been saved again.
        is_at_t = settings["rtol"] and meta["package_version"] != "0.1.0"
        arrays["energy_t"] = t if is_at_t else (np.rint(t / dt) + 0.5) * dt
    return arrays


def _arrays_of(meta: dict[str, Any], archive: Mapping[str, object]) -> list[str]:
    """Return the names of the arrays that a run with this description and archive must have."""
    names = list(_ARRAYS)
    if any(name in archive for name in PROBES):
        names += PROBES
    if meta["problem"]["height"]:
        names.append("y")
    if meta["settings"]["floor"] is not None:
        names.append("error")
    return names


def _build(meta: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    """Validate the description and the arrays, and return the fields of the run."""
    stored, version = meta["problem"], meta["package_version"]
    layers = [Layer(**{k: _decode(layer[k]) for k in _LAYER_FIELDS}) for layer in stored["layers"]]
    problem = Problem(layers, **{name: _decode(stored[name]) for name in _FIELDS})
    settings = {name: read(name, meta["settings"][name]) for name, read in _SETTINGS.items()}
    T, dt = (inputs.positive(name, meta["settings"][name]) for name in ("T", "dt"))
    _check_arrays(arrays)

    # A vertex mesh has a node at each end, which is an unknown unless its value is prescribed.
    is_vertex = settings["mesh"] != "cell"
    prescribed = sum(map(is_dirichlet, problem.ends))
    unknowns = sum(settings["cells"]) + is_vertex * (1 - prescribed)
    rows = arrays["y"].size + is_vertex if "y" in arrays else None
    conditions = {
        "package_version must be text": isinstance(version, str),
        "cells must have one count for each layer": len(settings["cells"]) == len(layers),
        "cells and mesh must agree with the array x": unknowns == arrays["x"].size,
        "rows must agree with height and the array y": settings["rows"] == rows,
        "the array t must run from 0 to T": arrays["t"][0] == 0
        and math.isclose(arrays["t"][-1], T),
        "floor must be less than 1": (settings["floor"] or 0) < 1,
        "steps times dt must equal T": math.isclose(settings["steps"] * dt, T),
    }
    for condition, holds in conditions.items():
        if not holds:
            raise ValueError(condition)
    return {"problem": problem, "version": version, **settings, **arrays}


def _check_arrays(arrays: dict[str, Any]) -> None:
    """Raise ValueError unless the arrays have consistent shapes and increasing coordinates."""
    axes = {name: arrays[name].size for name in ("snapshot_t", "y", "x") if name in arrays}
    samples, probes = max(arrays["t"].size, 2), len(arrays.get("probes", []))
    shapes: dict[str, tuple[int, ...]] = {name: (size,) for name, size in axes.items()}
    shapes["u"] = shapes["v"] = tuple(axes.values())
    shapes["probes"] = (probes, 2) if "y" in arrays else (probes,)
    shapes["probe_u"] = shapes["probe_v"] = (samples, probes)
    for name, array in arrays.items():
        if array.shape != shapes.get(name, (samples,)) or array.dtype.type is not np.float64:
            raise ValueError(f"the array {name} has the wrong shape or type")
        if name in ("t", *axes) and not (np.isfinite(array).all() and (np.diff(array) >= 0).all()):
            raise ValueError(f"the array {name} must be finite and in increasing order")


def _encode(value: object) -> object:
    """Return the JSON form of a coefficient, an initial condition, a source or an end."""
    if isinstance(value, Dashpot):
        return {"dashpot": value.g}
    if isinstance(value, Driven | Traction):
        return {type(value).__name__.lower(): _encode(value.f)}
    if isinstance(value, Table):
        return {"table": [array.tolist() for array in (*value.axes, value.values)]}
    if callable(value):
        return {"function": getattr(value, "__name__", type(value).__name__)}
    return value


def _decode(value: object) -> Any:
    """Return the argument of `Layer` or `Problem` that `_encode` has converted."""
    match value:
        case {"dashpot": g}:
            return Dashpot(g)
        case {"driven": f}:
            return Driven(_decode(f))
        case {"traction": f}:
            return Traction(_decode(f))
        case {"table": arrays}:
            return read_table("table", tuple(arrays), "xyt"[: len(arrays) - 1])
        case {"function": name}:
            return UnsavedFunction(str(name))
    return value
