"""The mesh that [mesh] describes, before the rest of the case has a say.

Rank 0 can make any mesh whole. Lattices, images and pcdg's own files can also be loaded in
parallel, so that no rank ever holds all of them.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from pcdg.case.case import Case
from pcdg.case.mesh_keys import Circle, MeshTable
from pcdg.checks.input.size import check_generated_size
from pcdg.errors import InputError
from pcdg.files.mesh_file import has_curves, is_pcdg_file, read_part, stored_parts
from pcdg.files.parallel_read import has_order, read_in_parallel
from pcdg.formats import read_any_mesh
from pcdg.formats.geojson import read_polygons
from pcdg.formats.images import Image, few_values, is_image, with_pixels
from pcdg.mesh import generate
from pcdg.mesh.curves.checks import attached, unfolded
from pcdg.mesh.generate.circles import fewest_sides, inscribed
from pcdg.mesh.generate.outline import make_outline
from pcdg.mesh.generate.seeding import Size
from pcdg.mesh.merge import merge
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.repair.overlaps import contacts_unchecked
from pcdg.parallel.lattices import lattice_part
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team
from pcdg.run.meshing.curving import fits_circles

# With more cells along a side of a circle's polygon, the way onto the circle may distort them.
_CELLS_PER_SIDE = 2
_MOST_POLYGONS = 6  # that are tried. If the last does not fit, that is refused later


def source_mesh(table: MeshTable, given: Mesh | None = None) -> Mesh:
    """The whole mesh, read, generated or given, after mesh.merge. Not collective."""
    with contacts_unchecked() if table.merge else nullcontext():
        mesh = _original(table) if given is None else given
    if table.merge:  # before scaling, which hides that coordinates were stored in single precision
        distance = None if table.merge is True else table.merge / table.scale
        mesh = merge(mesh, distance, scale=table.scale)
    if mesh.curves is None or not table.curved:
        return mesh if mesh.curves is None else replace(mesh, curves=None)
    # A given mesh knows its surfaces by their numbers in the case that made it, not in this one.
    curves = mesh.curves.changed(lambda p: replace(p, surfaces=np.full(len(p), -1)))
    mesh = attached(replace(mesh, curves=curves))
    # The curves of pcdg's own meshes were checked before their cells were agglomerated.
    is_foreign = given is None and table.file is not None and not is_pcdg_file(table.file)
    return unfolded(mesh) if is_foreign else mesh


def can_load_in_parallel(team: Team, case: Case) -> bool:
    """Whether `source_part` can make the case's mesh. Collective.

    A file that some rank does not see is left to rank 0.
    """
    with team.together():
        needs_root = _needs_whole_mesh(case)
    return not team.any(needs_root)


def source_part(team: Team, table: MeshTable) -> tuple[Part, Literal["cut", "parts", "guess"]]:
    """This rank's part, and where its borders come from. Collective."""
    if (path := table.file) is None:
        lattice = generate.lattice(table.cells, table.box, table.kind == "simplex")
        return lattice_part(team, lattice, table.periodic), "cut"
    if team.broadcast(is_image(path)):
        return _image_part(team, path, table), "cut"
    n_parts, is_ordered = team.on_root(lambda: (stored_parts(path), has_order(path)))
    if n_parts != team.size:
        return read_in_parallel(path, team), "cut" if is_ordered else "guess"
    with team.together():
        return read_part(path, team.rank), "parts"


def _image_part(team: Team, path: Path, table: MeshTable) -> Part:
    with team.together():
        image = Image.of(path)
        lattice = image.lattice(table.spacing)
    part = lattice_part(team, lattice, table.periodic)
    with team.together():
        values = image.values(part.cell_numbers)
    distinct = few_values(np.concatenate(team.all_gather(few_values(values))))
    return replace(part, mesh=with_pixels(part.mesh, lattice.bounds, values, distinct))


def check_source_size(team: Team, case: Case, with_matrix: bool, in_parallel: bool = False) -> None:
    """Refuse a generated mesh or an image that would not fit, before it is made. Collective."""
    if (path := case.mesh.file) is not None:
        if not team.broadcast(is_image(path)):
            return
        counts = team.on_root(lambda: Image.of(path).counts)
        box = ((0.0, 1.0),) * len(counts)
        case = case.changed(mesh=replace(case.mesh, kind="cartesian", cells=counts, box=box))
        with_matrix = with_matrix and all(region.active for region in case.regions)
        in_parallel = in_parallel and team.size > 1
    check_generated_size(team, case, with_matrix, in_parallel)


def _needs_whole_mesh(case: Case) -> bool:
    table = case.mesh
    if table.agglomerate is not None or table.merge or table.tags is not None or table.surfaces:
        return True
    if table.fit:
        return True
    dim = len(table.box)
    if table.file is not None and is_image(table.file):
        dim = len(Image.of(table.file).counts)
    elif table.file is not None:
        if table.periodic or table.spacing or not is_pcdg_file(table.file):
            return True
        are_kept = table.curved and not (table.refine or case.adapt or case.output.estimate)
        return not are_kept and has_curves(table.file)
    # Periodic sides may have to be cut to match, unless they are those of a whole lattice.
    is_whole = all(region.active for region in case.regions)
    sides_match = not table.periodic or (is_whole and max(table.periodic) < dim)
    return (table.file is None and table.kind == "voronoi") or not sides_match


def _original(table: MeshTable) -> Mesh:
    if table.file is not None:
        return read_any_mesh(table.file, table.tags, table.spacing)
    if table.outline is not None or table.holes or table.size is not None:
        return _outlined(table)
    if table.kind == "voronoi":
        return generate.voronoi(table.cells[0], table.box, table.seed, table.lloyd)
    make = generate.cartesian if table.kind == "cartesian" else generate.simplex
    return make(table.cells, table.box)


def _outlined(table: MeshTable) -> Mesh:
    """Circles are polygons here, with about a side for each facet that lies on them."""
    (left, right), (bottom, top) = table.box
    outer: Sequence[Any] = [[(left, bottom), (right, bottom), (right, top), (left, top)]]
    holes: Sequence[Any] = ()
    if isinstance(table.outline, Path):
        outer, holes = read_polygons(table.outline)
    elif table.outline is not None:
        outer = [table.outline]
    rings = [*outer, *holes, *table.holes]
    circles = {k: ring for k, ring in enumerate(rings) if isinstance(ring, Circle)}
    with _blaming_outline(table):
        polygons = [ring for ring in rings if not isinstance(ring, Circle)]
        sides = np.array(fewest_sides(list(circles.values()), polygons))
    for _ in range(_MOST_POLYGONS):
        for (k, circle), count in zip(circles.items(), sides, strict=True):
            rings[k] = inscribed(circle, count)
        with _blaming_outline(table):
            outline = make_outline(rings[: len(outer)], rings[len(outer) :])
        mesh = generate.outlined(table.cells[0], outline, _size(table), table.seed, table.lloyd)
        # Each corner of the polygon adds a facet to those that the cells make.
        of_rings = [mesh.facet_tags[max(k + 1 - len(outer), 0)] for k in circles]
        cuts = np.array([len(tag.members) for tag in of_rings]) - sides
        if (cuts > _CELLS_PER_SIDE * sides).any():
            sides = np.maximum(sides, cuts)
        elif fits_circles(table, mesh):
            break
        else:  # an edge grazes a circle
            sides = 2 * sides
    return mesh


@contextmanager
def _blaming_outline(table: MeshTable) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        source = table.outline if isinstance(table.outline, Path) else "[mesh]"
        raise InputError(f"{source}: {error}") from None


def _size(table: MeshTable) -> Size | None:
    """Like every formula, `size` sees the scaled coordinates."""
    if (size := table.size) is None:
        return None
    return lambda points: size(np.ascontiguousarray(table.scale * points.T))
