"""The continuous problem, and the conversion of user input into functions that can be evaluated.

    problem         `Problem`, `Layer` and the boundary conditions
    inputs          validation of numbers, lists and options, which may be given as text
    fields          validation and evaluation of a field: a number, formula, function or table
    arguments       the matching of a function's arguments to the variables
    functions       evaluation of Python functions
    notation        translation of mathematical, LaTeX and MATLAB notation into Python syntax
    formula         evaluation of formulas, and location of their breakpoints and peaks
    measured        extraction of measured data from arrays and pandas objects
    columns         identification of a table's columns by their names and units
    table           multilinear interpolation of tabulated data
    piecewise       piecewise Chebyshev series, and composite Gauss-Legendre quadrature
    interpolation   adaptive piecewise Chebyshev interpolation by bisection
    polyline        adaptive piecewise linear interpolation of a load in time
    sampling        interpolants of a problem's fields, and frozen copies of its functions
    slices          one-dimensional slices of a field of several variables

This subpackage imports nothing from the rest of the package except `_support`.
"""
