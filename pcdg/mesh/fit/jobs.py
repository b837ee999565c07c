"""The cutting divided into jobs, one for each rank, whose results are joined again.

A job has some cells of its own, and layers of cells around them. All steps of the cutting are
local, and none depends on what else is cut with it, down to the last bit. So with enough layers
the own cells come out as they would in one job. That is checked on the facets between the jobs.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from pcdg.base.arrays import Bools, Ints, distinct
from pcdg.formula.conditions import UNDECIDED
from pcdg.mesh.curves.keys import Keys, mixed, places_of, point_keys
from pcdg.mesh.curves.projection import Shape, by_surface
from pcdg.mesh.curves.table import joined_curves
from pcdg.mesh.fit.insertion import insert
from pcdg.mesh.fit.resolving import boxes_of, resolve
from pcdg.mesh.fit.surfaces import Surface
from pcdg.mesh.fit.triangulation import (
    OF_FACES,
    OF_POINTS,
    OF_SIMPLICES,
    Triangulation,
)
from pcdg.mesh.morton import morton_keys

_FIRST_LAYERS = 2  # a split edge splits the simplices around it, and seldom any beyond the next
_LEAST_CELLS = 100  # that surfaces cross, in a job. The layers round fewer would be most of it


class Plan(NamedTuple):
    """Which surfaces are to be inserted where, and when."""

    surfaces: Sequence[Surface]
    slots: Ints  # (cells, slots) the surfaces that may pass through each cell, and then -1
    stages: Ints  # (surfaces,) those of one stage are apart, and are inserted at once
    is_flat: Bools  # (stages,) whether it has planes alone, and no simplex is curved before it


class Job(NamedTuple):
    """What one rank cuts. Its triangulation has no shapes, and its own numbers of the cells."""

    plan: Plan
    mesh: Triangulation
    numbers: Ints  # of its cells in the whole mesh
    is_own: Bools  # (cells,)
    borders: Ints  # the ascending facets that another job has too


class Done(NamedTuple):
    """A job's own simplices, with the whole mesh's numbers of their cells."""

    mesh: Triangulation
    changed: Ints  # the cells in which a simplex was split or bent
    borders: Ints
    checksums: Keys  # of the faces that each of the borders has become


class Ranks(NamedTuple):
    """Those that can take jobs."""

    size: int
    do: Callable[[Callable[[int], Job], int], list[Done]]  # makes so many jobs, and has them done


def done(job: Job, shapes: Sequence[Shape]) -> Done:
    """Cut. `shapes` are the exact surfaces of the mesh's own curves."""
    (surfaces, table, stages, is_flat), first = job.plan, len(shapes)
    mesh = replace(job.mesh, shapes=[*shapes, *(surface.shape for surface in surfaces)])
    rows, slots = np.nonzero(table[mesh.cells] >= 0)
    resolve(mesh, surfaces, first, (rows, first + table[mesh.cells[rows], slots]))
    of_slots = np.append(stages, -1)[table]
    for stage in np.unique(of_slots[table >= 0]).tolist():
        rows, slots = np.nonzero((of_slots == stage)[mesh.cells])
        boxes, mesh.near[:] = boxes_of(mesh, mesh.simplices[rows]), -1
        for surface, own in by_surface(table[mesh.cells[rows], slots]):
            mesh.signs[rows[own], slots[own]] = signs = surfaces[surface].signs(boxes[own])
            mesh.near[mesh.simplices[rows[own[signs == UNDECIDED]]]] = first + surface
        mesh, sides = insert(mesh, bool(is_flat[stage]), (of_slots > stage).any(axis=1))
        rows, slots = np.nonzero((of_slots == stage)[mesh.cells] & (sides != 0)[:, None])
        mesh.signs[rows, slots] = sides[rows]
    part = mesh.part(np.flatnonzero(job.is_own[mesh.cells]))
    part = replace(part, cells=job.numbers[part.cells], shapes=())
    changed = job.numbers[mesh.is_changed & job.is_own]
    return Done(part, changed, job.borders, _checksums(mesh, job.borders))


def _checksums(mesh: Triangulation, facets: Ints) -> Keys:
    rows, sums = np.flatnonzero(np.isin(mesh.facets, facets)), np.zeros(len(facets), np.uint64)
    corners = mesh.points[mesh.faces[rows]]
    shapes = point_keys(np.hstack([corners, mesh.curves.controls(corners)]))
    marks = mesh.names[mesh.faces[rows]], mesh.walls[rows, None].view(np.uint64)
    np.add.at(sums, np.searchsorted(facets, mesh.facets[rows]), mixed(np.hstack([shapes, *marks])))
    return sums


def cut_on_ranks(
    mesh: Triangulation, plan: Plan, touching: csr_matrix, facet_cells: Ints, ranks: Ranks
) -> Triangulation:
    """The triangulation with the surfaces in it.

    `touching` is the matrix (points, cells) of which touch. `facet_cells` has the two cells of each
    facet, also across periodic sides.
    """
    cells, firsts = np.unique(mesh.cells, return_index=True)
    loads = (plan.slots[cells] >= 0).sum(axis=1)
    count = int(np.clip(np.count_nonzero(loads) // _LEAST_CELLS, 1, ranks.size))
    order = np.argsort(morton_keys(mesh.points[mesh.simplices[firsts, 0]]), kind="stable")
    owners = np.full(len(plan.slots) + 1, -1)
    owners[cells[order]] = (np.cumsum(loads[order]) * count // (loads.sum() + 1)).astype(np.int64)
    sides = owners[facet_cells]
    borders = np.flatnonzero((sides[:, 0] != sides[:, 1]) & (sides >= 0).all(axis=1))
    at_points, layers = csr_matrix(touching[:, cells]), _FIRST_LAYERS
    at_cells = csr_matrix(at_points.T)

    def job(rank: int) -> Job:
        rows = np.flatnonzero(owners[cells] == rank)
        for _ in range(layers * (count > 1)):
            rows = distinct(at_points[distinct(at_cells[rows].indices)[0]].indices)[0]
        part, numbers = mesh.part(np.flatnonzero(np.isin(mesh.cells, cells[rows]))), cells[rows]
        part.cells, part.is_changed = np.searchsorted(numbers, part.cells), part.is_changed[numbers]
        own = borders[(sides[borders] == rank).any(axis=1)]
        local = plan._replace(slots=plan.slots[numbers])
        return Job(local, replace(part, shapes=()), numbers, owners[numbers] == rank, own)

    while not _agree(results := ranks.do(job, count)):
        layers = 2 * layers + 1
        if layers**mesh.dim > len(cells):  # the layers would hold about all cells
            owners[cells], count, borders = 0, 1, borders[:0]
    return _joined(mesh, results)


def _agree(results: list[Done]) -> bool:
    """Whether each border has come out alike in both its jobs."""
    borders = np.concatenate([result.borders for result in results])
    checksums = np.concatenate([result.checksums for result in results])[np.argsort(borders)]
    return bool((checksums[::2] == checksums[1::2]).all())


def _joined(before: Triangulation, results: list[Done]) -> Triangulation:
    """In an order that does not depend on the jobs. The points from before keep their numbers."""
    parts = [result.mesh for result in results]

    def column(name: str) -> Any:
        return np.concatenate([getattr(part, name) for part in parts])

    order = np.argsort(column("cells"), kind="stable")
    corners = np.concatenate([part.names[part.simplices] for part in parts])[order]
    names = np.concatenate([before.names, corners.ravel()])
    names = names[places_of(names, names) == np.arange(len(names))]
    sources = places_of(names, np.concatenate([column("names"), before.names]))
    faces = np.concatenate([part.names[part.faces] for part in parts])
    kept = np.unique(faces.sum(axis=1), return_index=True)[1]

    def of_points(name: str) -> Any:
        return np.concatenate([column(name), getattr(before, name)])[sources]

    is_changed = before.is_changed.copy()
    is_changed[np.concatenate([result.changed for result in results])] = True
    return replace(
        before,
        **{name: of_points(name) for name in ("points", *OF_POINTS)},
        simplices=places_of(corners, names),
        **{name: column(name)[order] for name in OF_SIMPLICES},
        faces=places_of(faces[kept], names),
        **{name: column(name)[kept] for name in OF_FACES},
        origins=np.arange(len(order)),
        is_changed=is_changed,
        curves=joined_curves([*(part.curves for part in parts), before.curves]) or before.curves,
    )
