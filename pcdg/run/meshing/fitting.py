"""mesh.fit: the cells of a whole mesh cut along every `where` of the case, on rank 0.

A thin or hollow piece need not hold its own centroid. So the mesh keeps what each `where` selects,
in the hidden fields and tags that `domain.selection` reads in its place.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Ints, take_rows
from pcdg.case.case import Case
from pcdg.case.table_types import Interface, Selector
from pcdg.domain.selection import HIDDEN, select_cells
from pcdg.errors import InputError
from pcdg.formula.conditions import NO, YES, Condition, Conditions, Side, States, decided
from pcdg.formula.formula import Formula
from pcdg.mesh.fit.cutting import Cuts, Signs, cut_cells
from pcdg.mesh.fit.jobs import Ranks
from pcdg.mesh.fit.pieces import Fitted
from pcdg.mesh.fit.surfaces import Surface, blurs
from pcdg.mesh.geometry import cell_boxes
from pcdg.mesh.mesh import Mesh, Tag
from pcdg.parallel.part import Part
from pcdg.run.meshing.curving import shapes_of

_TRACED_POINTS = 64  # at which a Python function is compared with its formula
# Of a cell's size. Its box is widened so, since the edges near a surface bend along it.
_MARGIN = 0.05
_EXACT = 1e-3  # of the blur: a vertex that is this near to a surface was put on it
# The errors of a surface's area that draw a note. The second shows in six printed digits, and so
# matters beside an error bar; the first is below the error of nearly every plain run.
_AREA, _AREA_WITH_BARS = 1e-5, 1e-6


class _Region(NamedTuple):
    """A [[region]] on a mesh."""

    selector: Selector
    is_active: bool
    condition: Condition  # True if it has no formula
    allowed: Bools  # the cells that its tags and its field leave to it


class _Wheres(NamedTuple):
    """The conditions of a case, taken apart."""

    regions: list[list[_Region]]  # all of them, and then those of each of its equations
    boundaries: list[tuple[Selector, Condition]]
    interfaces: list[tuple[Interface, Condition]]
    surfaces: list[Surface]


def _wheres(case: Case, part: Part) -> _Wheres:
    conditions, centroids = Conditions(part.box), part.geometry.centroids
    samples = np.ascontiguousarray(centroids[:: 1 + len(centroids) // _TRACED_POINTS].T)

    def parsed(selector: Selector, with_bands: bool = False) -> Condition:
        where = selector.where
        return conditions.add(where, samples, with_bands) if isinstance(where, Formula) else True

    known = {}
    for region in case.regions:
        selector = region.selector
        rest = replace(selector, where=None) if isinstance(selector.where, Formula) else selector
        # The whole selector is tried too, since that refuses a formula with no value somewhere.
        allowed, _ = select_cells(part.mesh, centroids, [rest, selector])
        known[selector.label] = _Region(selector, region.active, parsed(selector), allowed)
    regions = [[known[r.selector.label] for r in own.regions] for own in (case, *case.equations)]
    boundaries = [(e.selector, parsed(e.selector)) for e in case.boundaries if e.selector.where]
    interfaces = [(e, parsed(e.selector, True)) for e in case.interfaces if e.selector.where]
    surfaces = [Surface(formula, part.mesh.dim) for formula in conditions.surfaces]
    return _Wheres(regions, boundaries, interfaces, surfaces)


def fitted(case: Case, mesh: Mesh, ranks: Ranks) -> Fitted:
    """The mesh cut along the case's conditions. Each cell's first label is its region."""
    part = Part.whole(mesh)
    wheres = _wheres(case, part)
    pairs, sheets = _candidates(part, wheres)

    def labels(cells: Ints, signs: Signs) -> Ints:
        """The region of each piece in each list, and its side of each interface."""
        numbers = np.zeros((len(wheres.regions), len(cells)), dtype=np.int64)
        for row, regions in zip(numbers, wheres.regions, strict=True):
            for k, region in enumerate(regions, 1):
                free = np.flatnonzero((row == 0) & region.allowed[cells])
                row[free[decided(region.condition, free, signs)[0] == YES]] = k
        return np.column_stack([*numbers, *(signs(s, np.arange(len(cells))) > 0 for s in sheets)])

    shapes = shapes_of(case.mesh, mesh.dim)
    limit = _AREA_WITH_BARS if case.adapt is not None or case.output.estimate else _AREA
    cuts = Cuts(wheres.surfaces, pairs, labels, limit)
    made = cut_cells(mesh, cuts, shapes, case.mesh.periodic, ranks)
    return made._replace(mesh=_with_selections(made.mesh, made.labels, wheres))


def _candidates(part: Part, wheres: _Wheres) -> tuple[Ints, list[Side]]:
    """The pairs of a cell and a surface that matters in it; and the surfaces of interfaces."""
    mesh = part.mesh
    boxes = part.boxes + _MARGIN * np.diff(part.boxes) * [-1, 1]

    def signs(side: Side, cells: Ints) -> States:
        return wheres.surfaces[side.surface].signs(boxes[cells])

    (may_go, may_stay), doubts = np.zeros((2, mesh.n_cells + 1), dtype=bool), []
    for regions in wheres.regions:
        is_free = np.ones(mesh.n_cells, dtype=bool)
        for region in regions:
            cells = np.flatnonzero(is_free & region.allowed)
            states, more = decided(region.condition, cells, signs)
            (may_stay if region.is_active else may_go)[cells[states != NO]] = True
            is_free[cells[states == YES]] = False
            doubts += more
        may_stay[:-1] |= is_free
    may_go[-1] = True  # which stands for the outside
    outer = np.unique(mesh.facet_cells[may_go[mesh.facet_cells].any(axis=1)])
    for _, condition in wheres.boundaries:
        doubts += decided(condition, outer[may_stay[outer]], signs)[1]
    sheets: list[Side] = []
    for entry, condition in wheres.interfaces:
        more = decided(condition, np.flatnonzero(may_stay), signs)[1]
        own = [side for side, _ in more if side.is_equality]
        if more and not (own or entry.between or entry.selector.on):
            raise InputError(
                f"{entry.selector.label}: with mesh.fit, `where` must name the surface by an "
                'equation, as in "x == 0.5 and y < 1". Or give `between` or `on`'
            )
        doubts, sheets = doubts + more, sheets + own
    n = max(len(wheres.surfaces), 1)
    codes = np.concatenate([np.zeros(0, np.int64), *(c * n + side.surface for side, c in doubts)])
    return np.column_stack(np.divmod(np.unique(codes), n)), list(dict.fromkeys(sheets))


def _with_selections(mesh: Mesh, labels: Ints, wheres: _Wheres) -> Mesh:
    """The mesh with a hidden field or tag for each formula."""
    fields, tags = dict(mesh.fields), list(mesh.facet_tags)
    for numbers, regions in zip(labels.T, wheres.regions, strict=False):
        for k, region in enumerate(regions, 1):
            if isinstance(region.selector.where, Formula):
                name = HIDDEN + region.selector.label
                fields[name] = np.maximum(
                    fields.get(name, 0.0), (numbers == k)[:, None], dtype=float
                )
    sizes = np.zeros(len(mesh.points))
    extents = np.diff(cell_boxes(mesh)).max(axis=(1, 2))
    sizes[mesh.facet_vertices] = extents[mesh.facet_cells[:, 0]].repeat(np.diff(mesh.facet_offsets))

    def signs(side: Side, facets: Ints) -> States:
        """No surface that matters crosses a facet now, so its vertices tell its side."""
        offsets, entries = take_rows(mesh.facet_offsets, facets)
        used, places = np.unique(mesh.facet_vertices[entries], return_inverse=True)
        points, starts = mesh.points[used], offsets[:-1]
        values = wheres.surfaces[side.surface].shape.distances(points)[0]
        shares = (np.abs(values) / blurs(points, sizes[used]))[places]
        is_on = np.maximum.reduceat(shares, starts) <= 1
        if not side.is_equality:  # x < 1e-9 holds on x = 0, though it is within the blur
            is_on &= np.minimum.reduceat(shares, starts) <= _EXACT
        return np.where(is_on, 0, np.sign(np.add.reduceat(values[places], starts))).astype(np.int8)

    sides = np.append(labels[:, 0], -1)[mesh.facet_cells]
    outer, every = np.flatnonzero(sides[:, 0] != sides[:, 1]), np.arange(mesh.n_facets)
    entries = [(selector, condition, outer) for selector, condition in wheres.boundaries]
    entries += [(entry.selector, condition, every) for entry, condition in wheres.interfaces]
    for selector, condition, facets in entries:
        members = facets[decided(condition, facets, signs)[0] == YES]
        tags.append(Tag(HIDDEN + selector.label, None, members))
    return replace(mesh, fields=fields, facet_tags=tuple(tags))


def with_region_tags(case: Case, mesh: Mesh) -> Mesh:
    """The fitted mesh with a cell tag for each named region, for the cases that read it."""
    tags = list(mesh.cell_tags)
    for selector in (region.selector for region in case.regions if region.active):
        values = mesh.fields.get(HIDDEN + selector.label)
        if values is not None and selector.given_name not in ("", *(tag.name for tag in tags)):
            tags.append(Tag(selector.given_name, None, np.flatnonzero(values[:, 0])))
    return replace(mesh, cell_tags=tuple(tags))
