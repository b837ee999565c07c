"""The boundary value problem on one rank's part of the mesh, checked before any long work."""

import logging
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, describe_point
from pcdg.case.case import Boundary, Case, Selector
from pcdg.errors import InputError
from pcdg.formula.function import Function
from pcdg.problem.barriers import note_barriers
from pcdg.problem.boundary import Patch, dirichlet_data, make_patches
from pcdg.problem.cell_rules import finer_rules
from pcdg.problem.coefficients import Coefficients, region_coefficients
from pcdg.problem.corners import note_corner_contacts
from pcdg.problem.coverage import boundary_entries, check_regions
from pcdg.problem.kappa import KappaBounds, constant_kappa, varying_kappa
from pcdg.space.rules import Rule, cell_chunks
from pcdg.space.space import Space

_log = logging.getLogger("pcdg")


class Problem:
    """Coefficients and boundary data. Making one is collective; using one is not."""

    def __init__(self, case: Case, space: Space, regions: Ints) -> None:
        self.space = space
        self.regions = regions  # (own cells,) an index into `coefficients`
        self.n_boundaries = len(case.boundaries)
        team, part = space.team, space.part
        self._cells = [np.flatnonzero(regions == k) for k in range(1 + len(case.regions))]
        check_regions(team, part, case, regions)
        with team.together():
            self.coefficients = region_coefficients(case, part.mesh)
            self.kappa = self._survey_kappa()
        note_barriers(space, self.coefficients, regions, self.kappa)
        sources, reactions = zip(
            *((c.source_data, c.reaction_data) for c in self.coefficients), strict=True
        )
        self._finer = {
            "source": finer_rules(space, sources, regions, is_load=True),
            "reaction": finer_rules(space, reactions, regions, is_load=False),
        }
        self.patches = self._sample_boundary(case.boundaries)
        self.dirichlet = dirichlet_data(self.patches, part.mesh.n_facets)
        self.has_exact = self._check_exact()
        self._check_anchored()
        note_corner_contacts(space, self.kappa.mean, case.method.switch is None)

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

    def _sample_boundary(self, conditions: Sequence[Boundary]) -> list[Patch]:
        team, part = self.space.team, self.space.part
        facets = np.flatnonzero(part.mesh.facet_cells[:, 1] < 0)
        entries = boundary_entries(team, part, facets, [c.selector for c in conditions])
        regions = self.regions[part.mesh.facet_cells[facets, 0]]
        # Only data from an exact solution depend on the region.
        by_exact = np.array([c.value == "exact" for c in conditions] + [True])
        groups = np.column_stack([entries, regions * by_exact[entries]])
        patches = []
        for entry, region in np.unique(
            np.vstack(team.all_gather(np.unique(groups, axis=0))), axis=0
        ).tolist():
            coefficients = self.coefficients[region]
            if entry >= 0:
                condition = conditions[entry]
            elif coefficients.exact is not None:
                condition = Boundary(Selector(""), "dirichlet", "exact")
            else:
                continue
            chosen = facets[(groups == [entry, region]).all(axis=1)]
            patches += make_patches(self.space, chosen, entry, condition, coefficients)
        return patches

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

    def _check_anchored(self) -> None:
        """Refuse a piece of the mesh on which a constant could be added to u."""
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
        anchored = team.max(anchored)
        with team.together():
            for cell in np.flatnonzero(anchored[part.pieces] == 0)[:1]:
                where = "the mesh"
                if len(anchored) > 1:
                    place = describe_point(part.geometry.centroids[cell])
                    where = (
                        f"the mesh is in {len(anchored)} separate pieces, and the one with cell "
                        f"{part.cell_numbers[cell]} at {place}"
                    )
                raise InputError(
                    f"{where} has no Dirichlet or Robin boundary and no reaction term, so u is "
                    "determined only up to a constant: add a [[boundary]] with dirichlet or robin"
                )

    def _reacting(self, region: int, reaction: Function) -> Ints:
        cells = self._cells[region]
        if reaction.constant is not None:
            return cells if reaction.constant else cells[:0]
        rules = self.rules(region, "reaction")
        return np.concatenate([_nonzero_in(r.cells, r.offsets, reaction(r.x)) for r in rules])


def _nonzero_in(cells: Ints, offsets: Ints, values: Floats) -> Ints:
    chosen: Ints = cells[np.logical_or.reduceat(values != 0, offsets[:-1])]
    return chosen
