"""A mesh's fields, found by the name that a case gives."""

import numpy as np

from pcdg.base.arrays import Floats, Ints, describe_point
from pcdg.case.table_types import MeshField
from pcdg.errors import InputError
from pcdg.mesh.mesh import Mesh


def find_field(wanted: MeshField, label: str, mesh: Mesh) -> Floats:
    """Its values, (cells, components)."""
    name = wanted.name
    alike = [key for key in mesh.fields if key.casefold() == name.casefold()]
    if name not in mesh.fields and len(alike) != 1:
        known = ", ".join(f'"{key}"' for key in mesh.fields if not key.startswith("\0"))
        listing = f"its fields are {known}" if known else "it has no cell data"
        raise InputError(f'{label}: the mesh has no field "{name}"; {listing}')
    return mesh.fields[name if name in mesh.fields else alike[0]]


def scalar_field(wanted: MeshField, label: str, mesh: Mesh) -> Floats:
    """Its values, (cells,)."""
    values = find_field(wanted, label, mesh)
    if (count := values.shape[1]) != 1:
        raise InputError(f'{label}: the field "{wanted.name}" has {count} components, and not one')
    return values[:, 0]


def require_finite(values: Floats, cells: Ints, centroids: Floats, label: str) -> None:
    """Refuse a field that has no number in one of these cells."""
    for cell in cells[~np.isfinite(values[cells])][:1]:
        place = describe_point(centroids[cell])
        raise InputError(f"{label} is {values[cell]} in the cell at {place}")
