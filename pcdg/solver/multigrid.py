"""The default preconditioner: compiled sweeps on all degrees, and GAMG on the linear part."""

from typing import Any

import numpy as np

from pcdg.arrays import Floats
from pcdg.assembly.matrix import BlockMatrix
from pcdg.dense.stacks import leading_parts, solve_upper
from pcdg.solver.objects import Objects
from pcdg.solver.scaling import Scaling, scaled
from pcdg.solver.sweeps import backward, couple, forward, make_couplings

GAMG_OPTIONS = {
    "pc_type": "gamg",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
_COARSE_OPTIONS = {
    "ksp_type": "cg",
    "ksp_max_it": 3,
    "ksp_norm_type": "none",
    "ksp_convergence_test": "skip",
    **GAMG_OPTIONS,
}


def gamg_matrix(
    objects: Objects, matrix: BlockMatrix, scaling: Scaling, linear: Floats, size: int
) -> Any:
    """The scaled matrix with blocks of this size, and 1, x, y, z as its near-null space.

    `linear` (own cells, dim + 1, dim + 1) has those functions' coefficients as its columns.
    """
    result = objects.matrix(scaled(matrix, scaling, size), size)
    result.setOption(objects.petsc.Mat.Option.SPD, True)
    n_cells, n_linear = linear.shape[:2]
    modes = np.zeros((n_linear, n_cells, size))
    factors = leading_parts(
        scaling.factors, scaling.factor_offsets[:n_cells], matrix.sizes[:n_cells], n_linear
    )
    modes[:, :, :n_linear] = solve_upper(factors, linear).transpose(2, 0, 1)
    vectors = [objects.vector(mode.reshape(-1), size) for mode in modes]
    for k, vector in enumerate(vectors):
        for earlier in vectors[:k]:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
    space = objects.petsc.NullSpace().create(vectors=vectors, comm=objects.team.comm)
    result.setNearNullSpace(objects.own(space))
    return result


class TwoLevels:
    """The context of a PETSc shell preconditioner. See `pcdg.solver.sweeps` for the steps."""

    def __init__(
        self, objects: Objects, matrix: BlockMatrix, scaling: Scaling, linear: Floats
    ) -> None:
        n_cells, n_linear = linear.shape[:2]
        self._scaling = scaling
        self._lower = make_couplings(matrix, scaling, n_linear, outer=False)
        self._outer = make_couplings(matrix, scaling, n_linear, outer=True)
        self._halo = matrix.halo.entries(scaling.offsets)
        self._linear_halo = matrix.halo.entries(n_linear * np.arange(len(scaling.offsets)))
        self._smoothed = np.zeros(matrix.n_rows)
        self._residual = objects.vector(np.zeros(n_cells * n_linear), n_linear)
        self._correction = objects.own(self._residual.duplicate())
        objects.set_options({f"coarse_{name}": value for name, value in _COARSE_OPTIONS.items()})
        self._coarse = objects.own(objects.petsc.KSP().create(objects.team.comm))
        self._coarse.setOptionsPrefix("coarse_")
        self._coarse.setOperators(gamg_matrix(objects, matrix, scaling, linear, n_linear))
        self._coarse.setFromOptions()
        self._coarse.setUp()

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
