"""Reading mesh files. The format is told by the content, and every mesh is repaired and checked."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from pcdg.errors import InputError
from pcdg.files.mesh_file import is_pcdg_file, read_own_mesh
from pcdg.formats.fvca import read_fvca5, read_fvca6
from pcdg.formats.gmsh import read_gmsh
from pcdg.formats.matlab import read_matlab
from pcdg.formats.node_ele import read_node_ele
from pcdg.formats.numbers import without_comments
from pcdg.formats.openfoam import read_openfoam
from pcdg.formats.others import read_other
from pcdg.formats.source import Source
from pcdg.formats.surfaces import OFF_HEAD, read_obj, read_off
from pcdg.formats.vtk import read_vtk
from pcdg.mesh.mesh import Mesh

__all__ = ["read_any_mesh", "read_mesh"]


def read_any_mesh(path: Path, tags: Path | None = None) -> Mesh:
    """The whole mesh of a file in any format, with further tags from the file `tags`."""
    if tags is not None:
        raise InputError(f"{tags}: tags cannot be taken from a second file of this format")
    return read_own_mesh(path) if is_pcdg_file(path) else read_mesh(path)


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """The mesh in a file or an OpenFOAM folder. A fault is an `InputError` with the path."""
    path = Path(path)
    try:
        if path.is_dir():
            return read_openfoam(path)
        if path.suffix.lower() in (".foam", ".openfoam"):  # an empty file that stands for its case
            return read_openfoam(path.parent)
        source = Source(path)
        return _reader(source)(source)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such mesh file") from None
    except OSError as error:
        raise InputError(f"{path}: the mesh cannot be read: {error.strerror or error}") from None


def _reader(source: Source) -> Callable[[Source], Mesh]:
    head = source.head
    plain = without_comments(head)
    if not source.data.strip():
        raise InputError("the file is empty")
    if head.startswith("version https://git-lfs"):
        raise InputError("this is only a Git LFS pointer to the mesh; run git lfs pull")
    if head.startswith("MATLAB") or source.data[124:128] in (b"\0\1IM", b"\1\0MI"):
        return read_matlab
    if re.match(r"(?i)\s*#\s*vtk\s+DataFile", head) or "<VTKFile" in head:
        return read_vtk
    if "$MeshFormat" in head or re.match(r"\s*\$(Comments|NOD)\b", head):
        return read_gmsh
    if re.search(r"FoamFile\s*\{", head):
        return lambda source: read_openfoam(source.path.parent)
    if OFF_HEAD.match(plain):
        return read_off
    if re.match(r"(?i)\s*(vertices|sommets)\s+\d", plain) and "->" not in source.text:
        return read_fvca5
    if re.search(r"(?i)(number\s+of|nombre\s+de)\s+(vertices|sommets)\s+\d", plain) or (
        re.search(r"(?i)volumes?\s*->\s*faces", plain)
    ):
        return read_fvca6
    if re.match(r"\s*(v|vn|vt|g|o|s|mtllib|usemtl)\s", plain) and re.search(
        r"\bv\s+[-+.\d]", plain
    ):
        return read_obj
    if re.search(r"(?i)\.(node|ele)(\.gz)?$", source.path.name):
        return read_node_ele
    return read_other
