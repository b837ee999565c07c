"""The boundary value problem on one rank's part of the mesh, checked before any long work."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, describe_point
from pcdg.case.case import Case
from pcdg.errors import InputError
from pcdg.formula.function import Function
from pcdg.problem.barriers import note_barriers
from pcdg.problem.boundary import at_nodes
from pcdg.problem.cell_rules import finer_rules
from pcdg.problem.coefficients import Coefficients, Scalar, at_points, on_cells, region_coefficients
from pcdg.problem.conditions import Conditions
from pcdg.problem.corners import note_corner_contacts
from pcdg.problem.coverage import check_regions
from pcdg.problem.fields import require_finite
from pcdg.problem.flow import Flow, flushed, given_flow, note_open_inflow
from pcdg.problem.interfaces import Interfaces
from pcdg.problem.kappa import KappaBounds, constant_kappa, varying_kappa
from pcdg.problem.point_loads import point_loads
from pcdg.space.rules import Rule, cell_chunks
from pcdg.space.space import Space

_log = logging.getLogger("pcdg")


class Problem:
    """Coefficients and boundary data. Making one is collective; using one is not."""

    def __init__(
        self,
        case: Case,
        space: Space,
        regions: Ints,
        interfaces: Interfaces,
        flow: Flow | None = None,
    ) -> None:
        """`flow` is a computed one, which stands for the case's velocity."""
        self.space, self.interfaces = space, interfaces
        self.regions = regions  # (own cells,) an index into `coefficients`
        team, part = space.team, space.part
        self._cells = [np.flatnonzero(regions == k) for k in range(1 + len(case.regions))]
        check_regions(team, part, case, regions)
        with team.together():
            self.coefficients = region_coefficients(case, part.mesh)
            self.kappa = self._survey_kappa()
            self._check_fields()
        self._spread_powers(case)
        note_barriers(space, self.coefficients, regions, self.kappa)
        note_corner_contacts(space, self.kappa.mean, case.method.switch is None)
        self._finer = {
            "source": finer_rules(
                space, [c.source_data for c in self.coefficients], regions, True, case.method.effort
            ),
            "reaction": finer_rules(
                space,
                [c.reaction_data for c in self.coefficients],
                regions,
                False,
                case.method.effort,
            ),
        }
        self.point_loads = point_loads(space, case.sources)

        conditions = Conditions(case, space, interfaces, self.coefficients, regions)
        self.patches, self.sheets = conditions.on_boundary(), conditions.sheets()
        fixed = ((p.facets, p.rule, p.data) for p in self.patches if p.is_dirichlet)
        self.dirichlet, self.resistances = (
            at_nodes(fixed, part.mesh.n_facets),
            conditions.resistances(),
        )
        kinds = {interface.kind for interface in case.interfaces}
        self.has_sheets, self.has_contacts = "source" in kinds, "resistance" in kinds  # on any rank
        # (facets,) how much higher u is across a periodic facet; empty without any
        self.rises = part.shifts @ np.array([*case.gradient, 0.0, 0.0, 0.0][: part.mesh.dim])

        self.flow = flow or given_flow(space, self.coefficients, regions, case.method.quadrature)

        self.has_exact = self._check_exact()
        self.floating = self._find_floating()  # (pieces,) where a constant could be added to u
        if self.flow is not None:
            note_open_inflow(self.flow, self.patches)

    def chunks(
        self, orders: Ints, among: Bools | None = None
    ) -> Iterator[tuple[Coefficients, Ints]]:
        """Own cells, in runs that share their coefficients and have rules of moderate size."""
        for coefficients, cells in zip(self.coefficients, self._cells, strict=True):
            chosen = cells if among is None else cells[among[cells]]
            for chunk in cell_chunks(self.space.part.simplices, chosen, orders):
                yield coefficients, chunk

    def by_region(self) -> Iterator[tuple[int, Coefficients, Ints]]:
        """The regions that have own cells: their numbers, coefficients and cells."""
        for k, cells in enumerate(self._cells):
            if len(cells):
                yield k, self.coefficients[k], cells

    def rules(self, region: int, term: Literal["source", "reaction"]) -> Iterator[Rule]:
        """Rules that together cover a region's own cells, and resolve the term's formula."""
        cells, orders = self._cells[region], self.space.orders
        if (finer := self._finer[term].get(region)) is not None:
            cells = np.setdiff1d(cells, finer.cells, assume_unique=True)
            yield finer
        for chunk in cell_chunks(self.space.part.simplices, cells, orders):
            yield self.space.rule(chunk, orders)

    def _survey_kappa(self) -> KappaBounds:
        space, part = self.space, self.space.part
        n, dim = part.geometry.centroids.shape
        bounds = KappaBounds(np.zeros((n, dim, dim)), np.ones(n), np.ones(n))
        for coefficients, cells in self.chunks(space.orders):
            if coefficients.kappa_varies:
                rule = space.rule(cells, space.orders)
                found = varying_kappa(coefficients, rule, part.cell_numbers)
                bounds.mean[cells], bounds.low[cells], bounds.high[cells] = found
            else:
                centroids, numbers = part.geometry.centroids, part.cell_numbers
                bounds.mean[cells] = constant_kappa(coefficients, cells, centroids, numbers)
        return bounds

    def _check_fields(self) -> None:
        centroids = self.space.part.geometry.centroids
        for _, coefficients, cells in self.by_region():
            named = [("source", coefficients.source), ("reaction", coefficients.reaction)]
            for key, data in (*named, *(("velocity", c) for c in coefficients.velocity)):
                if isinstance(data, np.ndarray):
                    require_finite(data, cells, centroids, f"the field for the {key}")

    def _spread_powers(self, case: Case) -> None:
        for k, region in enumerate(case.regions, 1):
            if region.power is not None and region.active:
                label = region.selector.label
                volume = float(self.space.team.sum(self.space.volumes[self._cells[k]].sum()))
                if not volume:
                    raise InputError(f"{label} has a power, but earlier entries take all its cells")
                source = Function.of(region.power / volume, f"{label}: power")
                self.coefficients[k] = replace(self.coefficients[k], source=source)

    def _check_exact(self) -> bool:
        """Whether every cell has an exact solution. One that gives NaN is better found now."""
        team, known = self.space.team, set()
        lowest = np.ones_like(self.regions)
        with team.together():
            for coefficients, cells in self.chunks(lowest):
                known.add(coefficients.exact is not None)
                if coefficients.exact is not None:
                    coefficients.exact_at(self.space.rule(cells, lowest))
        some, not_all = team.any(True in known), team.any(False in known)
        if some and not_all:
            _log.warning("no errors are reported, since only some regions have an exact solution")
        return not not_all

    def describe_piece(self, piece: int) -> str:
        """A piece of the mesh, as the subject of a message. Collective."""
        space, part = self.space, self.space.part
        if space.n_pieces == 1:
            return "the mesh"
        is_first = space.first_on_pieces(part.pieces == piece)
        number = space.team.sum(part.cell_numbers[: part.n_own][is_first].sum())
        place = describe_point(space.team.sum(part.geometry.centroids[is_first].sum(axis=0)))
        start = f"the mesh is in {space.n_pieces} separate pieces"
        return f"{start}, and the one with cell {number} at {place}"

    def _find_floating(self) -> Bools:
        team, part = self.space.team, self.space.part
        anchored = np.zeros(self.space.n_pieces, dtype=np.int8)
        for patch in self.patches:
            if patch.is_dirichlet:
                anchored[part.pieces[patch.rule.cells]] = 1
            elif patch.coefficient is not None:
                cells = _nonzero_in(patch.rule.cells, patch.rule.offsets, patch.coefficient)
                anchored[part.pieces[cells]] = 1
        anchored = team.max(anchored)
        with team.together():
            for region, coefficients, cells in self.by_region():
                if not anchored[part.pieces[cells]].all():
                    anchored[part.pieces[self._reacting(region, coefficients.reaction)]] = 1
        floating: Bools = team.max(anchored) == 0
        if floating.any() and self.flow is not None:
            floating &= ~flushed(self.flow, floating)
        if floating.any() and len(floating) > 1:
            _log.warning(
                "%s has no Dirichlet or Robin boundary and no reaction term%s. u has the mean zero "
                "there. If the pieces should be joined, set mesh.merge",
                self.describe_piece(int(floating.argmax())),
                f", like {floating.sum() - 1:,} more" if floating.sum() > 1 else "",
            )
        return floating

    def _reacting(self, region: int, reaction: Scalar) -> Ints:
        cells = self._cells[region]
        if (values := on_cells(reaction, cells)) is not None:
            return np.asarray(cells[values != 0])
        rules = self.rules(region, "reaction")
        return np.concatenate(
            [_nonzero_in(r.cells, r.offsets, at_points(reaction, r)) for r in rules]
        )


def _nonzero_in(cells: Ints, offsets: Ints, values: Floats) -> Ints:
    chosen: Ints = cells[np.logical_or.reduceat(values != 0, offsets[:-1])]
    return chosen
