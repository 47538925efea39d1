"""The experiments of Gerbi, Nasser and Wehbe (arXiv:2502.19947), and the rates they print."""

import textwrap
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ._support.types import Array, Field
from .analysis.fits import DecayFit, fit_decay
from .api.matrices import assemble
from .api.run import Run
from .api.solve import solve
from .fv.assembly import MESHES
from .fv.mesh import make_grid
from .fv.schedule import choose_steps, steps_for
from .fv.scheme import THETA
from .fv.start import STARTS
from .model import inputs
from .model.fields import read as field
from .model.problem import Layer, Problem

if TYPE_CHECKING:
    import pandas as pd

#: The paper shows the energy up to this time in a panel of its own.
EARLY = 100.0

#: How each value of a `Setup` is read.
READERS: dict[str, inputs.Reader] = {
    **dict.fromkeys(["c1_sq", "c2_sq", "c3_sq", "L", "alpha", "beta", "T"], inputs.positive),
    **dict.fromkeys(["u0", "v0"], field),
    "delta": inputs.non_negative,
    "cells": inputs.cell_counts,
    "steps": inputs.optional(inputs.count),
    "scheme": partial(inputs.choice, options=THETA),
    "start": partial(inputs.choice, options=STARTS),
    "mesh": partial(inputs.choice, options=MESHES),
}


class _Own(str):
    """The default of a `mesh` argument: the set-up's own, which is "cell" unless it is set."""


OWN_MESH = _Own("cell")


@dataclass(frozen=True, kw_only=True)
class Setup:
    """Elastic, viscoelastic and elastic layers that meet at alpha and beta, and how to run them."""

    c1_sq: float = 1.0
    c2_sq: float = 1.0
    c3_sq: float = 1.0
    delta: float = 1.0
    L: float = 3.0
    alpha: float = 1.0
    beta: float = 2.0
    cells: int | tuple[int, ...] = (20, 10, 20)
    T: float = 10_000.0
    steps: int | None = None  #: None: the paper's rule, dt = min(h) / max(C)
    scheme: str = "explicit"
    start: str = "auto"
    mesh: str = "cell"
    u0: Field = "4/L^2 * x * (L - x)"
    v0: Field = "-4/L^2 * x * (L - x)"

    def __post_init__(self) -> None:
        for name, read in READERS.items():
            object.__setattr__(self, name, read(name, getattr(self, name)))
        if self.alpha >= self.beta:
            raise inputs.bad("alpha", self.alpha, f"it must be less than beta = {self.beta:g}")
        if self.beta >= self.L:
            raise inputs.bad("beta", self.beta, f"it must be less than L = {self.L:g}")

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Setup":
        """The set-up in a notebook's parameters; any others are ignored."""
        return cls(**{name: values[name] for name in cls.names_in(values)})

    @staticmethod
    def names_in(values: Mapping[str, Any]) -> set[str]:
        """Those that belong to a set-up. A `start` or `mesh` that is no word is something else."""
        others = {name for name in ("start", "mesh") if not isinstance(values.get(name), str)}
        return values.keys() & READERS.keys() - others

    def on(self, mesh: str) -> "Setup":
        """On the mesh that an argument names."""
        return self if mesh is OWN_MESH else self.but(mesh=mesh)

    def but(self, **changes: Any) -> "Setup":
        """A copy with some values changed."""
        return replace(self, **changes)

    @property
    def problem(self) -> Problem:
        """The continuous problem."""
        layers = [
            Layer(self.alpha, self.c1_sq),
            Layer(self.beta - self.alpha, self.c2_sq, self.delta),
            Layer(self.L - self.beta, self.c3_sq),
        ]
        return Problem(layers, self.u0, self.v0)

    def resolved(self, *, mesh: str = OWN_MESH) -> "Setup":
        """With the cells of each layer and the steps spelt out, and checked for stability."""
        system = assemble(self.problem, self.cells, mesh=self.on(mesh).mesh)
        rule = system.grid.h.min() / np.sqrt(max(self.c1_sq, self.c2_sq, self.c3_sq))
        if rule > (1 - 1e-9) * system.stability_limit:
            # On the limit itself one mode has no energy, and the fits see its rounding.
            rule = 0.9 * min(rule, (1 + 1e-9) * system.stability_limit)
        steps = choose_steps(
            system, self.T, self.scheme, self.steps or steps_for(self.T, rule), None
        )
        return self.but(cells=system.grid.cells, steps=steps)

    def refined(self, factor: int) -> "Setup":
        """With `factor` times the cells and steps."""
        cells = tuple(factor * n for n in make_grid(self.problem, self.cells).cells)
        return self.but(cells=cells, steps=self.steps and factor * self.steps)

    def solve(self, *, mesh: str = OWN_MESH, **options: Any) -> Run:
        """Run it, sampling evenly and, in a long run, more finely at early times."""
        full = self.resolved(mesh=mesh)
        early = np.linspace(0, EARLY, 1001 if self.T > 2 * EARLY else 0)
        options.setdefault("samples", np.append(np.linspace(0, self.T, 10_001), early))
        options.setdefault("start", self.start)
        options |= {"cells": full.cells, "steps": full.steps, "mesh": self.on(mesh).mesh}
        return solve(self.problem, self.T, scheme=self.scheme, **options)

    def script(self) -> str:
        """The same problem and run in plain Python, to carry away."""
        full, problem = self.resolved(), self.problem
        layers = "".join(
            f"        kv.Layer({layer.width:.12g}, stiffness={layer.stiffness!r}"
            + (f", viscosity={layer.viscosity!r}),\n" if layer.viscosity else "),\n")
            for layer in problem.layers
        )
        start = f", start={self.start!r}" * (self.start != "auto")
        return (
            f"import kvwave_nb as kv\n\nproblem = kv.Problem(\n    [\n{layers}    ],\n"
            f"    u0={problem.u0!r},\n    v0={problem.v0!r},\n)\n"
            f"run = kv.solve(problem, T={full.T!r}, cells={full.cells}, steps={full.steps},\n"
            f"               scheme={full.scheme!r}, mesh={full.mesh!r}{start})\n"
        )

    @property
    def case(self) -> "Case | None":
        """The paper's experiment that this is, if it is one, however its values were written."""
        x = np.linspace(0, self.L, 101)[1:-1]

        def same(other: Setup) -> bool:
            data = (
                np.allclose(self.problem.initial(n, x), other.problem.initial(n, x), 1e-12, 0)
                for n in ("u0", "v0")
            )
            plain = self.but(u0=other.u0, v0=other.v0, start=self.start.replace("paper", "auto"))
            return (
                plain.but(cells=other.cells, steps=other.steps) == other
                and plain.resolved() == other.resolved()
                and all(data)
            )

        return next((case for case in CASES.values() if same(case.setup)), None)


@dataclass(frozen=True)
class Case:
    """One experiment, with the rates as printed, and what is known of our differences from them."""

    title: str
    setup: Setup
    omega: str | None
    alpha: str | None
    remark: str


CASES = {
    "equal": Case(
        "Equal speeds", Setup(), "0.0008", "54.8760",
        "omega agrees to the printed digit. The printed alpha is ten times ours, and within 0.2% "
        "of ours for T = 100,000, so that run was probably ten times longer than stated.",
    ),
    "case1": Case(
        "Case 1", Setup(c1_sq=9, c2_sq=1, c3_sq=4), "0.0001", "4.17",
        "Neither rate agrees at T = 10,000. A run to T = 100,000 that takes the initial data at "
        "the cell centres gives the printed omega and comes within 4% of alpha; with cell means "
        "it does not. The slope here depends strongly on how the data were put on the mesh.",
    ),
    "case2": Case(
        "Case 2", Setup(c1_sq=2, c2_sq=4, c3_sq=0.25), None, "4.4608",
        "alpha agrees to every printed digit. The paper prints no omega for this case.",
    ),
    "case3": Case(
        "Case 3", Setup(c1_sq=2, c2_sq=4, c3_sq=6), "0.0005", "3.3990",
        "omega agrees to the printed digit, and alpha is 9% off. It depends on the time step, "
        "which the paper leaves unclear: shorter steps give values around the printed one. That "
        "does not show which steps the authors took.",
    ),
    "case4": Case(
        "Case 4", Setup(c1_sq=2, c2_sq=4, c3_sq=2), "0.0006", "4.4350",
        "omega agrees to the printed digit, and alpha is 1.5% off. The run is a single mode of "
        "the mesh, whose rate depends on the time step, and the paper leaves that unclear.",
    ),
    "wide": Case(
        "Wide damper", Setup(alpha=0.1, beta=2.9, cells=(4, 100, 4), T=100), "0.4312", None,
        "omega agrees to every printed digit. The paper prints no alpha for this case.",
    ),
}  # fmt: skip


def rates(setup: Setup, fit: DecayFit) -> "pd.DataFrame":
    """The fit of a run beside the other scheme's and, for its own cases only, the paper's."""
    import pandas as pd

    case, fits = setup.but(mesh="cell").case, {f"this run ({setup.scheme})": fit}
    other = "implicit" if setup.scheme == "explicit" else "explicit"
    if other == "implicit" or setup.steps is None:  # Other steps may be unstable when explicit.
        fits[f"{other} scheme"] = fit_decay(setup.but(scheme=other).solve())
    longer = setup.but(T=10 * setup.T, steps=None)
    if setup.case in (CASES["equal"], CASES["case1"]):
        fits["T = 100,000"] = fit_decay(longer.solve())
    if setup.case is CASES["case1"]:
        fits["T = 100,000, data at cell centres"] = fit_decay(_from_centres(longer))
    rows = {name: (f.rate, f.power, f.best) for name, f in fits.items()}
    if case:
        rows = {"paper": (float(case.omega or "nan"), float(case.alpha or "nan"), "")} | rows
    return pd.DataFrame.from_dict(rows, orient="index", columns=["omega", "alpha", "best law"])


def report(setup: Setup, table: "pd.DataFrame") -> str:
    """The table of `rates` as text, with what is known of any difference from the paper."""
    shown = table.assign(
        omega=[f"{value:.5g}" for value in table["omega"]],
        alpha=[f"{value:.4f}" for value in table["alpha"]],
    )
    remark = "These are not the parameters of an experiment in the paper: nothing to compare."
    if case := setup.but(mesh="cell").case:
        shown.loc["paper", ["omega", "alpha"]] = [case.omega or "-", case.alpha or "-"]
        remark = case.remark if setup.case else "The paper's rates are for its own, cell mesh."
    return f"{shown.to_string(col_space=12)}\n\n{textwrap.fill(remark, 88)}"


def _from_centres(setup: Setup) -> Run:
    """A run whose cell values are the initial data at the cell centres, not their means."""
    problem = setup.problem
    system = assemble(problem, setup.cells)

    def staircase(name: str) -> Field:
        def function(x: Array) -> Array:
            return problem.initial(name, system.x)[np.searchsorted(system.grid.edges[1:-1], x)]

        return function

    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "[uv]0 (= .* does not vanish|jumps)|dt = "
        )  # true of any staircase
        return setup.but(u0=staircase("u0"), v0=staircase("v0")).solve()
