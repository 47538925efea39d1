"""The continuous problem: its spectrum, its solution and their asymptotes. See docs/exact.md.

    rod                                          a problem's material, as both methods see it
    transfer/, galerkin/                         the two methods
    transverse                                   a membrane's data, mode by mode
    branches                                     the least damped modes, at rising frequencies
    spectrum, resolvent, solution, asymptotes    the public answers

Imports `model` and `_support`, never `fv`.
"""
