"""Sliders over the paper's three-layer problem, for JupyterLab."""

import io
import warnings
from html import escape
from typing import Any

import ipywidgets as widgets
import numpy as np
from matplotlib import pyplot, style
from matplotlib.figure import Figure

from . import plots
from ._support.display import in_live_notebook
from .analysis.fits import fit_decay
from .exact.spectrum import eigenvalues
from .exact.transfer.medium import Medium
from .fv.run import Run
from .fv.scheme import scheme_eigenvalues
from .paper import CASES, Setup
from .plots.film import Stage

# Typesetting every tick as mathematics would double the time of a redraw.
_STYLE: Any = [plots.STYLE, {"axes.formatter.use_mathtext": False}]
_SIZE = (9.4, 5.4)
_ROUND = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5, 9)  # a logarithmic slider's stops in each decade
_FRAMES = 121
_CROSSINGS = 4  # of the rod, in the space-time picture and the film
_MESH_SPECTRUM = 130  # most cells for which it is drawn: its cost grows with their cube


def script(setup: Setup, *, mesh: str = "cell") -> str:
    """The Python that reproduces a state of the explorer."""
    full, problem = setup.resolved(mesh=mesh), setup.problem
    layers = "".join(
        f"        kv.Layer({layer.width:.12g}, stiffness={layer.stiffness!r}"
        + (f", viscosity={layer.viscosity!r}),\n" if layer.viscosity else "),\n")
        for layer in problem.layers
    )
    return (
        f"import kvwave_nb as kv\n\nproblem = kv.Problem(\n    [\n{layers}    ],\n"
        f"    u0={problem.u0!r},\n    v0={problem.v0!r},\n)\n"
        f"run = kv.solve(problem, T={full.T!r}, cells={full.cells}, steps={full.steps},\n"
        f"               scheme={full.scheme!r}, mesh={mesh!r}, samples=1001)\n"
        "fit = kv.fit_decay(run)\n"
    )


def _draw(setup: Setup, mesh: str, figure: Figure) -> Run:
    """Draw the material, the waves, the decay and the spectrum. Returns the run of the waves."""
    run = setup.solve(mesh=mesh, samples=1001, snapshots=0, progress=False)
    travel = Medium.of(run.problem).travel
    opening = setup.but(T=min(setup.T, _CROSSINGS * travel), steps=None)
    waves = opening.solve(mesh=mesh, samples=2, snapshots=_FRAMES, progress=False)
    fit = fit_decay(run)

    margins = {"left": 0.07, "right": 0.98, "bottom": 0.09, "top": 0.95, "hspace": 0.42}
    axes = figure.subplots(2, 2, gridspec_kw=margins).ravel()
    plots.material(run.problem, axes[0])
    plots.space_time(waves, axes[1])
    plots.decay(run, axes[2], fit=fit)
    top = min(np.pi / run.dt, 400 / travel)
    plots.spectrum(eigenvalues(run.problem, top), axes[3], color="k", label="exact")
    if sum(run.cells) <= _MESH_SPECTRUM:
        values = scheme_eigenvalues(
            run.problem, cells=run.cells, dt=run.dt, scheme=run.scheme, mesh=mesh
        )
        plots.spectrum(values, axes[3], marker="x", markersize=4, label="scheme")
    axes[3].legend(loc="upper left")
    axes[3].minorticks_off()
    for axis in (axes[3].xaxis, axes[3].yaxis):
        axis.set_major_formatter("{x:g}")
    titles = [
        "(a) Material",
        "(b) The first waves",
        f"(c) Energy; best law: {fit.best}",
        "(d) Spectrum",
    ]
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, y=1)  # A given y spares matplotlib a search.
    return waves


def still(setup: Setup, *, mesh: str = "cell") -> Figure:
    """The explorer's picture of one state, as an ordinary figure."""
    figure = pyplot.figure(figsize=_SIZE)
    _draw(setup, mesh, figure)
    return figure


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, pil_kwargs={"compress_level": 1})
    return buffer.getvalue()


def _marks(values: list[float]) -> list[tuple[str, float]]:
    return [(f"{value:g}", value) for value in sorted(set(values))]


def _notice(text: str) -> str:
    return text and f'<b style="color: #D55E00">{escape(text)}</b>'


class Explorer:
    """The controls and what they show. Display `widget`."""

    def __init__(self, setup: Setup) -> None:
        self._base, self._loading = setup, False
        self._stage: Stage | None = None
        slow: dict[str, Any] = {"continuous_update": False}

        def logarithmic(name: str, low: int, high: int, *more: float) -> Any:
            rounds = [float(f"{m}e{e}") for e in range(low, high) for m in _ROUND] + [10.0**high]
            return widgets.SelectionSlider(
                options=_marks([*more, *rounds]), description=name, **slow
            )

        cases = [(case.title, case) for case in CASES.values()]
        self.case = widgets.Dropdown(options=[("(your own)", ""), *cases], description="case")
        self.controls = {
            "mesh": widgets.Dropdown(options=["cell", "vertex"], description="mesh"),
            "scheme": widgets.Dropdown(options=["explicit", "implicit"], description="scheme"),
            "c1_sq": logarithmic("C₁²", -1, 1),
            "c2_sq": logarithmic("C₂²", -1, 1),
            "c3_sq": logarithmic("C₃²", -1, 1),
            **{
                f"cells{j}": widgets.IntSlider(min=1, max=120, description=f"cells {j + 1}", **slow)
                for j in range(3)
            },
            "delta": logarithmic("viscosity δ", -2, 2, 0.0),
            "interfaces": widgets.FloatRangeSlider(step=0.05, description="α, β", **slow),
            "T": logarithmic("T", 0, 5),
        }
        self.message, self.code = widgets.HTML(), widgets.HTML()
        self.picture, self.film = widgets.Image(format="png"), widgets.Image(format="png")
        self.frame = widgets.IntSlider(max=_FRAMES - 1, description="frame", readout=False)
        play = widgets.Play(max=_FRAMES - 1, interval=100)
        widgets.jslink((play, "value"), (self.frame, "value"))
        grid = widgets.Layout(grid_template_columns="repeat(3, 310px)")
        self.widget = widgets.VBox(
            [
                widgets.GridBox([self.case, *self.controls.values()], layout=grid),
                self.message,
                self.picture,
                widgets.HBox([play, self.frame]),
                self.film,
                self.code,
            ],
            layout=widgets.Layout(max_width="940px"),
        )
        self._load(setup)
        self.case.observe(self._choose, "value")
        self.frame.observe(lambda _: self._show_frame(), "value")
        for control in self.controls.values():
            control.observe(lambda _: None if self._loading else self._redraw(), "value")

    def _choose(self, change: Any) -> None:
        if change.new and not self._loading:
            self._load(change.new.setup)

    def _load(self, setup: Setup) -> None:
        """Move every control to a set-up, and redraw once."""
        full, controls = setup.resolved(), self.controls
        self._base, self._loading = setup.but(steps=None), True
        controls["interfaces"].max = full.L
        values = vars(full) | {"interfaces": (full.alpha, full.beta), "mesh": "cell"}
        values |= {f"cells{j}": n for j, n in enumerate(np.atleast_1d(full.cells).tolist())}
        for name, control in controls.items():
            value: Any = values[name]
            if isinstance(control, widgets.SelectionSlider):  # Stretch a slider rather than clip.
                control.options = _marks([value, *dict(control.options).values()])
            elif isinstance(control, widgets.IntSlider):
                control.max = max(control.max, value)
            control.value = value
        self._redraw()

    def setup(self) -> Setup:
        """The set-up that the controls describe."""
        values = {name: control.value for name, control in self.controls.items()}
        numbers = {k: v for k, v in values.items() if isinstance(v, float)}
        alpha, beta = (round(x, 10) for x in values["interfaces"])
        cells = [values[f"cells{j}"] for j in range(3)]
        return self._base.but(
            **numbers, alpha=alpha, beta=beta, cells=cells, scheme=values["scheme"]
        )

    def _redraw(self) -> None:
        self._loading, mesh, case = True, self.controls["mesh"].value, None
        try:
            with warnings.catch_warnings(record=True) as caught, style.context(_STYLE):
                warnings.simplefilter("always", UserWarning)
                setup, figure = self.setup(), Figure(figsize=_SIZE)
                self._stage = Stage(_draw(setup, mesh, figure), (9.4, 2.2))
                self.picture.value = _png(figure)
            self._show_frame()
            self.code.value = (
                f'<pre style="line-height: 1.3">{escape(script(setup, mesh=mesh))}</pre>'
            )
            self.message.value = _notice(" ".join({str(w.message): None for w in caught}))
            case = setup.case if mesh == "cell" else None
        except (
            Exception
        ) as error:  # In a callback, a traceback would go to a log that nobody reads.
            self.message.value = _notice(f"{error}. The pictures show the last good setting.")
        finally:
            self.case.value, self._loading = case or "", False

    def _show_frame(self) -> None:
        if self._stage:
            with style.context(_STYLE):
                self._stage.show(min(self.frame.value, len(self._stage.run.u) - 1))
                self.film.value = _png(self._stage.figure)


def explore(setup: Setup | None = None) -> Any:
    """The explorer's widget; or None where widgets do not run, as under papermill and nbval."""
    return Explorer(setup or Setup()).widget if in_live_notebook() else None
