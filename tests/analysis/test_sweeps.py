import os

import joblib
import numpy as np
import pytest
from distributed import Client, get_worker

import kvwave_nb as kv


def test_rows_are_in_order_and_closures_work():
    offset = 100
    table = kv.sweep(lambda a, b: offset + 10 * a + b, {"a": [1, 2], "b": np.arange(3)})
    assert table.columns.tolist() == ["a", "b", "value", "failure"]
    assert table["value"].tolist() == [110, 111, 112, 120, 121, 122]
    assert table["failure"].isna().all()


def test_dicts_and_other_processes():
    table = kv.sweep(
        lambda a, s: {"pid": os.getpid(), "b": a * s}, {"a": [1, 2], "s": "xy"}, n_jobs=2
    )
    assert table["b"].tolist() == ["xy", "xyxy"]
    assert os.getpid() not in table["pid"].tolist()


def test_a_failure_is_kept_in_its_row():
    with pytest.warns(UserWarning, match="1 of 3 cases .*ZeroDivisionError"):
        table = kv.sweep(lambda a: 1 / a, {"a": [1, 0, 4]})
    np.testing.assert_array_equal(table["value"], [1, np.nan, 0.25])
    assert table["failure"].notna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("n_jobs", "stop", "message"),
    [(1, "raise", "interrupted"), (2, "raise", "interrupted"), (2, "exit", "a worker died")],
)
def test_a_stopped_sweep_keeps_what_it_finished(n_jobs, stop, message):
    def case(a):
        import time

        if a == 3:
            time.sleep(3 * (n_jobs - 1))  # The others finish meanwhile.
            if stop == "exit":
                os._exit(1)
            raise KeyboardInterrupt
        return a

    with pytest.warns(UserWarning, match=message):
        table = kv.sweep(case, {"a": range(4)}, n_jobs=n_jobs)
    np.testing.assert_array_equal(table["value"], [0, 1, 2, np.nan])
    assert table["failure"].iloc[-1] == "not finished"


@pytest.mark.parametrize(
    ("grid", "message"),
    [({"b": [1]}, "function's arguments"), ({"a": []}, "at least one"), ([1], "give a dict")],
)
def test_bad_grids(grid, message):
    with pytest.raises(ValueError, match=message):
        kv.sweep(lambda a: a, grid)


def test_on_a_dask_cluster():
    def case(k):
        run = kv.solve(kv.Problem([kv.Layer(1, k)], "x * (1 - x)"), 1)
        return {"energy": run.energy[-1], "worker": get_worker().address}

    cluster = Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, joblib.parallel_config(backend="dask"), pytest.warns(UserWarning, match="1 of 4"):
        table = kv.sweep(case, {"k": [1, 2, 3, -1]})
    np.testing.assert_allclose(table["energy"], [1 / 6, 2 / 6, 3 / 6, np.nan], rtol=1e-3)
    assert table["worker"].dropna().str.contains("127.0.0.1").all()
