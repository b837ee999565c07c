"""One class for each table of the case file, and the types of their values. `Case` holds them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, is_dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from pcdg.base.arrays import Floats, Ints
from pcdg.formula.expression import U
from pcdg.formula.formula import Formula

SchemeName: TypeAlias = Literal["cdg", "br2", "cdg2", "ldgw", "ldgf", "ipdg"]
MatrixName: TypeAlias = Literal["aij", "lean"]
SolverName: TypeAlias = Literal["multigrid", "gamg", "direct"]
Adaptation: TypeAlias = Literal["hp", "h", "p"]
MAX_DEGREE = {2: 12, 3: 6}


@dataclass(frozen=True)
class MeshField:
    """A value per cell: a field of the mesh, or an array that becomes the field of this name."""

    name: str
    values: Floats | None = field(default=None, compare=False)  # (cells, components)

    @property
    def label(self) -> str:
        """For messages."""
        return f'the field "{self.name}"' if self.values is None else self.name


@dataclass(frozen=True)
class Earlier:
    """The result of an earlier run."""

    label: str  # for messages
    file: Path
    factor: float = 1.0
    time: float | None = None  # of a result in time; None for its last
    equation: str | None = None  # of a result that has several


@dataclass(frozen=True)
class Flux:
    """The conservative flux of another equation of the case, as a velocity."""

    label: str  # for messages
    equation: str
    factor: float = 1.0


CellData: TypeAlias = Formula | MeshField
# A scalar or a field, or the rows of a tensor (a diagonal is filled out with zeros).
Kappa: TypeAlias = CellData | tuple[tuple[CellData, ...], ...]
# Its components, a field that has them, or the flux of an earlier result or another equation.
Velocity: TypeAlias = tuple[CellData, ...] | MeshField | Earlier | Flux
# A number, a formula at the centroid, a field, or one degree for each cell in the input's order.
Degree: TypeAlias = int | CellData | Ints
# Where it stands for boundary data, "exact" takes the data from the exact solution.
Data: TypeAlias = Formula | Literal["exact"]


@dataclass(frozen=True)
class Selector:
    """Cells or facets that have any tag of `on` (if given) and satisfy `where` (if given)."""

    label: str  # for messages: "[[region]] 2"
    on: tuple[str | int, ...] = ()
    where: CellData | None = None  # nonzero where it holds; a field only for cells
    given_name: str = ""

    @property
    def name(self) -> str:
        """For reports: the given name, or else the tags, or else the label."""
        return self.given_name or ", ".join(map(str, self.on)) or self.label

    @property
    def is_for_all(self) -> bool:
        """Whether it asks nothing."""
        return not self.on and self.where is None


@dataclass(frozen=True)
class LatentHeat:
    """What is stored as u rises through a band of this width round the melting point."""

    amount: Formula
    at: Formula
    width: float = 0.0


class Dispersivity(NamedTuple):
    """Two lengths. Times the speed, they add to kappa along the velocity and across it."""

    longitudinal: CellData
    transverse: CellData


class Solid(NamedTuple):
    """What [problem] or a [[region]] gives for elasticity. None is "not given"."""

    young: CellData | None = None
    poisson: CellData | None = None
    stiffness: tuple[tuple[float, ...], ...] | None = None  # in Voigt's notation
    orientation: tuple[float, ...] | MeshField | None = None  # Bunge's angles, in degrees
    density: CellData | None = None
    force: tuple[CellData, ...] | None = None
    expansion: tuple[CellData, ...] | None = None  # one, or one for each of the material's axes
    temperature: CellData | Earlier | None = None


@dataclass(frozen=True)
class Elasticity:
    """The keys of elasticity that a region cannot override."""

    plane: Literal["strain", "stress"] | None = None
    strain: tuple[tuple[float, ...], ...] = ()  # u - strain x is periodic
    exact: tuple[Formula, ...] = ()
    reference: float = 0.0  # is taken off the temperature of an earlier result


@dataclass(frozen=True)
class Material:
    """[problem], or what a [[region]] overrides of it. None is "not given"."""

    solid: Solid | None = None  # in elasticity, which has none of the others
    kappa: Kappa | None = None
    source: CellData | None = None
    reaction: CellData | None = None
    exact: Formula | None = None
    velocity: Velocity | None = None
    initial: CellData | Earlier | None = None
    capacity: CellData | None = None
    stored: Formula | None = None  # in place of a capacity
    latent_heat: LatentHeat | None = None
    dispersivity: Dispersivity | None = None
    gravity: tuple[CellData, ...] | None = None  # the diffusive flux is kappa (gravity - grad u)


@dataclass(frozen=True)
class Region:
    """A [[region]]."""

    selector: Selector
    material: Material
    degree: Degree | None = None
    power: Formula | None = None  # the integral of a uniform source
    active: bool = True


@dataclass(frozen=True)
class Radiation:
    """An outflow of sigma emissivity ((u - zero)^4 - (ambient - zero)^4)."""

    emissivity: Formula
    ambient: Formula
    sigma: float = 5.670374419e-8
    zero: float = 0.0


@dataclass(frozen=True)
class Boundary:
    """A [[boundary]]. `value` is u, or kappa grad u . n, or Robin's ambient value."""

    selector: Selector
    kind: Literal["dirichlet", "neumann", "robin", "displacement", "roller", "pressure", "traction"]
    value: Data
    coefficient: Formula | None = None  # Robin only
    is_total: bool = False  # Neumann only: whether `value` is a power, to be spread evenly
    radiation: Radiation | None = None  # beside Neumann's or Robin's flux
    vector: tuple[Formula | None, ...] = ()  # a displacement, with None where free, or a traction

    def at(self, time: float) -> "Boundary":
        """At one time."""
        radiation = self.radiation
        if radiation is not None:
            emissivity, ambient = radiation.emissivity.at(time), radiation.ambient.at(time)
            radiation = replace(radiation, emissivity=emissivity, ambient=ambient)
        return replace(
            self,
            value=self.value.at(time) if isinstance(self.value, Formula) else self.value,
            coefficient=self.coefficient and self.coefficient.at(time),
            radiation=radiation,
        )

    @property
    def is_nonlinear(self) -> bool:
        """Whether it radiates or uses u. A coefficient that uses t is treated in the same way."""
        uses_u = isinstance(self.value, Formula) and self.value.uses(U)
        return bool(uses_u or self.radiation or (self.coefficient and self.coefficient.is_live))

    @property
    def is_insulated(self) -> bool:
        """Whether it lets nothing through."""
        is_zero = isinstance(self.value, Formula) and self.value.constant == 0
        return self.kind == "neumann" and is_zero and self.radiation is None

    @property
    def other_formulas(self) -> list[Formula]:
        """Those beside `value`."""
        return list(formulas_in((self.coefficient, self.radiation)))


@dataclass(frozen=True)
class Interface:
    """An [[interface]]. Without a kind, it is only reported."""

    selector: Selector
    between: tuple[str | int, ...] = ()  # regions or cell tags; one alone faces all other cells
    kind: Literal["resistance", "dirichlet", "source"] | None = None
    value: Data = "exact"
    is_total: bool = False  # as for a boundary
    ratio: Formula | None = None  # of u on the second side to u on the first, at a resistance


@dataclass(frozen=True)
class Source:
    """A [[source]]: a point, or a path of straight lines with the rate spread evenly."""

    label: str
    points: tuple[tuple[float, ...], ...]
    rate: Formula  # of t at most
    name: str = ""


@dataclass(frozen=True)
class Well:
    """A [[source]] of the equation whose flux is the velocity."""

    source: Source  # with its rate times the velocity's factor
    brings: Formula | None = None  # the u of what it injects, if that is not zero


@dataclass(frozen=True)
class Line:
    """One of output.lines."""

    label: str
    start: tuple[float, ...]
    end: tuple[float, ...]
    points: int
    file: Path


@dataclass(frozen=True)
class Method:
    """[method]."""

    name: SchemeName = "cdg"
    degree: Degree = 2
    chi: Literal["count", "sharp", "joined"] | float = "sharp"
    gamma: float = 0.9
    # None: the softer side at a jump in kappa, and elsewhere the direction x.
    switch: Literal["index", "size", "random"] | tuple[float, ...] | None = None
    penalty: float | None = None  # None: 10 for LDG, and for IPDG a value that is provably enough
    quadrature: int = 0  # degrees added to the rules that integrate formulas
    # For one of the paper's experiments only: it breaks the assumption of its error bound.
    lower_degree_lifts: bool = False
    effort: float = 1.0  # the share of the usual points that rough data get: less while adapting


@dataclass(frozen=True)
class Solver:
    """[solver]."""

    type: SolverName | None = None  # None: multigrid, with the direct solver to fall back on
    matrix: MatrixName | None = None  # None: "aij" where that fits
    rtol: float = 1e-10
    max_iterations: int = 1000
    petsc: str = ""  # PETSc options, as on its command line


@dataclass(frozen=True)
class Adapt:
    """[adapt]."""

    tolerance: float = 1e-4  # for the estimated error, relative to the solution
    max_dofs: int = 1_000_000
    type: Adaptation = "hp"


@dataclass(frozen=True)
class Modes:
    """[modes]."""

    count: int = 6
    near: float | None = None  # an eigenvalue; None for the lowest


@dataclass(frozen=True)
class Time:
    """[time]."""

    start: float
    end: float
    save: tuple[float, ...]  # ascending, up to the end
    tolerance: float = 1e-4
    step: float | None = None  # the longest, in place of a tolerance
    max_step: float = math.inf

    @cached_property
    def saved(self) -> frozenset[float]:
        """The saved times, for looking one up."""
        return frozenset(self.save)


@dataclass(frozen=True)
class Output:
    """[output]."""

    file: Path = Path("solution.vtkhdf")
    probes: tuple[tuple[float, ...], ...] = ()
    picture: bool = True
    lines: tuple[Line, ...] = ()
    fluxes: bool = False  # whether the result stores the flux through each facet
    estimate: bool = False  # whether the error is estimated
    von_mises: bool = True  # whether the summary of elasticity has the largest stresses
    history: Path | None = None  # None: beside the result
    history_every_step: bool = False
    partitions: bool | None = None  # of the picture; None: only if one grid would be too large


def formulas_in(value: object) -> Iterator[Formula]:
    """All that a table of the case, or a tuple of them, holds."""
    if isinstance(value, Formula):
        yield value
    elif isinstance(value, tuple) or is_dataclass(value):
        for item in value if isinstance(value, tuple) else vars(value).values():
            yield from formulas_in(item)
