import html
import re

import pytest
from helpers import python

from kvwave_nb.explorer import Explorer, explore
from kvwave_nb.paper import CASES, Setup


@pytest.fixture
def explorer():
    return Explorer(Setup())


def code(explorer):
    return html.unescape(re.sub("</?pre.*?>", "", explorer.code.value))


def test_the_printed_code_reproduces_a_case(explorer):
    explorer.case.value = CASES["wide"]
    assert explorer.setup().case is CASES["wide"]
    assert float(python(code(explorer) + "print(fit.rate)")) == pytest.approx(0.431246, rel=1e-3)


def test_a_slider_redraws_and_leaves_the_papers_case(explorer):
    assert explorer.case.value is CASES["equal"]
    before = explorer.picture.value
    explorer.controls["delta"].value = 0.1
    explorer.controls["mesh"].value = "vertex"
    assert explorer.picture.value != before
    assert explorer.case.label == "(your own)"
    assert "viscosity=0.1" in code(explorer)
    assert "mesh='vertex'" in code(explorer)
    frame = explorer.film.value
    explorer.frame.value = 30
    assert explorer.film.value != frame


@pytest.mark.parametrize(
    ("name", "bad", "good", "message"),
    [("cells1", 1, 2, "single viscous cell"), ("interfaces", (1, 1), (1, 2), "less than beta")],
)
def test_a_bad_setting_is_a_message(explorer, name, bad, good, message):
    explorer.controls[name].value = bad
    assert message in explorer.message.value
    explorer.controls[name].value = good
    assert explorer.message.value == ""


def test_a_start_outside_the_sliders_is_kept():
    setup = Setup(c1_sq=25, delta=0, cells=(130, 10, 10), T=2.5, scheme="implicit")
    assert Explorer(setup).setup() == setup


def test_no_widget_outside_a_live_notebook():
    assert explore() is None
