"""The coarse level of the default preconditioner: the scaled problem in the linear polynomials.

The solver is a fixed polynomial in GAMG's cycle. Unlike inner CG steps, that is a linear operator,
so the outer CG converges despite jumps in kappa; and it needs no sums over ranks.
"""

from typing import Any

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.solver.objects import Objects
from pcdg.solver.scaling import Scaling, scale_linear, scaled
from pcdg.space import linear
from pcdg.space.space import Space

GAMG_OPTIONS = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
_OPTIONS = {
    "ksp_type": "chebyshev",
    # A symmetric cycle with Galerkin operators has no eigenvalue above 1.
    "ksp_chebyshev_eigenvalues": "0.15,1",
    "ksp_max_it": 3,
    "ksp_norm_type": "none",
    "ksp_convergence_test": "skip",
    **GAMG_OPTIONS,
}


def coarse_solver(objects: Objects, matrix: BlockMatrix, scaling: Scaling, space: Space) -> Any:
    """An object with the `solve` and `view` of a KSP. Collective."""
    n_linear, hats = space.part.mesh.dim + 1, linear.hats(space)
    if hats is None:
        return _gamg(objects, gamg_matrix(objects, matrix, scaling, space, n_linear))
    operator = objects.matrix(scaled(matrix, scaling, n_linear))
    return _ThroughHats(objects, operator, scale_linear(scaling, hats.coefficients), hats)


def gamg_matrix(
    objects: Objects, matrix: BlockMatrix, scaling: Scaling, space: Space, size: int
) -> Any:
    """The scaled matrix with blocks of this size, and 1, x, y, z as its near-null space."""
    result = objects.matrix(scaled(matrix, scaling, size), size)
    n_linear = space.part.mesh.dim + 1
    modes = np.zeros((n_linear, matrix.n_cells, size))
    modes[:, :, :n_linear] = scale_linear(scaling, linear.coordinates(space)).transpose(2, 0, 1)
    vectors = [objects.vector(mode.reshape(-1), size) for mode in modes]
    for k, vector in enumerate(vectors):
        for earlier in vectors[:k]:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
    near_null = objects.petsc.NullSpace().create(vectors=vectors, comm=objects.team.comm)
    result.setNearNullSpace(objects.own(near_null))
    result.setOption(objects.petsc.Mat.Option.SPD, True)
    return result


def _gamg(objects: Objects, operator: Any) -> Any:
    objects.set_options({f"coarse_{name}": value for name, value in _OPTIONS.items()})
    ksp = objects.own(objects.petsc.KSP().create(objects.team.comm))
    ksp.setOptionsPrefix("coarse_")
    ksp.setOperators(operator)
    ksp.setFromOptions()
    ksp.setUp()
    return ksp


class _ThroughHats:
    """On simplices: SOR sweeps around a correction in the continuous linear functions.

    They are 6 (2D) to 20 (3D) times fewer, so GAMG's set-up and cycles cost little.
    """

    def __init__(self, objects: Objects, operator: Any, values: Floats, hats: linear.Hats) -> None:
        petsc, (n_cells, k) = objects.petsc, hats.vertices.shape
        order = np.argsort(hats.vertices, axis=1)[:, None]
        columns = np.take_along_axis(hats.vertices[:, None], order, axis=2).repeat(k, axis=1)
        rows = (
            k * np.arange(n_cells * k + 1, dtype=petsc.IntType),
            columns.astype(petsc.IntType).ravel(),
            np.take_along_axis(values, order, axis=2).ravel(),
        )
        sizes = (n_cells * k, petsc.DECIDE), (hats.n_own, petsc.DECIDE)
        self._hats = objects.own(petsc.Mat().createAIJ(sizes, csr=rows, comm=objects.team.comm))
        self._operator, self._sweeps = operator, petsc.Mat.SORType
        continuous = objects.own(operator.ptap(self._hats))
        continuous.setOption(petsc.Mat.Option.SPD, True)
        self._ksp = _gamg(objects, continuous)
        self._load, self._correction = map(objects.own, continuous.createVecs())
        self._residual = objects.own(operator.createVecLeft())

    def solve(self, given: Any, result: Any) -> None:
        sweep = self._sweeps.LOCAL_SYMMETRIC_SWEEP
        self._operator.SOR(given, result, sortype=sweep | self._sweeps.ZERO_INITIAL_GUESS)
        self._operator.mult(result, self._residual)
        self._residual.aypx(-1.0, given)
        self._hats.multTranspose(self._residual, self._load)
        self._ksp.solve(self._load, self._correction)
        self._hats.multAdd(self._correction, result, result)
        self._operator.SOR(given, result, sortype=sweep)

    def view(self, viewer: Any) -> None:
        viewer.printfASCII("SOR around this solver for the continuous ones among them:\n")
        self._ksp.view(viewer)
