"""What a solver returns."""

from dataclasses import dataclass

from pcdg.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Outcome:
    """An attempt to solve the linear system. All but the arrays is the same on every rank."""

    solver: str  # "multigrid", "gamg", "direct", or PETSc's name for a user's preconditioner
    detail: str
    unknowns: Floats
    residuals: Floats  # b - A x, computed afresh from the unknowns
    iterations: int = 0
    residual: float = 0.0  # their norm, relative to that of b
    failure: str | None = None  # why the unknowns must not be used
    is_indefinite: bool = False
