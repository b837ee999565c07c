"""The boundary value problem on one rank's part of the mesh, checked before any long work."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, describe_point
from pcdg.case.case import Boundary, Case, Material, Selector
from pcdg.errors import InputError
from pcdg.formula.function import Function
from pcdg.parallel.team import Team
from pcdg.problem.boundary import Patch, dirichlet_data, sample
from pcdg.problem.coefficients import Coefficients
from pcdg.problem.kappa import KappaBounds, constant_kappa, varying_kappa
from pcdg.problem.selection import first_match, select_cells, select_facets
from pcdg.space.rules import cell_chunks
from pcdg.space.space import Space

_log = logging.getLogger("pcdg")


class Problem:
    """Coefficients and boundary data. Making one is collective; using one is not."""

    def __init__(self, case: Case, space: Space, regions: Ints) -> None:
        self.space = space
        self.regions = regions  # (own cells,) an index into `coefficients`
        self.n_boundaries = len(case.boundaries)
        team, part = space.team, space.part
        materials = [("", Material())] + [(r.selector.label, r.material) for r in case.regions]
        self._cells = [np.flatnonzero(regions == k) for k in range(len(materials))]
        selectors = [region.selector for region in case.regions]
        _check_matches(team, selectors, select_cells(part.mesh, part.geometry.centroids, selectors))
        with team.together():
            self.coefficients = [
                Coefficients.of(case.problem, material, name, part.mesh)
                for name, material in materials
            ]
            self.kappa = self._survey_kappa()
        self.patches = self._sample_boundary(case.boundaries)
        self.dirichlet = dirichlet_data(self.patches, part.mesh.n_facets)
        self.has_exact = self._check_exact()
        self._check_anchored()

    def chunks(
        self, orders: Ints, among: Bools | None = None
    ) -> Iterator[tuple[Coefficients, Ints]]:
        """Own cells, in runs that share their coefficients and have rules of moderate size."""
        for coefficients, cells in zip(self.coefficients, self._cells, strict=True):
            chosen = cells if among is None else cells[among[cells]]
            for chunk in cell_chunks(self.space.part.simplices, chosen, orders):
                yield coefficients, chunk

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
        selectors = [condition.selector for condition in conditions]
        with team.together():
            matches = select_facets(part.mesh, part.box, facets, selectors)
        _check_matches(team, selectors, matches, "boundary facet")
        entries = first_match(matches, len(facets))
        regions = self.regions[part.mesh.facet_cells[facets, 0]]
        patches = []
        with team.together():
            for entry, region in np.unique(np.column_stack([entries, regions]), axis=0).tolist():
                coefficients = self.coefficients[region]
                if entry >= 0:
                    condition = conditions[entry]
                elif coefficients.exact is not None:
                    condition = Boundary(Selector(""), "dirichlet", "exact")
                else:
                    continue
                chosen = facets[(entries == entry) & (regions == region)]
                patches.append(sample(self.space, chosen, entry, condition, coefficients))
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
        team, part, orders = self.space.team, self.space.part, self.space.orders
        anchored = np.zeros(self.space.n_pieces, dtype=np.int8)
        for patch in self.patches:
            if patch.is_dirichlet:
                anchored[part.pieces[patch.rule.cells]] = 1
            elif patch.coefficient is not None:
                cells = _nonzero_in(patch.rule.cells, patch.rule.offsets, patch.coefficient)
                anchored[part.pieces[cells]] = 1
        anchored = team.max(anchored)
        with team.together():
            for coefficients, cells in self.chunks(orders, anchored[part.pieces] == 0):
                anchored[part.pieces[self._reacting(coefficients.reaction, cells)]] = 1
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

    def _reacting(self, reaction: Function, cells: Ints) -> Ints:
        if reaction.constant is not None:
            return cells if reaction.constant else cells[:0]
        rule = self.space.rule(cells, self.space.orders)
        return _nonzero_in(cells, rule.offsets, reaction(rule.x))


def _nonzero_in(cells: Ints, offsets: Ints, values: Floats) -> Ints:
    chosen: Ints = cells[np.logical_or.reduceat(values != 0, offsets[:-1])]
    return chosen


def _check_matches(
    team: Team, selectors: Sequence[Selector], matches: Sequence[Bools], kind: str = "cell"
) -> None:
    """Refuse a selector that matches nothing, and warn of one that earlier ones leave nothing."""
    if not selectors:
        return
    winners = first_match(matches, len(matches[0]))
    matched = team.sum([np.count_nonzero(match) for match in matches])
    won = team.sum(np.bincount(winners + 1, minlength=len(matches) + 1)[1:])
    for selector, n_matched, n_won in zip(selectors, matched, won, strict=True):
        asked = [f"on = {list(selector.on)}".replace("'", '"')] if selector.on else []
        asked += [] if selector.where is None else [selector.where.label]
        if not n_matched:
            hint = "`where` is tested at centroids"
            if selector.where is None:
                hint = (
                    "the tag is empty"
                    if kind == "cell"
                    else "none with that tag is on the boundary"
                )
            raise InputError(f"{selector.label} matches no {kind} ({' and '.join(asked)}): {hint}")
        if asked and not n_won:
            _log.warning(
                "%s has no effect: earlier entries take all that it matches", selector.label
            )
