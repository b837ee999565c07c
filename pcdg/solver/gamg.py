"""The algebraic levels, by PETSc's GAMG. Their options have the prefix `coarse_`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.solver.cycle import Inverse
from pcdg.solver.multigrid import LOWEST, STEPS
from pcdg.solver.objects import Objects
from pcdg.space.linear import Hats

GAMG_OPTIONS = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
_CHEBYSHEV = {
    "ksp_type": "chebyshev",
    "ksp_chebyshev_eigenvalues": f"{LOWEST},1",
    "ksp_max_it": STEPS,
    "ksp_norm_type": "none",
    "ksp_convergence_test": "skip",
}


class Gamg:
    """A `multigrid.Library`."""

    def __init__(self, objects: Objects) -> None:
        self._objects = objects
        self._ksp: Any = None
        self._gamg: Any = None

    def aggregated(
        self, matrix: BlockMatrix, modes: Floats, around: Callable[[Inverse], Inverse] | None
    ) -> Inverse:
        """GAMG's hierarchy, with pcdg's cycle in place of its first level's SOR."""
        objects = self._objects
        operator = with_modes(objects, matrix, modes)
        ksp = self._solver(operator, _CHEBYSHEV if around else {"ksp_type": "preonly"})
        gamg = ksp.getPC()
        if gamg.getType() == "gamg" and gamg.getMGLevels() > 1:
            correction = objects.on_arrays(
                self._correction(gamg, gamg.getMGLevels() - 1), matrix.n_rows
            )
            shell = objects.own(objects.petsc.PC().create(objects.team.comm))
            shell.setOperators(operator)
            shell.setType("python")
            shell.setPythonContext(Shell(around(correction) if around else correction, gamg.view))
            ksp.setPC(shell)
        self._gamg = objects.own(gamg)
        return objects.on_arrays(ksp.solve, matrix.n_rows)

    def continuous(self, matrix: BlockMatrix, hats: Hats) -> Inverse:
        """GAMG on the Galerkin product."""
        objects, petsc = self._objects, self._objects.petsc
        sizes = (matrix.n_rows, petsc.DECIDE), (hats.n_own, petsc.DECIDE)
        rows = hats.rows(petsc.IntType)
        spread = objects.own(petsc.Mat().createAIJ(sizes, csr=rows, comm=objects.team.comm))
        with Objects(objects.team) as scope:
            operator = objects.own(scope.matrix(matrix).ptap(spread))
        operator.setOption(petsc.Mat.Option.SPD, True)
        ksp = self._solver(operator, _CHEBYSHEV)
        return objects.on_arrays(self._through(spread, ksp.solve), matrix.n_rows)

    def view(self, viewer: Any) -> None:
        """For -ksp_view."""
        self._ksp.view(viewer)

    def _solver(self, operator: Any, options: dict[str, Any]) -> Any:
        objects = self._objects
        objects.set_options({f"coarse_{k}": value for k, value in (options | GAMG_OPTIONS).items()})
        self._ksp = ksp = objects.own(objects.petsc.KSP().create(objects.team.comm))
        ksp.setOptionsPrefix("coarse_")
        ksp.setOperators(operator)
        ksp.setFromOptions()
        ksp.setUp()
        return ksp

    def _through(self, interpolation: Any, solve: Any) -> Callable[[Any, Any], None]:
        """Restrict, solve and interpolate."""
        load, found = (self._objects.own(interpolation.createVecRight()) for _ in range(2))

        def correct(given: Any, result: Any) -> None:
            interpolation.multTranspose(given, load)
            solve(load, found)
            interpolation.mult(found, result)

        return correct

    def _correction(self, gamg: Any, level: int) -> Callable[[Any, Any], None]:
        """The correction from GAMG's levels below this one. PETSc offers only whole cycles."""
        own = self._objects.own
        interpolation = own(gamg.getMGInterpolation(level))
        if level == 1:
            return self._through(interpolation, own(gamg.getMGCoarseSolve()).solve)
        smoother, below = own(gamg.getMGSmoother(level - 1)), self._correction(gamg, level - 1)
        operator, _ = map(own, smoother.getOperators())
        residual, step = map(own, operator.createVecs())

        def cycle(given: Any, result: Any) -> None:
            smoother.setInitialGuessNonzero(False)
            smoother.solve(given, result)
            operator.mult(result, residual)
            residual.aypx(-1.0, given)
            below(residual, step)
            result.axpy(1.0, step)
            smoother.setInitialGuessNonzero(True)
            smoother.solve(given, result)

        return self._through(interpolation, cycle)


class Shell:
    """The context of a PETSc preconditioner that is written in Python."""

    def __init__(self, inverse: Inverse, view: Callable[[Any], None]) -> None:
        self._inverse, self._view = inverse, view

    def apply(self, _: Any, residual: Any, result: Any) -> None:
        """PETSc calls this for result = preconditioner * residual."""
        with result as values:
            self._inverse(residual.array_r, values)

    def view(self, _: Any, viewer: Any) -> None:
        """PETSc calls this for -ksp_view."""
        viewer.printfASCII("ordered block factors around this:\n")
        self._view(viewer)


def with_modes(objects: Objects, matrix: BlockMatrix, modes: Floats) -> Any:
    """PETSc's matrix, with the near-null space `modes` (cells, leading unknowns, modes)."""
    size = int(objects.team.max(matrix.sizes.max(initial=0)))
    result, padded = objects.matrix(matrix, size), np.zeros((modes.shape[2], len(modes), size))
    padded[:, :, : modes.shape[1]] = modes.transpose(2, 0, 1)
    vectors = [objects.vector(mode.reshape(-1), size) for mode in padded]
    for k, vector in enumerate(vectors):
        for earlier in vectors[:k]:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
    near_null = objects.petsc.NullSpace().create(vectors=vectors, comm=objects.team.comm)
    result.setNearNullSpace(objects.own(near_null))
    result.setOption(objects.petsc.Mat.Option.SPD, True)
    return result
