"""The transfer-matrix method.

    medium -> roots -> search                  the eigenvalues of constant layers
    shooting                                   those of any other rod
    quadrature, data -> modes, creep, tail     the three parts of the modal sum
    expansion                                  their total
    sums                                       ever longer sums, and their errors
    tiles                                      the energy where there is no tail

Imports `exact.rod`, `model` and `_support`.
"""
