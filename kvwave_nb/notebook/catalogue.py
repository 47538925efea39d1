"""The notebooks that ship with the package: finding them, and what each one takes."""

import ast
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._support import files
from ..fv.mesh import make_grid
from ..model import inputs
from ..paper import Setup
from . import parameters

_PACKAGE = Path(__file__).resolve().parents[1]
#: In a wheel the notebooks are inside the package; in a checkout, beside it.
FOLDER = (
    _PACKAGE / "notebooks" if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent / "notebooks"
)


def notebooks() -> list[Path]:
    """All of them, in order."""
    return sorted(FOLDER.glob("[0-9][0-9]_*.ipynb"))


def find(name: str) -> Path:
    """A notebook by path, full name ("02_equal_speed"), number ("2") or title ("equal_speed")."""
    if name.endswith(".ipynb") and Path(name).is_file():
        return Path(name).resolve()
    word = name.removesuffix(".ipynb").lower()
    for path in notebooks():
        if word.zfill(2) in (path.stem, *path.stem.split("_", 1)):
            return path
    raise inputs.unknown("notebook", name, [path.stem for path in notebooks()])


def defaults(path: Path) -> dict[str, Any]:
    """The values in a notebook's parameters cell; `...` for any that is not a plain literal."""
    try:
        cells = json.loads(path.read_bytes())["cells"]
        cell = next(c for c in cells if "parameters" in c["metadata"].get("tags", []))
        statements = ast.parse("".join(cell["source"])).body
    except (ValueError, LookupError, TypeError, StopIteration, SyntaxError):
        raise ValueError(f'{path} is not a notebook with a cell tagged "parameters"') from None
    values = {}
    for statement in statements:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value):
                try:
                    values[name] = ast.literal_eval(value)  # type: ignore[arg-type]
                except ValueError:
                    values[name] = ...
    return values


def plan(paths: list[Path], given: Mapping[str, Any]) -> dict[Path, dict[str, Any]]:
    """For each notebook, the given values that differ from its own. Bad ones are refused here."""
    own = {path: defaults(path) for path in paths}
    for name in given:
        if not any(name in values for values in own.values()):
            raise inputs.unknown("parameter", name, [n for values in own.values() for n in values])
    clean = {name: _guess(name, value) for name, value in given.items()} | parameters.read(given)
    changes = {}
    for path, values in own.items():
        before = values | parameters.read({n: v for n, v in values.items() if v is not ...})
        changes[path] = {n: v for n, v in clean.items() if n in before and v != before[n]}
        after = before | changes[path]
        if {"alpha", "beta", "L"} <= after.keys() and ... not in after.values():
            try:
                setup = Setup.of(after).resolved()
                grid = make_grid(setup.problem, setup.cells)
                for name in ("u0", "v0"):
                    grid.half_means(name)  # refuses data that are not finite
            except ValueError as error:
                raise ValueError(f"{path.stem}: {error}") from None
    return changes


def _guess(name: str, value: Any) -> Any:
    """A parameter that users added to a notebook of their own: a number if it looks like one."""
    if not isinstance(value, str) or name in parameters.READERS:
        return value
    if re.fullmatch(r"[-+]?\d+", value):
        return int(value)
    try:
        return inputs.number(name, value)
    except ValueError:
        return {"true": True, "false": False}.get(value.lower(), value)


def copy_to(folder: Path) -> dict[Path, bool]:
    """Copy the notebooks out. The result says which were copied: existing files are kept."""
    copied = {}
    for source in notebooks():
        target = folder / source.name
        copied[target] = not (target.exists() or target.is_symlink())
        if copied[target]:
            files.write(target, source.read_bytes())
    return copied
