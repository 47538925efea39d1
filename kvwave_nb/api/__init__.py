"""The public functions. One that takes a `Problem` chooses between a rod and a membrane once.

    matrices             `assemble`, `scheme_eigenvalues`
    solve, run           `solve`, and the `Run` that it returns
    plan                 one run on a given mesh
    refinement           runs on a family of meshes, and the error that they show
    accuracy             `rtol`, and the check of a default run
    file_format          a run on disk
    exact                `eigenvalues`, `resolvent_norm`, `exact_energy`, `exact_profile`
    shapes               `mode_shape`
    own_matrices         `march` and `modes_near`, which take matrices; `matrix_inputs` reads those

Imports `membrane`, `fv`, `exact` and what lies below them. The one exception to the layers is
`Run.animate`, which loads the plots when it is called.
"""
