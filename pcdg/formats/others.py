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
from pcdg.base.notes import note
from pcdg.errors import InputError
from pcdg.files.storage.hdf5 import load_h5py
from pcdg.formats.common.hdf5_input import SIGNATURE
from pcdg.formats.common.listing import Elements, Listing, indices
from pcdg.formats.common.mixed import missing_library, tags_from_arrays
from pcdg.formats.common.source import Source
from pcdg.mesh.given import coordinates, integers
from pcdg.mesh.mesh import Tag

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
# The formats that are left to meshio: their names, and the way out where it fails.
_NAMES = {
    "ansys": "meshio's kind of Fluent file",
    "cgns": "CGNS",
    "dolfin-xml": "DOLFIN XML",
    "h5m": "MOAB H5M",
    "hmf": "HMF",
    "mdpa": "Kratos MDPA",
    "permas": "PERMAS",
    "ply": "PLY",
    "stl": "STL",
    "ugrid": "AFLR3 UGRID",
    "wkt": "WKT",
}
_WAYS_OUT = {
    "cgns": "open it in Gmsh and save it as .msh, or in ParaView and save it as .vtu",
    "dolfin-xml": "facet markers in a file beside it go by DOLFIN's own numbering, so write the "
    "mesh and its markers with DOLFIN's XDMFFile",
}
# The formats that are text, or may be, and whether meshio reads them as bytes. It knows nothing
# of encodings, and some of its readers go on for ever at the end of a file that is cut short.
_TEXTS = {"ansys": True, "mdpa": True, "ply": True, "permas": False}
_UNKNOWN = (
    "this is no mesh that pcdg knows (Gmsh, VTK, Exodus, MED, XDMF, Abaqus, Fluent, OpenFOAM, "
    "and the others in docs/meshes/formats.md)"
)


def read_other(source: Source, kind: str | None = None) -> Listing:
    """The mesh, with cell sets and cell data of whole numbers as tags."""
    mesh = _load(source, kind)
    parts = []
    for block in mesh.cells:
        shape = _SHAPES.get(re.sub(r"\d+$", "", block.type))
        if shape is None:
            raise InputError(f"cells of type {block.type} are not read; convert the mesh to .vtu")
        if block.data.dtype.kind not in "iuf":
            raise InputError("the cells hold numbers that no vertex can have; the file is damaged")
        nodes = integers(np.atleast_2d(block.data), "the cells")[: len(block)]
        parts.append(
            Elements.of_nodes(shape[0], min(shape[1], nodes.shape[1]) or nodes.shape[1], nodes)
        )
    counts = np.array([part.n for part in parts], dtype=np.int64)
    starts = offsets_of(counts)
    elements = Elements.joined(parts)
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
            sets[name].append(start + indices(members, count, "member of a set"))
    tags = [Tag(str(name), None, np.concatenate(parts)) for name, parts in sets.items()]
    return Listing(coordinates(mesh.points), elements, tags + tags_from_arrays(arrays), arrays)


class _WatchedFile(io.FileIO):
    """A file that raises when it is read again and again at its end."""

    _empty_reads = 0

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self._empty_reads = 0 if count else self._empty_reads + 1
        if self._empty_reads > 100:
            raise EOFError("the file is cut short")
        return count


def _plain(source: Source) -> bytes:
    """A text file as UTF-8 without blank lines and padding; a binary one as it is."""
    if "\0" in source.head or "\0" in source.text:
        return source.data
    lines = map(str.strip, source.text.replace("\t", " ").split("\n"))
    return "\n".join([*filter(None, lines), ""]).encode()


@contextlib.contextmanager
def _opened(source: Source, kind: str) -> Iterator[IO[Any]]:
    """The plain content in a real file, which meshio needs for NumPy's `fromfile`."""
    with tempfile.TemporaryFile() as copy:
        copy.write(_plain(source))
        copy.seek(0)
        with _WatchedFile(copy.fileno(), closefd=False) as raw:
            file = io.BufferedReader(raw)
            yield file if _TEXTS[kind] else io.TextIOWrapper(file, "utf-8", "replace")


def _load(source: Source, kind: str | None) -> Any:
    try:
        import meshio
    except ImportError as error:
        raise InputError(f"{_UNKNOWN}; for other formats, {missing_library('meshio')}") from error

    name = source.path.name.lower()
    known = meshio.extension_to_filetypes.items()
    kinds = [kind for end, kinds in known if name.endswith(end) for kind in kinds]
    kind = kind or next((kind for kind in kinds if kind in _NAMES and kind != "ansys"), None)
    if kind is None:
        raise InputError(f"{_UNKNOWN}, or its start is damaged; export it in one of these formats")
    if is_hdf5 := source.start.startswith(SIGNATURE):
        load_h5py()  # before meshio imports it in its own way
    said = io.StringIO()
    try:
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            if kind in _TEXTS or is_hdf5:
                # Given a path, HDF5 would want a lock, which not every file system has.
                with source.open() if is_hdf5 else _opened(source, kind) as file:
                    mesh = meshio.read(file, file_format=kind)
            else:
                mesh = meshio.read(source.path, file_format=kind)
    # On a bad file meshio prints the cause and exits, or fails in any other way.
    except (Exception, SystemExit) as error:
        exited = isinstance(error, SystemExit)
        cause = said.getvalue() if exited else f"{type(error).__name__} {error}"
        raise InputError(
            f"pcdg leaves {_NAMES[kind]} to meshio, which cannot read this file "
            f"({' '.join(cause.split())[:200]}); "
            + _WAYS_OUT.get(kind, "export the mesh as Gmsh's .msh or as .vtu")
        ) from None
    remarks = " ".join(said.getvalue().split())[:200]
    note(
        "%s is read by meshio, which may skip what it does not know, and pcdg has not checked "
        "this format: compare the cells, the measure and the tags with the mesher's%s",
        _NAMES[kind],
        f" (meshio says: {remarks})" if remarks else "",
    )
    return mesh
