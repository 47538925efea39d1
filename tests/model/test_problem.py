import math

import pytest
from helpers import python, rod

import kvwave_nb as kv


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: kv.Layer(0), "width = 0"),
        (lambda: kv.Layer(1, stiffness="-2"), "stiffness = .*positive"),
        (lambda: kv.Layer(1, viscosity=-1), "viscosity = -1"),
        (lambda: kv.Layer(1, density=float("nan")), "density = nan"),
        (lambda: kv.Dashpot(-1), "Dashpot g = -1"),
        (lambda: kv.Driven("x"), "'x' is unknown"),
        (lambda: kv.Problem([]), "one or more Layer"),
        (lambda: kv.Problem([1, 2]), "one or more Layer"),
        (lambda: rod(left="open"), "left = 'open'.*Dashpot"),
        (lambda: kv.solve(rod(k=(1, "x - 1.5", 1)), 1), r"stiffness of layers\[1\] at x = 1\.0"),
    ],
)
def test_bad_problems(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_text_is_the_same_as_numbers():
    assert kv.Layer("1e0", "2 * 2", "1e-3") == kv.Layer(1, 4, 0.001)


def test_displays():
    problem = rod(delta="(x < 1.5) * 2", v0=lambda x: 0, right=kv.Dashpot(0.5))
    run = kv.solve(problem, 1, dt=0.003)
    assert "(x &lt; 1.5) * 2" in problem._repr_html_()
    assert "function &lt;lambda&gt;" in problem._repr_html_()
    assert "Dashpot(0.5)" in problem._repr_html_()
    assert "shortened from 0.003" in run._repr_html_()
    assert f"{kv.fit_decay(run).rate:.5g}" in kv.fit_decay(run)._repr_html_()


def test_import_is_light():
    heavy = "{'numba', 'matplotlib', 'papermill', 'pandas'}"
    assert python(f"import sys, kvwave_nb; print({heavy} & set(sys.modules))") == "set()"


def test_the_interfaces_gather_no_rounding_and_cannot_be_changed():
    problem = kv.Problem([kv.Layer(0.1)] * 10)
    problem.interfaces[-1] = 7
    assert problem.interfaces.tolist() == [math.fsum([0.1] * j) for j in range(11)]
    assert problem.length == 1
