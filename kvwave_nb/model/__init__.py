"""What is to be solved.

    problem                               `Problem`, `Layer` and the ends
    inputs, fields, table                 read what users type
    measured                              the one reader of measured data, for tables and fits
    notation -> formula -> breakpoints    formulas
    pieces                                a function as Chebyshev series, and Gauss rules on them
    resolver -> sampling -> frozen        the one place that samples a user's function

Imports only `_support`.
"""
