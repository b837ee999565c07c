"""The picture of a result: u_h at the nodes of each cell's simplices, made a chunk at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pcdg.base.arrays import Floats, Ints, offsets_of, take_rows
from pcdg.base.progress import progress
from pcdg.files.lagrange import cell_type, node_weights
from pcdg.files.vtkhdf import index_type, put_grid
from pcdg.files.writer import Rows, Share
from pcdg.formula.lenient import values_or_nan
from pcdg.solution.result import Result
from pcdg.space.fragments import spread
from pcdg.space.monomials import dimension
from pcdg.space.polynomials import evaluate
from pcdg.space.rules import Rule

_POINTS_PER_CHUNK = 2**16
# Formulas are evaluated this share of the way from a node to the middle of its simplex, so that
# one that jumps at a facet gives each side its own value.
_HAIR = 1e-9


class Picture:
    """This rank's slice of /VTKHDF. Only making one is collective."""

    def __init__(self, result: Result, with_first_offset: bool = True) -> None:
        self._result = result
        self._has_first_offset = with_first_offset and result.team.rank == 0
        team, part = result.team, result.part
        counts = np.diff(part.simplices.cell_offsets)
        self._n_simplices = int(counts.sum())
        self._n_points = int(counts @ dimension(result.polynomials.degrees, part.mesh.dim))
        points, simplices = zip(*team.all_gather((self._n_points, self._n_simplices)), strict=True)
        self._first_point = sum(points[: team.rank])
        self._totals = sum(points), sum(simplices), sum(points)
        self._has_error = any(c.exact is not None for c in result.coefficients or ())

    def describe(self, file: Any) -> None:
        """Store all but the slices."""
        put_grid(file, *self._totals)
        # The array that ParaView colours by at first.
        file["VTKHDF/PointData/u"].attrs["Attribute"] = np.bytes_("Scalars")

    def shares(self) -> dict[str, Share]:
        """The slices that `rows` fills."""
        points, cells, index = self._n_points, self._n_simplices, index_type(self._totals[0])
        shares = {
            "Points": Share((points, 3), np.float64),
            "Connectivity": Share((points,), index),
            "Offsets": Share((cells + self._has_first_offset,), index),
            "Types": Share((cells,), np.uint8),
            "CellData/cell": Share((cells,), index),
            "CellData/degree": Share((cells,), np.int16),
            "CellData/region": Share((cells,), np.int32),
            "CellData/rank": Share((cells,), np.int32),
            "PointData/u": Share((points,), np.float64),
        }
        if self._result.coefficients is not None:
            shares["PointData/flux"] = Share((points, 3), np.float32)
        if self._result.estimates is not None:
            shares["CellData/estimate"] = Share((cells,), np.float32)
        if self._has_error:
            shares["PointData/error"] = Share((points,), np.float32)
        return {f"VTKHDF/{name}": share for name, share in shares.items()}

    def rows(self) -> Iterator[Rows]:
        """The slices, in pieces."""
        result, first = self._result, self._first_point
        if self._has_first_offset:
            yield "VTKHDF/Offsets", np.zeros(1, dtype=np.int64)
        with progress("writing") as report:
            for cells, simplices in self._chunks():
                degree, dim = int(result.polynomials.degrees[cells[0]]), result.part.mesh.dim
                weights = node_weights(degree, dim)
                ends = first + weights.shape[1] * np.arange(1, len(cells) + 1)
                arrays = {
                    "Connectivity": np.arange(first, ends[-1]),
                    "Offsets": ends,
                    "Types": np.full(len(cells), cell_type(degree, dim)),
                    "CellData/cell": result.part.cell_numbers[cells],
                    "CellData/degree": result.polynomials.degrees[cells],
                    "CellData/region": result.regions[cells],
                    "CellData/rank": np.full(len(cells), result.team.rank),
                }
                if result.estimates is not None:
                    arrays["CellData/estimate"] = result.estimates[cells]
                with np.errstate(all="ignore"):
                    arrays |= self._at_nodes(cells, simplices, weights)
                for name, values in arrays.items():
                    yield f"VTKHDF/{name}", values
                first = int(ends[-1])
                report((first - self._first_point) / self._n_points)

    def _chunks(self) -> Iterator[tuple[Ints, Ints]]:
        """Runs of simplices of one region and degree: the cell of each, and its number."""
        part, degrees = self._result.part, self._result.polynomials.degrees
        kinds = self._result.regions * (degrees.max(initial=0) + 1) + degrees
        order = np.argsort(kinds, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1) if len(order) else []
        for cells in groups:
            offsets, simplices = take_rows(part.simplices.cell_offsets, cells)
            holders = np.repeat(cells, np.diff(offsets))
            step = _POINTS_PER_CHUNK // int(dimension(degrees[cells[0]], part.mesh.dim))
            for start in range(0, len(simplices), step):
                yield holders[start : start + step], simplices[start : start + step]

    def _at_nodes(self, cells: Ints, simplices: Ints, weights: Floats) -> dict[str, Any]:
        """The points and the point data of one chunk."""
        result, tiles = self._result, self._result.part.simplices
        frames = result.polynomials.frames
        corners = tiles.points[tiles.cell_vertices[simplices]]
        local = (corners - frames.centres[cells, None]) @ frames.axes[cells]
        x = spread(corners, weights)
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        offsets = offsets_of(np.diff(starts, append=len(cells)) * weights.shape[1])
        rule = Rule(cells[starts], offsets, x, spread(local, weights), np.zeros(0))
        jet = evaluate(result.polynomials, rule)
        u, gradient = jet[0], jet[1:]
        arrays = {"Points": _columns(x, np.float64), "PointData/u": u}
        if result.coefficients is None:
            return arrays

        coefficients = result.coefficients[result.regions[cells[0]]]
        if coefficients.kappa_varies or coefficients.exact is not None:
            rule = rule._replace(x=spread(_shrunk(corners), weights))
        arrays["PointData/flux"] = _columns(coefficients.flux(rule, gradient), np.float32)
        if coefficients.exact is not None:
            # u_h follows the points inwards, or the hair would show as an error.
            inside = u + np.einsum("aq,aq->q", gradient, rule.x - x)
            error = inside - values_or_nan([coefficients.exact], rule.x)[0]
            arrays["PointData/error"] = error.astype(np.float32)
        elif self._has_error:
            arrays["PointData/error"] = np.full(len(u), np.nan)
        return arrays


def _shrunk(corners: Floats) -> Floats:
    """The simplices, smaller by a hair that is not lost to rounding far from the origin."""
    inwards = np.full((corners.shape[1],) * 2, 1 / corners.shape[1]) - np.eye(corners.shape[1])
    to_middle = inwards @ corners
    sizes = np.sqrt(np.einsum("ska,ska->s", to_middle, to_middle))
    hairs = np.clip(1e-13 * np.abs(corners).max() / sizes, _HAIR, 1e-4)
    shrunk: Floats = corners + hairs[:, None, None] * to_middle
    return shrunk


def _columns(vectors: Floats, dtype: type[np.floating[Any]]) -> Any:
    """Vectors (dim, points) as rows of three."""
    rows = np.zeros((vectors.shape[1], 3), dtype=dtype)
    for axis, values in enumerate(vectors):
        rows[:, axis] = values
    return rows
