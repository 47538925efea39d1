"""The rule by which the methods take turns, on methods whose errors are given."""

import numpy as np
import pytest
from helpers import three

import kvwave_nb as kv
from kvwave_nb.exact.refinement import Estimate, Level, cache_by_level, refine
from kvwave_nb.exact.solution import ExactSolution


def contest(methods, t=(1.0,), cost=lambda t: 1, **options):
    """Each method is a list of errors. Returns the best error at each time, and the turns taken."""
    t, turns = np.array(t), []

    def attempt(name, error):
        def estimate(t):
            turns.append((name, len(t)))
            if np.isnan(error):
                raise kv.NotCovered("no further")
            return Estimate(np.ones((len(t), 1)), error * t)

        return Level(estimate, cost) if error else None

    rounds = [[attempt(name, error) for error in errors] for name, errors in methods.items()]
    nothing = Estimate(np.zeros((len(t), 1)), np.full(len(t), np.inf))
    return refine(rounds, t, nothing, 0.01, **options).errors, turns


def names(turns):
    return "".join(name for name, _ in turns)


def test_turns_go_round_until_the_tolerance_is_met():
    errors, turns = contest({"a": [0.1, 0.04, 0.02, 1e-9], "b": [None, 0.2, 0.009, 1e-9]})
    assert (names(turns), errors) == ("aabab", pytest.approx([0.009]))


def test_the_budget_ends_the_refinement_but_spares_the_first_level():
    methods = {"a": [0.04, 0.03, 0.02, 0.011, 1e-9]}
    assert contest(methods, cost=lambda t: 1e12)[1] == [("a", 1)]
    assert contest(methods, cost=lambda t: 1.8e9)[1] == [("a", 1)] * 2
    # Only the early time is affordable after the first level.
    errors, turns = contest({"a": [1, 1e-9]}, t=(1, 2), cost=lambda t: t * 1.35e9)
    assert (turns, errors) == ([("a", 2), ("a", 1)], pytest.approx([1e-9, 2]))


def test_too_many_times_are_named_as_the_cause():
    methods, options = {"a": [1, 1e-9]}, {"cost": lambda t: 1e7 * len(t)}
    assert contest(methods, t=np.ones(100), **options)[0].max() < 0.01
    with pytest.raises(kv.NotCovered, match="fewer times"):
        contest(methods, t=np.ones(1000), **options)


def test_the_budget_grows_with_the_number_of_times():
    errors, _ = contest({"a": [1, 1e-9]}, t=np.ones(10_001), cost=lambda t: 5e5 * len(t))
    assert errors.max() < 0.01


def test_the_modes_of_a_membrane_share_one_budget(monkeypatch):
    """Each mode alone fits in this budget."""
    problem = kv.Problem([kv.Layer(1, friction=1)], "sin(pi * x) * y * (1 - y)", height=1)
    assert kv.exact_energy(problem, 5, rtol=1e-3) > 0
    monkeypatch.setattr("kvwave_nb.exact.refinement._MAX_COST", 3e7)
    with pytest.raises(kv.NotCovered, match="limits on work"):
        kv.exact_energy(problem, 5, rtol=1e-3)


def test_the_budget_covers_a_pluck_at_every_sample_of_a_run():
    problem = kv.Problem([kv.Layer(1), kv.Layer(1, viscosity=1)], "min(2*x, (2-x)/1.5)")
    run = kv.solve(problem, 5)
    assert len(run.t) > 5000
    np.testing.assert_allclose(kv.exact_energy(problem, run.t), run.energy, rtol=0.02)


def test_cheap_turns_aim_below_the_tolerance_unless_the_answer_must_be_quick():
    methods = {"a": [1e-3, 1e-5, 1e-9]}
    assert contest(methods)[0] == pytest.approx([1e-5])
    assert contest(methods, quick=True)[0] == pytest.approx([1e-3])
    assert names(contest({"a": 0.09 * 0.9 ** np.arange(9)}, quick=True)[1]) == "aaaa"


def test_a_method_leaves_a_time_where_its_trend_misses_the_tolerance():
    slow, fast = 0.9 ** np.arange(6), 9 / 4 ** np.arange(6)
    assert names(contest({"a": slow, "b": fast})[1]) == "abababbbb"


def test_the_trend_is_heeded_before_the_two_most_expensive_levels():
    assert names(contest({"a": [0.5, 0.4, 0.3, 0.2]})[1]) == "aa"


def test_a_method_that_is_nearly_there_goes_on_through_a_pause():
    assert names(contest({"a": [0.02, 0.02, 0.021, 0.014, 0.009]})[1]) == "aaaaa"


def test_an_error_that_stalls_above_the_value_ends_the_method():
    assert names(contest({"a": [1e5, 400, 16, 15, *8 * [14]]})[1]) == "aaaa"


def test_a_huge_gain_is_not_counted_on():
    assert names(contest({"a": 10.0 ** np.arange(60, 0, -10)})[1]) == "aaa"


def test_a_refusal_ends_only_its_method():
    errors, turns = contest({"a": [np.nan, 1e-9], "b": [0.1, 1e-5]})
    assert (names(turns), errors) == ("abb", pytest.approx([1e-5]))


def test_only_open_and_wanted_times_are_refined():
    def wanted(best):
        return np.isinf(best.errors) | (best.errors < 0.5)

    _, turns = contest({"a": [1, 0.01]}, t=[1e-6, 0.1, 0.9], needed=wanted)
    assert turns == [("a", 3), ("a", 1)]


def test_a_level_is_computed_once():
    calls = []
    recall = cache_by_level(lambda level, t: calls.append(level) or level * t)
    assert recall(2, np.array([3.0, 1, 3])).tolist() == [6, 2, 6]
    assert (recall(2, np.array([3.0])).tolist(), calls) == ([6], [2])


def test_no_long_sum_is_built_for_data_that_elements_hold():
    """A table has too many kinks to cut at, so its series are long, and its sums would be too."""
    x = np.linspace(0, 3, 31)
    solution = ExactSolution.of(kv.Problem(three(), (x, np.sin(np.pi * x / 3) ** 2)))
    assert solution.energy(np.array([0.3]), 0.01).errors < 0.01
    assert len(solution.modal.rod.layers) == 3
    assert solution.modal.expansion.cache_info().currsize == 0
