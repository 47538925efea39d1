"""Two ways to advance one scheme: `stepping`, by a compiled loop, and `jumping`, by matrix powers.

    chain      the coefficients of a step, laid out for the loop
    stencil    the step where nothing damps
    damper     the step where it needs a tridiagonal solve
    ledger     the energy book-keeping
    loop       the time loop over those three
    compiler   how they are compiled

Imports the rest of `fv`. Only this folder imports numba.
"""
