"""Whatever else meshio reads. It goes by the ending of the file's name."""

import contextlib
import io
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import offsets_of
from pcdg.errors import InputError
from pcdg.formats.mixed import Elements, from_mixed, missing_library, tags_from_arrays
from pcdg.formats.source import Source
from pcdg.mesh.given import coordinates, integers
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh, Tag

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
# The formats that are text, or may be, and whether meshio reads them as bytes. It knows nothing
# of encodings, and some of its readers go on for ever at the end of a file that is cut short.
_TEXTS = {
    **dict.fromkeys(["ansys", "mdpa", "ply"], True),
    **dict.fromkeys(["abaqus", "avsucd", "medit", "nastran", "netgen"], False),
    **dict.fromkeys(["permas", "su2", "tecplot"], False),
}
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
        if block.data.dtype.kind not in "iuf":
            raise InputError("the cells hold numbers that no vertex can have; the file is damaged")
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


def _plain(source: Source, kind: str) -> bytes:
    """A text file as UTF-8 without blank lines and padding; a binary one as it is."""
    if "\0" in source.head or "\0" in source.text:
        return source.data
    if kind == "nastran":  # its columns count
        lines = map(str.rstrip, source.text.split("\n"))
    else:
        lines = map(str.strip, source.text.replace("\t", " ").split("\n"))
    return "\n".join([*filter(None, lines), ""]).encode()


@contextlib.contextmanager
def _opened(source: Source, kind: str) -> Iterator[IO[Any]]:
    """The plain content in a real file, which meshio needs for NumPy's `fromfile`."""
    with tempfile.TemporaryFile() as copy:
        copy.write(_plain(source, kind))
        copy.seek(0)
        with _WatchedFile(copy.fileno(), closefd=False) as raw:
            raw.name = str(source.path)  # Abaqus files include others beside them
            file = io.BufferedReader(raw)
            yield file if _TEXTS[kind] else io.TextIOWrapper(file, "utf-8", "replace")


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
                if kind not in _TEXTS or name.endswith(".meshb"):
                    return meshio.read(source.path, file_format=kind)
                with _opened(source, kind) as file:
                    return meshio.read(file, file_format=kind)
        except ImportError as error:
            reason = f"and meshio needs the package {error.name} to read it as {kind}"
        # On a bad file meshio prints the cause and exits, or fails in any other way.
        except (Exception, SystemExit) as error:
            exited = isinstance(error, SystemExit)
            cause = said.getvalue() if exited else f"{type(error).__name__} {error}"
            reason = f"and meshio cannot read it as {kind}: {' '.join(cause.split())[:200]}"
    raise InputError(f"{_UNKNOWN}, {reason}; export the mesh in one of these formats")
