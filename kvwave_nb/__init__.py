"""Energy decay of one-dimensional waves with localized Kelvin-Voigt damping."""

from ._version import __version__ as __version__
from .assembly import assemble
from .decay import DecayFit, fit_decay
from .problem import Dashpot, Driven, Layer, Problem
from .run import Run
from .scheme import scheme_eigenvalues
from .solver import solve
