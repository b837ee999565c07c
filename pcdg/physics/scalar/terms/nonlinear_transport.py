"""The transport term for a velocity that uses u: -(F(u), grad v) + <F^ . n, [v]>, with F = w(u) u.

F^ is Roe's flux: that of the side which the jump in u moves away from. Between materials, F is
that of the side whose diffusive flux the scheme takes, since only their sum is continuous.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcdg.assembly.mass import add_blocks, add_mass
from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.term import Term
from pcdg.base.arrays import Bools, Floats, Ints, take_rows
from pcdg.formula.formula import Formula
from pcdg.physics.scalar.data.boundary_laws import SOLUTION
from pcdg.physics.scalar.data.conditions import Conditions
from pcdg.physics.scalar.data.flow import coupling, facet_chunks
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.data.scalars import Scalar, at_points
from pcdg.physics.scalar.laws.law import Law
from pcdg.physics.scalar.laws.regular import Laws
from pcdg.physics.scalar.terms.transport import add_upwind
from pcdg.space.basis import add_moments
from pcdg.space.function import Function
from pcdg.space.polynomials import evaluate
from pcdg.space.rules import Rule, boundary_rule
from pcdg.space.slopes import slope_matrices

_OPEN_INFLOW = 1e-2  # of all that crosses the boundary; less is a flow that grazes a wall


class _Side(NamedTuple):
    """Facets on which a region's F counts, because their cell on one side belongs to it."""

    region: int
    facets: Ints
    rules: tuple[Rule, ...]  # in their first cells, and unless on the boundary in their second
    own: Rule  # the one of those that lies in the region
    normals: Floats  # out of the first cells, times the weight of that side


class NonlinearTransport(Term):
    """Its Jacobian is exact."""

    couples_cells, is_symmetric = True, False
    is_linear = has_constant_jacobian = False

    def __init__(
        self, materials: Materials, conditions: Conditions, laws: Laws | None, average: Floats
    ) -> None:
        """`average` has the scheme's weights of each facet's sides."""
        self._space, self._conditions, space = materials.space, conditions, materials.space
        self.is_present = any(each.nonlinear_velocity for each in materials.formulas)
        if not self.is_present or laws is None:
            return
        dependence = materials.dependence("nonlinear_velocity")
        dependence = dependence.joined(conditions.dependences["dirichlet"])
        self.uses_time, self.is_coupled = dependence.uses_time, dependence.is_coupled
        self._fluxes: list[list[Scalar]] = [
            [
                laws.regular((w * SOLUTION).labelled(w.label)) if isinstance(w, Formula) else w
                for w in each.nonlinear_velocity
            ]
            for each in materials.formulas
        ]
        self._rules = [
            (k, rule)
            for k, _, _ in materials.by_region()
            if self._fluxes[k]
            for rule in materials.rules(k, "reaction")
        ]
        self._sides = list(self._find_sides(space.halo.extend(materials.regions), average))

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        space, added = self._space, np.zeros(self._space.basis.offsets[-1])
        for side, flux, _ in self._on_facets(u, time, False):
            for sign, rule in zip((-1, 1), side.rules, strict=False):
                add_moments(added, space.basis, rule, sign * flux)
        with space.team.together():
            for region, rule in self._rules:
                flux = self._flux(region, rule, u.values(rule)[0], time)
                # The first basis function is a constant.
                moments = (
                    slope_matrices(space.basis, rule, flux)[:, :, 0]
                    * space.root_measures[rule.cells, None]
                )
                is_used = np.arange(moments.shape[1]) < space.sizes[rule.cells, None]
                added[take_rows(space.basis.offsets, rule.cells)[1]] += moments[is_used]
        vector += added[: len(vector)]

    def add_jacobian(self, matrix: BlockMatrix, u: Function, time: float) -> None:
        basis = self._space.basis
        for side, _, (out, back) in self._on_facets(u, time, True):
            if len(side.rules) == 1:
                add_mass(matrix, basis, side.rules[0], out)
            else:
                add_upwind(matrix, self._space, side.rules[0], side.rules[1], out, back)
        for region, rule in self._rules:
            slopes = self._flux(region, rule, u.values(rule)[0], time, True)
            add_blocks(matrix, rule.cells, -slope_matrices(basis, rule, slopes))

    def add_fluxes(self, fluxes: Floats, u: Function, time: float, wanted: Bools) -> None:
        space = self._space
        for side, flux, _ in self._on_facets(u, time, False):
            is_own = wanted[side.facets] & (side.rules[0].cells < space.part.n_own)
            is_own |= len(side.rules) == 1
            fluxes[side.facets] += is_own[:, None] * space.with_moments(
                side.facets, side.rules[0], flux
            )

    def carried(self, u: Function, time: float) -> Iterator[tuple[Rule, Floats]]:
        """Rules that cover the own cells in which there is a velocity, each with F there."""
        for region, rule in self._rules:
            yield rule, self._flux(region, rule, u.values(rule)[0], time)

    def open_inflow(self, u: Function, time: float) -> Floats | None:
        """The place where most enters through facets that have no condition, if that is much."""
        space, largest, sums = self._space, (0.0, [0.0]), np.zeros(2)
        is_open = np.ones(space.part.mesh.n_facets, dtype=bool)
        for patch in self._conditions.patches(time):
            is_open[patch.facets] = False
        for side, flux, (slopes, _) in self._on_facets(u, time, True):
            if len(side.rules) == 1:
                rule = side.rules[0]
                entering = (
                    np.abs(flux) * (slopes < 0) * is_open[side.facets].repeat(np.diff(rule.offsets))
                )
                sums += rule.weights @ entering, rule.weights @ np.abs(flux)
                largest = max(
                    largest, (float(entering.max()), rule.x[:, entering.argmax()].tolist())
                )
        entered, crossed = space.team.sum(sums)
        place = np.array(max(space.team.all_gather(largest))[1])
        return place if entered > _OPEN_INFLOW * crossed else None

    def _find_sides(self, regions: Ints, average: Floats) -> Iterator[_Side]:
        space, cells, every = self._space, self._space.facets.cells, coupling(self._space)
        is_inner, sums = cells[:, 1] >= 0, average.sum(axis=1, keepdims=True)
        weights = np.where(sums > 0, average / np.maximum(sums, 1e-300), 0.5)
        weights[~is_inner | (regions[cells[:, 0]] == regions[cells[:, 1]])] = 1.0, 0.0
        for region in (k for k in np.unique(regions).tolist() if self._fluxes[k]):
            for side, count in ((0, 1), (0, 2), (1, 2)):
                is_chosen = (
                    (regions[cells[:, side]] == region)
                    & (weights[:, side] > 0)
                    & (is_inner == (count == 2))
                )
                for facets in facet_chunks(space.facets, every[is_chosen[every]]):
                    found = [
                        boundary_rule(space.facets, space.basis.frames, facets, k)
                        for k in range(count)
                    ]
                    rules = tuple(space.weighted(rule) for rule, _ in found)
                    normals = found[0][1] * weights[facets, side].repeat(space.facets.sizes[facets])
                    yield _Side(region, facets, rules, rules[side], normals)

    def _on_facets(
        self, u: Function, time: float, with_slopes: bool
    ) -> list[tuple[_Side, Floats, Floats]]:
        """F^ . n, and its derivatives by u in the first and the second cell."""
        whole, fixed, found = u.polynomials_with_halo(), self._conditions.dirichlet(time), []
        with self._space.team.together():
            for side in self._sides:
                values = [evaluate(whole, rule)[0] for rule in side.rules]
                is_open = np.zeros(len(values[0]), dtype=bool)
                if len(values) == 1:
                    starts, offsets = fixed.starts[side.facets], side.own.offsets
                    is_open = (starts < 0).repeat(np.diff(offsets))
                    places = np.arange(offsets[-1]) + (starts - offsets[:-1]).repeat(
                        np.diff(offsets)
                    )
                    values.append(values[0].copy())
                    values[1][~is_open] = fixed.values[places[~is_open]]
                first, second = (self._across(side, each, time, False) for each in values)
                is_out = is_open | ((first - second) * (values[0] - values[1]) > 0)
                slopes = np.zeros((2, 0))
                if with_slopes:
                    slopes = np.array([self._across(side, each, time, True) for each in values])
                    is_out |= (first == second) & (slopes.sum(axis=0) > 0)
                    slopes *= [is_out, ~is_out]
                found.append((side, np.where(is_out, first, second), slopes))
        return found

    def _across(self, side: _Side, u: Floats, time: float, is_slope: bool) -> Floats:
        return np.asarray(
            (self._flux(side.region, side.own, u, time, is_slope) * side.normals).sum(axis=0)
        )

    def _flux(
        self, region: int, rule: Rule, u: Floats, time: float, is_slope: bool = False
    ) -> Floats:
        """F or its derivative, as (dim, points)."""
        rows, where = [], self._conditions.others.places(rule, time)
        for component in self._fluxes[region]:
            if isinstance(component, Formula):
                law = Law(component.at(time))
                rows.append(law.slopes(where, u) if is_slope else law.values(where, u))
            else:
                rows.append(at_points(component, rule) * (1.0 if is_slope else u))
        return np.array(rows)
