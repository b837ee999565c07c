"""Refinement with mesh.fit: the uncut cells are refined, and are then fitted afresh.

So every new facet lies on its exact surface, and no sliver is ever cut. Rank 0 refines them.
"""

from dataclasses import dataclass, replace

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.base.notes import without_repeats
from pcdg.case.case import Case
from pcdg.domain.selection import HIDDEN
from pcdg.errors import InputError
from pcdg.mesh.fit.jobs import Ranks
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.periodic import match_sides
from pcdg.mesh.refine.prescribed import PrescribedCuts
from pcdg.mesh.refine.welding import watertight
from pcdg.parallel.part import Part
from pcdg.parallel.partition import Partition, distribute, from_root
from pcdg.parallel.refinable import RefinableMesh
from pcdg.parallel.team import Team
from pcdg.run.meshing.curving import shapes_of, will_cut, with_periodic_sides
from pcdg.run.meshing.cutters import serving
from pcdg.run.meshing.fitting import fitted
from pcdg.run.meshing.preparation import with_regions, with_shape
from pcdg.run.meshing.refining import check_refined_size


@dataclass(frozen=True, eq=False)
class Background:
    """A whole mesh before and after it is fitted, on rank 0."""

    case: Case
    ranks: Ranks  # that do the cutting
    uncut: RefinableMesh | None  # None if the case will not refine it
    mesh: Mesh  # fitted, and without its inactive cells
    homes: Ints  # (cells of `mesh`,) the uncut cell that each is a piece of
    regions: Ints  # (cells of `mesh`,)

    @classmethod
    def of(cls, case: Case, whole: Part, ranks: Ranks) -> "Background":
        """From the mesh as it is read or generated. It is refined mesh.refine times."""
        team = Team.alone()
        mesh = with_periodic_sides(case, with_shape(team, case, whole).mesh)
        _refuse_combinations(case, mesh)
        if not will_cut(case):
            return cls._fitting(case, ranks, None, mesh)
        check_refined_size(team, case, mesh.n_cells, mesh.dim)
        uncut = RefinableMesh.of(team, distribute(team, mesh, None, case.mesh.periodic))
        uncut = replace(uncut, shapes=shapes_of(case.mesh, mesh.dim))
        with without_repeats():
            for _ in range(case.mesh.refine):
                uncut = uncut.cut(np.ones(uncut.part.n_own, dtype=bool))[0]
        return cls._fitting(case, ranks, uncut, uncut.part.mesh)

    @classmethod
    def _fitting(
        cls, case: Case, ranks: Ranks, uncut: RefinableMesh | None, mesh: Mesh
    ) -> "Background":
        mesh, homes, labels = fitted(case, match_sides(watertight(mesh), case.mesh.periodic), ranks)
        # As a field, these two outlast the removal of inactive cells.
        fields = mesh.fields | {HIDDEN: 1.0 * np.column_stack([homes, labels[:, 0]])}
        mesh = with_regions(Team.alone(), case, Part.whole(replace(mesh, fields=fields))).mesh
        homes, regions = mesh.fields.pop(HIDDEN).astype(np.int64).T
        return cls(case, ranks, uncut, with_periodic_sides(case, mesh), homes, regions)

    def cut(self, marked: Ints, prescribed: PrescribedCuts) -> tuple["Background", Ints]:
        """Refine the homes of the marked cells. Returns the old cell nearest to each new one too.

        `prescribed` has a row for each marked cell, which counts only for a cell that is whole.
        """
        assert self.uncut is not None
        part, homes = self.uncut.part, self.homes[marked]
        old = Part.whole(self.mesh).geometry
        is_whole = np.isclose(old.measures[marked], part.geometry.measures[homes], atol=0)
        planes = PrescribedCuts.none(part.n_own, part.mesh.dim)
        for rows, given in zip(planes, prescribed, strict=True):
            rows[homes[is_whole]] = given[is_whole]
        uncut, parents = self.uncut.cut(np.isin(np.arange(part.n_own), homes), planes)
        new = self._fitting(self.case, self.ranks, uncut, uncut.part.mesh)
        centroids = old.centroids, Part.whole(new.mesh).geometry.centroids
        before, after = ((x - part.box[:, 0]) / np.diff(part.box).sum() for x in centroids)
        before = np.column_stack([before, self.regions, self.homes])
        return new, _nearest(before, np.column_stack([after, new.regions, parents[new.homes]]))


def _nearest(before: Floats, after: Floats) -> Ints:
    """Rows are a place, a region and a home. The nearest of the same two, or else of the region."""
    from scipy.spatial import cKDTree

    distances, found = cKDTree(before).query(after, distance_upper_bound=1.0)
    if len(lost := np.flatnonzero(distances >= 1.0)):
        found[lost] = cKDTree(before[:, :-1]).query(after[lost, :-1])[1]
    return np.asarray(found, dtype=np.int64)


def _refuse_combinations(case: Case, mesh: Mesh) -> None:
    is_adapted = case.adapt is not None and case.adapt.type != "p"
    if is_adapted and case.mesh.agglomerate is not None:
        raise InputError(
            'mesh.fit cannot go with both mesh.agglomerate and [adapt]. Give adapt.type = "p", or '
            "start from fewer cells in place of agglomerates"
        )
    if mesh.dim == 3 and mesh.curves is not None and (will_cut(case) or mesh.curves.solids):
        raise InputError(
            "in 3D, mesh.fit cannot go with refining a mesh that is curved already. Describe its "
            "shape by a region with active = false, or set mesh.curved = false"
        )


@dataclass(frozen=True, eq=False)
class RefittedMesh(RefinableMesh):
    """A fitted mesh on the ranks, for the adaptive loop. Every method is collective.

    A new cell need not lie inside its parent, since small pieces join other neighbours than before.
    """

    case: Case | None = None
    background: Background | None = None  # on rank 0

    @classmethod
    def around(
        cls, team: Team, case: Case, part: Part, background: Background | None
    ) -> "RefittedMesh":
        """`part` is this rank's of the background's fitted mesh."""
        own = np.arange(part.n_own)
        return cls(team, part, part, own, np.zeros(part.n_own), (), case, background)

    def cut(
        self, marked: Bools, prescribed: PrescribedCuts | None = None
    ) -> tuple["RefittedMesh", Ints]:
        """Halve the size of the marked own cells, and of the other pieces of their homes."""
        team, part = self.team, self.part
        if not team.any(marked.any()):
            return self, np.arange(part.n_own)
        own = part.cell_numbers[: part.n_own]
        prescribed = prescribed or PrescribedCuts.none(part.n_own, part.mesh.dim)
        gathered = team.gather((own, own[marked], *(rows[marked] for rows in prescribed)))
        background = parents = make_part = None
        assert self.case is not None
        with serving(team, self.case):
            if self.background is not None:
                numbers, cells, *planes = map(np.concatenate, zip(*gathered, strict=True))
                background, parents = self.background.cut(cells, PrescribedCuts(*planes))
                ranks = np.arange(team.size).repeat(np.diff(part.starts))[np.argsort(numbers)]
                make_part = Partition(
                    background.mesh, team.size, None, part.periodic, ranks[parents]
                ).part
        new = team.scatter(make_part)
        order, parents = np.argsort(own), from_root(team, parents, new.cell_numbers[: new.n_own])
        places = order[np.searchsorted(own[order], parents)]
        return self.around(team, self.case, new, background), places
