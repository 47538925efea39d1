"""The explorer's controls, and the set-up that they describe."""

import io
import threading
import time
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from html import escape
from typing import Any

import ipywidgets as widgets
import numpy as np
from matplotlib import pyplot, style
from matplotlib.figure import Figure

from .. import plots
from .._support.display import in_live_notebook
from ..api.run import Run
from ..model import inputs
from ..model.problem import Layer, Problem
from ..paper import CASES, OWN_MESH, Setup
from ..plots.film import Stage
from .views import FRAMES, MESH_SPECTRUM, TOO_LARGE, draw, draw_truth, find_truth

# Typesetting every tick as mathematics would double the time of a redraw.
_STYLE: Any = [plots.STYLE, {"axes.formatter.use_mathtext": False}]
_SIZE, _HALF = (9.4, 5.4), (4.6, 2.4)
_ROUND = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5, 9)  # a logarithmic slider's stops in each decade
_PAUSE = 0.3  # seconds for which the sliders must rest before the exact energy is worked out


class _AtWall(Setup):
    """A set-up whose damper may touch a wall, as the paper's may not."""

    def __post_init__(self) -> None:
        if self.alpha >= self.beta:
            raise inputs.bad("alpha", self.alpha, f"it must be less than beta = {self.beta:g}")

    @property
    def problem(self) -> Problem:
        widths = np.diff([0, self.alpha, self.beta, self.L])
        layers = zip(widths, (self.c1_sq, self.c2_sq, self.c3_sq), (0, self.delta, 0), strict=True)
        return Problem([Layer(*layer) for layer in layers if layer[0] > 0], self.u0, self.v0)


def _pulse(setup: Setup) -> dict[str, str]:
    """A bump that fills the wider elastic layer and runs toward the damper."""
    sides = [(0.0, setup.alpha, setup.c1_sq**0.5), (setup.beta, setup.L, -(setup.c3_sq**0.5))]
    start, end, speed = max(sides, key=lambda side: round(side[1] - side[0], 9))
    if start == end:  # There is no elastic layer.
        start, end, speed = 0.0, setup.L / 3, setup.c2_sq**0.5
    inside, k = f"({start:.12g} < x < {end:.12g})", np.pi / (end - start)
    angle = f"pi * (x - {start:.12g}) / {end - start:.12g}"
    return {
        "u0": f"{inside} * sin({angle})^4",
        "v0": f"{-4 * k * speed:.6g} * {inside} * sin({angle})^3 * cos({angle})",
    }


def script(setup: Setup, *, mesh: str = OWN_MESH) -> str:
    """The Python that reproduces a state of the explorer."""
    return (
        setup.on(mesh).script().removesuffix(")\n") + ", samples=1001)\nfit = kv.fit_decay(run)\n"
    )


def still(setup: Setup, *, mesh: str = OWN_MESH) -> Figure:
    """The explorer's picture of one state, as an ordinary figure."""
    figure, axes = pyplot.subplot_mosaic("ab;cd;ee", figsize=(_SIZE[0], 7.6), layout="constrained")
    run, _ = draw(setup.on(mesh), list(axes.values()))
    draw_truth(run, *find_truth(run), axes["e"])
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
        # The exact energy is worked out behind the scenes. matplotlib takes one thread at a time.
        self._worker, self._drawing = ThreadPoolExecutor(1), threading.RLock()
        self._run: Run | None = None
        self.pending: Future[None] | None = None  #: that work, for the latest state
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
            "data": widgets.Dropdown(options=["given", "travelling pulse"], description="data"),
        }
        self.message, self.code = widgets.HTML(), widgets.HTML()
        self.picture, self.film = widgets.Image(format="png"), widgets.Image(format="png")
        self.trust, self.exact = widgets.HTML(), widgets.Image(format="png")
        self.frame = widgets.IntSlider(max=FRAMES - 1, description="frame", readout=False)
        play = widgets.Play(max=FRAMES - 1, interval=100)
        widgets.jslink((play, "value"), (self.frame, "value"))
        grid = widgets.Layout(grid_template_columns="repeat(3, 310px)")
        self.widget = widgets.VBox(
            [
                widgets.GridBox([self.case, *self.controls.values()], layout=grid),
                self.message,
                self.picture,
                widgets.HBox([play, self.frame]),
                widgets.HBox([self.film, self.exact]),
                self.trust,
                self.code,
            ],
            layout=widgets.Layout(max_width="940px"),
        )
        self._load(setup)
        self.case.observe(self._choose, "value")
        self.frame.observe(lambda _: self._show_frame(), "value")
        for control in self.controls.values():
            control.observe(lambda _: None if self._loading else self._redraw(), "value")

    def close(self) -> None:
        """Drop any work behind the scenes."""
        self._run = None
        self._worker.shutdown(cancel_futures=True)

    def _choose(self, change: Any) -> None:
        if change.new and not self._loading:
            self._load(change.new.setup)

    def _load(self, setup: Setup) -> None:
        """Move every control to a set-up, and redraw once."""
        full, controls = setup.resolved(), self.controls
        self._base, self._loading = setup.but(steps=None), True
        controls["interfaces"].max = full.L
        values = vars(full) | {"interfaces": (full.alpha, full.beta), "data": "given"}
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
        given: dict[str, Any] = vars(self._base) | numbers | {"alpha": alpha, "beta": beta}
        given |= {"scheme": values["scheme"], "mesh": values["mesh"]}
        present = alpha > 0, True, beta < self._base.L
        given["cells"] = tuple(n for n, there in zip(cells, present, strict=True) if there)
        setup = (Setup if all(present) else _AtWall)(**given)
        return setup if values["data"] == "given" else setup.but(**_pulse(setup))

    def _redraw(self) -> None:
        self._loading, case = True, None
        try:
            with (
                self._drawing,
                warnings.catch_warnings(record=True) as caught,
                style.context(_STYLE),
            ):
                warnings.simplefilter("always", UserWarning)
                setup, figure = self.setup(), Figure(figsize=_SIZE)
                margins = {"left": 0.07, "right": 0.98, "bottom": 0.09, "top": 0.95, "hspace": 0.42}
                self._run, waves = draw(setup, figure.subplots(2, 2, gridspec_kw=margins).ravel())
                self._stage = Stage(waves, _HALF)
                self.picture.value = _png(figure)
            self._show_frame()
            self.code.value = f'<pre style="line-height: 1.3">{escape(script(setup))}</pre>'
            notes = [str(w.message) for w in caught if w.category is UserWarning]  # not libraries'
            notes += [TOO_LARGE] * (sum(self._run.cells) > MESH_SPECTRUM)
            self.message.value = _notice(" ".join(dict.fromkeys(notes)))
            self.trust.value, self.exact.layout.visibility = (
                "Working out the exact energy...",
                "hidden",
            )
            self.pending = self._worker.submit(self._show_truth, self._run)
            case = setup.case
        except Exception as error:
            # In a callback, a traceback would go to a log that nobody reads.
            self.message.value = _notice(f"{error}. The pictures show the last good setting.")
        finally:
            self.case.value, self._loading = case or "", False

    def _show_truth(self, run: Run) -> None:
        """Unless the sliders have moved on meanwhile."""
        if run is self._run:
            time.sleep(_PAUSE)
        if run is not self._run:
            return
        try:
            truth = find_truth(run)
        except Exception as error:
            self.trust.value = _notice(f"No exact energy: {error}")
            return
        with self._drawing, style.context(_STYLE):
            if run is self._run:
                figure = Figure(figsize=_HALF)
                draw_truth(run, *truth, figure.add_axes((0.18, 0.2, 0.78, 0.66)))
                self.exact.value, self.exact.layout.visibility = _png(figure), "visible"
                self.trust.value = escape(repr(truth[2]))

    def _show_frame(self) -> None:
        if self._stage:
            with self._drawing, style.context(_STYLE):
                self._stage.show(min(self.frame.value, len(self._stage.run.u) - 1))
                self.film.value = _png(self._stage.figure)


def explore(setup: Setup | None = None) -> Any:
    """The explorer's widget; or None where widgets do not run, as under papermill and nbval."""
    return Explorer(setup or Setup()).widget if in_live_notebook() else None
