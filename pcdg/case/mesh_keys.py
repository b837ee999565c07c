"""The keys of [mesh]."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal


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


MESH_KEYS = tuple(field.name for field in fields(MeshTable))
