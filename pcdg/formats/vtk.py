"""VTK files, legacy and XML, through VTK's own readers."""

import importlib
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import Ints, row_numbers
from pcdg.errors import InputError
from pcdg.formats.mixed import (
    Elements,
    Polyhedra,
    from_mixed,
    missing_library,
    tags_from_arrays,
)
from pcdg.formats.numbers import record_starts, slices
from pcdg.formats.source import Source
from pcdg.formats.vtk_loading import RAW_POLYHEDRON, damaged, load_grid
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh

_POLYGON, _PIXEL, _VOXEL, _QUADRATIC_POLYGON, _POLYHEDRON = 7, 8, 11, 36, 42
# The types of each (dimension, corners); those from 21 on are of high order. 0 corners: all nodes.
_TYPES = {
    (0, 0): (0, 1, 2),
    (1, 2): (3, 21, 35, 68, 75),
    (1, 0): (4,),
    (2, 3): (5, 22, 34, 69, 76),
    (2, 4): (_PIXEL, 9, 23, 28, 30, 70, 77),
    (2, 0): (_POLYGON, _QUADRATIC_POLYGON),
    (3, 4): (10, 24, 71, 78),
    (3, 5): (14, 27, 37, 74, 81),
    (3, 6): (13, 26, 31, 32, 73, 80),
    (3, 8): (_VOXEL, 12, 25, 29, 33, 72, 79),
    (3, 10): (15,),
    (3, 12): (16,),
    (3, 0): (_POLYHEDRON, RAW_POLYHEDRON),
}


def read_vtk(source: Source) -> Mesh:
    """The mesh, with all numeric cell data as fields and that of whole numbers as tags."""
    try:
        grid = load_grid(source)
    except ImportError as error:
        raise missing_library("vtk") from error
    cells, data = grid.GetCells(), grid.GetCellData()
    nodes = _loops(cells)
    kinds = grid.GetCellTypesArray() if _is_old() else grid.GetCellTypes()
    if kinds is None:
        raise damaged("the types of its cells are missing")
    types = _array(kinds).astype(np.int64)
    if len(types) != nodes.n or grid.GetPoints() is None:
        raise damaged("its lists do not fit together")
    arrays = {}
    for array in filter(None, map(data.GetArray, range(data.GetNumberOfArrays()))):
        name = array.GetName() or "unnamed"
        name = name.decode("latin-1") if isinstance(name, bytes) else unquote(name)
        if array.GetNumberOfTuples() != nodes.n:
            raise damaged(f"the cell data {name!r} does not have a value for each cell")
        if array.GetDataTypeAsString() != "bit":
            arrays[name] = _array(array).reshape(nodes.n, -1)
    elements = _elements(types, nodes)
    if (types == _POLYHEDRON).any():
        elements = elements._replace(polyhedra=_polyhedra(grid, types))
    elif (types == RAW_POLYHEDRON).any():
        elements = elements._replace(polyhedra=_raw_polyhedra(nodes, types))
    points = _array(grid.GetPoints().GetData()).astype(np.float64)
    fields = {name: values.astype(np.float64) for name, values in arrays.items()}
    return from_mixed(points, elements, tags_from_arrays(arrays), fields)


def _array(array: Any) -> NDArray[Any]:
    support: Any = importlib.import_module("vtkmodules.util.numpy_support")
    return np.asarray(support.vtk_to_numpy(array))


def _is_old() -> bool:
    from vtkmodules.vtkCommonCore import vtkVersion

    return (vtkVersion.GetVTKMajorVersion(), vtkVersion.GetVTKMinorVersion()) < (9, 6)


def _loops(cells: Any) -> Loops:
    if cells is None:
        raise damaged("a list of cells or faces is missing")
    arrays = cells.GetOffsetsArray(), cells.GetConnectivityArray()
    loops = Loops(*(_array(array).astype(np.int64) for array in arrays))
    ends = loops.offsets[:1].tolist() + loops.offsets[-1:].tolist()
    if ends != [0, len(loops.vertices)] or (loops.sizes < 0).any():
        raise damaged("its offsets do not fit its connectivity")
    return loops


def _elements(types: Ints, nodes: Loops) -> Elements:
    table = np.full((2, 256), -1)
    for shape, kinds in _TYPES.items():
        table[:, kinds] = np.array(shape)[:, None]
    dims, corners = table[:, types]
    if (dims < 0).any():
        raise InputError(
            f"cells of VTK type {types[dims < 0][0]} are not read; "
            "convert them to polygons or polyhedra"
        )
    curved = (types > 20) & ~np.isin(types, _TYPES[3, 0])
    corners = np.where(corners > 0, corners, nodes.sizes // (1 + (types == _QUADRATIC_POLYGON)))
    if len(
        wrong := np.flatnonzero(np.where(curved, nodes.sizes < corners, nodes.sizes != corners))
    ):
        raise damaged(f"cell {wrong[0]} has the wrong number of points for its type")
    loops = slices(nodes.vertices, nodes.offsets[:-1], corners, "the cells")
    # Pixels and voxels number their corners row by row, not around.
    for kind, corner in ((_PIXEL, 2), (_VOXEL, 2), (_VOXEL, 6)):
        at = loops.offsets[:-1][types == kind] + corner
        loops.vertices[at], loops.vertices[at + 1] = loops.vertices[at + 1], loops.vertices[at]
    return Elements(dims, loops, curved)


def _polyhedra(grid: Any, types: Ints) -> Polyhedra:
    if not hasattr(grid, "GetPolyhedronFaces"):
        raise InputError("polyhedra need vtk 9.4 or later; run pip install --upgrade vtk")
    faces, of_cell = _loops(grid.GetPolyhedronFaces()), _loops(grid.GetPolyhedronFaceLocations())
    listed = of_cell.vertices
    fits = of_cell.n == len(types) and np.array_equal(of_cell.sizes > 0, types == _POLYHEDRON)
    if not fits or ((listed < 0) | (listed >= faces.n)).any():
        raise damaged("its faces do not fit its polyhedra")
    return Polyhedra(row_numbers(of_cell.offsets), faces.take(listed))


def _raw_polyhedra(nodes: Loops, types: Ints) -> Polyhedra:
    """From each cell's list: its number of faces, and then `k v1 .. vk` for each."""
    values, cells = nodes.vertices, np.flatnonzero(types == RAW_POLYHEDRON)
    starts, stops = nodes.offsets[cells], nodes.offsets[cells + 1]
    if (stops - starts < 2).any():
        raise damaged("a polyhedron has no faces")
    steps = values + 1
    steps[starts] = 1  # the count of faces is a record of its own
    others = np.flatnonzero((types != RAW_POLYHEDRON) & (nodes.sizes > 0))
    steps[nodes.offsets[others]] = nodes.sizes[others]
    records, end = record_starts(steps, len(values))
    is_head = np.isin(records, nodes.offsets)
    faces = records[~is_head]
    owners = np.searchsorted(nodes.offsets, faces, side="right") - 1
    counts = np.bincount(owners, minlength=nodes.n)[cells]
    whole = end == len(values) and is_head.sum() == len(cells) + len(others)
    if not whole or (counts != values[starts]).any():
        raise damaged("its faces do not fit its polyhedra")
    return Polyhedra(owners, slices(values, faces + 1, values[faces], "the faces"))
