"""`march` with a tolerance, and its loads, against matrix exponentials."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal, sparse

import kvwave_nb as kv
from kvwave_nb.solver import refinement
from kvwave_nb.stepping.steppers import segments

RECORD = np.arange(1560) * 0.02, np.random.default_rng(0).standard_normal(1560)
OSCILLATOR = [[1]], [[0.4 * np.pi]], [[16 * np.pi**2]]


def exact_motion(M, D, K, u0, v0, t, load=0, frequency=0):
    """U and V under load * cos(frequency t), at equally spaced times."""
    n = len(M)
    A = np.zeros((2 * n + 2, 2 * n + 2))
    A[:n, n : 2 * n] = np.eye(n)
    A[n : 2 * n, :-1] = linalg.solve(M, np.column_stack([-K, -D, load + np.zeros(n)]))
    A[-2:, -2:] = [[0, -frequency], [frequency, 0]]
    step = linalg.expm(A * t[1])
    states = [np.r_[u0 + np.zeros(n), v0 + np.zeros(n), 1, 0]]
    for _ in t[1:]:
        states.append(step @ states[-1])
    return np.hsplit(np.array(states)[:, :-2], 2)


def assert_within_stated_errors(history, M, D, K, *data, **forcing):
    for names, t, columns in (
        (("u", "v"), history.snapshot_t, slice(None)),
        (("probe_u", "probe_v"), history.t, history.probes),
    ):
        assert np.ptp(np.diff(t)) < 1e-9 * t[-1]
        U, V = exact_motion(M, D, K, *data, t, **forcing)
        u, v = (getattr(history, name) for name in names)
        error = np.abs(u - U[:, columns]).max() / np.abs(U[:, columns]).max()
        assert error <= history.motion_error[names[0]] <= 0.01
        error = np.sqrt(np.mean((v - V[:, columns]) ** 2)) / np.abs(V[:, columns]).max()
        assert error <= history.motion_error[names[1]] <= 0.01
    energy = (np.vecdot(V @ M, V) + np.vecdot(U @ K, U)) / 2
    scale = np.maximum(np.maximum.accumulate(energy[::-1])[::-1], 1e-6 * energy.max())
    assert (np.abs(history.energy - energy) / scale <= history.error.max()).all()
    assert history.error.max() <= 0.01
    np.testing.assert_array_equal(history.energy_t, history.t)


@given(
    st.integers(0, 999),
    st.sampled_from([1, 2, 3, 8, 31, 100]),
    st.sampled_from(["explicit", "implicit"]),
    st.booleans(),
)
@settings(max_examples=25)
def test_seeded_systems(seed, n, scheme, is_forced):
    rng = np.random.default_rng(seed)
    A, B, C, S = rng.standard_normal((4, n, n)) / np.sqrt(n)
    rate, damping = 10 ** rng.uniform(-2, 3), 10 ** rng.uniform(-3, 0.5)
    M, K = np.eye(n) + A @ A.T, rate**2 * C @ C.T
    D = rate * (damping * B @ B.T + (seed % 2) * (S - S.T))
    u0, v0, load = rng.standard_normal((3, n)) * [[1], [rate], [rate**2]]
    frequency = rate * rng.uniform(0, 2)
    options = {"force": f"cos({frequency!r} * t)", "load": load} if is_forced else {}
    history = kv.march(M, D, K, u0, v0, 20 / rate, scheme=scheme, probes=[seed % n], **options)
    assert_within_stated_errors(
        history, M, D, K, u0, v0, load=is_forced * load, frequency=frequency
    )


@pytest.mark.parametrize("n", [30, 31])
def test_a_chain_under_a_constant_force(n):
    M, load = np.eye(n), np.eye(n)[-1]
    K = 1e4 * (2 * M - np.eye(n, k=1) - np.eye(n, k=-1))
    history = kv.march(M, 1e-5 * K, K, 0, 0, 5, force=load, probes=[-1])
    assert_within_stated_errors(history, M, 1e-5 * K, K, 0, 0, load=load)


def test_a_probe_that_moves_little_is_judged_by_its_own_size():
    M, K = np.eye(2), np.diag([1.0, 900])
    history = kv.march(M, 0 * M, K, [1, 1e-5], 0, 10, probes=[1])
    assert_within_stated_errors(history, M, 0 * M, K, [1, 1e-5], 0)


def test_a_rigid_motion_does_not_hide_the_vibration():
    history = kv.march(np.eye(2), np.zeros((2, 2)), [[2, -2], [-2, 2]], [0, 1e-3], 100, 60)
    stretch = history.u[:, 1] - history.u[:, 0]
    np.testing.assert_allclose(stretch, 1e-3 * np.cos(2 * history.snapshot_t), atol=1e-5)


def test_a_long_run_keeps_its_phase():
    history = kv.march([[1]], [[0]], [[1]], 1, 0, 1e5)
    np.testing.assert_allclose(history.u[:, 0], np.cos(history.snapshot_t), atol=0.01)
    assert history.steps > 1e7  # Only the matrix powers can afford that.


def test_many_short_runs_in_turn():
    u, v = 1, 0
    for _ in range(100):
        history = kv.march([[1]], [[0.02]], [[39.5]], u, v, 0.02)
        u, v = history.u[-1], history.v[-1]
    exact = linalg.expm(2 * np.array([[0, 1], [-39.5, -0.02]]))[:, 0]
    np.testing.assert_allclose(np.append(u, v), exact, atol=1e-4)


def test_what_is_not_affordable_is_unknown(monkeypatch):
    monkeypatch.setattr(refinement, "MAX_COST", 1e7)
    with pytest.warns(UserWarning, match=r"u .*unknown \(nan\).*steps=\d+ and rtol=0.01"):
        history = kv.march([[1]], [[0]], [[1]], 1, 0, 1000, force=1e-9)
    assert np.isnan(history.u[-1, 0])
    assert np.nanmax(np.abs(history.u[:, 0] - np.cos(history.snapshot_t))) < 0.1


def test_a_growing_motion_overflows_with_one_warning():
    with pytest.warns(UserWarning, match="overflows from t = 709") as caught:
        history = kv.march([[1]], [[-1]], [[4]], 1, 0, 1000)
    assert (len(caught), history.log_energy[-1]) == (1, pytest.approx(1000, rel=1e-3))


def test_a_displacement_that_overflows_is_not_refined():
    with pytest.warns(UserWarning, match="overflows|is not met"):
        history = kv.march([[1]], [[-1]], [[4]], 1, 0, 2000, probes=[0])
    assert history.steps < 100_000
    assert np.isnan(history.u[-1, 0])


@pytest.mark.parametrize(
    "force",
    [
        RECORD,
        np.transpose(RECORD),
        pd.DataFrame({"time (s)": RECORD[0], "acceleration": RECORD[1]}),
        pd.Series(RECORD[1], RECORD[0]),
        lambda t: np.interp(t, *RECORD),
        lambda t: [np.interp(t, *RECORD)],
        lambda t: float(np.interp(t, *RECORD)),
    ],
)
def test_a_measured_record_in_every_form(force):
    history = kv.march(*OSCILLATOR, 0, 0, RECORD[0][-1], force=force, samples=1560, probes=[0])
    _, exact, _ = signal.lsim(([1], np.ravel(OSCILLATOR)), RECORD[1], RECORD[0])
    np.testing.assert_allclose(history.t, RECORD[0], atol=1e-12)
    np.testing.assert_allclose(history.probe_u[:, 0], exact, atol=0.01 * np.abs(exact).max())


def test_a_function_of_vectors_is_called_a_few_times_for_each_step():
    calls = []

    def force(t):
        calls.append(t)
        return np.array([1, 2]) * np.interp(t, *RECORD)

    M, D, K = (np.eye(2) * value for value in np.ravel(OSCILLATOR))
    history = kv.march(M, D, K, 0, 0, 30, force=force)
    tabulated = kv.march(M, D, K, 0, 0, 30, force=RECORD, load=[1, 2])
    np.testing.assert_allclose(history.u, tabulated.u, atol=0.005 * np.abs(tabulated.u).max())
    assert len(calls) < 6 * history.steps


BLOWS = {
    "one time at a time": lambda t: 2e3 if 1 <= t < 1.0005 else 0,
    "arrays": lambda t: 1e5 * ((t >= 1.2345) & (t < 1.23451)),
    "a Gaussian": lambda t: np.exp(-(((t - 3.3033) / 1e-5) ** 2)) / (1e-5 * np.sqrt(np.pi)),
    "a formula": "1e8 * (1.7007 < t < 1.70070001)",
    "a table": ([2, 2.0001, 2.0002], [0, 1e4, 0]),
}


@pytest.mark.filterwarnings("ignore:.*changes too fast")
@pytest.mark.parametrize("blow", BLOWS.values(), ids=BLOWS)
def test_a_unit_impulse_keeps_its_momentum(blow):
    for steps in (37, 100_000):
        history = kv.march([[2]], [[0]], [[0]], 0, 0, 10, steps, force=blow)
        assert history.v[-1, 0] == pytest.approx(0.5, rel=1e-4)
    run = kv.solve(kv.Problem([kv.Layer(1)], left="free", right=kv.Traction(blow)), 10, cells=20)
    assert run.v[-1].mean() == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("delay", [0.0004, 0.003, 0.011])
def test_an_impulse_that_several_levels_misplace_alike(delay):
    start = 1 + delay
    history = kv.march(
        [[1]], [[0]], [[25]], 0, 0, 10, force=f"1e7 * ({start} < t < {start} + 1e-7)"
    )
    exact = np.sin(5 * np.maximum(history.snapshot_t - start, 0)) / 5
    assert 5 * np.abs(history.u[:, 0] - exact).max() <= history.motion_error["u"] <= 0.01


def test_a_table_is_zero_beyond_an_end_that_is_zero():
    t = np.linspace(0, 0.2, 41)
    pulse = t + 0.1, np.sin(np.pi * t / 0.2)  # Its last value is 1e-16.
    impulse = np.trapezoid(pulse[1], t)
    assert kv.march([[1]], [[0]], [[0]], 0, 0, 0.9, force=pulse).v[-1] == pytest.approx(impulse)
    run = kv.solve(kv.Problem([kv.Layer(1)], right=kv.Traction(pulse)), 0.9, probes=[1])
    assert run.probe_u[-1] == pytest.approx(impulse, rel=0.01)
    with pytest.raises(ValueError, match=r"covers 0 to 1, but is needed at 2.*value zero"):
        kv.march([[1]], [[0]], [[0]], 0, 0, 2, force=([0, 1], [0, 1]))


@pytest.mark.parametrize("scheme", ["explicit", "implicit"])
def test_the_segments_agree_with_the_plain_loop(scheme, monkeypatch):
    A, B, (u0, v0, load) = np.random.default_rng(1).standard_normal((3, 3, 3))
    given = np.eye(3) + A @ A.T, 0.1 * B, B @ B.T, u0, v0, 50, 9001, scheme
    options = {"force": "sin(t) * (t < 3 or t > 40)", "load": load, "probes": [1]}
    fast = kv.march(*given, **options)
    monkeypatch.setattr(segments, "MAX_UNKNOWNS", 0)
    plain = kv.march(*given, **options)
    for name in ("energy", "work", "dissipated", "u", "v", "probe_v"):
        values = getattr(plain, name)
        np.testing.assert_allclose(getattr(fast, name), values, atol=1e-11 * np.abs(values).max())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"force": "sin(t)"}, "give load, the 2 values"),
        ({"force": RECORD}, "give load, the 2 values"),
        ({"force": np.sin}, "give load, the 2 values"),
        ({"load": [1, 0]}, "give force too"),
        ({"force": "t", "load": [1, 0, 0]}, r"load has shape \(3,\)"),
        ({"force": "x * t", "load": [1, 0]}, "'x' is unknown"),
        ({"force": "L * t", "load": [1, 0]}, "force = .*'L' is unknown"),
        ({"force": lambda t: [1, 2], "load": [1, 0]}, "returns 2 values.* omit load"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        kv.march(np.eye(2), np.eye(2), np.eye(2), 0, 0, 1, **options)


def test_an_unstable_step_that_the_lanczos_method_misses():
    n = 2000
    K = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    M = sparse.diags_array(np.where(np.arange(n) == 1926, 0.92, 1))
    given = M, 0 * K, K, np.sin(np.pi * np.arange(1, n + 1) / (n + 1)), 0, 1000
    with pytest.raises(ValueError, match=r"use at least (\d+) steps") as caught:
        kv.march(*given, 1001)
    steps = int(str(caught.value).split("at least ")[1].split()[0])
    assert steps < 1010
    assert np.abs(kv.march(*given, steps).u).max() <= 1 + 1e-9


def test_all_the_eigenvalues_of_a_small_system():
    np.testing.assert_allclose(kv.modes_near([[1]], [[0]], [[4]], 1j)[0], [2j, -2j])
    massless = np.diag([1, 0]), np.zeros((2, 2)), [[2, -1], [-1, 1]]
    np.testing.assert_allclose(kv.modes_near(*massless, 1j)[0], [1j, -1j])


@pytest.mark.parametrize("spin", [300, 3e3])
def test_a_fast_gyroscopic_mode(spin):
    M, G = np.eye(2), spin * np.array([[0.0, 1], [-1, 0]])
    history = kv.march(M, G, M, [1, 0], 0, 3, probes=[0])
    assert_within_stated_errors(history, M, G, M, [1, 0], 0)


@pytest.mark.parametrize(("d", "T"), [(1e5, 1000), (1e7, 10)])
def test_the_first_samples_of_a_heavily_damped_start(d, T):
    history = kv.march([[1]], [[d]], [[1]], 0, 1, T, probes=[0], samples=[T / 1e6, T / 1e5, T / 2])
    exact = (np.exp(-history.t / d) - np.exp(-d * history.t)) / d
    np.testing.assert_allclose(history.probe_u[:, 0], exact, atol=0.01 / d)
