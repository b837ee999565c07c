"""Tetrahedra for any polyhedron."""

from pcdg.arrays import Floats
from pcdg.mesh.fans import Ragged, signed_fans


def split_by_shadows(points: Floats, boundaries: Ragged) -> tuple[Floats, Ragged]:
    """The points, and the tetrahedra of each polyhedron."""
    return signed_fans(points, boundaries)
