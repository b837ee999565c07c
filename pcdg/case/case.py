"""A case, checked and ready to use: one class for each table of the case file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

from pcdg.base.arrays import Ints
from pcdg.case.mesh_keys import MeshTable
from pcdg.errors import InputError
from pcdg.formula.function import Function

SchemeName: TypeAlias = Literal["cdg", "br2", "cdg2", "ldgw", "ldgf", "ipdg"]
SolverName: TypeAlias = Literal["multigrid", "gamg", "direct"]
MAX_DEGREE = {2: 12, 3: 6}


@dataclass(frozen=True)
class MeshField:
    """A value per cell, taken from the mesh file."""

    name: str


# A scalar, the rows of a tensor (a diagonal is filled out with zeros), or a field.
Kappa: TypeAlias = Function | tuple[tuple[Function, ...], ...] | MeshField
# A number, a formula at the centroid, or one degree for each cell in the input's order.
Degree: TypeAlias = int | Function | Ints
# Where it stands for boundary data, "exact" takes the data from the exact solution.
Data: TypeAlias = Function | Literal["exact"]


@dataclass(frozen=True)
class Selector:
    """Cells or facets that have any tag of `on` (if given) and satisfy `where` (if given)."""

    label: str  # for messages: "[[region]] 2"
    on: tuple[str | int, ...] = ()
    where: Function | None = None  # nonzero where it holds


@dataclass(frozen=True)
class Material:
    """[problem], or what a [[region]] overrides of it. None is "not given"."""

    kappa: Kappa | None = None
    source: Function | None = None
    reaction: Function | None = None
    exact: Function | None = None


@dataclass(frozen=True)
class Region:
    """A [[region]]."""

    selector: Selector
    material: Material
    degree: Degree | None = None


@dataclass(frozen=True)
class Boundary:
    """A [[boundary]]. `value` is u, or kappa grad u . n, or Robin's ambient value."""

    selector: Selector
    kind: Literal["dirichlet", "neumann", "robin"]
    value: Data
    coefficient: Function | None = None  # Robin only


@dataclass(frozen=True)
class Method:
    """[method]."""

    name: SchemeName = "cdg"
    degree: Degree = 2
    chi: Literal["count", "sharp"] | float = "sharp"
    gamma: float = 0.9
    # None: the softer side at a jump in kappa, and elsewhere the direction x.
    switch: Literal["index", "size", "random"] | tuple[float, ...] | None = None
    penalty: float | None = None  # None: 10 for LDG, and for IPDG a value that is provably enough
    quadrature: int = 0  # degrees added to the rules that integrate formulas
    # For one of the paper's experiments only: it breaks the assumption of its error bound.
    lower_degree_lifts: bool = False


@dataclass(frozen=True)
class Solver:
    """[solver]."""

    type: SolverName | None = None  # None: multigrid, with the direct solver to fall back on
    rtol: float = 1e-10
    max_iterations: int = 1000
    petsc: str = ""  # PETSc options, as on its command line


@dataclass(frozen=True)
class Output:
    """[output]."""

    file: Path = Path("solution.vtkhdf")
    probes: tuple[tuple[float, ...], ...] = ()
    picture: bool = True


@dataclass(frozen=True)
class Case:
    """All that defines a run."""

    mesh: MeshTable = field(default_factory=MeshTable)
    problem: Material = Material()
    regions: tuple[Region, ...] = ()
    boundaries: tuple[Boundary, ...] = ()
    method: Method = Method()
    solver: Solver = Solver()
    output: Output = Output()
    origin: str = ""  # the case file's path, for messages; empty if there is none
    text: str = ""  # the case as TOML, overrides included, to be stored with the result
    notes: tuple[str, ...] = ()  # from reading it

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Open the block's refusals with the case file, as those from reading it are."""
        try:
            yield
        except InputError as error:
            if self.origin and not str(error).startswith(f"{self.origin}: "):
                error.args = (f"{self.origin}: {error}",)
            raise
