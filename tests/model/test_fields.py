"""Functions and tables, as people give them."""

import math
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import rod
from scipy.interpolate import CubicSpline, interp1d

import kvwave_nb as kv
from kvwave_nb._support import display
from kvwave_nb.model import fields, functions

X, HAT = np.array([0, 1, 3.0]), np.array([0, 1, 0.0])


def final(**change):
    return kv.solve(rod(**change), 1, cells=30, samples=2).u[-1]


@pytest.mark.parametrize(
    ("function", "formula"),
    [
        (lambda t, x: x * t**2, "x * t^2"),
        (lambda time, z: z * time**2, "x * t^2"),
        (lambda *, t, x: x * t**2, "x * t^2"),
        (lambda a, b: a * b**2, "x * t^2"),
        (lambda t: math.sin(t), "sin(t)"),
        (lambda x, d=2: d * x, "2 * x"),
        (partial(lambda x, t: x * t, t=2), "2 * x"),
        (partial(lambda x, tau=1: x * tau, tau=2), "2 * x"),
        (lambda x, t=0: x * t, "x * t"),
        (np.vectorize(lambda t: math.sin(t)), "sin(t)"),
    ],
)
def test_arguments_are_matched_by_name(function, formula):
    np.testing.assert_allclose(final(source=function), final(source=formula), atol=1e-13)


def test_an_argument_that_could_be_either():
    with pytest.raises(ValueError, match=r"source = .*takes \(x, t\)"):
        final(source=lambda s: s)


@pytest.mark.parametrize(
    "table",
    [
        (X, HAT),
        [X[::-1].tolist(), HAT[::-1].tolist()],
        np.column_stack([X, HAT]),
        pd.Series(HAT, index=X),
        pd.DataFrame({"x": X[[1, 0, 2]], "u": HAT[[1, 0, 2]]}),
    ],
)
def test_tables(table, tmp_path):
    run = kv.solve(rod(u0=table), 1, cells=30)
    np.testing.assert_allclose(run.u[-1], final(u0="min(x, (3 - x) / 2)"), atol=1e-13)
    run.save(tmp_path / "run")
    assert kv.load(tmp_path / "run").problem == rod(u0=(X, HAT))


def test_tables_of_coefficients_and_sources():
    np.testing.assert_allclose(
        final(delta=([1, 1.5, 1.5, 2], [1, 1, 2, 2])), final(delta="1 + (x > 1.5)")
    )
    t = np.array([0, 2.0])
    np.testing.assert_allclose(
        final(source=(X, t, np.outer(t, X))), final(source="x * t"), atol=1e-13
    )


@pytest.mark.parametrize(
    ("u0", "message"),
    [
        ((X[:2], HAT[:2]), "covers 0 to 1, but is needed"),
        ((X, HAT[:2]), "one value for each point"),
        ((X, [0, np.nan, 0]), "missing"),
        (pd.Series(np.zeros(9)), "If the index holds the points"),
        (np.zeros(9), r"two arrays \(x, values\)"),
        (SimpleNamespace(free_symbols={"x"}), r"SymPy .* str\(expression\)"),
        ((type("Quantity", (list,), {"units": "mm"})(X), HAT), "carries units"),
    ],
)
def test_bad_tables(u0, message):
    with pytest.raises(ValueError, match=f"u0 .*{message}"):
        final(u0=u0)


@pytest.mark.parametrize("make", [interp1d, lambda t, y: (t, y)])
def test_a_drive_whose_data_end_at_t(make):
    t = np.linspace(0, 2, 801)
    given, formula = (
        kv.solve(rod(u0=0, v0=0, left=kv.Driven(f)), 2, mesh="vertex")
        for f in (make(t, np.sin(t) ** 4), "sin(t)^4")
    )
    assert given.energy[-1] == pytest.approx(formula.energy[-1], rel=1e-4)
    assert kv.trusted_until(given).time == 2
    with pytest.raises(ValueError, match="Driven f"):
        kv.solve(given.problem, 3)


def test_a_finished_run_never_changes():
    d = 0.5
    problem = rod(delta=lambda x: d * x, u0=lambda x: d * x * (3 - x))
    run, twin = (
        kv.solve(p, 5, cells=30) for p in (problem, rod(delta="x / 2", u0="x * (3 - x) / 2"))
    )
    forced = kv.solve(rod(source=lambda x, t: d * x), 1, cells=30)
    d = 50
    assert run.problem == problem
    np.testing.assert_allclose(run.system.D.toarray(), twin.system.D.toarray(), rtol=1e-12)
    assert kv.trusted_until(run, 0.02).time == kv.trusted_until(twin, 0.02).time
    with pytest.raises(ValueError, match=r"source = .*has changed since the run"):
        kv.trusted_until(forced)


@pytest.mark.parametrize(
    ("viscosity", "others", "message"),
    [
        (lambda t: 0.1 * (t > 2), {}, "viscosity .* argument t would receive x"),
        (lambda time: time, {}, "viscosity .* argument time would receive x"),
        (lambda x, t=0: x * t, {}, "viscosity .* argument t would keep its default"),
        (lambda x, t: x * t, {"height": 1}, "viscosity .* argument t would receive y"),
        (lambda x, y=0: 0.1 * y, {"height": 1}, "viscosity .* argument y would keep its default"),
        (lambda *point: point[-1], {"height": 1}, "does not name its arguments"),
        (0, {"u0": lambda x, t: x * t, "height": 1}, "u0 .* argument t would receive y"),
        (0, {"source": lambda x, y: x * y}, "source .* argument y would receive t"),
        (0, {"source": lambda x, tau=0.1: x / tau}, "source .* tau could be t or a constant"),
        (0, {"source": lambda t, pos=0.5: t * pos}, "source .* pos could be x or a constant"),
        (0, {"u0": lambda s, a=2: a * s, "height": 1}, "u0 .* a could be y or a constant"),
        (0, {"source": partial(np.interp, xp=X, fp=HAT)}, "source .* of x or of t"),
        (0, {"source": np.sin}, "source .* of x or of t"),
        (0, {"source": math.sin}, "source .* of x or of t"),
        (0, {"source": CubicSpline(X, HAT)}, "source .* of x or of t"),
    ],
)
def test_an_argument_that_does_not_receive_its_variable(viscosity, others, message):
    with pytest.raises(ValueError, match=message):
        kv.Problem([kv.Layer(1, viscosity=viscosity)], **others)


def test_a_coefficient_of_y_alone():
    layer = kv.Layer(1, viscosity=lambda y: 0.1 * y)
    assert kv.Problem(layer, height=1).coefficient("viscosity", 0, 0.5, 0.3) == pytest.approx(0.03)
    with pytest.raises(ValueError, match="a rod depends on x alone"):
        kv.Problem(layer)


def test_arguments_that_have_one_reading():
    layer = kv.Layer(1, lambda x, T=300: T, np.vectorize(lambda x, y: 0.1 * y))
    problem = kv.Problem([layer], lambda x, y, t=0: x * y, source=lambda t: t, height=1)
    assert problem.coefficient("viscosity", 0, 0.5, 0.3) == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("function", "seconds", "count"),
    [
        (lambda x, y: math.hypot(x, y), 0, 1),
        (np.vectorize(lambda x, y: math.hypot(x, y)), 0, 1),
        (lambda x, y: math.hypot(x, y), math.inf, 0),
        (lambda x, y: np.hypot(x, y), 0, 0),
    ],
)
def test_a_slow_function_of_scalars_gets_advice_once(function, seconds, count, monkeypatch):
    advice = []
    monkeypatch.setattr(display, "notify", advice.append)
    monkeypatch.setattr(functions, "_SLOW_SECONDS", seconds)
    monkeypatch.setattr(functions, "_POINTS_PER_BATCH", 2)
    functions._advise_on_speed.cache_clear()
    for _ in range(2):
        values = fields.evaluate("f", function, {}, x=X, y=X[:, None])
    np.testing.assert_allclose(values, np.hypot(X, X[:, None]))
    assert len(advice) == count
    assert all("a formula, or a function that accepts arrays" in text for text in advice)
