"""`solve` with a tolerance: what it returns is right, or is nan."""

import re

import laplace
import numpy as np
import ordinary
import pytest
import seeded
from helpers import BAR, rod, three
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import kvwave_nb as kv
from kvwave_nb import Dashpot, Layer, Problem, Traction, plots
from kvwave_nb.solver import refinement

PLUCK = Problem(three(), "min(2 * x, (3 - x) / 2.5)")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(refinement, "MAX_COST", 3e8)


def error_of(run):
    return np.abs(run.energy / kv.exact_energy(run.problem, run.energy_t, rtol=1e-4) - 1)


def largest_error(values, exact):
    return np.abs(values - exact).max() / np.abs(exact).max()


def rms_error(values, exact):
    return np.sqrt(np.mean((values - exact) ** 2)) / np.abs(exact).max()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(6), 10, 21, 40])
def test_ordinary_problems(seed, impatient):
    verdict = ordinary.verdict(seeded.draw(seed), work=4e6)
    assert (verdict.outside, verdict.far_off) == ([], [])
    assert verdict.warned == (seed in (21, 40))


@pytest.mark.parametrize(
    ("problem", "T", "energy"),
    [
        (Problem(three(), "x * (L - x)"), 400, 2.730e-5),
        (Problem(BAR, "1e-4 * x / L", right="free"), 0.1, 0.7478),
        (Problem([Layer(1), Layer(1, friction=1e4)], "exp(-((x - 0.5) / 0.1)^2)"), 20, 2.147),
        (Problem(three(), source="exp(-((x - 0.5) / 0.05)^2) * sin(22 * t)"), 30, 0.02588),
    ],
)
def test_energies_that_the_papers_mesh_misses(problem, T, energy):
    run = kv.solve(problem, T)
    assert run.energy[-1] == pytest.approx(energy, rel=0.01)
    assert re.search(r"energy within [\d.]+%, motion within [\d.]+%, as estimated;", repr(run))
    on_cells = kv.solve(problem, T, cells=200)
    assert (on_cells.mesh, on_cells.error, "not checked" in repr(on_cells)) == ("cell", None, True)
    assert abs(on_cells.energy[-1] / energy - 1) > 0.1


@given(st.floats(20, 60), st.floats(0.05, 0.95))
@settings(max_examples=6)
def test_a_pulse_on_a_string_against_its_sine_series(T, probe):
    run = kv.solve(Problem([Layer(1)], "exp(-((x - 0.5) / 0.05)^2)"), T, probes=[probe])
    k = np.pi * np.arange(1, 80)
    amplitudes = 0.1 * np.sqrt(np.pi) * np.exp(-((0.025 * k) ** 2)) * np.sin(k / 2)
    for names, t, x in (
        (("u", "v"), run.snapshot_t, run.x),
        (("probe_u", "probe_v"), run.t, probe),
    ):
        shapes = amplitudes[:, None] * np.sin(np.outer(k, x))
        u, v = (getattr(run, name) for name in names)
        phases = np.outer(t, k)
        assert largest_error(u, np.cos(phases) @ shapes) <= run.motion_error[names[0]] <= 0.01
        assert rms_error(v, -k * np.sin(phases) @ shapes) <= run.motion_error[names[1]] <= 0.01


def test_the_echoes_of_a_burst():
    """By d'Alembert's formula, the loaded face moves at (f(t) + 2 f(t - 2 L / c) + ...) / Z."""

    def burst(t):
        return np.sin(2 * np.pi * 2.25e6 * t) * np.sin(np.pi * 0.45e6 * t) ** 2 * (t < 1 / 0.45e6)

    speed = np.sqrt(275e9 / 7850)
    plate = Problem([Layer(0.025, 275e9, density=7850)], left=Traction(burst), right="free")
    run = kv.solve(plate, 7.3e-5, probes=[0])
    delayed = run.t - 0.05 / speed * np.arange(9)[:, None]
    exact = (2 * (burst(delayed) * (delayed > 0)).sum(axis=0) - burst(run.t)) / (7850 * speed)
    assert largest_error(run.probe_v[:, 0], exact) < 0.01


@pytest.mark.parametrize("T", [0.5, 0.5371, 0.05])
def test_a_front_does_not_ring(T):
    run = kv.solve(Problem([Layer(1)], right=Traction(1)), T, probes=[1 - T / 2])
    assert run.probe_v.max() == pytest.approx(1, abs=0.01)
    assert (run.energy[0], run.energy[-1]) == (0, pytest.approx(T, rel=0.01))


@pytest.mark.parametrize(("T", "x"), np.random.default_rng(0).uniform((1, 0), (9, 1), (8, 2)))
def test_the_stated_error_of_a_velocity_with_jumps(T, x):
    """A bar that moves at unit speed is stopped at its left end. Its velocity is a square wave."""
    run = kv.solve(Problem([Layer(1)], v0=1, right="free"), T, probes=[x])
    exact = (
        np.sign(np.sin(np.pi * (x + run.t) / 2)) + np.sign(np.sin(np.pi * (x - run.t) / 2))
    ) / 2
    assert rms_error(run.probe_v[:, 0], exact) <= run.motion_error["probe_v"] <= 0.01


def blow_and_its_error(a, b, x, T, samples):
    """A run of a string that is struck between a and b, and the error of its probe's velocity."""

    def odd(y):
        y = (y + 1) % 2 - 1
        return np.sign(y) * (a < abs(y)) * (abs(y) < b)

    run = kv.solve(Problem([Layer(1)], v0=f"{a} < x < {b}"), T, probes=[x], samples=samples)
    return run, rms_error(run.probe_v[:, 0], (odd(x + run.t) + odd(x - run.t)) / 2)


@pytest.mark.parametrize("blow", [(0.55, 0.72, 0.459, 2.267), (0.48, 0.66, 0.557, 1.882)])
def test_a_sparse_sample_does_not_stay_within_a_jump(blow):
    run, error = blow_and_its_error(*blow, samples=301)
    assert error <= run.motion_error["probe_v"] <= 0.01


def test_dense_samples_keep_the_courant_number_one():
    run = kv.solve(Problem([Layer(1)], right=Traction(1)), 0.9, probes=[0.5], samples=9001)
    assert run.dt * run.cells[0] == pytest.approx(1, abs=1e-3)
    assert run.probe_v.max() == pytest.approx(1, abs=0.01)


def test_a_pulse_through_a_thin_damper():
    steel = Layer(2, 210e9, density=7850)
    pulse = Traction("sin(pi * t / 2e-4)^2 * (t < 2e-4)")
    problem = Problem([steel, Layer(0.002, 5e7, 2e3, density=500), steel], left=pulse)
    run = kv.solve(problem, 2e-3, probes=[3])

    def loads(s):
        w = 2 * np.pi / 2e-4
        return 0, (1 - np.exp(-2e-4 * s)) * w**2 / (2 * s * (s**2 + w**2)), 0

    at = laplace.motion(problem, run.T, [3], terms=4096, loads=loads)
    assert largest_error(run.probe_u, at("u", run.t, [0])[0]) < 0.01
    assert largest_error(run.probe_v, at("v", run.t, [0])[0]) < 0.01


@pytest.mark.parametrize("options", [{}, {"cells": 20, "steps": 400_000}])
def test_the_default_samples_do_not_alias_a_probe(options):
    problem = Problem([Layer(1, 210e9, density=7850, friction=1e4)], v0="sin(pi * x)")
    run = kv.solve(problem, 3, probes=[0.5], snapshots=0, **options)
    assert np.ptp(np.diff(run.t)) < 1e-12
    peak = np.abs(np.fft.rfft(run.probe_v[:-1, 0])).argmax() / run.T
    assert peak == pytest.approx(2586, rel=2e-3)


def test_samples_that_must_be_sparse_are_named(monkeypatch):
    monkeypatch.setattr("kvwave_nb.solver.schedule._MAX_DEFAULT_STORED", 1000)
    with pytest.warns(UserWarning, match="only every 50 steps.* alias"):
        kv.solve(rod(delta=0), 4e4, cells=30, steps=500_000, probes=[1])
    kv.solve(rod(), 100, cells=30, steps=100_000, probes=[1])


def test_a_rigid_motion_does_not_hide_the_vibration():
    def vibration(u0, v0):
        problem = Problem([Layer(1)], f"{u0} + cos(9 * pi * x)", v0, left="free", right="free")
        run = kv.solve(problem, 7.77, probes=[0.123], scheme="implicit")
        exact = np.cos(9 * np.pi * 0.123) * np.cos(9 * np.pi * run.t)
        return largest_error(run.probe_u[:, 0] - u0 - v0 * run.t, exact)

    assert vibration(1e4, 1e3) < 0.01


def test_a_rigid_motion_alone_and_a_probe_at_a_node():
    falling = Problem([Layer(1)], v0=1, source="sin(t)", left="free", right="free")
    run = kv.solve(falling, 10, probes=[0.3])
    assert largest_error(run.probe_v[:, 0], 2 - np.cos(run.t)) < 0.01
    run = kv.solve(Problem([Layer(1)], "sin(2 * pi * x)"), 3.3, probes=[0, 0.5])
    assert np.abs(run.probe_u).max() < 1e-8


def test_a_free_rod_on_the_stability_limit_stays_bounded():
    run = kv.solve(Problem([Layer(1)], "cos(pi * x)", left="free", right="free"), 20_000)
    assert run.dt == pytest.approx(run.system.stability_limit, rel=1e-12)
    exact = np.outer(np.cos(np.pi * run.snapshot_t), np.cos(np.pi * run.x))
    assert largest_error(run.u, exact) < 1e-6


@given(st.floats(0.1, 30), st.floats(-0.9, 9), st.integers(3, 300))
def test_the_graded_mesh_is_stable_up_to_the_travel_time_of_a_cell(a, b, cells):
    layer = Layer(1, f"(1 + {a} * x)^2", density=f"1 + {b} * (x > 0.4)")
    system = kv.assemble(Problem([layer], left="free", right="free"), cells, mesh="graded")

    def arrival(x):
        jump = (np.sqrt(1 + b) - 1) * np.log((1 + a * np.maximum(x, 0.4)) / (1 + 0.4 * a))
        return (np.log1p(a * x) + jump) / a

    np.testing.assert_allclose(np.diff(arrival(system.x)), arrival(1) / cells, rtol=1e-8)
    assert system.stability_limit >= arrival(1) / cells


def test_a_run_can_be_repeated_from_its_settings():
    run = kv.solve(Problem([Layer(1, "1 + 3 * x"), Layer(1, viscosity=1)], "x * (L - x)"), 5)
    settings = {name: getattr(run, name) for name in ("cells", "steps", "mesh", "start")}
    assert run.mesh == "graded"
    np.testing.assert_allclose(kv.solve(run.problem, 5, **settings).u, run.u, atol=1e-12)


@pytest.mark.parametrize(
    "layers",
    [
        [Layer(0.01, viscosity=0.01 * (1 + j % 3)) for j in range(101)],
        [Layer(0.5), Layer(1e-4, viscosity=0.05), Layer(0.5)],
    ],
)
def test_many_layers_and_a_very_thin_one(layers):
    run = kv.solve(Problem(layers, "x * (L - x)"), 1, samples=3)
    at = laplace.motion(run.problem, 1, run.x[::50], elements=4, terms=4096)
    assert largest_error(run.u[:, ::50], at("u", run.snapshot_t, slice(None))[0]) < 0.01
    assert sum(run.cells) < 4000


def test_a_blow_inside_a_damper_needs_no_fine_mesh():
    run = kv.solve(Problem(three(), v0="abs(x - 1.5) < 0.1"), 10)
    some = [0, 1, 2, 3, 10, 100, -1]
    exact = kv.exact_energy(run.problem, run.t[some])
    np.testing.assert_allclose(run.energy[some], exact, rtol=0.01)
    assert sum(run.cells) < 1000
    assert run.balance_error < 1e-12
    assert (np.diff(run.dissipated) >= 0).all()


def test_a_point_force_and_an_impulse_as_sources():
    run = kv.solve(Problem([Layer(3)], source="(abs(x - 1.5) < 0.001) / 0.002"), 0.5)
    assert run.energy[-1] == pytest.approx(0.25, rel=0.01)
    run = kv.solve(Problem([Layer(3)], source="sin(pi * x / L) * (t < 1e-8) / 1e-8"), 2)
    assert (run.energy[0], run.energy[1:]) == (0, pytest.approx(0.75, rel=0.01))


@pytest.mark.parametrize("T", [400, 2000])
def test_a_tail_that_no_mesh_holds_is_unknown(T, impatient):
    """Late in the decay, the meshes agree with each other on an energy that is far too low."""
    with pytest.warns(UserWarning, match=r"energy meets it up to .* unknown \(nan\)") as caught:
        run = kv.solve(PLUCK, T, samples=41)
    known = np.isfinite(run.energy)
    assert (len(caught), known[1], known[-1]) == (1, True, False)
    exact = kv.exact_energy(PLUCK, run.t[known])
    assert (np.abs(run.energy[known] / exact - 1) <= run.error[known]).all()
    assert np.isnan(run.log_energy[~known]).all()


def test_short_waves_that_a_dashpot_absorbs_are_not_feared():
    layers = [Layer(1), Layer(1, viscosity=0.5), Layer(1)]
    run = kv.solve(Problem(layers, "x^2 * (L - x)", right=Dashpot(0.5)), 20, samples=11)
    assert error_of(run).max() <= run.error.max() <= 0.01


def test_a_motion_that_dies_before_the_first_snapshot():
    run = kv.solve(Problem(three(), "x * (L - x)"), 1e6)
    assert np.abs(run.v).max() < 1e-4
    assert sum(run.cells) < 500


def test_unknown_values_are_saved_tabulated_and_drawn(tmp_path, impatient):
    resonant = Problem([Layer(1)], source="sin(10 * pi * x) * cos(10 * pi * t)")
    with pytest.warns(UserWarning, match=r"u is .*unknown \(nan\)"):
        run = kv.solve(resonant, 100, scheme="implicit", probes=[0.05], snapshots=21)
    assert np.isnan(
        [run.energy[-1], run.work[-1], run.u[-1, 0], run.probe_v[-1, 0]]
    ).tolist() == 4 * [True]
    known = np.isfinite(run.energy) & (run.t > 5)
    np.testing.assert_allclose(run.energy[known], run.t[known] ** 2 / 16, rtol=0.1)
    assert run.balance_error < 1e-10
    assert "unknown at T" in repr(run)

    run.save(tmp_path / "run.npz")
    again = kv.load(tmp_path / "run.npz")
    assert again.to_dataframe().equals(run.to_dataframe())
    assert (repr(again), again.motion_error) == (repr(run), run.motion_error)
    assert np.isfinite(plots.profile(run).lines[0].get_ydata()).all()
    assert np.isfinite(plots.space_time(run).collections[0].get_clim()).all()
    assert len(plots.energy(run).patches) == 1
    run.animate(tmp_path / "run.gif")
    assert (tmp_path / "run.gif").stat().st_size > 1000


def test_the_meshs_own_tail_is_neither_drawn_nor_fitted():
    run = kv.solve(Problem([Layer(1), Layer(1, viscosity="(x - 1)^0.5")], "x * (L - x)"), 150)
    known = run.t[np.isfinite(run.log_energy)]
    assert 10 < known[-1] < 150
    assert np.isfinite(run.energy).all()
    t, drawn = plots.energy(run, scale="loglog").lines[0].get_data()
    assert t[np.isfinite(drawn)][-1] == known[-1] == kv.fit_decay(run).window[1]
    assert drawn[t == known[-1]] == pytest.approx(kv.exact_energy(run.problem, known[-1]), rel=0.1)
    assert np.abs(plots.profile(run).lines[0].get_ydata()).max() > 1e-6
    assert np.isnan(plots.profile(run, t=150).lines[0].get_ydata()).all()
    assert np.isfinite(plots.decay(run).lines[0].get_ydata()).all()
    with pytest.raises(ValueError, match=r"window = .* known to 10% only from t = 0 to"):
        kv.fit_decay(run, window=(10, 150))
    with pytest.raises(ValueError, match=r"not known to 10% at t = .* smaller floor"):
        kv.time_to_lose(run, fraction=1 - 1e-15)


@pytest.mark.parametrize("T", [60, 200, 61.37])
def test_the_decay_through_a_dashpot(T):
    """Each return, after the time 2, leaves a ninth of the energy."""
    run = kv.solve(Problem([Layer(1)], "sin(pi * x)^2", right=Dashpot(0.5)), T)
    fit = kv.fit_decay(run)
    assert (fit.best, fit.rate) == ("exponential", pytest.approx(np.log(3), rel=0.01))
    assert 18 < kv.time_to_lose(run, fraction=1 - 1e-9) < 20
    assert "trusted" not in repr(fit)
    assert "trusted" in repr(kv.fit_decay(kv.solve(run.problem, T, cells=50)))


@pytest.mark.parametrize("options", [{}, {"cells": 50}])
def test_no_loss_is_measured_from_rest(options):
    run = kv.solve(Problem([Layer(1, friction=1)], right=Traction("t < 1")), 30, **options)
    with pytest.raises(ValueError, match="initial energy is zero"):
        kv.time_to_lose(run)


@pytest.mark.parametrize(
    "options", [{}, {"scheme": "implicit"}, {"mesh": "cell"}, {"samples": "all"}, {"samples": 2}]
)
def test_the_estimate_covers_the_error_closely(options):
    run = kv.solve(rod(), 3, rtol=0.002, snapshots=0, **options)
    assert run.mesh == options.get("mesh", "vertex")
    assert error_of(run).max() <= run.error.max() <= min(0.002, 15 * error_of(run).max())


def test_bad_input_that_only_a_finer_mesh_meets_is_named():
    layers = [Layer(1), Layer(1, viscosity=([1, 1.5, 2], [-1e-3, 0.8, 0.2]))]
    with pytest.raises(ValueError, match="cannot be negative"):
        kv.solve(Problem(layers, "x * (L - x)"), 1)


def test_given_cells_and_steps_are_where_it_starts():
    assert kv.solve(rod(), 3, rtol=0.05, cells=(64, 32, 64)).cells == (64, 32, 64)
    assert 900 <= sum(kv.solve(rod(), 3, rtol=0.05, cells=900).cells) <= 1000
    assert kv.solve(rod(), 3, rtol=0.05, steps=1234).steps == 1234
    assert kv.solve(rod(), 3, dt=0.3).steps % 10 == 0
    assert len(kv.solve(rod(), 3, samples=3001).t) == 3001


def test_a_membrane_in_si_units():
    """One mode of a uniform sheet is a damped oscillator."""
    sheet = Layer(0.2, 3e3, 0.02, density=0.25)
    problem = Problem([sheet], "1e-3 * sin(pi * x / L) * sin(2 * pi * y / H)", height=0.3)
    run = kv.solve(problem, 0.01, samples=11, probes=[(0.05, 0.1)])
    mu2 = np.pi**2 * (1 / 0.2**2 + 4 / 0.3**2)
    a, b = np.roots([0.25, 0.02 * mu2, 3e3 * mu2])

    def amplitude(t, n):
        return (1e-3 * (b * a**n * np.exp(a * t) - a * b**n * np.exp(b * t)) / (b - a)).real

    u, v = amplitude(run.t, 0), amplitude(run.t, 1)
    np.testing.assert_allclose(run.energy, 0.06 / 8 * (0.25 * v**2 + 3e3 * mu2 * u**2), rtol=0.01)
    assert largest_error(run.probe_u[:, 0], u * np.sin(np.pi / 4) * np.sin(2 * np.pi / 3)) < 0.01
    shape = np.outer(np.sin(2 * np.pi * run.y / 0.3), np.sin(np.pi * run.x / 0.2))
    exact = np.multiply.outer(amplitude(run.snapshot_t, 0), shape)
    assert largest_error(run.u, exact) <= run.motion_error["u"] <= 0.01


def test_a_pulse_on_a_membrane_is_right_or_unknown(impatient):
    pulse = "exp(-((x - 0.5)^2 + (y - 0.5)^2) / 0.05^2)"
    with pytest.warns(UserWarning, match=r"u .*unknown \(nan\)"):
        run = kv.solve(Problem([Layer(1)], pulse, height=1), 20, snapshots=[0, 0.1, 0.2, 20])
    assert np.isnan(run.u[-1]).all()
    k = np.pi * np.arange(1, 60)
    amplitudes = 0.1 * np.sqrt(np.pi) * np.exp(-((0.025 * k) ** 2)) * np.sin(k / 2)
    in_x, in_y = (amplitudes[:, None] * np.sin(np.outer(k, z)) for z in (run.x, run.y))
    for t, u in zip(run.snapshot_t, run.u, strict=True):
        exact = in_y.T @ np.cos(t * np.hypot.outer(k, k)) @ in_x
        assert np.isnan(u).all() or np.abs(u - exact).max() <= run.motion_error["u"]


def test_a_feature_that_every_mesh_misses_does_not_pass(impatient):
    """A tap with 3% of the energy."""
    with pytest.warns(UserWarning, match="the tolerance of 1% is not met"):
        run = kv.solve(rod(v0="100 * (abs(x - 0.5) < 4e-6)"), 1)
    assert run.error.min() > 0.03


def test_a_narrow_feature_is_refined_until_it_is_seen():
    problem = rod(u0="x * (L - x) + 0.01 * exp(-((x - 0.5) / 0.004)^2)", v0=0)
    run = kv.solve(problem, 0.2, rtol=0.005, samples=3)
    assert run.energy[0] == pytest.approx(4.5 + 1e-4 * np.sqrt(np.pi / 8) / 0.004, rel=0.005)


def test_each_remedy_works(impatient):
    with pytest.warns(UserWarning, match="horten T, or raise floor") as caught:
        kv.solve(PLUCK, 150, snapshots=0)
    message = str(caught[0].message)
    holds = float(re.search(r"up to t = ([\d.]+)", message)[1])
    cells = int(re.search(r"cells=(\d+) and rtol=0.01", message)[1])
    assert kv.solve(PLUCK, holds / 2, snapshots=0).error.max() <= 0.01
    assert kv.solve(PLUCK, 150, snapshots=0, floor=0.1).error.max() <= 0.01
    assert kv.solve(PLUCK, 150, snapshots=0, rtol=0.03, cells=cells).error.max() <= 0.03


def test_what_no_mesh_can_resolve_is_not_refined():
    with pytest.warns(UserWarning, match="The cause is that u0 jumps") as caught:
        run = kv.solve(rod(u0="abs(x - 0.5) < 0.2"), 1)
    assert (len(caught), np.isnan(run.energy).all(), sum(run.cells) < 400) == (1, True, True)


def test_a_velocity_that_contradicts_an_end_needs_no_warning():
    run = kv.solve(Problem([Layer(1)], v0=1), 0.3)
    np.testing.assert_allclose(run.energy, 0.5, rtol=0.01)


@pytest.mark.parametrize(("problem", "T"), [(Problem(three()), 1), (rod(), 1e-9)])
def test_rest_and_an_instant(problem, T):
    run = kv.solve(problem, T, rtol=1e-3, probes=[1])
    assert max(run.error.max(), *run.motion_error.values()) <= 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": 0.1, "steps": 100}, "give only one"),
        ({"rtol": 1}, "rtol = 1: give a fraction"),
        ({"floor": 1}, "floor = 1"),
        ({"samples": [5]}, "samples = 5"),
        ({"snapshots": [5]}, "snapshots = 5"),
        ({"mesh": "edge"}, "mesh = 'edge'"),
        ({"rows": 4}, "only a membrane has rows"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        kv.solve(rod(), 1, **options)


@pytest.mark.parametrize("forced", [False, True])
def test_the_tolerance_holds_at_the_sample_times(forced):
    """The amplitude a(t) of sin(pi x) satisfies a'' + 4 a' + pi^2 a = f."""
    problem = Problem([Layer(1, friction=4)], "sin(pi * x)", source="sin(pi * x)" if forced else 0)
    run = kv.solve(problem, 2, rtol=1e-4, samples=201)
    A, rest = np.array([[0, 1], [-(np.pi**2), -4]]), np.array([forced / np.pi**2, 0])
    a, v = np.transpose([rest + linalg.expm(A * t) @ ([1, 0] - rest) for t in run.t])
    exact = (v**2 + np.pi**2 * a**2) / 4
    largest_later = np.maximum.accumulate(exact[::-1])[::-1]
    assert (np.abs(run.energy - exact) <= 1e-4 * largest_later).all()
    np.testing.assert_allclose(run.work, forced * (a - 1) / 2, atol=1e-4)
    assert run.balance_error < 1e-12
    np.testing.assert_array_equal(run.energy_t, run.t)


def test_a_mismatch_is_measured_against_the_motion():
    layers = [Layer(1), Layer(1, viscosity=0.1)]
    run = kv.solve(Problem(layers, left=kv.Driven("exp(-((t - 1) / 0.15)^2)")), 4)
    assert run.energy[-1] == pytest.approx(0.49979, rel=0.01)  # from 6,400 cells
    kv.solve(Problem(layers, u0=1e-12, v0="sin(pi * x)"), 1, cells=40)
    kv.solve(Problem(layers, u0="sin(pi * x)", v0=1e-12), 1, cells=40)


def test_the_stated_accuracy_ends_at_the_floor():
    problem = Problem([Layer(1, friction=4)], "sin(pi * x)")
    assert "down to" not in repr(kv.solve(problem, 1))
    assert "% down to 2e-06, motion" in repr(kv.solve(problem, 10))


def test_a_shaken_viscous_rod_starts_at_rest():
    run = kv.solve(Problem([Layer(1, viscosity=0.1)], right=kv.Driven("sin(7 * t)")), 5)
    assert (run.energy[0], run.error.max() <= 0.01) == (0, True)


def test_a_matched_dashpot_takes_all_the_energy():
    """The waves that start to the left have all left by t = 2."""
    run = kv.solve(Problem([Layer(1)], "min(x / 0.3, (1 - x) / 0.7)", right=Dashpot(1)), 20)
    assert kv.time_to_lose(run) == pytest.approx(2, abs=0.02)


def test_an_equilibrium_has_no_velocity():
    run = kv.solve(Problem([Layer(1)], "x", right=Traction(1)), 4, probes=[1])
    assert np.abs(run.v).max() < 1e-10
    assert sum(run.cells) < 500


def test_a_blow_across_a_thin_glue_line():
    layers = [Layer(0.5, 210e9, density=7850), Layer(1e-4, 3e9, 100, density=1200)]
    layers.append(Layer(0.5, 70e9, density=2700))
    problem = Problem(layers, left=Traction("sin(pi * t / 5e-5)^2 * (t < 5e-5)"), right="free")
    run = kv.solve(problem, 1e-3, probes=[0.8])

    def loads(s):
        w = 2 * np.pi / 5e-5
        return 0, (1 - np.exp(-5e-5 * s)) * w**2 / (2 * s * (s**2 + w**2)), 0

    exact, _ = laplace.motion(problem, run.T, [0.8], terms=4096, loads=loads)("v", run.t, [0])
    assert rms_error(run.probe_v, exact) <= run.motion_error["probe_v"] <= 0.01


def test_an_unaffordable_estimate_is_refused_at_once():
    problem = Problem([Layer(1), Layer(1e-9)], right=Traction("sin(t)"))
    with pytest.raises(ValueError, match=r"T = 50.*thin or stiff part.*choose the cells"):
        kv.solve(problem, 50)
