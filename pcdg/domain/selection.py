"""Which cells and facets the `on` and `where` of a case select. Nothing here is collective."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, take_rows
from pcdg.case.case import Case
from pcdg.case.table_types import MeshField, Selector
from pcdg.domain.fields import require_finite, scalar_field
from pcdg.errors import InputError
from pcdg.mesh.curves.measures import facet_middles
from pcdg.mesh.geometry import facets_in_sides
from pcdg.mesh.mesh import Mesh, Tag

# Mesh files round their coordinates, some to five or six digits.
_SIDE_TOLERANCE = 1e-5
_MOST_TAGS_LISTED = 40
# Before a selector's label, the name of a field or a facet tag that holds what its `where` chose.
HIDDEN = "\0"


def select_cells(mesh: Mesh, centroids: Floats, selectors: Sequence[Selector]) -> list[Bools]:
    """For each selector, which of the first len(centroids) cells it matches."""
    cells = np.arange(len(centroids))
    return [_select(s, mesh, cells, centroids, mesh.cell_tags, "cell") for s in selectors]


def select_facets(
    mesh: Mesh, box: Floats, boundary: Ints, selectors: Sequence[Selector], kind: str = "boundary"
) -> list[Bools]:
    """For each selector, which of the `boundary` facets it matches."""
    named = {_folded(tag.name) for tag in mesh.facet_tags if tag.name}
    sides = _box_sides(mesh, box, boundary) if any(s.on for s in selectors) else []
    tags = [*mesh.facet_tags, *(side for side in sides if side.name not in named)]
    wanted = any(s.where is not None and _chosen_facets(s, mesh) is None for s in selectors)
    centroids = facet_middles(mesh, boundary) if wanted else np.zeros((0, mesh.dim))
    return [_select(s, mesh, boundary, centroids, tags, kind) for s in selectors]


def named_cells(name: str | int, case: Case, mesh: Mesh, regions: Ints, label: str) -> Bools:
    """The cells of the regions with this name, or else of the cell tag."""
    names = [region.selector.given_name for region in case.regions]
    numbers = [k for k, own in enumerate(names, 1) if own == str(name)]
    numbers = numbers or [k for k, own in enumerate(names, 1) if _folded(own) == _folded(str(name))]
    if numbers:
        return np.isin(regions, numbers)
    if not (tags := find_tags(name, mesh.cell_tags)):
        given = ", ".join(map(shown, filter(None, names)))
        known = [f"the regions' names are {given}"] if given else []
        known += [f"the cell tags are {describe_tags(mesh.cell_tags)}"] * bool(mesh.cell_tags)
        raise InputError(
            f"{label}: no region or cell tag is called {shown(name)}; "
            f"{' and '.join(known) or 'give a [[region]] a `name`'}"
        )
    return np.isin(np.arange(len(regions)), np.concatenate([tag.members for tag in tags]))


def first_match(matches: Sequence[Bools], n_items: int) -> Ints:
    """For each item the first selector that matches it, or -1."""
    first = np.full(n_items, -1)
    for k in reversed(range(len(matches))):
        first[matches[k]] = k
    return first


def facet_boxes(mesh: Mesh, facets: Ints) -> Floats:
    """The bounding boxes of these facets, with the shape (facets, dimension, 2)."""
    offsets, entries = take_rows(mesh.facet_offsets, facets)
    corners = mesh.points[mesh.facet_vertices[entries]]
    return np.stack([f.reduceat(corners, offsets[:-1]) for f in (np.minimum, np.maximum)], axis=2)


def describe_tags(tags: Sequence[Tag]) -> str:
    """Tags as a user would write them."""
    names = [tag_label(tag.name, tag.number) for tag in tags if (tag.name or "")[:1] != HIDDEN]
    more = len(names) - _MOST_TAGS_LISTED
    return ", ".join(names[:_MOST_TAGS_LISTED]) + (f" and {more} more" if more > 0 else "")


def tag_label(name: str | None, number: int | None) -> str:
    """A tag of the mesh, for messages."""
    if name is None:
        return str(number)
    return f'"{name}"' + ("" if number is None else f" ({number})")


def shown(tag: str | int) -> str:
    """A tag of the case, for messages."""
    return f'"{tag}"' if isinstance(tag, str) else str(tag)


def _select(
    selector: Selector, mesh: Mesh, items: Ints, centroids: Floats, tags: Sequence[Tag], kind: str
) -> Bools:
    matched = np.full(len(items), not selector.on)
    for wanted in selector.on:
        found = find_tags(wanted, tags)
        if not found:
            known = f"its {kind} tags are {describe_tags(tags)}" if tags else "it has none"
            remedy = "" if tags else "; select with `where` instead"
            if not mesh.cell_tags and not mesh.facet_tags:
                remedy += ". In Gmsh's format 2.2, a mesh loses its groups with Mesh.SaveAll"
            raise InputError(
                f"{selector.label}: the mesh has no {kind} tag {shown(wanted)}; {known}{remedy}"
            )
        for tag in found:
            matched |= np.isin(items, tag.members)
    if isinstance(selector.where, MeshField):
        values = scalar_field(selector.where, f"{selector.label}: where", mesh)
        require_finite(values, items[matched], centroids, selector.where.label)
        matched &= values[items] != 0
    elif selector.where is not None and HIDDEN + selector.label in mesh.fields:
        matched &= mesh.fields[HIDDEN + selector.label][items, 0] != 0
    elif selector.where is not None and (chosen := _chosen_facets(selector, mesh)) is not None:
        matched &= np.isin(items, chosen)
    elif selector.where is not None and matched.any():
        matched[matched] = selector.where(np.ascontiguousarray(centroids[matched].T)) != 0
    return matched


def _chosen_facets(selector: Selector, mesh: Mesh) -> Ints | None:
    name = HIDDEN + selector.label
    return next((tag.members for tag in mesh.facet_tags if tag.name == name), None)


def find_tags(wanted: str | int, tags: Sequence[Tag]) -> list[Tag]:
    """An exact name comes first, then a name in another letter case, then a number."""
    text = str(wanted)
    by_number = [tag for tag in tags if tag.number is not None and str(tag.number) == text.strip()]
    if isinstance(wanted, int) and by_number:
        return by_number
    by_name = [tag for tag in tags if tag.name == text]
    in_any_case = [tag for tag in tags if tag.name and _folded(tag.name) == _folded(text)]
    return by_name or in_any_case or by_number


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip().casefold())


def _box_sides(mesh: Mesh, box: Floats, boundary: Ints) -> list[Tag]:
    """The tags xmin, xmax, ...: boundary facets that lie in a side of the box and face it."""
    sides = facets_in_sides(mesh, boundary, box, _SIDE_TOLERANCE * (box[:, 1] - box[:, 0]))
    return [
        Tag(axis + end, None, members)
        for axis, both in zip("xyz", sides, strict=False)
        for end, members in zip(("min", "max"), both, strict=True)
    ]
