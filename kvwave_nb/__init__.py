"""Energy decay of one-dimensional waves with localized Kelvin-Voigt damping.

Pictures are in `kvwave_nb.plots`, and the paper's cases in `kvwave_nb.paper`.
"""

from ._version import __version__ as __version__
from .assembly import assemble
from .decay import fit_decay, time_to_lose
from .exact.asymptotes import spectrum_asymptote, tail_constant
from .exact.medium import NotCovered
from .exact.solution import exact_energy, exact_profile
from .exact.spectrum import eigenvalues
from .orders import convergence
from .problem import Dashpot, Driven, Layer, Problem
from .run import Run
from .scheme import scheme_eigenvalues
from .solver import solve
from .storage import load
from .sweeps import sweep
from .trust import trusted_until

__all__ = [
    "Dashpot",
    "Driven",
    "Layer",
    "NotCovered",
    "Problem",
    "Run",
    "assemble",
    "convergence",
    "eigenvalues",
    "exact_energy",
    "exact_profile",
    "fit_decay",
    "load",
    "scheme_eigenvalues",
    "solve",
    "spectrum_asymptote",
    "sweep",
    "tail_constant",
    "time_to_lose",
    "trusted_until",
]
