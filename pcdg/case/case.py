"""A case, checked and ready to use. The classes of its tables are in `table_types`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pcdg.base.arrays import Floats
from pcdg.case.mesh_keys import MeshTable
from pcdg.case.survey import Survey
from pcdg.case.table_types import (
    Adapt,
    Boundary,
    Elasticity,
    Flux,
    Interface,
    Material,
    MeshField,
    Method,
    Modes,
    Output,
    Region,
    Solid,
    Solver,
    Source,
    Time,
    Well,
    formulas_in,
)
from pcdg.errors import InputError
from pcdg.formula.expression import U
from pcdg.formula.formula import Formula
from pcdg.formula.laws import is_affine


@dataclass(frozen=True)
class Case:
    """All that defines a run."""

    mesh: MeshTable = field(default_factory=MeshTable)
    problem: Material = field(default_factory=Material)
    regions: tuple[Region, ...] = ()
    boundaries: tuple[Boundary, ...] = ()
    method: Method = field(default_factory=Method)
    solver: Solver = field(default_factory=Solver)
    output: Output = field(default_factory=Output)
    origin: str = ""  # the case file's path, for messages; empty if there is none
    text: str = ""  # the case as TOML, overrides included, to be stored with the result
    notes: tuple[str, ...] = ()  # from reading it
    interfaces: tuple[Interface, ...] = ()
    sources: tuple[Source, ...] = ()
    axisymmetric: bool = False
    gradient: tuple[float, ...] = ()  # u - gradient . x is periodic
    elasticity: Elasticity | None = None  # if that is the type of its equation
    adapt: Adapt | None = None
    time: Time | None = None
    modes: Modes | None = None
    bounds: tuple[float, float] | None = None  # of what is reported
    survey: Survey = field(default_factory=Survey, compare=False)
    project: bool | None = None  # the velocity. None takes it as it is, and notes a divergence
    # A case with several equations has a case for each, with the entries that apply to it. Its
    # own entries are all of theirs, and serve only to make the mesh.
    equations: tuple["Case", ...] = ()
    name: str = ""  # of one of those
    group: tuple[str, ...] = ()  # the names of the equations that use each other, if it is one
    wells: tuple[Well, ...] = ()

    @property
    def members(self) -> tuple["Case", ...]:
        """The cases of one equation that it consists of."""
        return self.equations or (self,)

    def changed(self, **tables: Any) -> "Case":
        """With other tables in place of some that all its equations share."""
        members = tuple(replace(member, **tables) for member in self.equations)
        return replace(self, equations=members, **tables)

    @property
    def materials(self) -> list[Material]:
        """[problem], and then each region's."""
        return [self.problem, *(region.material for region in self.regions)]

    def components(self, dim: int) -> int:
        """How many its unknown has, on a mesh of this dimension; or its largest joint one."""
        if self.equations:
            return max(len(each.group) or each.components(dim) for each in self.equations)
        return 1 if self.elasticity is None else dim

    @property
    def solids(self) -> list[Solid]:
        """In elasticity, that of [problem] and then each region's."""
        return [material.solid for material in self.materials if material.solid is not None]

    @property
    def start_time(self) -> float:
        """That of [time], or zero for a steady case."""
        return 0.0 if self.time is None else self.time.start

    @cached_property
    def formulas(self) -> list[Formula]:
        """Every function of the equation and its conditions."""
        tables = self.problem, self.regions, self.boundaries, self.interfaces, self.sources
        own = list(formulas_in((*tables, self.wells)))
        return [f for each in self.equations for f in each.formulas] or own

    @property
    def uses(self) -> list[str]:
        """The names of the equations whose unknowns or fluxes it uses beside its own u."""
        names = {each.name for formula in self.formulas for each in formula.unknowns}
        velocity = self.problem.velocity
        return sorted(names | ({velocity.equation} if isinstance(velocity, Flux) else set()))

    @property
    def has_capacity(self) -> bool:
        """Whether it is in time and stores u somewhere. If not, it is steady at every time."""

        def stores(own: Material) -> bool:
            given = own.capacity or (None if own.stored else self.problem.capacity)
            is_zero = isinstance(given, Formula) and given.constant == 0
            return bool(own.stored or own.latent_heat) or not is_zero

        return bool(self.time and not self.elasticity) and any(map(stores, self.materials))

    @property
    def is_nonlinear(self) -> bool:
        """Whether a coefficient or a flux depends on u."""
        if self.equations:
            return any(each.is_nonlinear for each in self.equations)
        if self.time and any(material.latent_heat for material in self.materials):
            return True
        unused = [] if self.time else [f for m in self.materials for f in (m.capacity, m.stored)]
        if self.name:  # one unknown may well decay or exchange by its source, which is linear
            data = [*(m.source for m in self.materials), *(b.value for b in self.boundaries)]
            unused += [f for f in data if isinstance(f, Formula) and is_affine(f.node)]
        formulas = (f for f in self.formulas if not any(f is other for other in unused))
        return any(b.radiation for b in self.boundaries) or any(f.uses(U) for f in formulas)

    @property
    def arrays(self) -> dict[str, Floats]:
        """The values for each cell that Python gave, by the names of the fields they become."""
        materials = [m for member in self.members for m in member.materials]
        given = [value for m in materials for value in vars(m).values()]
        given += [region.selector.where for region in self.regions]
        for _ in ("rows", "entries"):
            given = [item for v in given for item in (v if isinstance(v, tuple) else [v])]
        return {
            v.name: v.values for v in given if isinstance(v, MeshField) and v.values is not None
        }

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Open the block's refusals with the case file, as those from reading it are."""
        try:
            yield
        except InputError as error:
            if self.origin and not str(error).startswith(f"{self.origin}: "):
                error.args = (f"{self.origin}: {error}",)
            raise
