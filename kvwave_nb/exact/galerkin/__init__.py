"""The Galerkin method, for any rod: continuous elements of high degree, placed adaptively.

    elements     where the elements lie, and their basis
    generator    the problem as x' = A x, in coordinates in which the energy is |x|^2 / 2
    stepping     steps in time, which remove the waves that the elements cannot carry
    short_waves  what is left of those
    evolution    the solution at ever higher resolution, and its errors

Imports `exact.rod`, `model` and `_support`.
"""
