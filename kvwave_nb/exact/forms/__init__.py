"""Systems in one dimension that are given by a weak form in the Laplace variable s.

A mode exp(s t) w(x) of the fields w satisfies T(s)(w, test) = 0 for every test function, where

    T(s)(w, test) = the sum of the terms law(s) * integral of weight * strain(w) * strain(test).

    terms       `Term` and `WeakForm`, and the reading of their arguments
    strains     the reading of a strain
    layout      the intervals, the fields on each, and the test that a form is well posed
    latex       the display of a form
    symbol      the local wavenumbers, which give the meshes and the scale of frequency
    poles       the test that the laws are analytic
    splines     the matrices of T on a mesh, and the refinement of one eigenvalue
    loewner     the eigenvalues in a rectangle
    spectrum    the rectangles

`analysis/law/form.py` finds the decay law from these.
"""
