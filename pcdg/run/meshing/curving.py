"""What a case does to the curves of its whole mesh: exact surfaces, periodic sides, and notes."""

from dataclasses import replace
from functools import partial

import numpy as np

from pcdg.base.arrays import Ints
from pcdg.base.notes import note, notice
from pcdg.case.case import Case
from pcdg.case.mesh_keys import Circle, MeshTable, Surface
from pcdg.case.table_types import Selector
from pcdg.domain.selection import describe_tags, find_tags, select_facets, shown
from pcdg.errors import InputError
from pcdg.formula.formula import evaluate
from pcdg.mesh.curves.checks import attached, pruned, with_matching_sides
from pcdg.mesh.curves.folds import mended
from pcdg.mesh.curves.projection import Shape
from pcdg.mesh.curves.solids import bent_cells, with_solids
from pcdg.mesh.curves.surfaces import corrections, lie_on, on_surfaces
from pcdg.mesh.fit.cutting import as_simplices
from pcdg.mesh.generate.circles import signed_distances
from pcdg.mesh.generate.outline import ring_name
from pcdg.mesh.geometry import bounding_box
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.periodic import match_sides, partners

# Of the mesh's size. An error of the shape below this does not show in six printed digits.
_NEGLIGIBLE_GAP = 1e-7


def will_cut(case: Case) -> bool:
    """Whether cells are to be cut in two."""
    return case.mesh.refine > 0 or (case.adapt is not None and case.adapt.type != "p")


def shapes_of(table: MeshTable, dim: int) -> list[Shape]:
    """Those of mesh.surfaces, and then the circles of the outline and the holes."""
    shapes = []
    for surface in table.surfaces:
        jet = [surface.shape, *map(surface.shape.derivative, range(dim))]
        shapes.append(Shape(surface.label, partial(evaluate, jet)))
    for k, ring in enumerate((table.outline, *table.holes)):
        if isinstance(ring, Circle):
            scaled = Circle(*(table.scale * number for number in ring))
            label = f"mesh.holes[{k}]" if k else "mesh.outline"
            shapes.append(Shape(label, partial(signed_distances, scaled)))
    return shapes


def with_surfaces(case: Case, mesh: Mesh, shapes: list[Shape]) -> Mesh:
    """The scaled mesh with its facets on these shapes of the case."""
    refuse_cut_solids(mesh, "mesh.surfaces")
    return on_surfaces(mesh, _surfaces_of_facets(case.mesh, mesh, shapes), shapes)


def fits_circles(table: MeshTable, mesh: Mesh) -> bool:
    """Whether a generated mesh can be bent onto the table's circles."""
    alone = replace(table, scale=1.0, surfaces=())
    try:
        if shapes := shapes_of(alone, mesh.dim):
            on_surfaces(mesh, _surfaces_of_facets(alone, mesh, shapes), shapes)
    except InputError:
        return False
    return True


def with_periodic_sides(case: Case, mesh: Mesh) -> Mesh:
    """The mesh with sides and curves that match; and a note of what an estimate will leave out."""
    table, mesh = case.mesh, pruned(mesh)
    matched = match_sides(mesh, table.periodic)
    if mesh.curves is None:
        return matched
    if matched is not mesh:
        matched = attached(matched)
    if mesh.dim == 2 or not will_cut(case):  # or else `ready_to_cut` knows better
        _note_gaps(case, matched)
    return with_matching_sides(matched, partners(matched, table.periodic))


def ready_to_cut(case: Case, mesh: Mesh) -> Mesh:
    """In 3D only curved tetrahedra can be cut, so other curved cells are divided into those.

    Where that fails, the mesh loses a file's curves, with a note.
    """
    if mesh.dim == 2 or mesh.curves is None or not will_cut(case):
        return mesh
    if mesh.curves.tiles is not None:
        raise InputError(
            "in 3D, a mesh that mesh.fit has made cannot be cut further. Give mesh.refine or "
            "[adapt] in the case that fits it"
        )
    if case.mesh.agglomerate is None:
        if mesh.curves.solids is not None:
            _note_gaps(case, mesh)
            return mesh
        made = mesh if bent_cells(mesh)[1].all() else _as_tetrahedra(mesh, case.mesh.periodic)
        closer = corrections(made, shapes_of(case.mesh, mesh.dim), case.mesh.refine)
        if solid := with_solids(made, closer):
            _note_gaps(case, solid)
            return solid
    fault = "in 3D, curved cells cannot be cut if they are agglomerated, concave or very thin"
    remedy = 'To keep the curves, leave out mesh.refine, and give [adapt] type = "p"'
    if case.mesh.surfaces:
        raise InputError(f"mesh.surfaces: {fault}. {remedy}")
    note(
        "%s. So their edges are taken as straight, which moves them by up to %.2g; no estimate "
        "covers that. %s",
        fault,
        mesh.curves.edges.heights.max(initial=0.0),
        remedy,
    )
    return replace(mesh, curves=None)


def _as_tetrahedra(mesh: Mesh, periodic: tuple[int, ...]) -> Mesh:
    """The mesh with tetrahedra in place of its curved cells, if none of those folds."""
    cells = bent_cells(mesh)[0]
    try:
        made = as_simplices(mesh, cells, periodic)
    except InputError:
        return mesh
    made, folded = mended(made, bent_cells(made)[0])
    if len(folded):
        return mesh
    notice("curved cells are cut as tetrahedra: %s cells", f"{made.n_cells:,}")
    return made


def refuse_cut_solids(mesh: Mesh, key: str) -> None:
    """Of a key that needs the curves on edges and faces."""
    if mesh.curves is not None and mesh.curves.solids is not None:
        raise InputError(
            f"{key} cannot change a mesh of curved tetrahedra that has been refined. Start from "
            "the mesh as it was before, or give mesh.curved = false"
        )


def _surfaces_of_facets(table: MeshTable, mesh: Mesh, shapes: list[Shape]) -> Ints:
    """The number of each facet's shape, or -1. The first that has a facet keeps it."""
    members = [_facets(mesh, *pair) for pair in zip(table.surfaces, shapes, strict=False)]
    # The generator tags the outline and then each hole. The case's own holes are the last.
    rings = [tag for tag in mesh.facet_tags if (tag.name or "").startswith("hole")]
    rings = [*find_tags(ring_name(0), mesh.facet_tags)[:1], *rings[len(rings) - len(table.holes) :]]
    for ring, tag in zip((table.outline, *table.holes), rings, strict=False):
        if isinstance(ring, Circle):
            members.append(tag.members)
    surfaces = np.full(mesh.n_facets, -1)
    for k in reversed(range(len(members))):
        surfaces[members[k]] = k
    return surfaces


def _facets(mesh: Mesh, surface: Surface, shape: Shape) -> Ints:
    """Those with a tag. A tag of cells stands for the facets around them that lie on the shape."""
    found = []
    for name in surface.on:
        regions = find_tags(name, mesh.cell_tags)
        if regions and not find_tags(name, mesh.facet_tags):
            is_inside = np.isin(mesh.facet_cells, np.concatenate([t.members for t in regions]))
            around = np.flatnonzero(is_inside[:, 0] != is_inside[:, 1])
            found.append(around[lie_on(mesh, around, shape)])
            fault = f"no facet around the cells {shown(name)} lies on the shape. Check the formula"
        else:
            selector, every = Selector(surface.label, (name,)), np.arange(mesh.n_facets)
            try:
                (matches,) = select_facets(mesh, bounding_box(mesh), every, [selector], "facet")
            except InputError as error:
                cells = f". Its cell tags are {describe_tags(mesh.cell_tags)}" * bool(
                    mesh.cell_tags
                )
                raise InputError(str(error).partition("; select with")[0] + cells) from None
            found.append(every[matches])
            fault = f"the tag {shown(name)} has no facets"
        if not len(found[-1]):
            raise InputError(f"{surface.label}: {fault}")
    return np.concatenate(found)


def _note_gaps(case: Case, mesh: Mesh) -> None:
    """Note how far the curves are from the true shape, if the case asks for an estimate."""
    if mesh.curves is None or (case.adapt is None and not case.output.estimate):
        return
    limit = min(_NEGLIGIBLE_GAP, case.adapt.tolerance if case.adapt else 1.0)
    edges = mesh.curves.solids or mesh.curves.edges
    size = float(np.diff(bounding_box(mesh)).max())
    if (gap := float(edges.gaps.max(initial=0.0))) > limit * size:
        is_exact = edges.surfaces[edges.gaps.argmax()] >= 0
        note(
            "the estimate leaves out the error of the shape: the curved facets may be off the true "
            "surface by about %.1g, which is %.1g of the mesh's size. %s",
            gap,
            gap / size,
            "A mesh that starts finer along the surface lowers that"
            if is_exact
            else "To remove that, give the exact shape in mesh.surfaces",
        )
