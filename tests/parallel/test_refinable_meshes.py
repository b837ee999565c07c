"""Cutting and moving cells."""

from dataclasses import replace

import numpy as np
import pytest
from support import voronoi

import pcdg
from pcdg.files.mesh_layout import check_cells, gathered_mesh
from pcdg.mesh.agglomerate import coarse_cells, merge_cells
from pcdg.mesh.geometry import cell_geometry, facet_area_vectors, facet_centroids
from pcdg.mesh.graph import pair_graph, pieces
from pcdg.mesh.mesh import Tag
from pcdg.mesh.periodic import partners
from pcdg.mesh.refine.shapes import shapes_of
from pcdg.parallel.balancing import imbalance
from pcdg.parallel.partition import distribute
from pcdg.parallel.refinable import RefinableMesh
from pcdg.parallel.team import Team


def refine(mesh, times, team=None, where=None, periodic=(), agglomerates=None):
    """The whole mesh, and the last refinable one. On several ranks, cells move after each cut."""
    team = team or Team.alone()
    part = distribute(team, mesh, None, periodic)
    own = None if agglomerates is None else agglomerates[part.cell_numbers[: part.n_own]]
    refinable = RefinableMesh.of(team, part, own)
    for _ in range(times):
        measures, centroids = refinable.part.geometry
        marked = np.ones(len(measures), bool) if where is None else where(centroids)
        refinable, parents = refinable.cut(marked)
        children = np.bincount(parents, refinable.part.geometry.measures, len(measures))
        assert children == pytest.approx(measures, rel=1e-7)
        assert ((np.bincount(parents, minlength=len(marked)) > 1) == marked).all()
        if team.size > 1:
            refinable = refinable.balanced(np.ones(refinable.part.n_own))[0]
    whole = gathered_mesh(team, refinable.part)
    check_cells(whole, whole.n_cells)
    return whole, refinable


def aspects(mesh):
    spreads = shapes_of(mesh, cell_geometry(mesh), np.arange(mesh.n_cells)).spreads
    squares = np.linalg.eigvalsh(spreads)
    return np.sqrt(squares[:, -1] / squares[:, 0])


def of_boxes(labels):
    """The mesh whose cells are the unit boxes with the same label."""
    labels = np.array(labels)
    grid = pcdg.load_mesh(cells=list(labels.shape), box=[[0, n] for n in labels.shape])
    return merge_cells(grid, labels[tuple(pcdg.centroids(grid).astype(int).T)])


def surface(mesh, facets):
    return np.linalg.norm(facet_area_vectors(mesh)[facets], axis=1).sum()


@pytest.mark.parametrize("kind", ["cartesian", "simplex"])
@pytest.mark.parametrize("cells", [[3, 1], [2, 1, 3]], ids=str)
@pytest.mark.parametrize("is_slanted", [False, True])
def test_grids_stay_grids(kind, cells, is_slanted):
    coarse = pcdg.load_mesh(kind=kind, cells=cells)
    if is_slanted:  # and thin, and far from the origin
        slant = np.array([[9.0, 3.0, 0.1], [-2.0, 8.0, 0.2], [0.0, 0.01, 0.03]])[
            -len(cells) :, -len(cells) :
        ]
        coarse = replace(coarse, points=coarse.points @ slant + 1e3)
    mesh, finer = refine(coarse, 2)[0], pcdg.load_mesh(kind=kind, cells=[4 * n for n in cells])
    assert (mesh.n_cells, mesh.n_facets) == (finer.n_cells, finer.n_facets)
    assert is_slanted or len(mesh.points) == len(finer.points)
    measures = cell_geometry(mesh).measures
    assert measures == pytest.approx(measures.mean(), rel=1e-7)


@pytest.mark.parametrize(("dim", "times"), [(2, 25), (3, 12)])
def test_cells_keep_their_shapes_however_often_they_are_cut(dim, times):
    spots = np.random.default_rng(1).random((6, dim))

    def nearest(centroids):
        distances = np.linalg.norm(centroids[:, None] - spots, axis=2)
        return np.isin(np.arange(len(centroids)), distances.argmin(axis=0))

    mesh = refine(pcdg.load_mesh(**voronoi(12, dim)), times, where=nearest)[0]
    assert cell_geometry(mesh).measures.min() < 4.0**-times
    assert aspects(mesh).max() < 5


RING = [[0, 0, 0], [0, 1, 0], [0, 0, 0]]
COMB = [[0, 1, 0, 2, 0]] * 6 + [[0] * 5]


@pytest.mark.parametrize(
    "labels",
    [RING, COMB, [RING] * 5, [COMB], [np.zeros((3, 3), int), RING, np.zeros((3, 3), int)]],
    ids=["ring", "comb", "pipe", "comb in 3D", "cavity"],
)
def test_concave_cells_fall_into_cells_that_solve_exactly(labels):
    coarse = of_boxes(labels)
    mesh = refine(coarse, 2)[0]
    assert aspects(mesh).max() < 2.5 * max(aspects(coarse).max(), 2)
    errors = pcdg.solve(mesh=mesh, problem={"exact": "x*y - x**2"}).summary["errors"]
    assert errors["h1"] < 1e-6


def test_the_teeth_of_a_comb_become_separate_cells():
    mesh = refine(of_boxes(COMB), 1)[0]
    for cell in range(mesh.n_cells):
        ends = mesh.facet_vertices.reshape(-1, 2)[(mesh.facet_cells == cell).any(axis=1)]
        assert len(set(pieces(pair_graph(ends, len(mesh.points)))[ends.ravel()])) == 1


def test_warped_faces_stay_the_surfaces_that_they_were():
    grid = pcdg.load_mesh(cells=[2, 2, 2])
    bent = replace(grid, points=grid.points + 0.1 * np.random.default_rng(0).random((27, 3)))
    before, after = (
        pcdg.solve(mesh=mesh, problem={"exact": "x*y - z**2"}).summary
        for mesh in (bent, refine(bent, 1)[0])
    )
    assert after["errors"]["h1"] < 1e-7
    assert after["energy"] == pytest.approx(before["energy"], rel=1e-8)


@pytest.mark.sweep
@pytest.mark.mpi
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["plain", "one cell", "periodic", "agglomerates"])
def test_tags_and_fields_pass_on_and_the_ranks_make_no_difference(dim, kind):
    axes = tuple(range(dim)) if kind == "periodic" else ()
    mesh = pcdg.load_mesh(
        **voronoi(1 if kind == "one cell" else 24, dim), periodic="xyz"[: len(axes)]
    )
    (measures, centroids), middles = cell_geometry(mesh), facet_centroids(mesh)
    is_left, marked = (
        centroids[:, 0] < 0.6,
        np.flatnonzero((mesh.facet_cells[:, 1] < 0) & (middles[:, 1] < 0.7)),
    )
    mesh = replace(
        mesh,
        cell_tags=(Tag("left", 1, np.flatnonzero(is_left)),),
        facet_tags=(Tag("low", 2, marked),),
        fields={"place": centroids},
    )
    agglomerates = coarse_cells(mesh, 5) if kind == "agglomerates" else None
    whole, alone = (
        refine(mesh, 3, team, lambda x: x[:, 0] + x[:, 1] < 1.01, axes, agglomerates)[0]
        for team in (Team(), Team.alone())
    )
    for name in ("points", "facet_offsets", "facet_vertices", "facet_cells"):
        assert np.array_equal(getattr(whole, name), getattr(alone, name)), name
    finer = cell_geometry(whole).measures
    assert finer @ whole.fields["place"] == pytest.approx(measures @ centroids)
    assert finer[whole.cell_tags[0].members].sum() == pytest.approx(measures[is_left].sum())
    assert ((whole.fields["place"][whole.cell_tags[0].members, 0]) < 0.6).all()
    assert surface(whole, whole.facet_tags[0].members) == pytest.approx(surface(mesh, marked))
    assert 2 * len(partners(whole, axes)) == (whole.facet_cells[:, 1] < 0).sum() * bool(axes)


def test_agglomerates_are_split_along_their_fine_cells():
    fine = pcdg.load_mesh(**voronoi(300))
    mesh = refine(fine, 2, agglomerates=coarse_cells(fine, 3))[0]
    assert mesh.n_cells == 48
    assert {*map(tuple, mesh.points)} <= {*map(tuple, fine.points)}


@pytest.mark.mpi(min_size=2)
def test_balancing_evens_the_work_with_borders_near_those_of_metis():
    team = Team()
    whole, refinable = refine(pcdg.load_mesh(**voronoi(9)), 6, team, lambda x: x.sum(axis=1) < 0.9)
    part = refinable.part
    assert imbalance(team, np.ones(part.n_own)) < 1.06
    halo, best = (team.sum(p.mesh.n_cells - p.n_own) for p in (part, distribute(team, whole)))
    assert halo < 1.3 * best
