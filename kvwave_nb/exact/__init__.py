"""The continuous problem on a rod: its spectrum, its solution and their asymptotes.

docs/exact.md gives the mathematics. Start from what is asked:

    spectrum      the eigenvalues
    resolvent     the norm of the resolvent
    solution      the energy and the profile, by the rule of `refinement`
    branches      the least damped modes, at rising frequencies
    asymptotes    closed forms

They work on these:

    material, rod, initial    a problem's coefficients, ends and data
    basis                     Legendre's polynomials, for both of the methods:
    transfer/, galerkin/

Imports `model` and `_support`, never `fv`.
"""
