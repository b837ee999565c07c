"""Whatever else meshio reads. It goes by the ending of the file's name."""

import contextlib
import io
import re
from collections import defaultdict
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pcdg.arrays import offsets_of
from pcdg.errors import InputError
from pcdg.mesh.given import coordinates, integers
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh, Tag
from pcdg.mesh.readers.mixed import Elements, from_mixed, missing_library, tags_from_arrays
from pcdg.mesh.readers.source import Source

_SHAPES = {  # dimension and corners; 0 for as many as there are
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "polygon": (2, 0),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
# pcdg has looked for these formats by content already.
_OWN = {"gmsh", "vtk", "vtu", "off", "obj", "tetgen"}
# meshio's readers of these keep reading for ever at the end of a file that is cut short.
_ENDLESS = {"ansys": "rb", "mdpa": "rb", "ply": "rb", "nastran": "r", "tecplot": "r"}
_UNKNOWN = (
    "this is no mesh that pcdg knows by its content (Gmsh, VTK, OpenFOAM, MATLAB, FVCA5, FVCA6, "
    "RF, Triangle, TetGen, OFF, OBJ)"
)


def read_other(source: Source) -> Mesh:
    """The mesh, with cell sets and cell data of whole numbers as tags."""
    mesh = _load(source)
    dims, corners, curved = [], [], []
    for block in mesh.cells:
        shape = _SHAPES.get(re.sub(r"\d+$", "", block.type))
        if shape is None:
            raise InputError(f"cells of type {block.type} are not read; convert the mesh to .vtu")
        nodes = integers(np.atleast_2d(block.data), "the cells")[: len(block)]
        corners.append(Loops.of_rows(nodes[:, : shape[1] or None]))
        dims.append(shape[0])
        curved.append(0 < shape[1] < nodes.shape[1])
    counts = np.array([loops.n for loops in corners], dtype=np.int64)
    starts = offsets_of(counts)
    elements = Elements(np.repeat(dims, counts), Loops.joined(corners), np.repeat(curved, counts))
    arrays = {}
    for name, blocks in mesh.cell_data.items():
        with contextlib.suppress(ValueError):  # data that some blocks lack is no field
            values: NDArray[Any] = np.concatenate(blocks)
            if values.dtype.kind in "iuf" and len(values) == starts[-1] > 0:
                arrays[name] = values.reshape(len(values), -1)
    sets = defaultdict(list)
    for name, blocks in mesh.cell_sets.items():
        for start, count, members in zip(starts, counts, blocks, strict=False):
            members = np.asarray([] if members is None else members, dtype=np.int64).ravel()
            sets[name].append(start + members[(members >= 0) & (members < count)])
    tags = [Tag(str(name), None, np.concatenate(parts)) for name, parts in sets.items()]
    fields = {name: values.astype(np.float64) for name, values in arrays.items()}
    return from_mixed(coordinates(mesh.points), elements, tags + tags_from_arrays(arrays), fields)


class _WatchedFile(io.FileIO):
    """A file that raises when it is read again and again at its end."""

    _empty_reads = 0

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self._empty_reads = 0 if count else self._empty_reads + 1
        if self._empty_reads > 100:
            raise EOFError("the file is cut short")
        return count


def _watched(source: Source, kind: str) -> IO[Any]:
    file = io.BufferedReader(_WatchedFile(source.path))
    return file if _ENDLESS[kind] == "rb" else io.TextIOWrapper(file, "utf-8-sig", "replace")


def _load(source: Source) -> Any:
    try:
        import meshio
    except ImportError as error:
        raise InputError(f"{_UNKNOWN}; for other formats, {missing_library('meshio')}") from error

    name = source.path.name.lower()
    known = meshio.extension_to_filetypes.items()
    kinds = [kind for end, kinds in known if name.endswith(end) for kind in kinds]
    reason = "nor one that meshio knows by the ending of its name"
    for kind in (kind for kind in kinds if kind not in _OWN):
        said = io.StringIO()
        try:
            with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
                if kind not in _ENDLESS:
                    return meshio.read(source.path, file_format=kind)
                with _watched(source, kind) as file:
                    return meshio.read(file, file_format=kind)
        except ImportError as error:
            reason = f"and meshio needs the package {error.name} to read it as {kind}"
        # On a bad file meshio prints the cause and exits, or fails in any other way.
        except (Exception, SystemExit) as error:
            cause = said.getvalue() if isinstance(error, SystemExit) else repr(error)
            reason = f"and meshio cannot read it as {kind}: {' '.join(cause.split())[:200]}"
    raise InputError(f"{_UNKNOWN}, {reason}; export the mesh in one of these formats")
