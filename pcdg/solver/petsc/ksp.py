"""PETSc's KSP on the assembled matrix."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from pcdg.base.arrays import Floats, offsets_of, row_numbers
from pcdg.case.table_types import Solver
from pcdg.solver.matrix import SystemMatrix
from pcdg.solver.multigrid.gamg import GAMG_OPTIONS, Gamg, Shell, with_modes
from pcdg.solver.multigrid.hierarchy import multigrid
from pcdg.solver.multigrid.linear_level import after_scaling
from pcdg.solver.outcome import Pass
from pcdg.solver.petsc.objects import Objects
from pcdg.solver.smoother.scaling import apply_scaling, block_scaling, scaled
from pcdg.space import linear
from pcdg.space.space import Space

# Gets each iteration's number, its residual's norm and the norm to reach. True ends the run.
Monitor: TypeAlias = Callable[[int, float, float], bool]
RESTART = 50  # of GMRES


class Ksp:
    """`multigrid` or `gamg`, or what the user's options make of them. All is collective."""

    def __init__(
        self,
        objects: Objects,
        system: SystemMatrix,
        space: Space,
        settings: Solver,
        relaxation: float,
    ) -> None:
        self._objects, petsc = objects, objects.petsc
        self._ksp = ksp = objects.own(petsc.KSP().create(objects.team.comm))
        ksp.setTolerances(rtol=settings.rtol, atol=0.0, max_it=settings.max_iterations)
        if not system.symmetric:
            objects.set_options({"ksp_type": "gmres", "ksp_gmres_restart": RESTART})
        elif not petsc.Options().hasName("ksp_type"):
            # The natural norm, unlike the residual's, measures the error's energy whatever the
            # sizes of cells and of the coefficients.
            objects.set_options({"ksp_type": "cg", "ksp_norm_type": "natural"})
        # Applies an operation of the KSP's to a vector of the unknowns.
        self._through: Callable[[Callable[[Any, Any], None], Floats], Floats] = objects.through
        if settings.type == "gamg" and system.symmetric:
            self._set_up_gamg(system, space)
        else:
            objects.set_options({"pc_type": "python"})
            # PETSc's own preconditioners need the entries.
            is_ours = petsc.Options().getString("pc_type") == "python"
            ksp.setOperators(*(system.operators if is_ours else [system.library_matrix]))
            ksp.setFromOptions()
        self.name = kind = ksp.getPC().getType()
        if kind == "python":
            library = Gamg(objects, is_damped=relaxation < 1)
            self.name = "multigrid"
            kind = "two levels in p"
            inverse = multigrid(system.with_transpose(), space, library, relaxation)
            ksp.getPC().setPythonContext(Shell(inverse, library.view))
        self.detail = f"{ksp.getType()} with {kind}"
        self.rtol, self.atol, _, self.max_iterations = ksp.getTolerances()
        self._monitor: Monitor | None = None
        self._target = 0.0
        norms = petsc.KSP.NormType
        self._norm = norms.NATURAL if system.symmetric else norms.PRECONDITIONED
        ksp.setMonitor(self._watch)

    def run(self, vector: Floats, rtol: float, enough: float, most: int, monitor: Monitor) -> Pass:
        """Until the residual has fallen by `rtol`, or the error is below `enough`.

        CG measures the error by its energy norm, and GMRES by its L2 norm.
        """
        ksp, kinds = self._ksp, self._objects.petsc.KSP
        atol = self.atol + enough * (ksp.getNormType() == self._norm)
        ksp.setTolerances(rtol=rtol, atol=atol, max_it=most)
        self._monitor = monitor
        run = Pass(self._through(ksp.solve, vector), ksp.getIterationNumber())
        self._monitor = None  # it refers back, and would keep the matrix from being freed
        reasons, reason = kinds.ConvergedReason, ksp.getConvergedReason()
        if reason >= 0:
            return run
        names = [name for name in dir(reasons) if getattr(reasons, name) == reason]
        is_indefinite = reason in (reasons.DIVERGED_INDEFINITE_PC, reasons.DIVERGED_INDEFINITE_MAT)
        # Factors that are far from definite overflow before CG has met a negative number.
        has_overflowed = reason in (reasons.DIVERGED_DTOL, reasons.DIVERGED_NANORINF)
        is_indefinite |= self.name == "multigrid" and has_overflowed
        failure = f"PETSc's {names[0] if names else reason}"
        return run._replace(failure=failure, is_indefinite=is_indefinite)

    def precondition(self, vector: Floats) -> Floats:
        """Apply the preconditioner alone."""
        return self._through(self._ksp.getPC().apply, vector)

    def _watch(self, ksp: Any, iteration: int, norm: float) -> None:
        if iteration == 0:
            rtol, atol = ksp.getTolerances()[:2]
            self._target = max(rtol * norm, atol)
        if self._monitor is not None and self._monitor(iteration, norm, self._target):
            ksp.setTolerances(max_it=iteration)

    def _set_up_gamg(self, system: SystemMatrix, space: Space) -> None:
        """GAMG needs blocks of one size, so cells of lower degree get idle unknowns."""
        objects, matrix = self._objects, system.matrix
        sizes = matrix.sizes[: matrix.n_cells]
        size = int(objects.team.max(sizes.max(initial=0)))
        scaling, cells = block_scaling(matrix), row_numbers(offsets_of(sizes))
        places = cells * size + np.arange(len(cells)) - scaling.offsets[cells]
        modes = after_scaling(linear.coordinates(space), scaling)
        self._ksp.setOperators(with_modes(objects, scaled(matrix, scaling, size), modes))
        objects.set_options(GAMG_OPTIONS)
        self._ksp.setFromOptions()

        def through_scaling(operation: Callable[[Any, Any], None], vector: Floats) -> Floats:
            padded = np.zeros(size * matrix.n_cells)
            padded[places] = apply_scaling(scaling, vector, transposed=True)
            return apply_scaling(
                scaling, objects.through(operation, padded)[places], transposed=False
            )

        self._through = through_scaling
