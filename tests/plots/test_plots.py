import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import rod
from PIL import Image, ImageSequence

import kvwave_nb as kv
from kvwave_nb import plots


@pytest.fixture(scope="module")
def run():
    return kv.solve(rod(k=(2, 4, 0.25)), 50, cells=50, snapshots=6)


def test_each_plot_takes_and_returns_axes(run):
    for plot, subject in [
        (plots.material, run.problem),
        (plots.mesh, run.system),
        (plots.spectrum, kv.eigenvalues(run.problem)),
        *((plot, run) for plot in (plots.profile, plots.space_time, plots.energy, plots.decay)),
    ]:
        ax = plt.subplots()[1]
        assert plot(subject, ax=ax) is ax
        assert ax.has_data()
        assert plot(subject).figure is not ax.figure


def test_what_is_drawn(run):
    ax = plots.profile(run, t=19)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), run.u[2])
    assert (ax.patches[0].get_x(), ax.patches[0].get_width()) == (1, 1)
    t, energy = plots.energy(run, window=(10, 20)).lines[0].get_data()
    np.testing.assert_array_equal(energy, run.energy[(run.t >= 10) & (run.t <= 20)])
    t, line = plots.decay(run, law="exponential").lines[1].get_data()
    assert np.diff(line) / np.diff(t) == pytest.approx(kv.fit_decay(run).rate)


def test_only_the_viscous_part_of_a_layer_is_shaded():
    (patch,) = plots.material(kv.Problem([kv.Layer(2, viscosity="x > 1.5")])).patches
    assert (patch.get_x(), patch.get_width()) == pytest.approx((1.5, 0.5))


def test_animation(run, tmp_path):
    film = run.animate(tmp_path / "run.gif")
    with Image.open(tmp_path / "run.gif") as gif:
        assert gif.n_frames == 6
    assert film._repr_html_().count("data:image/png") == 6
    with pytest.raises(ValueError, match=r"\.gif"):
        run.animate(tmp_path / "run.mp4")
    with pytest.raises(ValueError, match="snapshots = 0"):
        kv.solve(rod(), 1, snapshots=0).animate()


@pytest.mark.parametrize("fps", [10, 30, 60])
def test_a_gif_plays_at_the_speed_asked_for(fps, tmp_path):
    kv.solve(rod(), 1, snapshots=12).animate(tmp_path / "a.gif", fps=fps)
    with Image.open(tmp_path / "a.gif") as film:
        delays = [frame.info["duration"] for frame in ImageSequence.Iterator(film)]
    assert min(delays) >= 20
    assert sum(delays) == pytest.approx(12_000 / fps, abs=20)
