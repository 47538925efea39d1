"""Five-point finite volumes for a membrane whose coefficients depend on x alone.

    rho u_tt + gamma u_t = div(k grad u + eta grad u_t) + f

Let M, D and K be the matrices of one row, and My and Ky those of a unit rod of length H on the
same kind of mesh. With diag(c) the integrals of c over the control volumes in x,

    M2 = My (x) M,    D2 = My (x) D + Ky (x) diag(eta),    K2 = My (x) K + Ky (x) diag(k).

The eigenvectors of Ky against My are sines, with the eigenvalues mu^2,

    mu = (2 / hy) sin(m pi hy / 2 H),    m = 1, 2, ...

So a sine transform in y splits the system, exactly, into one rod for each transverse mode m. That
rod has the springs mu^2 diag(k), and the added friction mu^2 diag(eta).
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from .._support.types import Array, Cells, Count, MeshName
from ..fv.assembly import System, assemble_rod
from ..model.problem import Problem
from .system import MembraneSystem, assemble_column

MAX_CELLS = 20_000_000
_ROUNDING = 1e-14  # of the sine transform, against its largest mode


@dataclass(frozen=True, eq=False)
class Strips(MembraneSystem):
    @cached_property
    def k(self) -> Array:
        """The integral of the stiffness over each control volume in x."""
        return self.integrals(self.grid.half_means("stiffness"))

    @cached_property
    def eta(self) -> Array:
        """Likewise of the viscosity."""
        return self.integrals(self.grid.half_means("viscosity"))

    @property
    def M(self) -> sparse.csr_array:
        return sparse.kron(self.column.M, super().M, "csr")

    @property
    def D(self) -> sparse.csr_array:
        return self._five_point(super().D, self.eta)

    @property
    def K(self) -> sparse.csr_array:
        return self._five_point(super().K, self.k)

    def _five_point(self, of_row: sparse.csr_array, c: Array) -> sparse.csr_array:
        along = sparse.kron(self.column.M, of_row, "csr")
        across = sparse.kron(self.column.K, sparse.diags_array(c[1:-1]), "csr")
        return along + across

    @cached_property
    def mu2(self) -> Array:
        """The squared wavenumber of each transverse mode."""
        m = np.arange(1, len(self.y) + 1)
        mu2: Array = np.square(2 / self.column.grid.h[0] * np.sin(m * np.pi / (2 * self.rows)))
        return mu2

    def nodes_of(self, mode: int | Array) -> tuple[Array, Array]:
        """The friction and the springs of a transverse mode, counted from 0, or a row for each."""
        mu2 = self.mu2[mode, None]
        return self.friction + mu2 * self.eta, mu2 * self.k

    def rod(self, mode: int) -> System:
        """That of one transverse mode."""
        row = {field.name: getattr(self, field.name) for field in fields(System)}
        row["friction"], row["springs"] = self.nodes_of(mode)
        return System(**row)

    @cached_property
    def stiffest_rod(self) -> System:
        """That of the highest mode. It sets the stability limit."""
        return self.rod(len(self.mu2) - 1)

    @cached_property
    def stability_limit(self) -> float:
        return self.stiffest_rod.stability_limit

    def is_surely_stable(self, dt: float) -> bool:
        return self.stiffest_rod.is_surely_stable(dt)

    def h1_norm(self, u: Array) -> Array:
        """Over the last two axes, which are y and x."""
        along = self.column.l2_norm(super().h1_norm(u))
        across = np.sqrt(self.column.h1_norm(np.swapaxes(u, -1, -2)) ** 2 @ self.k[1:-1])
        norm: Array = np.hypot(along, across)
        return norm

    def to_modes(self, values: Array) -> Array:
        """The sine transform over the rows (axis -2), scaled so that the modes' energies add up.

        It overwrites `values`.
        """
        modes: Array = fft.dst(values, self._sines, axis=-2, norm="ortho", **_IN_PLACE)
        modes *= np.sqrt(self.column.grid.h[0])
        return modes

    def from_modes(self, modes: Array) -> Array:
        """Its inverse."""
        values: Array = fft.idst(modes, self._sines, axis=-2, norm="ortho", **_IN_PLACE)
        values /= np.sqrt(self.column.grid.h[0])
        return values

    @property
    def _sines(self) -> int:
        """SciPy's number for the transform: 2 for sines at cell centres, 1 for those at edges."""
        return 2 if self.mesh == "cell" else 1


_IN_PLACE = {"overwrite_x": True, "workers": -1}


def drop_empty(modes: Array) -> None:
    """Zero the modes (axis -2) that hold only rounding, which might outlast the data."""
    sizes = np.abs(modes).max(axis=-1).reshape(-1, modes.shape[-2]).max(axis=0)
    modes[..., sizes < _ROUNDING * sizes.max(), :] = 0


def assemble_strips(problem: Problem, cells: Cells, mesh: MeshName, rows: Count | None) -> Strips:
    row = assemble_rod(problem, cells, mesh)
    return Strips(**vars(row), column=assemble_column(row, rows, MAX_CELLS))
