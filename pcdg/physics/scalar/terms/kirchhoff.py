"""Diffusion with a kappa that uses u, by Kirchhoff's transform.

Write kappa = k(u) K, and let W be the integral of k. Then the flux is -K grad W(u), and the term
is the scheme for K, applied to the projection of W(u_h). So what crosses a facet depends on k over
the whole jump in u, and a front enters cells in which kappa is zero. Each material has its own W,
which its cells' terms take on their neighbours too.
"""

from dataclasses import dataclass, replace

import numpy as np

from pcdg.assembly.columns import add_product
from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.product import Product
from pcdg.assembly.term import Term
from pcdg.base.arrays import Bools, Floats, Ints, describe_point
from pcdg.case.case import Case
from pcdg.domain.cell_rules import covering_rules
from pcdg.errors import InputError
from pcdg.formula.antiderivative import Antiderivative
from pcdg.formula.expression import ONE, U, add, look_up, substitute
from pcdg.formula.formula import Formula
from pcdg.formula.laws import jump_tests, separated
from pcdg.formula.lenient import values_or_nan
from pcdg.physics.scalar.data.coefficients import NO_KAPPA, Coefficients
from pcdg.physics.scalar.data.conditions import Conditions
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.laws.integral import Integral
from pcdg.physics.scalar.laws.law import Law, Points
from pcdg.physics.scalar.laws.regular import Laws
from pcdg.physics.scalar.scheme.local import DiffusionForm, Kappa
from pcdg.physics.scalar.terms.diffusion import Diffusion, lifting_cells
from pcdg.space.basis import add_moments, mass_matrices
from pcdg.space.function import Function, WithHalo

_FLOOR = 1e-10  # of the largest k, in the matrix, which a dry region would make singular
_SAMPLES = 33  # of k on the range of the data, for its size
_MOST_KEPT = 2  # materials' matrices for K. With more, memory would grow with their number
# Of K. Up to this, a product with a kept matrix has digits to spare for the residual of a step.
_MOST_CONTRAST = 1e4


@dataclass
class _Material:
    """The regions that have one kappa, or all whose kappa has no factor k."""

    cells: Bools
    k: Formula | None = None
    transform: Antiderivative | None = None
    law: Law | None = None  # W, for its chords
    points: tuple[Points, ...] = ()  # without a weight, on its cells and their neighbours
    matrix: BlockMatrix | None = None
    level: float = 0.0  # the u at which W is zero
    forms: tuple[DiffusionForm, DiffusionForm] | None = None  # the latest, and that for W
    chunks: list[tuple[Kappa, Ints]] | None = None  # of its cells, if K never changes
    load: tuple[DiffusionForm, Floats] | None = None  # the latest form, and its residual at W = 0


class Kirchhoff(Term):
    """Its Jacobian is exact, and so not symmetric, unless K still uses u."""

    couples_cells, is_symmetric = True, False
    is_linear = has_constant_jacobian = False

    def __init__(
        self, case: Case, materials: Materials, conditions: Conditions, laws: Laws, start: Function
    ) -> None:
        self._laws, self._space, self._is_steep = laws, materials.space, False
        kappas = [each.functions for each in materials.formulas]
        self._materials, reduced = [], kappas.copy()
        rest = np.ones(len(materials.regions), dtype=bool)
        for kappa in dict.fromkeys(kappas):
            regions = [r for r, other in enumerate(kappas) if other == kappa]
            cells, own = np.isin(materials.regions, regions), materials.formulas[regions[0]]
            k = self._factor(own.diagonal, cells) if own.kappa_uses_u else None
            if k is not None:
                self._materials.append(self._material(cells, k))
                rest &= ~cells
                diagonal = np.diag(own.layout).tolist()
                quotients = tuple(_quotient(f, k, j in diagonal) for j, f in enumerate(kappa))
                reduced = [quotients if r in regions else f for r, f in enumerate(reduced)]
        self._materials += [_Material(rest)] * self._space.team.any(rest.any())
        self.inner = inner = Diffusion(case, materials.with_kappas(reduced), conditions, start)
        self.uses_time, self.wide_sides = inner.uses_time, inner.wide_sides
        self.indefinite_cause, self.is_coupled = inner.indefinite_cause, inner.is_coupled
        self._latest: tuple[Function, list[WithHalo]] | None = None
        sizes, team = np.einsum("caa->ca", inner.first.kappa.mean), self._space.team
        low, high = team.min(sizes.min(initial=np.inf)), team.max(sizes.max(initial=0.0))
        self._may_multiply = case.time is not None and bool(high <= _MOST_CONTRAST * low)
        self._multiply: Product | None = None

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        for material, form, w in self._transformed(u, time):
            if self._multiply is not None and material.matrix is not None:
                vector += self._load(material, form)
                vector -= self._multiply(material.matrix, w.correction[: len(vector)])
                continue
            chunks = material.chunks or form.chunks(material.cells)
            if self.inner.has_constant_jacobian:
                chunks = material.chunks = list(chunks)
            action = self.inner.action(form, w, chunks, with_residual=True)
            self._space.add_with_halo(vector, action.residual)

    def add_jacobian(self, matrix: BlockMatrix, u: Function, time: float) -> None:
        space, inner = self._space, self.inner
        form, size = inner.form(u, time), int(matrix.sizes.max(initial=0))
        size = int(space.team.max(size))
        for material in self._materials:
            if material.law is None:
                inner.assemble(matrix, form, material.cells)
                continue
            if (own := material.matrix) is None:
                inner.assemble(own := matrix.zeros_like(), form, material.cells)
            if inner.has_constant_jacobian and len(self._materials) <= _MOST_KEPT:
                material.matrix = own
                if self._may_multiply:
                    self._multiply = self._multiply or Product(own)
            slopes = [points.slopes(material.law, u) for points in material.points]
            floor = (
                _FLOOR * space.team.max(max((each.max() for each in slopes), default=0.0)) or _FLOOR
            )
            factors = np.zeros((space.part.n_own, size, size))
            for points, values in zip(material.points, slopes, strict=True):
                rule = points.rule
                blocks = mass_matrices(space.basis, rule, np.maximum(values, floor)[None])[:, 0]
                factors[rule.cells, : blocks.shape[1], : blocks.shape[1]] = blocks
            add_product(matrix, own, factors)

    def lagged(self, u: Function, time: float) -> Floats:
        return self.inner.lagged(u, time)

    def is_steep(self, low: float, high: float) -> bool:
        self._is_steep = self._laws.is_steep([m.k for m in self._materials if m.k], low, high)
        return self._is_steep

    def follow(self, u: Function, time: float, length: float = 1.0) -> bool:
        each = [(m.law, p) for m in self._materials if m.law and self._is_steep for p in m.points]
        with self._space.team.together():
            failed = [points.follow(law, u, True, length) for law, points in each]
        return any(failed)

    def add_fluxes(self, fluxes: Floats, u: Function, time: float, wanted: Bools) -> None:
        for material, form, w in self._transformed(u, time):
            among = (
                lifting_cells(form, np.flatnonzero(wanted))[: len(material.cells)] & material.cells
            )
            self.inner.action(form, w, form.chunks(among), fluxes=(fluxes, wanted))

    def conductances(self, u: Function, time: float) -> Floats:
        return self.inner.conductances(u, time)

    def _load(self, material: _Material, form: DiffusionForm) -> Floats:
        """The part of a material's residual that comes from the Dirichlet values."""
        if material.load is None or material.load[0] is not form:
            space, fixed = self._space, np.flatnonzero(form.dirichlet.starts >= 0)
            chunks = form.chunks(lifting_cells(form, fixed)[: len(material.cells)] & material.cells)
            zero = Function.constant(space).with_halo()
            material.load = form, np.zeros(space.n_unknowns)
            action = self.inner.action(form, zero, chunks, with_residual=True)
            space.add_with_halo(material.load[1], action.residual)
        return material.load[1]

    def _factor(self, diagonal: tuple[Formula, ...], cells: Bools) -> Formula | None:
        """k, from the trace of kappa. Its largest value on the range of the data is 1."""
        trace = replace(diagonal[0], node=add((f.node, 1.0) for f in diagonal))
        terms, laws = separated(trace.node), self._laws
        if terms is None and jump_tests(trace.node):
            return None  # its jumps move with the place, and K would have them twice
        k = (
            replace(trace, node=terms[0][1])
            if terms and len(terms) == 1
            else laws.typical(trace, cells)
        )
        values = values_or_nan([k], np.zeros((3, _SAMPLES)), np.linspace(*laws.span, _SAMPLES))[0]
        size = np.nan_to_num(values).max()
        if size < 0 and terms and len(terms) == 1 and terms[0][0] != ONE:
            return replace(k, node=k.node / np.nanmin(values))  # both factors may be negative
        return replace(k, node=k.node / (size if size > 0 else 1.0)) if k.uses(U) else None

    def _material(self, cells: Bools, k: Formula) -> _Material:
        space, laws = self._space, self._laws
        is_near, pairs = (
            space.halo.extend(cells).copy(),
            space.facets.cells[space.facets.cells[:, 1] >= 0],
        )
        is_near[pairs[is_near[pairs].any(axis=1)]] = True
        plane = replace(space, is_axisymmetric=False)
        rules = covering_rules(plane, np.flatnonzero(is_near[: len(cells)]), None)
        transform = Antiderivative(k.node, laws.origin, laws.scale, False)
        law = Integral(k, Formula(look_up(transform, U), k.label))
        return _Material(cells, k, transform, law, tuple(map(Points, rules)))

    def _transformed(
        self, u: Function, time: float
    ) -> list[tuple[_Material, DiffusionForm, WithHalo]]:
        """For each material, the form with W of the Dirichlet values, and W(u)."""
        if self._latest is None or self._latest[0] is not u:
            self._latest = u, [self._projected(material, u) for material in self._materials]
        form = self.inner.form(u, time)
        for material in self._materials:
            if material.forms is None or material.forms[0] is not form:
                fixed, level = form.dirichlet, material.level
                if material.transform is not None:
                    fixed = fixed._replace(
                        values=material.transform.over(level, fixed.values - level)
                    )
                    self._check_fixed(material, form, fixed.values)
                material.forms = form, replace(form, dirichlet=fixed)
        pairs = zip(self._materials, self._latest[1], strict=True)
        return [(material, material.forms[1], w) for material, w in pairs if material.forms]

    def _projected(self, material: _Material, u: Function) -> WithHalo:
        """W counts from a u that the material has, so that a good conductor's keeps its digits."""
        space, w = self._space, np.zeros(self._space.n_unknowns)
        if material.transform is None:
            return u.with_halo()
        means = u.means()[material.cells]
        below, high = space.team.max([-means.min(initial=np.inf), means.max(initial=-np.inf)])
        if not -below <= material.level <= high and high > -np.inf:
            material.level, material.forms = float(high - below) / 2, None
        rises = Function(space, u.offset - material.level, u.correction)
        with space.team.together():
            for rule in (points.rule for points in material.points):
                lengths = rises.values(rule)[0]
                values = material.transform.over(material.level, lengths)
                if not np.isfinite(values).all():
                    _refuse(material, rule.x, material.level + lengths, values)
                add_moments(w, space.basis, rule, values)
        return WithHalo(np.zeros(space.part.mesh.n_cells), space.unknowns_halo.extend(w))

    def _check_fixed(self, material: _Material, form: DiffusionForm, values: Floats) -> None:
        """Those of other materials need have no W."""
        space, starts = self._space, form.dirichlet.starts
        with space.team.together():
            for facet in np.flatnonzero(starts >= 0) if not np.isfinite(values).all() else ():
                cell, nodes = (
                    space.facets.cells[facet, 0],
                    slice(starts[facet], starts[facet] + space.facets.sizes[facet]),
                )
                if material.cells[cell] and not np.isfinite(values[nodes]).all():
                    x = np.tile(space.part.geometry.centroids[cell, :, None], len(values[nodes]))
                    _refuse(material, x, form.dirichlet.values[nodes], values[nodes])


def clipped_kappa(own: Coefficients, laws: Laws) -> tuple[Formula, ...]:
    """Its entries, held constant beyond those bounds of u past which it is not admissible."""
    u = laws.held(own.diagonal) if own.kappa_uses_u else U
    return tuple(replace(f, node=substitute(f.node, {U: u})) for f in own.functions)


def positive_kappa(own: Coefficients) -> tuple[Formula, ...]:
    """Its entries, with those on the diagonal kept above zero."""
    diagonal = np.diag(own.layout).tolist()
    is_raised = (j in diagonal and f.uses(U) for j, f in enumerate(own.functions))
    return tuple(
        f + NO_KAPPA if raised else f for f, raised in zip(own.functions, is_raised, strict=True)
    )


def _quotient(entry: Formula, k: Formula, is_diagonal: bool) -> Formula:
    """An entry of K. It no longer uses u if k is a factor of kappa."""
    plain = replace(entry, node=entry.node / k.node)
    if not plain.uses(U):
        return plain
    return replace(entry, node=(entry.node + NO_KAPPA * is_diagonal) / (k.node + NO_KAPPA))


def _refuse(material: _Material, x: Floats, u: Floats, values: Floats) -> None:
    assert material.k is not None
    own = values_or_nan([material.k], x, u)[0]
    j = int(np.argmax(~np.isfinite(values) * (1 + ~(own >= 0))))
    fault = "must be positive, but it is negative" if own[j] < 0 else "is not a finite number"
    if own[j] >= 0:
        fault = "must be positive and finite, but it is not on the way to the value"
    raise InputError(
        f"{material.k.label} {fault} at {describe_point(x[:, j])}, where u is {u[j]:.6g}"
    )
