"""The default preconditioner: compiled sweeps on all degrees, and GAMG on the linear part."""

from typing import Any

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.solver.coarse import coarse_solver
from pcdg.solver.objects import Objects
from pcdg.solver.scaling import Scaling
from pcdg.solver.sweeps import backward, couple, forward, make_couplings
from pcdg.space.space import Space


class TwoLevels:
    """The context of a PETSc shell preconditioner. See `pcdg.solver.sweeps` for the steps."""

    def __init__(
        self, objects: Objects, matrix: BlockMatrix, scaling: Scaling, space: Space
    ) -> None:
        n_cells, n_linear = matrix.n_cells, space.part.mesh.dim + 1
        self._coarse = coarse_solver(objects, matrix, scaling, space)
        self._scaling = scaling
        self._lower = make_couplings(matrix, scaling, n_linear, outer=False)
        self._outer = make_couplings(matrix, scaling, n_linear, outer=True)
        self._halo = matrix.halo.entries(scaling.offsets)
        self._linear_halo = matrix.halo.entries(n_linear * np.arange(len(scaling.offsets)))
        self._smoothed = np.zeros(matrix.n_rows)
        self._residual = objects.vector(np.zeros(n_cells * n_linear))
        self._correction = objects.own(self._residual.duplicate())

    def apply(self, _: Any, residual: Any, result: Any) -> None:
        """PETSc calls this for result = preconditioner * residual."""
        y, offsets, is_parallel = self._smoothed, self._scaling.offsets, self._halo.team.size > 1
        with self._residual as c:
            forward(y, c, residual.array_r, self._lower, self._scaling)
            if is_parallel:
                couple(y, c, self._halo.copies(y), self._outer, offsets, False)
        self._coarse.solve(self._residual, self._correction)
        with self._correction as e, result as z:
            if is_parallel:
                couple(y, e, self._linear_halo.copies(e), self._outer, offsets, True)
            backward(z, y, e, self._lower, self._scaling)

    def view(self, _: Any, viewer: Any) -> None:
        """PETSc calls this for -ksp_view."""
        viewer.printfASCII("block Gauss-Seidel around this solver for the linear polynomials:\n")
        self._coarse.view(viewer)
