"""What averaging the fields over agglomerates has lost.

The fine cells get hidden fields: kappa with its reciprocal, and the squares of other data. These
are averaged like any field, also when an agglomerate is split, and so tell the spread that is left.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Bools, Floats
from pcdg.case.case import Case
from pcdg.case.table_types import MeshField
from pcdg.domain.domain import Domain
from pcdg.domain.fields import find_field
from pcdg.domain.regions import cell_regions
from pcdg.domain.selection import HIDDEN
from pcdg.parallel.halo import halo_of
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team
from pcdg.physics.scalar.data.coefficients import kappa_field

_KAPPA, _SQUARES = HIDDEN + "kappa and its reciprocal", HIDDEN + "squares of "


def with_spreads(team: Team, case: Case, fine: Part) -> Part:
    """The part with those hidden fields, before its cells are merged. Collective."""
    mesh, fields = fine.mesh, dict(fine.mesh.fields)
    with team.together():
        regions = cell_regions(case, mesh, fine.geometry.centroids)
    if (tensors := kappa_field(case, mesh, halo_of(team, fine).extend(regions))) is not None:
        axes = np.eye(mesh.dim)
        diagonals = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
        values = tensors @ np.array([np.outer(n, n).ravel() for n in (*axes, *diagonals)]).T
        values = np.where(values > 0, values, 1.0)  # such a kappa is refused later
        fields[_KAPPA + case.name] = np.hstack([values, 1 / values])
    for _, field, _ in _other_fields(case):
        fields[_SQUARES + field.name] = find_field(field, field.label, mesh) ** 2
    return replace(fine, mesh=replace(mesh, fields=fields))


def averaging_errors(case: Case, domain: Domain, volumes: Floats) -> Iterator[tuple[str, float]]:
    """The key of each field that is averaged, and the relative error it may cause. Collective."""
    team, part, fields = domain.team, domain.part, domain.part.mesh.fields
    if _KAPPA + case.name in fields:
        # Across layers the harmonic mean holds, and the arithmetic one is used.
        means, reciprocals = np.hsplit(fields[_KAPPA + case.name][: part.n_own], 2)
        excess, whole = team.sum([volumes @ ((means * reciprocals).max(axis=1) - 1), volumes.sum()])
        yield "kappa", float(excess / whole)
    for key, field, is_used in _other_fields(case):
        if _SQUARES + field.name in fields:
            cells = np.flatnonzero(is_used[domain.regions])
            squares = fields[_SQUARES + field.name][cells].sum(axis=1)
            variances = squares - (find_field(field, key, part.mesh)[cells] ** 2).sum(axis=1)
            # What has the mean zero on a cell acts only over the cell's size.
            reaches = (np.diff(part.boxes[cells]) ** 2).sum(axis=(1, 2)) / (
                np.diff(part.box) ** 2
            ).sum()
            lost, whole = team.sum([volumes[cells] @ v for v in (reaches * variances, squares)])
            yield f"the {key}", float(np.sqrt(max(lost, 0.0) / whole)) if whole else 0.0


def _other_fields(case: Case) -> Iterator[tuple[str, MeshField, Bools]]:
    """Each key but kappa with each of its fields, and whether each material uses that."""
    for key in (
        "source",
        "reaction",
        "velocity",
        *(("capacity", "initial") if case.time or case.modes else ()),
    ):
        given = [getattr(own, key) or getattr(case.problem, key) for own in case.materials]
        used = [value if isinstance(value, tuple) else (value,) for value in given]
        for field in dict.fromkeys(
            v for values in used for v in values if isinstance(v, MeshField)
        ):
            yield key, field, np.array([field in values for values in used])
