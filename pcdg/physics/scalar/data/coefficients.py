"""The coefficients of one region, with what the case leaves out filled in."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, TypeAlias

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.case.case import Case
from pcdg.case.table_types import (
    CellData,
    Dispersivity,
    Earlier,
    LatentHeat,
    Material,
    MeshField,
    Velocity,
    formulas_in,
)
from pcdg.domain.fields import find_field, scalar_field
from pcdg.domain.resolution import Data
from pcdg.errors import InputError, counted
from pcdg.formula.expression import TIME, U, call
from pcdg.formula.formula import Formula, evaluate
from pcdg.formula.laws import is_affine
from pcdg.formula.lenient import values_or_nan
from pcdg.formula.unknowns import Where
from pcdg.mesh.mesh import Mesh
from pcdg.physics.scalar.data.boundary_laws import SOLUTION
from pcdg.physics.scalar.data.derived import Derived, derive_source
from pcdg.physics.scalar.data.dispersion import dispersion
from pcdg.physics.scalar.data.scalars import Scalar, at_points, formula_data, rate, require_positive
from pcdg.physics.unknowns import Snapshot, places_of
from pcdg.space import polynomials
from pcdg.space.rules import Rule

# Gives the velocity (dim, points) on a rule in cells that have the coefficients.
Carrier: TypeAlias = Callable[["Coefficients", Rule], Floats]

_ZERO = Formula.of(0.0, "0")
NO_KAPPA = 1e-100  # stands for a kappa of zero, in all that divides by it
# Where each component of a field stands in the tensor, by their number; -1 is zero.
_FIELD_LAYOUTS = {
    1: [[0, -1, -1], [-1, 0, -1], [-1, -1, 0]],
    2: [[0, -1], [-1, 1]],
    3: [[0, -1, -1], [-1, 1, -1], [-1, -1, 2]],
    4: [[0, 1], [2, 3]],
    6: [[0, 3, 5], [3, 1, 4], [5, 4, 2]],
    9: [[0, 1, 2], [3, 4, 5], [6, 7, 8]],
}


@dataclass(frozen=True, eq=False)
class Coefficients:
    """kappa[a, b] is entry `layout[a, b]` of the functions, or of the field's row; -1 is zero."""

    label: str  # of kappa, for messages
    layout: Ints  # (dim, dim)
    functions: tuple[Formula, ...]
    field: Floats | None  # (cells, components)
    reaction: Scalar
    source: Scalar | Derived
    exact: Formula | None
    is_axisymmetric: bool = False
    velocity: tuple[Scalar, ...] = ()  # its components, unless there is none or it is computed
    # The source if it uses u, less the reaction times u if that uses u or t.
    nonlinear_source: Formula | None = None
    initial: Scalar | None = None
    capacity: Scalar = _ZERO  # zero in a steady problem
    capacity_rate: Scalar = _ZERO  # its derivative in time
    stored: Formula | None = None  # in time, in place of the capacity
    latent_heat: LatentHeat | None = None
    nonlinear_velocity: tuple[Scalar, ...] = ()  # in place of `velocity`, if any region's uses u
    state: polynomials.Polynomials | None = None  # the u that formulas are taken at
    others: Snapshot | None = None  # the same of the other unknowns
    gravity: tuple[Scalar, ...] = ()
    # The two lengths. With them, every entry of kappa has a place of its own in the layout.
    dispersivity: tuple[Scalar, ...] = ()
    carrier: "Carrier | None" = None  # for those, unless the velocity uses u

    @classmethod
    def of(cls, case: Case, region: Material, name: str, mesh: Mesh) -> "Coefficients":
        """The [problem], with the overrides of the region of this name."""
        problem = case.problem
        kappa = region.kappa if region.kappa is not None else problem.kappa
        label = "problem.kappa" if region.kappa is None else f"{name}: kappa"
        functions: tuple[Formula, ...] = ()
        field = None
        if isinstance(kappa, MeshField):
            field, layout = _field(kappa, label, mesh)
        elif isinstance(kappa, tuple):
            entries, layout = _tensor(kappa, label, mesh.dim)
            functions = tuple(entry for entry in entries if isinstance(entry, Formula))
            if len(functions) < len(entries):
                functions, field = (), _columns(entries, label, mesh)
        else:
            functions = (Formula.of(1.0, label) if kappa is None else kappa,)
            layout = np.eye(mesh.dim, dtype=np.int64) - 1
            lengths = region.dispersivity or problem.dispersivity
            if functions[0].constant == 0 and (case.name or lengths):
                functions = (Formula.of(NO_KAPPA, functions[0].label),)
        exact = region.exact or problem.exact

        def scalar(key: str) -> Scalar | None:
            own = getattr(region, key)
            given: CellData | Earlier | None = own or getattr(problem, key)
            if isinstance(given, MeshField):
                return scalar_field(given, f"{name}: {key}" if own else f"problem.{key}", mesh)
            return None if isinstance(given, Earlier) else given

        source, reaction = scalar("source"), scalar("reaction")
        nonlinear = []
        if case.name and isinstance(source, Formula) and not isinstance(reaction, np.ndarray):
            source, reaction = _without_decay(source, reaction)
        if isinstance(source, Formula) and (source.uses(U) or source.unknowns):
            nonlinear, source = [source], _ZERO
        if isinstance(reaction, Formula) and reaction.is_live:
            nonlinear = [*nonlinear, -(reaction * SOLUTION).labelled(reaction.label)]
            reaction = None
        where = "problem.velocity" if region.velocity is None else f"{name}: velocity"
        velocity = _velocity(region.velocity or problem.velocity, where, mesh)
        is_carried = any(f.uses(U) for f in formulas_in(tuple(m.velocity for m in case.materials)))
        made = cls(
            label,
            layout,
            functions,
            field,
            reaction=_ZERO if reaction is None else reaction,
            source=_ZERO if source is None else source,
            exact=exact,
            is_axisymmetric=case.axisymmetric,
            velocity=() if is_carried else velocity,
            nonlinear_velocity=velocity if is_carried else (),
            latent_heat=region.latent_heat or problem.latent_heat,
            nonlinear_source=sum(nonlinear[1:], nonlinear[0]) if nonlinear else None,
            initial=scalar("initial"),
            gravity=_velocity(region.gravity or problem.gravity, "gravity", mesh),
        )
        if lengths := region.dispersivity or problem.dispersivity:
            made = made._with_dispersivity(lengths, mesh)
        if case.time or case.modes:
            stored = region.stored or (problem.stored if region.capacity is None else None)
            capacity = _ZERO if stored else scalar("capacity")
            made = replace(
                made,
                stored=stored,
                capacity=Formula.of(1.0, "capacity") if capacity is None else capacity,
                capacity_rate=rate(capacity) if isinstance(capacity, Formula) else _ZERO,
                initial=exact if (region.initial or problem.initial) is None else made.initial,
            )
        return replace(made, source=made._derived()) if source is None and exact else made

    def at(self, time: float) -> "Coefficients":
        """At one time."""

        def bound(value: Any) -> Any:
            if isinstance(value, Derived):
                return value._replace(functions=bound(value.functions))
            if type(value) is tuple:
                return tuple(map(bound, value))
            return value.at(time) if isinstance(value, Formula) else value

        return replace(self, **{f.name: bound(getattr(self, f.name)) for f in fields(self)})

    @property
    def kappa_varies(self) -> bool:
        """Whether kappa may vary within a cell."""
        return bool(self.dispersivity) or any(f.constant is None for f in self.functions)

    @property
    def kappa_formulas(self) -> list[Formula]:
        """All that it is made of, but for a velocity that does not use u."""
        carried = self.nonlinear_velocity if self.dispersivity else ()
        return list(formulas_in((self.functions, self.dispersivity, carried)))

    @property
    def diffuses(self) -> bool:
        """Whether kappa is anything but zero."""
        return self.kappa_varies or [f.constant for f in self.functions] != [NO_KAPPA]

    @property
    def kappa_uses_u(self) -> bool:
        """Whether kappa depends on the solution."""
        return any(function.uses(U) for function in self.kappa_formulas)

    @property
    def diagonal(self) -> tuple[Formula, ...]:
        """The functions on the diagonal of kappa, unless it is a field."""
        return tuple(self.functions[entry] for entry in np.diag(self.layout) if self.functions)

    def kappa_entries(self, rule: Rule) -> Floats:
        """The distinct entries of kappa, as (entries, points)."""
        where, u = self.places(rule), self.u_at(rule) if self.kappa_uses_u else None
        if self.field is None:
            entries = evaluate(self.functions, where, u)
        else:
            entries = np.repeat(self.field[rule.cells].T, np.diff(rule.offsets), axis=1)
        if self.dispersivity:
            lengths = np.array([at_points(each, rule, where) for each in self.dispersivity])
            require_positive(lengths.min(axis=0), rule.x, "the dispersivity")
            entries += dispersion(self.velocity_at(rule), *lengths)
        return entries

    def places(self, rule: Rule) -> Where:
        """The rule's points, with the other unknowns there."""
        return places_of(self.others, rule)

    def vector_at(self, components: tuple[Scalar, ...], rule: Rule) -> Floats:
        """A velocity or the gravity as it is given, as (dim, points). Without any, it is zero."""
        if not components:
            return np.zeros_like(rule.x)
        where, uses_u = self.places(rule), any(f.uses(U) for f in formulas_in(components))
        u = self.u_at(rule) if uses_u else None
        return np.array([at_points(component, rule, where, u) for component in components])

    def velocity_at(self, rule: Rule) -> Floats:
        """The velocity (dim, points) that causes the dispersion."""
        if self.carrier is not None:
            return self.carrier(self, rule)
        return self.vector_at(self.nonlinear_velocity or self.velocity, rule)

    def driving(self, rule: Rule, gradient: Floats) -> Floats:
        """The gravity less u's gradient (dim, points). kappa times it is the diffusive flux."""
        return self.vector_at(self.gravity, rule) - gradient if self.gravity else -gradient

    def tensors(self, entries: Floats) -> Floats:
        """The tensors (n, dim, dim) with these distinct entries (entries, n)."""
        return np.vstack([entries, np.zeros(entries.shape[1])]).T[:, self.layout]

    def kappa_times(self, rule: Rule, vectors: Floats) -> Floats:
        """kappa times the vectors (dim, points) at the rule's points."""
        entries, result = self._entries_or_constants(rule), np.zeros_like(vectors)
        for a, b in np.argwhere(self.layout >= 0):
            result[a] += entries[self.layout[a, b]] * vectors[b]
        return result

    def flux(self, rule: Rule, gradient: Floats) -> Floats:
        """The diffusive flux for u's gradient (dim, points), with NaN where it has no value."""
        try:
            return self.kappa_times(rule, self.driving(rule, gradient))
        except InputError:
            if self.gravity or self.dispersivity:
                return np.full_like(gradient, np.nan)
            entries = values_or_nan(self.functions, self.places(rule), self.u_at(rule))
            return np.asarray(-np.einsum("qab,bq->aq", self.tensors(entries), gradient))

    def energy(self, rule: Rule, vectors: Floats) -> float:
        """The integral of kappa v . v, for the vectors v (dim, points) at the rule's points."""
        entries = self._entries_or_constants(rule)
        return sum(
            float((entries[self.layout[a, b]] * rule.weights * vectors[a]) @ vectors[b])
            for a, b in np.argwhere(self.layout >= 0).tolist()
        )

    def _entries_or_constants(self, rule: Rule) -> Floats:
        if self.field is None and not self.kappa_varies:
            return np.array([function.constant for function in self.functions], dtype=float)
        return self.kappa_entries(rule)

    def exact_at(self, rule: Rule) -> Floats:
        """The exact solution and its gradient, as (1 + dim, points)."""
        return evaluate(self._exact_and_gradient, rule.x)

    @property
    def source_data(self) -> Data | None:
        """The formulas that make up f, unless it is a constant."""
        if isinstance(self.source, Derived):
            return Data(self.source.functions, is_derived=True)
        return formula_data(self.source)

    def source_at(self, rule: Rule) -> Floats:
        """f at the rule's points."""
        if isinstance(self.source, Derived):
            return self.source.values(rule)
        return at_points(self.source, rule)

    def u_at(self, rule: Rule) -> Floats | None:
        """The u that the coefficients are taken at, at the rule's points."""
        return None if self.state is None else polynomials.evaluate(self.state, rule)[0]

    @property
    def for_exact(self) -> "Coefficients":
        """With the exact solution for u in kappa."""
        assert self.exact is not None
        return replace(self, functions=tuple(f.given(U, self.exact) for f in self.functions))

    @functools.cached_property
    def _exact_and_gradient(self) -> list[Formula]:
        assert self.exact is not None
        return [self.exact, *(self.exact.derivative(a) for a in range(len(self.layout)))]

    def _with_dispersivity(self, lengths: Dispersivity, mesh: Mesh) -> "Coefficients":
        layout, field = self.layout.ravel(), self.field
        return replace(
            self,
            layout=np.arange(layout.size).reshape(self.layout.shape),
            functions=tuple((*self.functions, _ZERO)[k] for k in layout if self.functions),
            field=None if field is None else np.pad(field, ((0, 0), (0, 1)))[:, layout],
            dispersivity=tuple(
                scalar_field(each, "dispersivity", mesh) if isinstance(each, MeshField) else each
                for each in lengths
            ),
        )

    def _derived(self) -> Derived:
        assert self.exact is not None
        exact = self.exact
        capacity = self.capacity
        capacity = capacity.given(U, exact) if isinstance(capacity, Formula) else capacity
        others = [(self.reaction, exact), (capacity, exact.derivative_by(TIME))]
        if self.nonlinear_source is not None:
            others.append((Formula.of(-1.0), self.nonlinear_source.given(U, exact)))
        held = [self.stored] if self.stored else []
        if (heat := self.latent_heat) is not None and exact.uses(TIME):
            if not heat.width:
                raise InputError(
                    "the source cannot be derived from `exact` for a latent heat without a width. "
                    "Give problem.source too"
                )
            rise = (U - heat.at.node) / heat.width + 0.5
            held.append(heat.amount * Formula(call("min", call("max", rise, 0), 1), heat.at.label))
        others += [(Formula.of(1.0), each.given(U, exact).derivative_by(TIME)) for each in held]
        velocity = [
            each.given(U, exact) if isinstance(each, Formula) else each
            for each in self.velocity or self.nonlinear_velocity
        ]
        kappa = self.for_exact.functions if self.field is None else list(self.field.T)
        return derive_source(exact, self.layout, kappa, velocity, others, self.is_axisymmetric)


def _without_decay(source: Formula, reaction: Formula | None) -> tuple[Formula, Formula | None]:
    """The source less a part that is linear in u, and the reaction with that part."""
    if not (source.uses(U) and is_affine(source.node)):
        return source, reaction
    decay = replace(source, node=-source.derivative_by(U).node)
    return source.given(U, 0.0), decay if reaction is None else reaction + decay


def region_coefficients(case: Case, mesh: Mesh) -> list[Coefficients]:
    """Those of the cells in no region, and then of each [[region]]."""
    materials = [("", Material())]
    for region in case.regions:
        # A power takes the place of any source, once the region's volume is known.
        source = region.material.source if region.power is None else Formula.of(0.0)
        materials.append((region.selector.label, replace(region.material, source=source)))
    return [Coefficients.of(case, material, name, mesh) for name, material in materials]


def kappa_field(case: Case, mesh: Mesh, regions: Ints) -> Floats | None:
    """Each cell's tensor, row by row, where kappa is a field; elsewhere the identity."""
    tensors = None
    for k, coefficients in enumerate(region_coefficients(case, mesh)):
        if coefficients.field is not None:
            if tensors is None:
                tensors = np.tile(np.eye(mesh.dim), (mesh.n_cells, 1, 1))
            tensors[regions == k] = coefficients.tensors(coefficients.field[regions == k].T)
    return None if tensors is None else tensors.reshape(mesh.n_cells, -1)


def _velocity(given: Velocity | None, label: str, mesh: Mesh) -> tuple[Scalar, ...]:
    if isinstance(given, MeshField):
        field = find_field(given, label, mesh)
        if field.shape[1] not in (mesh.dim, 3):
            raise InputError(
                f"{label}: {given.label} has {counted(field.shape[1], 'component')}, "
                f"but the mesh is {mesh.dim}D"
            )
        return tuple(field.T[: mesh.dim])
    if not isinstance(given, tuple):
        return ()
    if len(given) != mesh.dim:
        raise InputError(f"{label} has {len(given)} components, but the mesh is {mesh.dim}D")
    return tuple(scalar_field(c, label, mesh) if isinstance(c, MeshField) else c for c in given)


def _tensor(
    rows: tuple[tuple[CellData, ...], ...], label: str, dim: int
) -> tuple[list[CellData], Ints]:
    if len(rows) != dim:
        raise InputError(f"{label} is {len(rows)} x {len(rows)}, but the mesh is {dim}D")
    entries: list[CellData] = []
    layout = np.full((dim, dim), -1)
    for a, b in itertools.product(range(dim), repeat=2):
        entry = rows[a][b]
        if isinstance(entry, MeshField) or entry.constant != 0 or a == b:
            layout[a, b] = len(entries)
            entries.append(entry)
    return entries, layout


def _columns(entries: list[CellData], label: str, mesh: Mesh) -> Floats:
    """One field, from a tensor's entries of which some are fields."""
    field = np.zeros((mesh.n_cells, len(entries)))
    for k, entry in enumerate(entries):
        if isinstance(entry, Formula) and entry.constant is None:
            raise InputError(f"{entry.label}: beside a field, an entry must be a field or a number")
        field[:, k] = (
            entry.constant if isinstance(entry, Formula) else scalar_field(entry, label, mesh)
        )
    return field


def _field(wanted: MeshField, label: str, mesh: Mesh) -> tuple[Floats, Ints]:
    field, name = find_field(wanted, label, mesh), wanted.name
    layout = np.array(_FIELD_LAYOUTS.get(field.shape[1], []), dtype=np.int64)
    if len(layout) < mesh.dim:
        counts = ", ".join(str(n) for n, rows in _FIELD_LAYOUTS.items() if len(rows) >= mesh.dim)
        raise InputError(
            f'{label}: the field "{name}" has {field.shape[1]} components; '
            f"in {mesh.dim}D a tensor has one of {counts}"
        )
    return field, np.ascontiguousarray(layout[: mesh.dim, : mesh.dim])
