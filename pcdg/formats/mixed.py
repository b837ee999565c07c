"""Files that list elements of all dimensions together: the highest are cells, the next facets."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import Bools, Floats, Ints, offsets_of, row_numbers
from pcdg.errors import InputError, counted
from pcdg.mesh.build import from_polygons, from_polyhedra
from pcdg.mesh.elements import element_faces
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh, Tag
from pcdg.mesh.tags import FacetGroup, numbered_tags

_log = logging.getLogger("pcdg")

MAX_VALUES_AS_TAGS = 256
# Names that writers give to the array of regions, in lower case and in order of preference.
_REGION_ARRAYS = (
    *("region", "regions", "regionid", "region_id", "material", "materials", "materialid"),
    *("materialids", "material_id", "mat_id", "attribute", "cellentityids", "gmsh:physical"),
    *("medit:ref", "nastran:ref", "netgen:index", "su2:tag", "ugrid:ref", "avsucd:material"),
    *("cell_tags", "subdomain", "subdomains", "subdomain_id", "marker", "tag", "zone"),
)


class Polyhedra(NamedTuple):
    """The elements that are given by their faces."""

    elements: Ints  # per face, ascending
    faces: Loops


class Elements(NamedTuple):
    """All elements of a file, in its order."""

    dims: Ints
    corners: Loops  # ignored for polyhedra
    curved: Bools  # whether the file gave more nodes than corners
    polyhedra: Polyhedra | None = None


def from_mixed(
    points: Floats, elements: Elements, tags: Sequence[Tag], fields: Mapping[str, Floats]
) -> Mesh:
    """The mesh of the elements of highest dimension. Tags and fields count all elements."""
    dim = int(elements.dims.max(initial=0))
    if dim < 2:
        raise InputError(
            "there are no 2D or 3D cells; mesh the domain itself and export it again (Gmsh saves "
            "only physical groups if there are any, so put the surfaces or volumes in one too)"
        )
    is_cell = elements.dims == dim
    chosen, number = np.flatnonzero(is_cell), np.cumsum(is_cell) - 1
    cell_tags, groups = [], []
    for name, value, members in tags:
        if len(cells := members[is_cell[members]]):
            cell_tags.append(Tag(name, value, number[cells]))
        if len(facets := members[elements.dims[members] == dim - 1]):
            groups.append(FacetGroup(name, value, *elements.corners.take(facets)))
    extras: dict[str, Any] = {
        "cell_tags": cell_tags,
        "facet_groups": groups,
        "fields": {name: values[chosen] for name, values in fields.items()},
    }
    corners = elements.corners.take(chosen)
    if dim == 2:
        mesh = from_polygons(points, *corners, **extras)
    else:
        cell_offsets, faces = _faces(corners, elements.polyhedra, number)
        mesh = from_polyhedra(points, cell_offsets, *faces, **extras)
    if curved := int(elements.curved[chosen].sum()):
        _log.warning(
            "only the corners of %s are used, so curved sides become straight",
            counted(curved, "high-order cell"),
        )
    return mesh


def _faces(corners: Loops, polyhedra: Polyhedra | None, number: Ints) -> tuple[Ints, Loops]:
    if polyhedra is None:
        return element_faces(corners)
    given = number[polyhedra.elements]
    standard = np.flatnonzero(np.bincount(given, minlength=corners.n) == 0)
    offsets, faces = element_faces(corners.take(standard))
    owners = np.concatenate([standard[row_numbers(offsets)], given])
    faces = Loops.joined([faces, polyhedra.faces]).take(np.argsort(owners, kind="stable"))
    return offsets_of(np.bincount(owners, minlength=corners.n)), faces


def tags_from_arrays(arrays: Mapping[str, NDArray[Any]]) -> list[Tag]:
    """Tags `NAME=VALUE` from arrays of whole numbers; those of the array of regions have numbers.

    That array is known by its name, or else by being the only one of an integer type.
    """
    whole = {
        name: values.ravel().astype(np.int64)
        for name, values in arrays.items()
        if values.size == len(values)
        and np.all((np.abs(values) < 2**31) & (values == np.rint(values)))
    }
    # An array that numbers the cells, each differently, marks no regions.
    limits = {name: min(MAX_VALUES_AS_TAGS, max(len(whole[name]) - 1, 2)) for name in whole}
    few = [name for name in whole if len(np.unique(whole[name])) <= limits[name]]
    known = [name for usual in _REGION_ARRAYS for name in whole if name.lower() == usual]
    typed = [name for name in few if arrays[name].dtype.kind in "iu"]
    regions = known[:1] or (typed if len(typed) == 1 else [])
    return [
        Tag(f"{name}={tag.number}", tag.number if name in regions else None, tag.members)
        for name in dict.fromkeys(regions + few)
        for tag in numbered_tags(whole[name])
    ]


def missing_library(package: str) -> InputError:
    """The refusal of a file whose reader is not installed."""
    return InputError(f"the package {package} is needed; run pip install 'pcdg[formats]'")
