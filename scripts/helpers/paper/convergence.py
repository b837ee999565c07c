"""Section 5.1: convergence in h and in p on Voronoi meshes."""

from matplotlib.figure import Figure

from paper import figures, meshes
from paper.report import PUBLISHED, Report, Row, Rows, column, distinct, select, slope
from paper.runs import assemble

_IN_H, _IN_P = PUBLISHED["h_convergence"], PUBLISHED["p_convergence"]
_NORMS = {"l2": "L2", "energy": "CDG"}


def run(quick: bool) -> Report:
    """p = 1 to 4 on 100 to 12800 cells, and p = 1 to 7 on 100."""
    in_h = [
        _measure(cells, p) | {f"paper_{norm}": _IN_H[norm][p - 1][k] for norm in _NORMS}
        for p in range(1, 5)
        for k, cells in enumerate(_IN_H["cells"][: 3 if quick else None])
    ]
    in_p = [
        _measure(100, p) | {f"paper_{norm}": _IN_P[norm][p - 1] for norm in _NORMS}
        for p in range(1, 8)
    ]
    return Report(
        measured={"convergence-h": in_h, "convergence-p": in_p},
        tables={"convergence-h": _h_table(in_h), "convergence-p": _p_table(in_p)},
        figures={"convergence": _figure(in_h, in_p)},
    )


def _measure(cells: int, p: int) -> Row:
    mesh = meshes.voronoi(cells)
    solved = assemble(mesh, degree=p)
    sizes = {"cells": cells, "p": p, "h": meshes.mesh_size(mesh), "dofs": solved.system.dofs}
    return sizes | solved.errors()


def _h_table(rows: Rows) -> Rows:
    """Orders are fitted to the number of cells: the paper's h depends on a single cell."""
    table = []
    for norm, name in _NORMS.items():
        for key in distinct(rows, "p"):
            series = select(rows, **key)
            ours, theirs = column(series, f"projected_{norm}"), column(series, f"paper_{norm}")
            spacing, ratios = column(series, "cells") ** -0.5, ours / theirs
            table.append(
                {
                    "norm": name,
                    **key,
                    f"u - u_h, {series[-1]['cells']} cells": series[-1][norm],
                    "Πu - u_h": (ours[-1], theirs[-1]),
                    "order": (slope(spacing, ours), slope(spacing, theirs)),
                    "ours / paper, all meshes": f"{ratios.min():.2f} to {ratios.max():.2f}",
                }
            )
    return table


def _p_table(rows: Rows) -> Rows:
    table = [{"p": row["p"]} for row in rows]
    for line, row in zip(table, rows, strict=True):
        for norm, name in _NORMS.items():
            line[f"{name}: u - u_h"] = row[norm]
            line[f"{name}: Πu - u_h"] = row[f"projected_{norm}"], row[f"paper_{norm}"]
    return table


def _figure(in_h: Rows, in_p: Rows) -> Figure:
    figure, (*by_norm, by_degree) = figures.panels(1, 3)
    for axes, (norm, name) in zip(by_norm, _NORMS.items(), strict=True):
        for p in range(1, 5):
            series = select(in_h, p=p)
            cells = column(series, "cells")
            figures.ours(axes, cells, column(series, f"projected_{norm}"), p - 1, label=f"p = {p}")
            figures.ours(axes, cells, column(series, norm), p - 1, linestyle=":", marker="")
            figures.theirs(axes, cells, column(series, f"paper_{norm}"), p - 1)
        axes.set(xscale="log", yscale="log", xlabel="cells", title=f"{name} norm")

    root = column(in_p, "dofs") ** 0.5
    for norm, name in _NORMS.items():
        projected = column(in_p, f"projected_{norm}")
        figures.ours(by_degree, root, projected, 0)
        figures.ours(by_degree, root, column(in_p, norm), 0, linestyle=":", marker="")
        figures.theirs(by_degree, root, column(in_p, f"paper_{norm}"), 0)
        beside = (10, 4) if norm == "energy" else (-24, -12)
        by_degree.annotate(name, (root[4], projected[4]), beside, textcoords="offset points")
    for artist in by_degree.lines:
        artist.set_color("0.2")
    by_degree.set(yscale="log", xlabel=r"$\sqrt{\mathrm{unknowns}}$", title="p = 1 to 7, 100 cells")
    figures.legend(by_norm[0], {"-": r"$\Pi u - u_h$", ":": "$u - u_h$"})
    return figure
