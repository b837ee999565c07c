"""The algebraic levels, by PETSc's GAMG. Their options have the prefix `coarse_`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats, offsets_of
from pcdg.solver.cycle import Inverse
from pcdg.solver.multigrid import CANCELLED, LOWEST, STEPS, Around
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

    def aggregated(self, matrix: BlockMatrix, modes: Floats, around: Around | None) -> Inverse:
        """GAMG's hierarchy, with pcdg's cycle in place of its first level's SOR."""
        objects = self._objects
        self._ksp = ksp = self._solver(with_modes(objects, matrix, modes), around is not None)
        gamg = objects.own(ksp.getPC())
        if gamg.getType() == "gamg" and gamg.getMGLevels() > 1:
            correction = objects.on_arrays(
                self._correction(gamg, gamg.getMGLevels() - 1), matrix.n_rows
            )
            self._precondition(ksp, around(correction) if around else correction, gamg.view)
        return objects.on_arrays(ksp.solve, matrix.n_rows)

    def continuous(self, matrix: BlockMatrix, hats: Hats, around: Around | None) -> Inverse:
        """GAMG on the Galerkin product."""
        objects, petsc = self._objects, self._objects.petsc
        sizes = (matrix.n_rows, petsc.DECIDE), (hats.n_own, petsc.DECIDE)
        rows, operator = hats.rows(petsc.IntType), objects.matrix(matrix)
        spread = objects.own(petsc.Mat().createAIJ(sizes, csr=rows, comm=objects.team.comm))
        continuous = self._without_noise(objects.own(operator.ptap(spread)))
        continuous.setOption(petsc.Mat.Option.SPD, True)
        self._ksp = below = self._solver(continuous, around is None)
        correction = objects.on_arrays(self._through(spread, below.solve), matrix.n_rows)
        if around is None:
            return correction
        self._ksp = ksp = self._new_ksp("linear_", operator, _CHEBYSHEV)
        self._precondition(ksp, around(correction), below.view)
        return objects.on_arrays(ksp.solve, matrix.n_rows)

    def view(self, viewer: Any) -> None:
        """For -ksp_view."""
        self._ksp.view(viewer)

    def _without_noise(self, matrix: Any) -> Any:
        """A copy without the entries that have cancelled, which would double GAMG's work."""
        objects = self._objects
        offsets, columns, values = matrix.getValuesCSR()
        scale = objects.own(matrix.getDiagonal())
        scale.sqrtabs()
        scale.reciprocal()
        matrix.diagonalScale(scale, scale)
        is_kept = np.abs(matrix.getValuesCSR()[2]) > CANCELLED
        rows = offsets_of(is_kept)[offsets].astype(offsets.dtype), columns[is_kept], values[is_kept]
        return objects.own(
            objects.petsc.Mat().createAIJ(matrix.getSizes(), csr=rows, comm=objects.team.comm)
        )

    def _solver(self, operator: Any, takes_steps: bool) -> Any:
        steps = _CHEBYSHEV if takes_steps else {"ksp_type": "preonly"}
        ksp = self._new_ksp("coarse_", operator, steps | GAMG_OPTIONS)
        ksp.setUp()
        return ksp

    def _new_ksp(self, prefix: str, operator: Any, options: Mapping[str, object]) -> Any:
        objects = self._objects
        objects.set_options({prefix + name: value for name, value in options.items()})
        ksp = objects.own(objects.petsc.KSP().create(objects.team.comm))
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(operator)
        ksp.setFromOptions()
        return ksp

    def _precondition(self, ksp: Any, inverse: Inverse, view: Callable[[Any], None]) -> None:
        objects = self._objects
        shell = objects.own(objects.petsc.PC().create(objects.team.comm))
        shell.setOperators(*map(objects.own, ksp.getOperators()))
        shell.setType("python")
        shell.setPythonContext(Shell(inverse, view))
        ksp.setPC(shell)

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
