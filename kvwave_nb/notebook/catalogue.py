"""The notebooks that ship with the package: finding them, and what each one takes."""

import ast
import json
import re
from collections.abc import Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any

from .. import paper
from .._support import files
from ..model import inputs
from ..model.sampling import along
from . import parameters

_PACKAGE = Path(__file__).resolve().parents[1]
#: In a wheel the notebooks are inside the package; in a checkout, beside it.
FOLDER = (
    _PACKAGE / "notebooks" if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent / "notebooks"
)


#: The committed figures. They exist only in a checkout.
FIGURES = FOLDER.parent / "figures"

#: The collection, with a rough time for each in seconds. Any other notebook is a user's own.
COLLECTION = {
    "00_method": 1,
    "01_no_damping": 2,
    "02_equal_speed": 4,
    "03_unequal_case1": 5,
    "04_unequal_case2": 4,
    "05_unequal_case3": 5,
    "06_unequal_case4": 4,
    "07_wide_damping": 4,
    "08_convergence": 12,
    "09_true_decay": 25,
    "10_damping_design": 20,
    "11_explorer": 2,
    "12_your_own_problem": 6,
    "13_template": 3,
    "14_decay_laws": 15,
    "15_membrane": 15,
}


def notebooks() -> list[Path]:
    """All of them, in order."""
    return [FOLDER / f"{name}.ipynb" for name in COLLECTION]


def find(name: str) -> Path:
    """A notebook by path, full name ("02_equal_speed"), number ("2") or title ("equal_speed")."""
    if name.endswith(".ipynb") and Path(name).is_file():
        return Path(name).resolve()
    word = name.removesuffix(".ipynb").lower()
    for path in notebooks():
        if word.zfill(2) in (path.stem, *path.stem.split("_", 1)):
            return path
    if Path(f"{name}.ipynb").is_file():
        return Path(f"{name}.ipynb").resolve()
    raise inputs.unknown("notebook", name, [*COLLECTION, *(p.stem for p in Path().glob("*.ipynb"))])


def edited_copy(path: Path) -> Path | None:
    """The copy of one of ours in the current folder, if there is one and its code differs."""
    copy = Path(path.name).resolve()
    return copy if path in notebooks() and copy.is_file() and code(copy) != code(path) else None


def read_notebook(path: Path) -> dict[str, Any]:
    """Its JSON, with the parts that other tools leave out filled in."""
    try:
        notebook = json.loads(path.read_bytes())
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
    """The source of each code cell."""
    return [c["source"] for c in read_notebook(path)["cells"] if c["cell_type"] == "code"]


def assignments(source: str) -> dict[str, Any]:
    """The names that a cell assigns, with their values; `...` for any that is not a literal."""
    try:
        statements = ast.parse(source).body
    except SyntaxError:
        from IPython.core.inputtransformer2 import TransformerManager

        statements = ast.parse(TransformerManager().transform_cell(source)).body
    values: dict[str, Any] = {}
    for statement in statements:
        match statement:
            case ast.Assign(targets, value):
                pass
            case ast.AnnAssign(target, _, ast.expr() as value):
                targets = [target]
            case _:
                continue
        for left in targets:
            pairs: list[Any] = [(left, value)]
            if isinstance(left, ast.Tuple):
                pairs = list(zip_longest(left.elts, getattr(value, "elts", [])))
            for name, node in pairs:
                if isinstance(name, ast.Name):
                    try:
                        values[name.id] = ast.literal_eval(node)
                    except (ValueError, TypeError):
                        values[name.id] = ...
    return values


def defaults(path: Path) -> dict[str, Any]:
    """The values in a notebook's parameters cell; `...` for any that is not a plain literal."""
    tagged = [c for c in read_notebook(path)["cells"] if "parameters" in c["metadata"]["tags"]]
    if not tagged:
        raise ValueError(f'{path} is not a notebook with a cell tagged "parameters"')
    try:
        return assignments(tagged[0]["source"])
    except SyntaxError as error:
        raise ValueError(f"{path}: its parameters cell is not Python ({error})") from None


def checked_names(page: str | None, values: Mapping[str, Any]) -> set[str]:
    """The parameters that mean what they mean in the collection: those of the paper's set-up,
    and those of the notebook of ours whose name the page bears."""
    names = {"output_dir"}
    if {"c1_sq", "c2_sq", "c3_sq"} <= values.keys():
        names |= paper.Setup.names_in(values)
    if page in COLLECTION:
        names |= defaults(FOLDER / f"{page}.ipynb").keys() & parameters.READERS.keys()
    return names


def plan(paths: list[Path], given: Mapping[str, Any]) -> dict[Path, dict[str, Any]]:
    """For each notebook, the given values that differ from its own. Bad ones are refused here."""
    own = {path: defaults(path) for path in paths}
    for name in given:
        if not any(name in values for values in own.values()):
            raise inputs.unknown("parameter", name, [n for values in own.values() for n in values])
    changes = {}
    for path, values in own.items():
        source = "\n".join(code(path))
        page = re.search(r"""Page\(\s*["'](\w+)""", source)
        checked = checked_names(page[1] if page else path.stem, values)
        try:
            before = parameters.clean(
                {n: v for n, v in values.items() if v is not ...}, {}, checked
            )
            clean = parameters.clean(
                {n: v for n, v in given.items() if n in values}, values, checked
            )
            changes[path] = {n: v for n, v in clean.items() if n not in before or v != before[n]}
            after = before | clean
            if "Setup.of" in source and {"alpha", "beta", "L"} <= after.keys() >= values.keys():
                setup = paper.Setup.of(after).resolved()
                for name in ("u0", "v0"):
                    along(setup.problem, name)  # refuses data that are not finite
        except ValueError as error:
            raise ValueError(f"{path.stem}: {error}") from None
    return changes


def copy_to(folder: Path) -> dict[Path, bool]:
    """Copy the notebooks out. The result says which were copied: existing files are kept."""
    copied = {}
    for source in notebooks():
        target = folder / source.name
        copied[target] = not (target.exists() or target.is_symlink())
        if copied[target]:
            files.write(target, source.read_bytes())
    return copied
