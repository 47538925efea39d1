"""The continuous problem: its spectrum, its resolvent, its solution and their asymptotics.

docs/exact.md describes each method. The public functions are in `frequency_domain` and
`time_domain`, and call these:

    spectrum           the eigenvalues
    resolvent          the norm of the resolvent
    solution           the energy and the displacement; `refinement` chooses among their methods
    asymptotes         closed forms for high frequencies and late times

The methods are in the subpackages:

    transfer/          transfer matrices, and the zeros of the characteristic function
    modal/             the eigenfunction expansion, for constant layers
    galerkin/          hp finite elements, for any coefficients
    high_frequency/    the damping of high modes, from which `analysis/law/` finds the decay law
    membrane/          separation of variables, which reduces a membrane to rods

They share `material`, `rod`, `initial` (the initial conditions), `basis` (the finite element
basis) and `numerics` (tolerances and work limits).

Throughout, a mode is exp(z t) phi(x). Its frequency is Im z, in radians per unit of time, and its
damping is -Re z. An attenuation by n nepers multiplies an amplitude by exp(-n). A layer is elastic
if eta = 0 and viscous otherwise. It is opaque if it attenuates a wave so strongly that the
reflection from its far side is negligible. A level is one resolution in a sequence of refinements.
"""
