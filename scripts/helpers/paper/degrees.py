"""Section 5.5: variable degree at a front, with either side lifting, and one cell of degree 1."""

import numpy as np
from matplotlib.figure import Figure

import pcdg
from paper import figures, meshes
from paper.report import Report, Row, Rows
from paper.runs import Run, assemble

_FRONT = "tanh(-20*(x^2 + y^2 - 0.8))"
_NEAR_FRONT = "abs(x^2 + y^2 - 0.8) < 0.1"
# The front is steep on the scale of a cell, so its source needs more than the usual rule.
_EXTRA_QUADRATURE = 12
_SINGLE_CELLS = {"in the middle": (0.5, 0.5), "on the front": (0.63, 0.63)}


def run(quick: bool) -> Report:
    """800 Voronoi cells of two degrees, and 128 agglomerates of which one has degree 1."""
    mesh, fluxes, shown = meshes.voronoi(800), [], []
    layouts = {
        "2 on the front, else 1": f"where({_NEAR_FRONT}, 2, 1)",
        "4 on the front, else 1": f"where({_NEAR_FRONT}, 4, 1)",
        "1 or 4 at random": np.random.default_rng(0).choice([1, 4], mesh.n_cells),
    }
    for layout, degree in list(layouts.items())[: 1 if quick else None]:
        for inverted in (False, True):
            solved = _solve(mesh, degree, inverted)
            shown.append(solved)
            row: Row = {"degrees": layout, "inverted": inverted, **solved.errors()}
            row["smallest"] = solved.system.eigenvalues("paper")[0]
            fluxes.append(row | {"condition_2": solved.system.condition_number("paper")})

    mesh, single = meshes.agglomerated(128), []
    uniform = _solve(mesh, 2)
    for place, point in _SINGLE_CELLS.items():
        cell = int(np.linalg.norm(pcdg.centroids(mesh) - point, axis=1).argmin())
        lowered = _solve(mesh, np.where(np.arange(mesh.n_cells) == cell, 1, 2))
        for p, solved in ((2, uniform), (1, lowered)):
            single.append({"place": place, "p": p} | _errors_around(cell, mesh, solved))
    return Report(
        measured={"fluxes": fluxes, "single-cell": single},
        tables={"fluxes": _flux_table(fluxes), "single-cell": _single_table(single)},
        figures={"degrees": _figure(shown[0], shown[1], uniform, lowered)},
    )


def _solve(mesh: pcdg.Mesh, degree: object, inverted: bool = False) -> Run:
    return assemble(
        mesh, exact=_FRONT, inverted=inverted, degree=degree, quadrature=_EXTRA_QUADRATURE
    )


def _errors_around(cell: int, mesh: pcdg.Mesh, solved: Run) -> Row:
    """The L2 error on the cell, on its neighbours, and on the rest."""
    touching = mesh.facet_cells[(mesh.facet_cells == cell).any(axis=1)]
    ring = np.where(np.isin(np.arange(mesh.n_cells), touching), 1, 2)
    ring[cell] = 0
    errors = np.sqrt(np.bincount(ring, solved.cell_errors() ** 2))
    return dict(zip(("cell", "neighbours", "rest"), errors.tolist(), strict=True))


def _flux_table(rows: Rows) -> Rows:
    return [
        {
            "degrees": row["degrees"],
            "the side that lifts": "lower degree" if row["inverted"] else "higher degree",
            "L2: u - u_h": row["l2"],
            "gradient of u - u_h": row["gradient"],
            "smallest eigenvalue": row["smallest"],
            "condition, 2-norm": row["condition_2"],
        }
        for row in rows
    ]


def _single_table(rows: Rows) -> Rows:
    headings = {"place": "the cell", "p": "its degree", "cell": "L2 error on it"}
    headings |= {"neighbours": "on its neighbours", "rest": "on the rest"}
    return [{heading: row[key] for key, heading in headings.items()} for row in rows]


def _figure(right: Run, inverted: Run, uniform: Run, lowered: Run) -> Figure:
    figure, panels = figures.panels(2, 3, height=2.9)
    front, single = {"limits": (-0.04, 0.04)}, {"limits": (-0.3, 0.3)}
    pictures = [
        ("degree", right, "degree", {}),
        ("error, higher degree lifts", right, "error", front),
        ("error, lower degree lifts", inverted, "error", front),
        ("degree", lowered, "degree", {}),
        ("error, degree 2 everywhere", uniform, "error", single),
        ("error, one cell of degree 1", lowered, "error", single),
    ]
    for axes, (title, solved, show, view) in zip(panels, pictures, strict=True):
        figures.picture(axes, title, solved.result, show, **view)
    return figure
