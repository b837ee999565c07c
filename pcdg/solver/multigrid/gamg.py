"""The algebraic levels, by PETSc's GAMG. Their options have the prefix `coarse_`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.solver.multigrid.hierarchy import Steps
from pcdg.solver.petsc.objects import Objects
from pcdg.solver.smoother.cycle import Inverse

GAMG_OPTIONS = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,  # by default, aggregates would follow even the weakest couplings
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}


class Gamg:
    """A `multigrid.Library`.

    SOR is local to each rank, and can diverge where strong couplings are cut. If `is_damped`,
    Chebyshev's method damps it, for the price of an estimate of its eigenvalues.
    """

    def __init__(self, objects: Objects, is_damped: bool = False) -> None:
        self._options = GAMG_OPTIONS | ({"mg_levels_ksp_type": "chebyshev"} if is_damped else {})
        self._objects = objects
        self._solvers: list[Any] = []

    def repeated(
        self, matrix: BlockMatrix, modes: Floats | None, steps: Steps, make: Callable[[], Inverse]
    ) -> Inverse:
        """A KSP around the cycle. One step needs none, unless the user has options for it."""
        objects = self._objects
        names = objects.petsc.Options().getAll() if steps.number == 1 else None
        if names is not None and not any(name.startswith("coarse_") for name in names):
            return make()
        if modes is not None and objects.petsc.Options().hasName("coarse_pc_type"):
            operator = with_modes(objects, matrix, modes)
            ksp = self._solver("coarse_", operator, self._stepping(steps) | self._options)
        else:
            prefix = "linear_" if modes is None else "coarse_"
            operator = objects.matrix(matrix, 1, matrix.transpose is None)
            ksp = self._solver(prefix, operator, self._stepping(steps))
            preconditioner = objects.own(ksp.getPC())
            preconditioner.setType("python")
            preconditioner.setPythonContext(Shell(make(), lambda _: None))
        return objects.on_arrays(ksp.solve, matrix.n_rows)

    def algebraic(self, matrix: BlockMatrix, modes: Floats) -> Inverse:
        """GAMG's cycle. Aggressive coarsening would merge good conductors with bad ones."""
        objects = self._objects
        options = self._options | {"pc_gamg_aggressive_coarsening": 0}
        objects.set_options({f"coarse_{name}": value for name, value in options.items()})
        gamg = objects.own(objects.petsc.PC().create(objects.team.comm))
        gamg.setOptionsPrefix("coarse_")
        gamg.setOperators(with_modes(objects, matrix, modes))
        gamg.setFromOptions()
        gamg.setUp()
        self._solvers.append(gamg)
        return objects.on_arrays(gamg.apply, matrix.n_rows)

    def exact(self, matrix: BlockMatrix) -> Inverse:
        """On every rank, from a copy of the whole matrix."""
        options = {"ksp_type": "preonly", "pc_type": "redundant"}
        ksp = self._solver("bottom_", self._objects.matrix(matrix, symmetric=False), options)
        return self._objects.on_arrays(ksp.solve, matrix.n_rows)

    def continuous(self, matrix: Any, steps: Steps) -> Inverse:
        """By GAMG."""
        objects, petsc, n_rows = self._objects, self._objects.petsc, matrix.shape[0]
        sizes = ((n_rows, matrix.shape[1]),) * 2
        rows = matrix.indptr.astype(petsc.IntType), matrix.indices.astype(petsc.IntType)
        operator = petsc.Mat().createAIJ(sizes, csr=(*rows, matrix.data), comm=objects.team.comm)
        objects.own(operator).setOption(petsc.Mat.Option.SPD, True)
        ksp = self._solver("coarse_", operator, self._stepping(steps) | self._options)
        return objects.on_arrays(ksp.solve, n_rows)

    def view(self, viewer: Any) -> None:
        """For -ksp_view."""
        for solver in self._solvers:
            solver.view(viewer)

    def _stepping(self, steps: Steps) -> dict[str, object]:
        if steps.number == 1 and not self._objects.petsc.Options().hasName("coarse_ksp_max_it"):
            return {"ksp_type": "preonly"}
        return {
            "ksp_type": "chebyshev",
            "ksp_chebyshev_eigenvalues": f"{steps.lower_bound},1",
            "ksp_max_it": steps.number,
            "ksp_norm_type": "none",
            "ksp_convergence_test": "skip",
        }

    def _solver(self, prefix: str, operator: Any, options: Mapping[str, object]) -> Any:
        objects = self._objects
        objects.set_options({prefix + name: value for name, value in options.items()})
        ksp = objects.own(objects.petsc.KSP().create(objects.team.comm))
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(operator)
        ksp.setFromOptions()
        self._solvers.append(ksp)
        return ksp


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
        viewer.printfASCII("ordered block factors, around what follows\n")
        self._view(viewer)


def with_modes(objects: Objects, matrix: BlockMatrix, modes: Floats) -> Any:
    """PETSc's matrix, with the near-null space `modes` (cells, leading unknowns, modes)."""
    size = int(objects.team.max(matrix.sizes.max(initial=0)))
    result = objects.matrix(matrix, size, matrix.transpose is None)
    padded = np.zeros((modes.shape[2], len(modes), size))
    padded[:, :, : modes.shape[1]] = modes.transpose(2, 0, 1)
    vectors = [objects.vector(mode.reshape(-1), size) for mode in padded]
    for k, vector in enumerate(vectors):
        for earlier in vectors[:k]:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
    near_null = objects.petsc.NullSpace().create(vectors=vectors, comm=objects.team.comm)
    result.setNearNullSpace(objects.own(near_null))
    result.setOption(objects.petsc.Mat.Option.SPD, matrix.transpose is None)
    return result
