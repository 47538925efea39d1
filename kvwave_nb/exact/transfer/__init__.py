"""The transfer-matrix method.

The eigenvalues:

    layers            a stack of constant layers: its neighbours, and what a matched dashpot hides
    characteristic    a function F whose zeros they are
    shooting          the same for any other rod
    roots             all zeros of F in some boxes
    search            which boxes
    twisted           the shape of a mode, on any rod

The solution of a stack, as a sum of modes:

    data              u0 and v0 as one polynomial per layer
    shapes            the waves in each layer that make up a mode
    modes, creep      the low oscillating modes, one by one; the real ones, by a contour integral
    tail              the high ones, by an integral along two rays
    expansion         the total of those three, with the rules of `quadrature`
    sums              ever longer sums, and their errors
    tile, tiles       the energy, where there is no such tail

Imports `exact/` above it, `model` and `_support`.
"""
