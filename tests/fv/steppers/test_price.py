"""Nothing is compiled until that pays."""

import os

from helpers import python


def test_a_fresh_install_compiles_only_when_that_pays(tmp_path):
    code = """if True:
        import sys, kvwave_nb as kv
        from kvwave_nb import paper
        from kvwave_nb.fv.steppers import price

        problem = kv.Problem([kv.Layer(1, viscosity=0.01)], "sin(pi * x)")
        print(kv.solve(problem, 5).steps, paper.CASES["case2"].setup.solve().method)
        print("numba" in sys.modules, [price.compiled_pays(3e9) for _ in range(3)])
        sys.stderr = sys.stdout
        sys.stdout.isatty = lambda: True
        price.announce()
    """
    lines = python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}).splitlines()
    assert lines[:2] == ["1112 jump", "False [False, False, True]"]
    assert lines[2].startswith("Compiling")
