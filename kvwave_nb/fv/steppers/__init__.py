"""Ways to advance one scheme. Start with `direct`, which has it all in a few lines of NumPy.

    direct     short runs
    stepping   long runs, by a compiled loop
    jumping    very long runs on small meshes, by matrix powers
    modes      a membrane's transverse modes, side by side

    chain      the coefficients of a step, laid out for the loop
    stencil    the step where nothing damps
    damper     the step where it needs a tridiagonal solve
    ledger     the energy book-keeping
    loop       the time loop over those three
    compiler   how they are compiled

Imports the rest of `fv`. Only this folder imports numba.
"""
