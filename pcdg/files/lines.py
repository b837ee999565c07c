"""u_h and its flux along straight lines, as CSV files."""

import numpy as np

from pcdg.case.case import Line
from pcdg.files.table import write_table
from pcdg.parallel.part import Part
from pcdg.parallel.points import Located, as_points, find_points, require_inside
from pcdg.parallel.team import Team
from pcdg.solution.points import values_at
from pcdg.solution.result import Result
from pcdg.space.polynomials import rule_at


def locate_line(team: Team, part: Part, line: Line) -> Located:
    """Its points, of which some must be in the mesh. Collective."""
    start, end = as_points([line.start, line.end], part.mesh.dim, f"{line.label}:")
    located = find_points(team, part, np.linspace(start, end, line.points))
    if not located.is_inside.any():
        require_inside(part, located, f"{line.label}: all of the line from")
    return located


def write_line(line: Line, result: Result) -> None:
    """A row for each point; outside the mesh it has only the place. Collective."""
    team, axes = result.team, "xyz"[: result.part.mesh.dim]
    located = locate_line(team, result.part, line)
    values = values_at(team, result.polynomials, located)
    fluxes, regions = np.zeros_like(located.points), np.full(line.points, -1)
    regions[located.cells >= 0] = result.regions[located.cells[located.cells >= 0]]
    with team.together():
        for k, coefficients in enumerate(result.coefficients or ()):
            cells = np.where(regions == k, located.cells, -1)
            rule, chosen = rule_at(result.polynomials.frames, cells, located.points)
            fluxes[chosen] = coefficients.flux(rule, values[chosen, 1:].T).T
    fluxes, regions = team.sum(fluxes), team.max(regions)
    fluxes[~located.is_inside] = np.nan
    distances = np.linalg.norm(located.points - located.points[0], axis=1)
    header = ["distance", *axes, "u", *(f"flux_{axis}" for axis in axes)]
    rows = np.column_stack([distances, located.points, values[:, 0], fluxes]).tolist()
    if names := [region["name"] for region in result.summary["regions"]]:
        header.append("region")
        rows = [[*row, names[k - 1] if k > 0 else ""] for row, k in zip(rows, regions, strict=True)]
    team.on_root(lambda: write_table(line.file, header, rows))
