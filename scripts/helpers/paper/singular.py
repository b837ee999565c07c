"""Section 5.6: convergence in p for u = r^3, singular on the boundary, by CDG and by IPDG."""

import numpy as np
from matplotlib.figure import Figure

from paper import figures, meshes
from paper.report import PUBLISHED, Report, Row, Rows, column, distinct, select, slope
from paper.runs import assemble

_SINGULAR = "(x^2 + y^2)^1.5"
# In the space from p = 4 on, and of the same size: all its error is rounding.
_POLYNOMIAL = "(x^2 + y^2)^2 / 2"
_MESHES = {"triangles": meshes.singular_triangles, "Voronoi": meshes.singular_voronoi}
_METHODS = ("cdg", "ipdg")
_PAPER = PUBLISHED["singular"]


def run(quick: bool) -> Report:
    """p = 1 to 12 on two fixed meshes, with data integrated by rules of degree 2p + 40."""
    rows = []
    for kind, make in _MESHES.items():
        mesh = make()
        for name in _METHODS:
            for p in (2, 6, 12) if quick else range(1, 13):
                method: Row = {"name": name, "degree": p, "penalty": 10, "quadrature": 40}
                row: Row = {"mesh": kind, "cells": mesh.n_cells, "method": name, "p": p}
                row |= assemble(mesh, exact=_SINGULAR, **method).errors()
                row["paper_energy"], row["rounding"] = _PAPER[kind][name][p - 1], None
                if p == 12:
                    row["rounding"] = assemble(mesh, exact=_POLYNOMIAL, **method).errors()["energy"]
                rows.append(row)
    return Report(
        measured={"singular": rows},
        tables={"singular": _table(rows)},
        figures={"singular": _figure(rows)},
    )


def _table(rows: Rows) -> Rows:
    """Slopes are fitted to the even degrees, since the errors alternate with p."""
    table = []
    for key in distinct(rows, "mesh", "method"):
        series = [row for row in select(rows, **key) if row["p"] in (6, 8, 10, 12)]
        p, first, last = column(series, "p"), series[0], series[-1]
        slopes = {k: slope(p, column(series, k)) for k in ("energy", "paper_energy", "gradient")}
        table.append(
            {
                "mesh": key["mesh"],
                "method": key["method"].upper(),
                "p = 6": (first["energy"], first["paper_energy"]),
                "p = 12": (last["energy"], last["paper_energy"]),
                "slope": (slopes["energy"], slopes["paper_energy"]),
                "slope of the gradient's error": slopes["gradient"],
                "rounding at p = 12": last["rounding"],
            }
        )
    return table


def _figure(rows: Rows) -> Figure:
    figure, panels = figures.panels(1, len(_MESHES))
    for axes, kind in zip(panels, _MESHES, strict=True):
        for colour, name in enumerate(_METHODS):
            series = select(rows, mesh=kind, method=name)
            p = column(series, "p")
            figures.ours(axes, p, column(series, "energy"), colour, label=name.upper())
            figures.theirs(axes, p, column(series, "paper_energy"), colour)
        ends = np.array([5.0, 12.0])
        for style, power, factor, name in ((":", -3.0, 0.5, "cdg"), ("--", -2.5, 2.5, "ipdg")):
            (last,) = select(rows, mesh=kind, method=name, p=12)
            guide = factor * last["energy"] * (ends / 12) ** power
            axes.plot(ends, guide, style, color="0.3", linewidth=1)
        axes.set(xscale="log", yscale="log", xlabel="p", title=f"{kind}, {last['cells']} cells")
        figures.label_ticks(axes, [1, 2, 3, 4, 6, 8, 12])
    panels[0].set_ylabel("energy norm of $u - u_h$")
    figures.legend(panels[0], {":": "$p^{-3}$", "--": "$p^{-5/2}$"})
    return figure
