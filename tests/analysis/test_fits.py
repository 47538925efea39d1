import numpy as np
import pytest
from helpers import rod
from hypothesis import given
from hypothesis import strategies as st

import kvwave_nb as kv

T = np.linspace(0, 100, 1001)


@given(st.floats(1e-4, 5), st.floats(1e-3, 1e3))
def test_exponential(rate, scale):
    fit = kv.fit_decay(T, scale * np.exp(-rate * T))
    assert (fit.best, fit.window) == ("exponential", (50, 100))
    assert fit.rate == pytest.approx(rate)
    assert fit.power == pytest.approx(0.727 * 100 * rate, rel=2e-3)
    assert fit.rate_intercept == pytest.approx(-np.log(scale), abs=1e-9)


@given(st.floats(0.1, 20))
def test_polynomial(power):
    fit = kv.fit_decay((T[1:], T[1:] ** -power), window=(10, 40))
    assert (fit.best, fit.window) == ("polynomial", (10, 40))
    assert fit.power == pytest.approx(power)
    assert fit.power_residual < 1e-12 < fit.rate_residual


@pytest.mark.parametrize("energy", [1 + 0 * T, np.exp(T), np.exp(-np.sqrt(T)), 2 + np.sin(T)])
def test_neither(energy):
    assert kv.fit_decay(T, energy).best == "neither"


def test_an_undamped_run_has_no_law():
    assert kv.fit_decay(kv.solve(rod(delta=0), 1e4, cells=50)).best == "neither"


@pytest.mark.parametrize(
    ("arguments", "window", "message"),
    [
        ((T, 1 + T), (200, 300), "fewer than 3"),
        ((T, 1 + T), (50, 20), "start < end"),
        ((T, 0 * T), None, "not positive"),
        ((T, T[1:]), None, "equal length"),
        ((3,), None, "give a run"),
    ],
)
def test_refusals(arguments, window, message):
    with pytest.raises(ValueError, match=message):
        kv.fit_decay(*arguments, window=window)


def test_time_to_lose():
    assert kv.time_to_lose(T, 7 * np.exp(-T / 3)) == pytest.approx(3 * np.log(1000))
    assert kv.time_to_lose(T, np.exp(-T / 1000), fraction=0.5) == np.inf
