"""The paper's finite volume method: mesh -> assembly -> scheme -> solve -> run -> file_format.
`forcing` gives the loads at each step, and `shortfalls` says what a mesh cannot carry.

Imports `model` and `_support`, never `exact`. The one exception to the layers is `Run.animate`,
which loads the plots when it is called.
"""
