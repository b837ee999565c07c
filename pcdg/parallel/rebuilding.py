"""Parts whose cells are cut, merged or taken out where they are. All is collective."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, offsets_of
from pcdg.base.notes import note
from pcdg.mesh.agglomerate import mean_fields
from pcdg.mesh.curves.cutting import cutters_of, onto_curves
from pcdg.mesh.curves.projection import Shape
from pcdg.mesh.mesh import Tag
from pcdg.mesh.refine.bisection import bisect, unsound_cells
from pcdg.mesh.refine.shapes import shapes_of
from pcdg.mesh.refine.snapping import nudged
from pcdg.mesh.subset import with_cells, with_facets
from pcdg.mesh.tags import inherited
from pcdg.parallel.building import common_box, with_pieces
from pcdg.parallel.halo import halo_of
from pcdg.parallel.messages import make_messages, send_messages
from pcdg.parallel.numbering import first_numbers, with_numbered_points
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team


def bisected(
    team: Team, part: Part, planes: Floats, shapes: Sequence[Shape]
) -> tuple[Part, Ints, Bools]:
    """Cut the own cells by their planes. Returns each new one's parent too, and if it is above.

    A cell that no plane cuts soundly stays whole. `shapes` are those of the exact surfaces.
    New points have the number -1, and some points may be unused: see `with_numbered_points`.
    """
    mesh, halo, numbers = part.mesh, halo_of(team, part), part.cell_numbers[: part.n_own]
    planes, would_fold = planes.copy(), np.zeros(part.n_own, dtype=bool)
    for attempt in itertools.count():
        cut = bisect(mesh, halo.extend(planes), np.argsort(numbers), part.seams)
        failed = unsound_cells(cut)
        if mesh.curves is not None:
            with team.together():
                cut, folded = onto_curves(mesh, cut, shapes, failed)
            is_harmed = np.isin(np.arange(part.n_own), folded) & ~planes.any(axis=1)
            cutters = cutters_of(part.facet_cells, cut, halo.extend(is_harmed.astype(float)) > 0)
            folded = np.union1d(folded, cutters[cutters < part.n_own])
            would_fold[folded[planes[folded].any(axis=1)]] = True
            failed = np.union1d(failed, folded)
        failed = failed[planes[failed].any(axis=1)]
        if not team.any(len(failed) > 0):
            break
        centroids = part.straight_geometry.centroids[failed]
        planes[failed] = nudged(planes[failed], centroids) if attempt == 0 else 0.0
    if mesh.curves is not None:
        _note_uncut(team, would_fold & ~planes.any(axis=1))
    holders = cut.mesh.facet_cells[len(cut.facet_parents) :, 0]
    of_pieces, n_pieces = _numbers_of_heirs(team, part.facet_numbers, cut.facet_parents)
    of_caps = n_pieces + _numbers_of_heirs(team, numbers, holders)[0]
    facet_tags = inherited(mesh.facet_tags, cut.facet_parents)
    n_new = len(cut.mesh.points) - len(mesh.points)
    facets = replace(
        part,
        mesh=replace(cut.mesh, cell_tags=mesh.cell_tags, facet_tags=facet_tags, fields=mesh.fields),
        facet_numbers=np.concatenate([of_pieces, of_caps]),
        point_numbers=np.pad(part.point_numbers, (0, n_new), constant_values=-1),
        seams=cut.seams,
    )
    numbers = _numbers_of_heirs(team, numbers, cut.parents)[0]
    return _with_cells(team, facets, cut.children, cut.parents, numbers), cut.parents, cut.is_above


def cuttable(team: Team, part: Part, wanted: Bools) -> Bools:
    """The wanted own cells, without those whose chords cross, since cuts are planned on these."""
    if part.mesh.curves is None or part.mesh.dim == 3:
        return wanted
    shapes = shapes_of(part.mesh, part.straight_geometry, np.flatnonzero(wanted))
    is_fit = wanted.copy()
    is_fit[wanted] = (shapes.measures > 0) & (np.linalg.det(shapes.spreads) > 0)
    _note_uncut(team, wanted & ~is_fit)
    return is_fit


def _note_uncut(team: Team, is_uncut: Bools) -> None:
    if team.any(is_uncut.any()):
        note(
            "some cuts were not made, since they would fold cells that are thinner than the bulge "
            "of their curves. To refine there, start from a mesh with more edges along the curves, "
            "or give the shape by mesh.fit"
        )


def merged(team: Team, part: Part, groups: Ints) -> Part:
    """The part whose own cell k is the group k of these own cells. Fields are averaged."""
    mesh = part.mesh
    sides = np.pad(groups, (0, mesh.n_cells - part.n_own + 1), constant_values=-1)[mesh.facet_cells]
    is_kept = (sides[:, 0] != sides[:, 1]) | (sides[:, 0] < 0)
    kept, seams = np.flatnonzero(is_kept), part.seams.copy()
    seams[:, :2] = np.searchsorted(kept, seams[:, :2])
    left, points = with_facets(mesh, is_kept)
    of_facets, of_points = _closed_up(team, part.facet_numbers[kept]), part.point_numbers[points]
    facets = replace(part, mesh=left, facet_numbers=of_facets, point_numbers=of_points, seams=seams)
    order = np.argsort(part.cell_numbers[: part.n_own])
    firsts = order[np.unique(groups[order], return_index=True)[1]]
    numbers = _closed_up(team, part.cell_numbers[firsts])
    coarse = _with_cells(team, facets, sides[kept], firsts, numbers)
    halo = halo_of(team, coarse)
    fields = {name: halo.extend(means) for name, means in mean_fields(mesh, groups).items()}
    return with_numbered_points(team, replace(coarse, mesh=replace(coarse.mesh, fields=fields)))


def without_cells(team: Team, part: Part, kept: Bools, more_facet_tags: Sequence[Tag]) -> Part:
    """Take out the own and halo cells that are not `kept`. The part must have no seams."""
    mesh, n_own = part.mesh, int(kept[: part.n_own].sum())
    starts = offsets_of(team.all_gather(n_own))
    positions = halo_of(team, part).extend(starts[team.rank] + np.cumsum(kept[: part.n_own]) - 1)
    is_own = np.append(kept & (np.arange(mesh.n_cells) < part.n_own), False)
    is_left = is_own[mesh.facet_cells].any(axis=1)
    is_near = is_own.copy()
    is_near[mesh.facet_cells[is_left]] = True
    kept = kept & is_near[:-1]
    tagged = replace(mesh, facet_tags=(*mesh.facet_tags, *more_facet_tags))
    left, points = with_facets(tagged, is_left)
    old = part.cell_numbers[kept], part.facet_numbers[is_left], part.point_numbers[points]
    cells, facets, points = (_closed_up(team, numbers) for numbers in old)
    left, box = with_cells(left, kept), common_box(team, left.points)
    part = Part(left, n_own, starts, positions[kept], cells, facets, points, part.pieces[:0], box)
    return with_pieces(team, part)


def _closed_up(team: Team, numbers: Ints) -> Ints:
    """Numbers in the same order, without the gaps that no rank fills."""
    return first_numbers(team, numbers, np.ones_like(numbers))[0]


def _numbers_of_heirs(team: Team, numbers: Ints, parents: Ints) -> tuple[Ints, int]:
    """Numbers in the order of the parents' numbers, and how many; siblings follow each other."""
    firsts, total = first_numbers(team, numbers, np.bincount(parents, minlength=len(numbers)))
    places = np.arange(len(parents))
    eldest = np.maximum.accumulate(np.where(np.diff(parents, prepend=-1) != 0, places, 0))
    return firsts[parents] + places - eldest, total


def _with_cells(team: Team, part: Part, sides: Ints, sources: Ints, numbers: Ints) -> Part:
    """The part with new own cells, which `sides` (facets, 2) has where the old ones were.

    They have these numbers, and the tags and fields of the old cells `sources`.
    """
    mesh, n_own, (low, high, _) = part.mesh, len(sources), part.seams.T
    starts, coupled = offsets_of(team.all_gather(n_own)), sides.copy()
    coupled[low, 1] = sides[high, 0]
    outbox, inbox = make_messages(part, np.ones(sides.shape, dtype=bool), np.full(len(sides), 2))
    own = coupled[outbox.facets].max(axis=1)
    outbox.values[:] = np.column_stack([starts[team.rank] + own, numbers[own]]).ravel()
    send_messages(team, outbox, inbox)
    positions, foreign = inbox.values.astype(np.int64).reshape(-1, 2).T
    halo, firsts, inverse = np.unique(positions, return_index=True, return_inverse=True)
    old = part.facet_cells[inbox.facets]
    coupled[inbox.facets, old.argmax(axis=1)] = n_own + inverse
    coupled[high, 0], coupled[low, 1] = coupled[low, 1], -1
    cells = np.concatenate([sources, old.max(axis=1)[firsts]])
    fields = {name: values[cells] for name, values in mesh.fields.items()}
    tags = inherited(mesh.cell_tags, cells)
    local = replace(mesh, facet_cells=coupled, n_cells=len(cells), cell_tags=tags, fields=fields)
    return replace(
        part,
        mesh=local,
        n_own=n_own,
        starts=starts,
        positions=np.concatenate([starts[team.rank] + np.arange(n_own), halo]),
        cell_numbers=np.concatenate([numbers, foreign[firsts]]),
        pieces=part.pieces[sources],
    )
