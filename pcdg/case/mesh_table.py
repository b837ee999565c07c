"""Checking [mesh], whose keys depend on each other."""

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pcdg.case.document import Table, settle
from pcdg.case.entry import Entry, scalar
from pcdg.case.mesh_keys import Circle, MeshTable, Polygon, Surface
from pcdg.case.values import tags as tags_of

MAX_COUNT = 2**31 - 1
# A few thousand cells in 2D and about a thousand in 3D: a run of seconds.
_DEFAULT_CELLS = {
    "voronoi": {2: 3200, 3: 1000},
    "cartesian": {2: 64, 3: 10},
    "simplex": {2: 40, 3: 6},
}


def mesh_table(table: Table) -> MeshTable:
    """The checked [mesh]. Keys that a later layer makes pointless are removed from `table`."""
    remedy = "Either name a file or describe the mesh to generate."
    generated = ("kind", "cells", "box", "lloyd", *_SHAPES)
    if "file" in table and "kind" not in table and "outline" not in table:
        # A count alone does not replace a file: it would swap the user's domain for a square.
        for key in generated:
            if key in table and table[key].layer.rank > table["file"].layer.rank:
                table[key].refuse("the mesh is read from a file. Set mesh.kind to generate one.")
    settle(table, ("file", "tags", "spacing") if "file" in table else (), generated, remedy=remedy)
    limits = {"seed": (0, MAX_COUNT), "agglomerate": (1, MAX_COUNT), "lloyd": (0, 10_000)}
    limits["refine"] = (0, 20)
    given: dict[str, Any] = {k: table[k].integer(*limits[k]) for k in limits if k in table}
    given |= {key: check(table[key]) for key, check in _CHANGES.items() if key in table}
    if "file" in table:
        tags = table["tags"].path() if "tags" in table else None
        spacing = _spacing(table["spacing"]) if "spacing" in table else ()
        return MeshTable(file=table["file"].path(), tags=tags, spacing=spacing, **given)
    if "spacing" in table:
        table["spacing"].refuse("this is the size of an image's pixels. Give mesh.file too.")
    if "tags" in table:
        table["tags"].refuse("these are the tags of a mesh file. Give mesh.file too.")

    settle(table, ("box",), ("outline",), remedy="Keep the one that gives the domain.")
    counts = _counts(table["cells"]) if "cells" in table else ()
    kind = "cartesian" if len(counts) > 1 else "voronoi"
    if "kind" in table:
        kind = table["kind"].choice(_DEFAULT_CELLS)
    box = _box(table["box"]) if "box" in table else ((0.0, 1.0),) * max(2, len(counts))
    dim = len(box)
    for key in filter(table.__contains__, _SHAPES):
        if kind != "voronoi" or dim != 2:
            table[key].refuse("this is for a Voronoi mesh in 2D, with one count in mesh.cells.")
        given[key] = _SHAPES[key](table[key])
    if kind != "voronoi" and "lloyd" in table:
        if "kind" not in table or table["lloyd"].layer.rank >= table["kind"].layer.rank:
            table["lloyd"].refuse(f"a {kind} mesh is not relaxed. Remove the key.")
        del table["lloyd"], given["lloyd"]
    if len(counts) > 1 and kind == "voronoi":
        table["cells"].refuse('give one count for a Voronoi mesh, or kind = "cartesian".')
    if len(counts) > 1 and len(counts) != dim:
        table["cells"].refuse(f"give {dim} counts, because mesh.box has {dim} axes.")
    if len(counts) < 2:
        counts = (counts or (_DEFAULT_CELLS[kind][dim],)) * (1 if kind == "voronoi" else dim)
    total = math.prod(counts) * _per_box(kind, dim)
    if total > MAX_COUNT:
        table["cells"].refuse(
            f"that is {total:.3g} cells, and the limit is {MAX_COUNT}. For a {kind} mesh, give "
            "the number of boxes along each axis."
        )
    return MeshTable(kind=kind, cells=counts, box=box, **given)  # type: ignore[arg-type]


def carry_size(before: Table, after: Table) -> None:
    """Where a layer changes only the kind of mesh, keep about the same number of cells.

    Left alone, `cells = 3200` of a Voronoi mesh would become 3200 boxes along each axis.
    """
    kind, cells = after.get("kind"), after.get("cells")
    if not kind or not cells or kind is before.get("kind") or cells is not before.get("cells"):
        return
    new = kind.choice(_DEFAULT_CELLS)
    counts = _counts(cells)
    old = "cartesian" if len(counts) > 1 else "voronoi"
    if "kind" in before:
        old = before["kind"].choice(_DEFAULT_CELLS)
    if (old == "voronoi") == (new == "voronoi") or (old == "voronoi" and len(counts) > 1):
        return
    dim = len(_box(after["box"])) if "box" in after else max(2, len(counts))
    if new == "voronoi":
        boxes = math.prod(counts) if len(counts) > 1 else counts[0] ** dim
        after["cells"] = replace(cells, value=boxes * _per_box(old, dim), typed=None)
        if dim == 3:
            after.setdefault("box", Entry("mesh.box", [[0, 1]] * 3, cells.layer))
    else:
        along = max(1, round((counts[0] / _per_box(new, dim)) ** (1 / dim)))
        after["cells"] = replace(cells, value=along, typed=None)


def _per_box(kind: str, dim: int) -> int:
    return math.factorial(dim) if kind == "simplex" else 1


def _counts(entry: Entry) -> tuple[int, ...]:
    wanted = "a count, or one for each axis, as in [8, 8]"
    items = entry.items(wanted, (1, 2, 3)) if entry.is_list else [entry]
    return tuple(item.integer(1, MAX_COUNT) for item in items)


def _box(entry: Entry) -> tuple[tuple[float, float], ...]:
    wanted = "[low, high] for each of 2 or 3 axes, as in [[0, 1], [0, 1]]"
    box = []
    for axis in entry.items(wanted, (2, 3)):
        if not axis.is_list:
            entry.refuse(f"give {wanted}.")
        low, high = axis.numbers("[low, high]", (2,))
        if not low < high:
            entry.refuse(f"give {wanted}, with low below high.")
        if not 1e-50 < high - low < 1e50:
            entry.refuse("each side must be between 1e-50 and 1e50 long. Choose other units.")
        box.append((low, high))
    return tuple(box)


def _polygon(entry: Entry) -> Polygon:
    corners = entry.items("a polygon's corners in order, as in [[0, 0], [9, 0], [4, 7]]")
    if len(corners) < 3 or not all(corner.is_list for corner in corners):
        entry.refuse("give three corners or more, as in [[0, 0], [9, 0], [4, 7]].")
    return tuple(corner.numbers("a corner [x, y]", (2,)) for corner in corners)


def _circle(entry: Entry) -> Circle:
    wanted = "a circle, as in { centre = [4, 2], radius = 1 }"
    if len(table := entry.table(wanted)) < 2:
        entry.refuse(f"give {wanted}.")
    x, y = table["centre"].numbers("a point [x, y]", (2,))
    return Circle(x, y, table["radius"].positive())


def _outline(entry: Entry) -> Polygon | Circle | Path:
    if isinstance(entry.value, Mapping):
        return _circle(entry)
    if entry.is_list:
        return _polygon(entry)
    if not isinstance(entry.value, str | os.PathLike):
        entry.refuse("give a list of a polygon's corners, a circle, or the path of a GeoJSON file.")
    return entry.path()


def _holes(entry: Entry) -> tuple[Polygon | Circle, ...]:
    wanted = (
        "a list of polygons, as in [[[3, 1], [5, 1], [4, 3]]] for one hole, or of circles, "
        "as in [{ centre = [4, 2], radius = 1 }]"
    )
    holes = entry.items(wanted)
    polygons = [hole for hole in holes if not isinstance(hole.value, Mapping)]
    if not all(corner.is_list for hole in polygons[:1] for corner in hole.items(wanted)):
        entry.refuse(f"give {wanted}.")
    return tuple(_circle(h) if isinstance(h.value, Mapping) else _polygon(h) for h in holes)


def _surfaces(entry: Entry) -> tuple[Surface, ...]:
    wanted = (
        'a tag and a formula that is zero on it, as in { on = "rim", shape = "hypot(x, y) - 1" }'
    )
    surfaces = []
    for item in (
        [entry] if isinstance(entry.value, Mapping) else entry.items(f"a list, each {wanted}")
    ):
        if len(table := item.table(wanted)) < 2:
            item.refuse(f"give {wanted}.")
        if (shape := table["shape"].function()).constant is not None:
            table["shape"].refuse("give a formula in x, y and z that is zero on the surface.")
        surfaces.append(Surface(item.key, tags_of(table["on"]), shape))
    return tuple(surfaces)


def _scale(entry: Entry) -> float:
    wanted = "the factor for the coordinates, from 1e-20 to 1e20, as 1e-3 for millimetres to metres"
    if not 1e-20 <= (scale := entry.number(wanted)) <= 1e20:
        entry.refuse(f"give {wanted}.")
    return scale


def _spacing(entry: Entry) -> tuple[float, ...]:
    wanted = "the size of a pixel, from 1e-20 to 1e20, or a list with one for each axis"
    sizes = entry.numbers(wanted, (2, 3)) if entry.is_list else (entry.number(wanted),)
    if not all(1e-20 <= size <= 1e20 for size in sizes):
        entry.refuse(f"give {wanted}.")
    return sizes


def _merge(entry: Entry) -> bool | float:
    if isinstance(scalar(entry.value), bool) or entry.word in ("true", "false", "yes", "no"):
        return entry.boolean()
    wanted = "true, false, or the widest gap to close, which is above 0"
    if (distance := entry.number(wanted)) <= 0:
        entry.refuse(f"give {wanted}.")
    return distance


def _axes(entry: Entry) -> tuple[int, ...]:
    """Axes by name: a list, or one text such as "xy" or, as a shell leaves a list, "[x, y]"."""
    wanted = 'the axes whose opposite sides are joined, as in ["x", "y"]'
    if isinstance(entry.value, str):
        names = list(re.sub(r"""[][\s,"']""", "", entry.word))
    else:
        names = [item.word for item in entry.items(wanted)]
    if not set(names) <= set("xyz") or len(set(names)) < len(names):
        entry.refuse(f"give {wanted}, each once.")
    return tuple(sorted(map("xyz".index, names)))


# The keys that shape a Voronoi mesh in the plane.
_SHAPES: dict[str, Callable[[Entry], Any]] = {
    "outline": _outline,
    "holes": _holes,
    "size": Entry.function,
}
# The keys that change a mesh, whether it is read, generated or given.
_CHANGES: dict[str, Callable[[Entry], Any]] = {
    "scale": _scale,
    "merge": _merge,
    "periodic": _axes,
    "curved": Entry.boolean,
    "surfaces": _surfaces,
    "fit": Entry.boolean,
}
