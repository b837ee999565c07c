"""Images as meshes with a cell for each pixel: NumPy's arrays, TIFF stacks and PNG.

The last index of an array is x, then y, then z. A picture's first row is its top, so that is the
highest y, and the first page of a stack is the lowest z.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.base.notes import note, without_repeats
from pcdg.errors import InputError
from pcdg.formats.common.mixed import MAX_VALUES_AS_TAGS
from pcdg.formats.common.source import damaged
from pcdg.mesh.generate.lattice import Lattice
from pcdg.mesh.mesh import Mesh, Tag

FIELD = "value"

_NUMPY = b"\x93NUMPY"
_SIGNS = (_NUMPY, b"\x89PNG\r\n", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_DESCRIPTION = 270  # the TIFF tag in which ImageJ and OME tell what the pages are
_MOST_CELLS = 2**31 - 1


def is_image(path: Path | None) -> bool:
    """Whether this is a file in one of these formats."""
    if path is None or not Path(path).is_file():
        return False
    try:
        with Path(path).open("rb") as file:
            return file.read(8).startswith(_SIGNS)
    except OSError:  # reading it as a mesh then names the cause
        return False


@dataclass(frozen=True)
class Image:
    """A file whose pixels are read only when they are asked for."""

    path: Path
    counts: tuple[int, ...]  # of pixels along x, y and z
    is_array: bool

    @classmethod
    def of(cls, path: Path) -> "Image":
        """Read the file's header."""
        with _blaming(path):
            with path.open("rb") as file:
                is_array = file.read(len(_NUMPY)) == _NUMPY
            counts = _array(path).shape[::-1] if is_array else _picture_counts(path)
            if not 0 < np.prod(counts, dtype=float) <= _MOST_CELLS:
                raise InputError(f"it has {' x '.join(map(str, counts))} pixels; crop or bin it")
        return cls(path, tuple(counts), is_array)

    def lattice(self, spacing: Sequence[float]) -> Lattice:
        """Its cells, from the origin. `spacing` has no number, one, or one for each axis."""
        if len(spacing) > 1 and len(spacing) != len(self.counts):
            raise InputError(
                f"mesh.spacing has {len(spacing)} numbers, but {self.path} is {len(self.counts)}D"
            )
        ends = np.multiply(self.counts, spacing or 1.0)
        return Lattice(self.counts, np.column_stack([0 * ends, ends]), False)

    def values(self, cells: Ints) -> Floats:
        """Those of the pixels with these numbers. Only the pages that hold them are read."""
        places = np.unravel_index(cells, self.counts[::-1])
        with _blaming(self.path):
            if self.is_array:
                return np.array(_array(self.path)[places], dtype=float)
            pages, rows, columns = places if len(places) == 3 else (0 * cells, *places)
            order, values = np.argsort(pages, kind="stable"), np.empty(len(cells))
            numbers, firsts = np.unique(pages[order], return_index=True)
            with _picture(self.path) as picture, without_repeats():
                for page, own in zip(numbers.tolist(), np.split(order, firsts[1:]), strict=False):
                    picture.seek(page)
                    if picture.size != self.counts[:2]:
                        raise InputError("its pages differ in size. Save the stack by itself")
                    values[own] = _pixels(picture)[::-1][rows[own], columns[own]]
            return values


def has_colours(path: Path | None) -> bool:
    """Whether this is a picture whose pixels have the numbers 0xRRGGBB, unless they are grey."""
    if path is None or not is_image(path) or Image.of(path).is_array:
        return False
    with _blaming(path), _picture(path) as picture:
        return len(picture.getbands()) >= 3


def few_values(values: Floats) -> Floats:
    """The distinct values; but just enough of them to tell, if they are too many for tags."""
    return np.asarray(np.unique(values)[: MAX_VALUES_AS_TAGS + 1])


def with_pixels(mesh: Mesh, box: Floats, values: Floats, distinct: Floats) -> Mesh:
    """Some cells of an image with their values, and with tags if the whole has few whole ones.

    The sides get tags too, since their names must not pass to other facets if cells are left out.
    """
    tags = []
    is_whole = (np.abs(distinct) < 2**31) & (distinct == np.rint(distinct))
    if len(distinct) <= MAX_VALUES_AS_TAGS and is_whole.all():
        for number in distinct.astype(int).tolist():
            tags.append(Tag(f"{FIELD}={number}", number, np.flatnonzero(values == number)))
    outer, sides = np.flatnonzero(mesh.facet_cells[:, 1] < 0), []
    corners = mesh.points[mesh.facet_vertices.reshape(-1, 2 ** (mesh.dim - 1))[outer]]
    for axis, levels in enumerate(box):
        for end, level in zip(("min", "max"), levels, strict=True):
            is_on = (corners[:, :, axis] == level).all(axis=1)
            sides.append(Tag("xyz"[axis] + end, None, outer[is_on]))
    fields = {FIELD: values[:, None]}
    return replace(mesh, cell_tags=tuple(tags), facet_tags=tuple(sides), fields=fields)


def read_image(path: Path, spacing: Sequence[float] = ()) -> Mesh:
    """The whole mesh."""
    image = Image.of(path)
    lattice = image.lattice(spacing)
    values = image.values(np.arange(lattice.n_boxes))
    return with_pixels(lattice.whole(), lattice.bounds, values, few_values(values))


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # the libraries raise many kinds for a damaged file
        raise InputError(f"{path}: {damaged(str(error) or type(error).__name__)}") from None


def _array(path: Path) -> Any:
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.ndim not in (2, 3) or array.dtype.kind not in "biuf":
        raise InputError(
            f"an image is an array of real numbers with 2 or 3 axes, but this one has {array.ndim} "
            f"and the type {array.dtype}"
        )
    return array


@contextmanager
def _picture(path: Path) -> Iterator[Any]:
    import PIL.Image

    with warnings.catch_warnings():
        # Pillow only warns of a list of pages that breaks off.
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("ignore", PIL.Image.DecompressionBombWarning)
        with PIL.Image.open(path) as picture:
            yield picture


def _picture_counts(path: Path) -> tuple[int, ...]:
    with _picture(path) as picture:
        description = str(getattr(picture, "tag_v2", {}).get(_DESCRIPTION, ""))
        size, pages = picture.size, getattr(picture, "n_frames", 1)
    stated = {k: int(n) for k, n in re.findall(r'\b(\w+)="?(\d+)', description)}
    layers = [stated.get(key, 1) for key in ("slices", "frames", "SizeZ", "SizeT")]
    channels = max(stated.get("channels", 1), stated.get("SizeC", 1) * (pages > max(layers)))
    if channels > 1 or sum(count > 1 for count in layers) > 1:
        raise InputError("its pages are several channels or times. Save one of them as a stack")
    if stated.get("images", pages) != pages:
        raise InputError(
            f"it lists {pages} of its {stated['images']} pages, as ImageJ does in a very large "
            "file. Save it as a NumPy array"
        )
    return (*size, pages) if pages > 1 else tuple(size)


def _pixels(picture: Any) -> Any:
    """A page's grey levels or its numbers in a palette; other colours are 0xRRGGBB."""
    if len(picture.getbands()) == 1:
        return np.asarray(picture)
    *colours, alpha = np.asarray(picture.convert("RGBA")).astype(np.int64).transpose(2, 0, 1)
    # What is transparent shows a white ground, whatever colour is stored there.
    red, green, blue = (255 - (255 - colour) * alpha // 255 for colour in colours)
    is_grey = (red == green) & (green == blue)
    for number in np.intersect1d(blue[is_grey], blue[~is_grey & (red + green == 0)])[-1:]:
        note(
            "the picture has grey or white pixels and pure blue ones that both get the number %d, "
            "and so cannot be told apart. If they are different materials, give one another colour",
            number,
        )
    return np.where(is_grey, red, red << 16 | green << 8 | blue)
