"""What a solver returns."""

from dataclasses import dataclass

from pcdg.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Outcome:
    """An attempt to solve the linear system. All but `unknowns` is the same on every rank."""

    solver: str  # "multigrid", "gamg", "direct", or PETSc's name for a user's preconditioner
    detail: str
    unknowns: Floats
    iterations: int = 0
    residual: float = 0.0  # relative, and computed afresh from the unknowns
    failure: str | None = None  # why the unknowns must not be used
    is_indefinite: bool = False
