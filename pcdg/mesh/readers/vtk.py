"""VTK files, legacy and XML, through VTK's own readers."""

import importlib
import re
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from pcdg.arrays import Ints, row_numbers
from pcdg.errors import InputError
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.readers.mixed import (
    Elements,
    Polyhedra,
    from_mixed,
    missing_library,
    tags_from_arrays,
)
from pcdg.mesh.readers.numbers import slices
from pcdg.mesh.readers.source import Source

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
    (3, 0): (_POLYHEDRON,),
}
# meshio writes these names of types, which VTK does not know.
_TYPE_NAMES = {
    b"int8": b"signed_char",
    b"uint8": b"unsigned_char",
    b"int16": b"short",
    b"uint16": b"unsigned_short",
    b"int32": b"int",
    b"uint32": b"unsigned_int",
}
_CLAIMS = re.compile(
    rb'NumberOf(?:Points|Cells|Polys)="\s*(\d+)|\n(?:POINTS|CELLS|POLYGONS|CELL_TYPES) +(\d+)'
)
_DEFLATION = 1032  # the most that zlib can compress


def read_vtk(source: Source) -> Mesh:
    """The mesh, with all numeric cell data as fields and that of whole numbers as tags."""
    try:
        grid = _load(source)
    except ImportError as error:
        raise missing_library("vtk") from error
    cells, data = grid.GetCells(), grid.GetCellData()
    nodes = _loops(cells)
    kinds = grid.GetCellTypesArray() if _is_old() else grid.GetCellTypes()
    if kinds is None:
        raise _damaged("the types of its cells are missing")
    types = _array(kinds).astype(np.int64)
    if len(types) != nodes.n or grid.GetPoints() is None:
        raise _damaged("its lists do not fit together")
    arrays = {}
    for array in filter(None, map(data.GetArray, range(data.GetNumberOfArrays()))):
        name = array.GetName() or "unnamed"
        name = name.decode("latin-1") if isinstance(name, bytes) else unquote(name)
        if array.GetNumberOfTuples() != nodes.n:
            raise _damaged(f"the cell data {name!r} does not have a value for each cell")
        if array.GetDataTypeAsString() != "bit":
            arrays[name] = _array(array).reshape(nodes.n, -1)
    elements = _elements(types, nodes)
    if (types == _POLYHEDRON).any():
        elements = elements._replace(polyhedra=_polyhedra(grid, types))
    points = _array(grid.GetPoints().GetData()).astype(np.float64)
    fields = {name: values.astype(np.float64) for name, values in arrays.items()}
    return from_mixed(points, elements, tags_from_arrays(arrays), fields)


def _array(array: Any) -> NDArray[Any]:
    support: Any = importlib.import_module("vtkmodules.util.numpy_support")
    return np.asarray(support.vtk_to_numpy(array))


def _is_old() -> bool:
    from vtkmodules.vtkCommonCore import vtkVersion

    return (vtkVersion.GetVTKMajorVersion(), vtkVersion.GetVTKMinorVersion()) < (9, 6)


def _damaged(reason: str) -> InputError:
    return InputError(f"this VTK file is cut short or damaged ({reason}); copy or export it again")


def _load(source: Source) -> Any:
    """An unstructured grid. VTK reports faults only in its log, so that is captured."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    log, previous = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(log)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        reader = _xml_reader(source) if "<VTKFile" in source.head else _legacy_reader(source)
        reader.Update()
        grid = reader.GetOutputDataObject(0)
        if not log.GetOutput() and grid is not None and not grid.IsA("vtkUnstructuredGrid"):
            grid = _unstructured(grid)
    finally:
        vtkOutputWindow.SetInstance(previous)
        vtkLogger.SetStderrVerbosity(verbosity)
    if report := log.GetOutput():
        report = report.decode("latin-1") if isinstance(report, bytes) else report
        reason = re.search(r"line \d+\s+(?:\w+ \(\w+\): *)?(.+)", report)
        raise _damaged(f"VTK says: {(reason[1] if reason else report).strip()[:200]}")
    if grid is None or grid.GetNumberOfCells() == 0:
        raise InputError("this VTK file has no cells; it is cut short, or holds no mesh")
    return grid


def _check_claims(data: bytes, per_byte: int) -> None:
    for claim in _CLAIMS.finditer(data):
        digits = claim[1] or claim[2]
        if len(digits) > 18 or int(digits) > per_byte * len(data):
            raise _damaged(f"it claims {digits[:30].decode()} points or cells")


def _xml_reader(source: Source) -> Any:
    from vtkmodules import vtkIOXML

    found = re.search(r"<VTKFile[^>]*\stype\s*=\s*[\"'](\w+)", source.head)
    kind = found[1] if found else "unknown"
    grids = ("UnstructuredGrid", "PolyData", "StructuredGrid", "RectilinearGrid", "ImageData")
    if kind.removeprefix("P") not in grids and kind not in grids:
        raise InputError(f"VTK files of type {kind} are not read; save the mesh as one .vtu file")
    reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")()
    if kind not in grids:  # its pieces are in other files
        reader.SetFileName(str(source.path))
        return reader
    data = source.data
    if not re.search(rb"encoding\s*=\s*[\"']raw", data):
        data = re.sub(r"\A\s*<\?xml[^>]*>", "", source.text).lstrip().encode()
    _check_claims(data, _DEFLATION)
    if b"</VTKFile>" not in data:
        raise _damaged("it does not end in </VTKFile>")
    reader.ReadFromInputStringOn()
    reader.SetInputString(data)
    return reader


def _legacy_reader(source: Source) -> Any:
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    binary = re.search(r"(?im)^\s*BINARY\s*$", source.head[:1024])
    data = source.data if binary else _tidy(source.text).encode()
    data = re.sub(rb" vtktype(u?int(?:8|16|32))\b", lambda m: b" " + _TYPE_NAMES[m[1]], data)
    if not binary:  # keep every digit that was written
        data = re.sub(rb"(?i)(\nPOINTS\s+\d+\s+)float", rb"\1double", data)
    _check_claims(data, 1)
    reader: Any = vtkDataSetReader()
    reader.ReadFromInputStringOn()
    reader.SetBinaryInputString(data, len(data))
    for kind in ("Scalars", "Vectors", "Tensors", "Normals", "Fields"):
        getattr(reader, f"ReadAll{kind}On")()
    return reader


def _tidy(text: str) -> str:
    """Legacy text with the three lines of its header where VTK expects them."""
    head = re.match(r"(?is)\s*#\s*vtk\s+DataFile\s+Version\s+(\S+).*?\n\s*ASCII\s", text)
    return (
        f"# vtk DataFile Version {head[1]}\nmesh\nASCII\n{text[head.end() :]}\n" if head else text
    )


def _unstructured(data: Any) -> Any:
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    converter = vtkAppendFilter()
    converter.SetOutputPointsPrecision(converter.DOUBLE_PRECISION)
    converter.AddInputData(data)
    converter.Update()
    return converter.GetOutput()


def _loops(cells: Any) -> Loops:
    if cells is None:
        raise _damaged("a list of cells or faces is missing")
    arrays = cells.GetOffsetsArray(), cells.GetConnectivityArray()
    loops = Loops(*(_array(array).astype(np.int64) for array in arrays))
    ends = loops.offsets[:1].tolist() + loops.offsets[-1:].tolist()
    if ends != [0, len(loops.vertices)] or (loops.sizes < 0).any():
        raise _damaged("its offsets do not fit its connectivity")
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
    curved = (types > 20) & (types != _POLYHEDRON)
    corners = np.where(corners > 0, corners, nodes.sizes // (1 + (types == _QUADRATIC_POLYGON)))
    if len(
        wrong := np.flatnonzero(np.where(curved, nodes.sizes < corners, nodes.sizes != corners))
    ):
        raise _damaged(f"cell {wrong[0]} has the wrong number of points for its type")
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
        raise _damaged("its faces do not fit its polyhedra")
    return Polyhedra(row_numbers(of_cell.offsets), faces.take(listed))
