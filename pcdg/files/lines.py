"""u_h and its flux or its stress along straight lines, as CSV files."""

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.case.table_types import Line
from pcdg.files.table import write_table
from pcdg.parallel.part import Part
from pcdg.parallel.points import Located, as_points, find_points, require_inside
from pcdg.parallel.team import Team
from pcdg.physics.elasticity import tensors
from pcdg.solution.points import components_at, values_at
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
    distances = np.linalg.norm(located.points - located.points[0], axis=1)
    table = {
        "distance": distances.tolist(),
        **dict(zip(axes, located.points.T.tolist(), strict=True)),
    }
    for own in result.members:
        regions = np.full(line.points, -1)
        regions[located.cells >= 0] = own.regions[located.cells[located.cells >= 0]]
        columns = _of_solid(own, located) if own.further else _of_scalar(own, located, regions)
        table |= {own.named(name): values.tolist() for name, values in columns.items()}
        if names := [region["name"] for region in own.summary["regions"]]:
            table[own.named("region")] = [names[k - 1] if k > 0 else "" for k in team.max(regions)]
    team.on_root(lambda: write_table(line.file, list(table), zip(*table.values(), strict=True)))


def _of_scalar(result: Result, located: Located, regions: Ints) -> dict[str, Floats]:
    """u and its flux. `regions` has that of each point that this rank holds."""
    team, fluxes = result.team, np.zeros_like(located.points)
    values = values_at(team, result.polynomials, located)
    with team.together():
        for k, coefficients in enumerate(result.coefficients or ()):
            cells = np.where(regions == k, located.cells, -1)
            rule, chosen = rule_at(result.polynomials.frames, cells, located.points)
            fluxes[chosen] = coefficients.flux(rule, values[chosen, 1:].T).T
    fluxes = team.sum(fluxes)
    fluxes[~located.is_inside] = np.nan
    return {"u": values[:, 0], **{f"flux_{'xyz'[a]}": row for a, row in enumerate(fluxes.T)}}


def _of_solid(result: Result, located: Located) -> dict[str, Floats]:
    """The displacement and the stress."""
    values = components_at(result.team, result.components, located).T
    columns = {f"displacement_{'xyz'[a]}": row for a, row in enumerate(values)}
    if not result.stress:
        return columns
    stress = components_at(result.team, result.stress, located).T
    columns |= zip((f"stress_{name}" for name in tensors.names(len(values))), stress, strict=True)
    return columns | {"von_mises": tensors.von_mises(stress)}
