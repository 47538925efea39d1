"""Locate, read and copy the notebooks that are distributed with the package.

These notebooks are called the collection. Any other notebook, including an edited copy of one in
the collection, is a user's notebook, and may not write to the folder of the published figures.
"""

import json
from pathlib import Path
from typing import Any

from .._support import files
from .._support.types import Json
from ..model import inputs
from . import cells

_PACKAGE = Path(__file__).resolve().parents[1]
#: The notebooks and the published results are inside the package in a wheel, and beside it in a
#: clone of the repository.
FOLDER, FIGURES = _PACKAGE / "notebooks", _PACKAGE / "published"
if not FOLDER.is_dir():
    FOLDER, FIGURES = _PACKAGE.parent / "notebooks", _PACKAGE.parent / "figures"

#: The approximate run time of each notebook in seconds, so that the longest can be started first.
COLLECTION = {
    "00_method": 1,
    "01_no_damping": 1,
    "02_equal_speed": 2,
    "03_unequal_case1": 2,
    "04_unequal_case2": 3,
    "05_unequal_case3": 3,
    "06_unequal_case4": 3,
    "07_wide_damping": 2,
    "08_convergence": 4,
    "09_true_decay": 23,
    "10_damping_design": 11,
    "11_explorer": 1,
    "12_your_own_problem": 6,
    "13_template": 2,
    "14_decay_laws": 10,
    "15_membrane": 3,
    "16_your_own_matrices": 7,
    "17_best_damper": 2,
    "18_where_the_damper_lies": 6,
    "19_bar_in_si_units": 1,
    "20_stability_and_convergence": 1,
    "21_uniform_decay": 3,
    "22_coupled_systems": 10,
}


def notebooks() -> list[Path]:
    """Return the paths of the notebooks in the collection, in order."""
    return [FOLDER / f"{name}.ipynb" for name in COLLECTION]


def find(name: str) -> Path:
    """Return the notebook with a given path, name ("02_equal_speed"), number ("2") or title."""
    if name.endswith(".ipynb") and Path(name).is_file():
        return Path(name).resolve()
    word = name.removesuffix(".ipynb").lower().zfill(2)
    for path in notebooks():
        number, _, title = path.stem.partition("_")
        if word in (path.stem, number, title):
            return path
    if Path(f"{name}.ipynb").is_file():
        return Path(f"{name}.ipynb").resolve()
    nearby = [path.stem for path in Path().glob("*.ipynb")]
    raise inputs.unknown("notebook", name, [*COLLECTION, *nearby])


def prefer_edited_copy(path: Path) -> Path:
    """Return the current folder's copy of a collection notebook if its code differs, or `path`."""
    copy = Path(path.name).resolve()
    is_edited = path in notebooks() and copy.is_file() and code(copy) != code(path)
    return copy if is_edited else path


def read_notebook(path: Path) -> Json:
    """Return the JSON of a notebook without its outputs, with any missing metadata filled in.

    `nbformat.read` is not used, because it is slow to import and some tools omit fields that it
    requires.
    """
    try:
        notebook: Json = json.loads(path.read_bytes())
        notebook.setdefault("metadata", {})
        for cell in notebook["cells"]:
            cell["source"] = "".join(cell["source"])
            cell.setdefault("metadata", {}).setdefault("tags", [])
            if cell["cell_type"] == "code":
                cell.update(outputs=[], execution_count=None)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise ValueError(f"{path} is not a Jupyter notebook") from None
    return notebook


def code(path: Path) -> list[str]:
    """Return the source of each code cell of a notebook."""
    return [cell["source"] for cell in read_notebook(path)["cells"] if cell["cell_type"] == "code"]


def defaults(path: Path) -> dict[str, Any]:
    """Return the values in the cell tagged "parameters", with ``...`` for a non-literal."""
    for cell in read_notebook(path)["cells"]:
        if "parameters" in cell["metadata"]["tags"]:
            try:
                cells.parse(cell["source"])
            except SyntaxError as error:
                raise ValueError(f"{path}: its parameters cell is not Python ({error})") from None
            return cells.assignments(cell["source"])
    return {}


def copy_to(folder: Path) -> dict[Path, bool]:
    """Copy the collection to a folder without overwriting, and return which files were written."""
    copied = {}
    for source in notebooks():
        target = folder / source.name
        copied[target] = not (target.exists() or target.is_symlink())
        if copied[target]:
            files.write(target, source.read_bytes())
    return copied
