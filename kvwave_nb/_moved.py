"""Released import paths, which programs and pickles still use, and where their names now live."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "animation": ["plots.film"],
    "assembly": ["fv.assembly"],
    "collection": ["notebook.catalogue"],
    "decay": ["analysis.fits"],
    "exact.medium": ["exact.rod", "exact.transfer.medium"],
    "formula": ["model.formula"],
    "inputs": ["model.inputs"],
    "mesh": ["fv.mesh"],
    "orders": ["analysis.convergence"],
    "parameters": ["notebook.parameters"],
    "problem": ["model.problem"],
    "run": ["fv.run"],
    "scheme": ["fv.scheme"],
    "solver": ["fv.solve"],
    "storage": ["fv.file_format", "fv.run"],
    "study_figures": ["figures.studies"],
    "sweeps": ["analysis.sweeps"],
    "trust": ["analysis.trust"],
}
_PREFIX = f"{__package__}."


class _Finder:
    """Makes each old module, when it is first imported, from the names of the new ones."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.removeprefix(_PREFIX)]:
            names = vars(import_module(_PREFIX + home))
            vars(module).update({k: v for k, v in names.items() if not k.startswith("__")})


def attribute(name: str) -> ModuleType:
    """An old module as an attribute of the package, as in `kv.solver.solve`."""
    if name not in MOVED:
        raise AttributeError(f"module {__package__!r} has no attribute {name!r}")
    return import_module(_PREFIX + name)


sys.meta_path.append(_Finder())
