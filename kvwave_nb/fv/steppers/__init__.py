"""The loop of `fv/loop.py`, faster. Nothing here changes a result by more than rounding.

    jumping    very long runs on small meshes, by matrix powers
    stepping   long runs, by a compiled loop
    price      what each costs, and when to compile

The compiled loop:

    chain      the coefficients of a step, laid out for it
    stencil    the step where nothing damps
    damper     the step where it needs a tridiagonal solve
    ledger     the energy book-keeping
    kernel     the time loop over those three
    compiler   how they are compiled

Imports the rest of `fv`. Only this folder imports numba.
"""
