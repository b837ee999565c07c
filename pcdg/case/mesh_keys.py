"""The keys of [mesh]."""

import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from pcdg.formula.formula import Formula

Polygon: TypeAlias = tuple[tuple[float, ...], ...]


class Circle(NamedTuple):
    """An outline or a hole."""

    x: float
    y: float
    radius: float


class Surface(NamedTuple):
    """The facets with these tags lie where the shape is zero."""

    label: str
    on: tuple[str | int, ...]
    shape: Formula


@dataclass(frozen=True)
class MeshTable:
    """[mesh]: a file, or else the mesh to generate."""

    file: Path | None = None
    kind: Literal["voronoi", "cartesian", "simplex"] = "voronoi"
    cells: tuple[int, ...] = (3200,)  # voronoi: one count; the others: one for each axis
    box: tuple[tuple[float, float], ...] = ((0.0, 1.0), (0.0, 1.0))
    seed: int = 0
    lloyd: int | None = None  # relaxation steps of a Voronoi mesh; None leaves it to the generator
    agglomerate: int | None = None
    # In place of the box, which then only tells that it is 2D.
    outline: Polygon | Circle | Path | None = None
    holes: tuple[Polygon | Circle, ...] = ()
    size: Formula | None = None
    tags: Path | None = None  # a second file, with the tags of `file`
    spacing: tuple[float, ...] = ()  # of an image's pixels: one for all axes, or one for each
    scale: float = 1.0
    merge: bool | float = False  # or the widest gap to close
    periodic: tuple[int, ...] = ()  # axes, ascending
    refine: int = 0  # how often the cells' size is halved, once they are on their ranks
    curved: bool = True  # whether a file's nodes of second or third order shape the facets
    surfaces: tuple[Surface, ...] = ()
    fit: bool = False  # whether the cells are cut along every `where` of the case

    @property
    def paths(self) -> tuple[Path, ...]:
        """The files that are read."""
        return tuple(
            path for path in (self.file, self.tags, self.outline) if isinstance(path, Path)
        )

    @property
    def n_generated(self) -> int:
        """The number of cells to generate."""
        return math.prod(self.cells) * (
            math.factorial(len(self.box)) if self.kind == "simplex" else 1
        )

    @property
    def unchanged(self) -> "MeshTable":
        """The table of the mesh as it is read or generated, before any key changes it."""
        plain = replace(self, agglomerate=None, scale=1.0, merge=False, periodic=(), refine=0)
        return replace(plain, surfaces=(), fit=False)


MESH_KEYS = tuple(field.name for field in fields(MeshTable))
