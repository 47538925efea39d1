"""The transfer-matrix method, for stacks of constant layers.

    medium -> roots -> search                  the eigenvalues
    quadrature, data -> modes, creep, tail     the three parts of the modal sum
    expansion                                  their total

Imports `model` and `_support`.
"""
