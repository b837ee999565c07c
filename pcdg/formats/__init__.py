"""Reading mesh files. The format is told by the content, and every mesh is repaired and checked.

`recognise` chooses a format's module, most of which give a `listing` of elements and their groups.
`pieces` joins listings, `sides` finds their facets, and `mixed` makes the mesh.
"""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from pcdg.errors import InputError
from pcdg.files.mesh_file import is_pcdg_file, read_own_mesh
from pcdg.formats.common.listing import Listing
from pcdg.formats.common.mixed import from_mixed, with_markers
from pcdg.formats.common.pieces import Mismatch, with_tags_of
from pcdg.formats.common.source import Source
from pcdg.formats.flow.openfoam import read_openfoam
from pcdg.formats.images import is_image, read_image
from pcdg.formats.recognise import reader_of
from pcdg.mesh.mesh import Mesh

__all__ = ["read_any_mesh", "read_mesh"]


def read_any_mesh(path: Path, tags: Path | None = None, spacing: Sequence[float] = ()) -> Mesh:
    """The whole mesh of a file in any format, with further tags from the file `tags`."""
    has_pixels = is_image(path)
    if spacing and path.exists() and not has_pixels:
        raise InputError(f"mesh.spacing is for an image, and {path} is none. Use mesh.scale")
    if not (has_pixels or is_pcdg_file(path)):
        return read_mesh(path, tags)
    if tags is not None:
        raise _without_second_file(path)
    return read_image(path, spacing) if has_pixels else read_own_mesh(path)


def read_mesh(path: str | os.PathLike[str], tags: Path | None = None) -> Mesh:
    """The mesh in a file or an OpenFOAM folder. A fault is an `InputError` with the path."""
    path = Path(path)
    found = _contents(path)
    if tags is not None:
        found = _with_tags(path, found, Path(tags))
    with _blaming(path):
        return found if isinstance(found, Mesh) else from_mixed(found)


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        # What a damaged file makes overflow is refused later, as not finite.
        with np.errstate(over="ignore", invalid="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such mesh file") from None
    except OSError as error:
        raise InputError(f"{path}: the mesh cannot be read: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{path}: the mesh does not fit in memory, or is damaged") from None


def _contents(path: Path) -> Mesh | Listing:
    with _blaming(path):
        if path.is_dir():
            return read_openfoam(path)
        if path.suffix.lower() in (".foam", ".openfoam"):  # an empty file that stands for its case
            return read_openfoam(path.parent)
        source = Source(path)
        return reader_of(source)(source)


def _without_second_file(path: Path) -> InputError:
    return InputError(
        f"{path}: mesh.tags does not work with this format; "
        "give the mesh and its tags as XDMF, VTK or Gmsh files"
    )


def _with_tags(path: Path, mesh: Mesh | Listing, tags: Path) -> Listing:
    layer = _contents(tags)
    if isinstance(mesh, Mesh) or isinstance(layer, Mesh):
        raise _without_second_file(path if isinstance(mesh, Mesh) else tags)
    with _blaming(tags):
        try:
            return with_tags_of(mesh, with_markers(layer))
        except Mismatch as error:
            raise InputError(f"{error}; mesh.tags must belong to {path.name}") from None
