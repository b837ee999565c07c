"""Section 5.3: the errors and the smallest eigenvalue against chi, on four mesh families."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import pcdg
from paper import figures, meshes
from paper.report import PUBLISHED, Report, Row, Rows, column, select, slope
from paper.runs import assemble
from pcdg.run.diagnostics import spectrum
from pcdg.solver.direct import factor


class _Family(NamedTuple):
    make: Callable[[int], pcdg.Mesh]
    sizes: tuple[int, ...]  # for convergence; the first is the coarse mesh for eigenvalues
    fine: int  # the fine mesh for eigenvalues


_FAMILIES = {
    "triangular": _Family(meshes.triangular, (8, 12, 16, 20, 25, 32, 40, 50), 20),
    "Cartesian": _Family(meshes.cartesian, (10, 20, 30, 40, 50, 60), 30),
    "Voronoi": _Family(meshes.voronoi, (100, 200, 400, 800, 1600, 3200, 6400), 800),
    "agglomerated": _Family(meshes.agglomerated, (128, 512, 1024, 2048, 4096), 1024),
}
_CHOICES = {"count": "count", "1": 1.0, "0.1": 0.1}
_SWEEPS = (("coarse", 1), ("coarse", 4), ("fine", 1))
_SWEPT_CHI = 100 * 0.8 ** np.arange(40)
_PAPER = PUBLISHED["chi"]


def run(quick: bool) -> Report:
    """Convergence at p = 4 for three choices of chi, and the smallest eigenvalue against chi."""
    errors, eigenvalues, thresholds = [], [], []
    for name, family in _FAMILIES.items():
        for mesh in map(family.make, family.sizes[: 3 if quick else None]):
            sizes = {"family": name, "cells": mesh.n_cells, "h": meshes.mesh_size(mesh)}
            for label, chi in _CHOICES.items():
                errors.append(sizes | {"chi": label} | assemble(mesh, degree=4, chi=chi).errors())
        for size, p in _SWEEPS[: 1 if quick else None]:
            mesh = family.make(family.sizes[0] if size == "coarse" else family.fine)
            key = {"family": name, "mesh": size, "cells": mesh.n_cells, "p": p}
            matrix = _matrix_of_chi(mesh, p)
            for value in _SWEPT_CHI[:: 10 if quick else 1].tolist():
                eigenvalues.append(key | {"chi": value, "smallest": spectrum(matrix(value))[0]})
            thresholds.append(key | _bounds(mesh, p) | {"threshold": _threshold(matrix)})
    return Report(
        measured={"chi-errors": errors, "chi-eigenvalues": eigenvalues, "chi-bounds": thresholds},
        tables={"chi-errors": _errors(errors), "chi-bounds": _thresholds(thresholds, eigenvalues)},
        figures={
            "meshes": _mesh_figure(),
            "chi-errors": _error_figure(errors),
            "chi-eigenvalues": _eigenvalue_figure(eigenvalues, thresholds),
        },
    )


def _matrix_of_chi(mesh: pcdg.Mesh, p: int) -> Callable[[float], Any]:
    """The matrix in the paper's basis. It is affine in chi, so two assemblies give it for all."""
    at: list[Any] = [assemble(mesh, degree=p, chi=chi).system.matrix("paper") for chi in (1, 2)]
    return lambda chi: at[0] + (chi - 1) * (at[1] - at[0])


def _threshold(matrix: Callable[[float], Any]) -> float:
    """The least chi that makes the matrix positive definite, to three digits, by bisection."""
    low, high = 0.01, 1000.0
    while high > 1.0005 * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if factor(matrix(middle))[1] else (middle, high)
    return high


def _bounds(mesh: pcdg.Mesh, p: int) -> Row:
    """The largest nu of any cell under each rule: above it, a constant chi is proved enough."""
    bounds = {}
    for rule in ("count", "sharp"):
        assembled = assemble(mesh, degree=p, chi=rule).discretisation
        bounds[rule] = float(
            assembled.scalar.diffusion.first.scheme.chi.max() * assembled.case.method.gamma
        )
    return bounds


def _errors(rows: Rows) -> Rows:
    table = []
    for name in _FAMILIES:
        paper = _PAPER[name]
        line: Row = {"mesh": name}
        for label in _CHOICES:
            series = select(rows, family=name, chi=label)
            ours, theirs = column(series, "projected_l2"), paper["l2"][label]
            line[f"chi = {label}"] = ours[0], theirs[0]
            if label == "count":
                line["order"] = slope(column(series, "h"), ours), slope(paper["h"], theirs)
        table.append(line)
    return table


def _thresholds(rows: Rows, eigenvalues: Rows) -> Rows:
    table = []
    for row in rows:
        paper, k = _PAPER[row["family"]], _SWEEPS.index((row["mesh"], row["p"]))
        (first,) = select(eigenvalues, family=row["family"], mesh=row["mesh"], p=row["p"], chi=100)
        table.append(
            {
                "mesh": row["family"],
                "cells": row["cells"],
                "p": row["p"],
                "eigenvalue at chi = 100": (first["smallest"], paper["eigenvalue_at_100"][k]),
                "least chi": (row["threshold"], "{:.3g} to {:.3g}".format(*paper["threshold"][k])),
                "largest nu, count": (round(row["count"]), paper["most_facets"][k]),
                "sharp": row["sharp"],
            }
        )
    return table


def _mesh_figure() -> Figure:
    figure, panels = figures.panels(1, len(_FAMILIES), height=2.8)
    for axes, (name, family) in zip(panels, _FAMILIES.items(), strict=True):
        mesh = family.make(family.sizes[0])
        figures.picture(axes, f"{name}, {mesh.n_cells} cells", mesh, "mesh")
    return figure


def _error_figure(rows: Rows) -> Figure:
    figure, panels = figures.panels(1, len(_CHOICES))
    for axes, label in zip(panels, _CHOICES, strict=True):
        for colour, name in enumerate(_FAMILIES):
            series, paper = select(rows, family=name, chi=label), _PAPER[name]
            errors = column(series, "projected_l2")
            figures.ours(axes, column(series, "h"), errors, colour, label=name)
            figures.theirs(axes, paper["h"], paper["l2"][label], colour)
        axes.set(xscale="log", yscale="log", ylim=(1e-11, 1e-1), xlabel="h", title=f"chi = {label}")
        figures.label_ticks(axes, [0.02, 0.05, 0.1, 0.2])
    panels[0].set_ylabel(r"L2 norm of $\Pi u - u_h$")
    figures.legend(panels[0], {})
    return figure


def _eigenvalue_figure(rows: Rows, thresholds: Rows) -> Figure:
    figure, panels = figures.panels(1, len(_SWEEPS))
    for axes, (size, p) in zip(panels, _SWEEPS, strict=True):
        for colour, name in enumerate(_FAMILIES):
            series = select(rows, family=name, mesh=size, p=p)
            smallest = column(series, "smallest")
            figures.ours(axes, column(series, "chi"), smallest, colour, label=name)
            for row in select(thresholds, family=name, mesh=size, p=p):
                axes.axvline(row["count"], color=figures.COLOURS[colour], linestyle=":")
        axes.axhline(0, color="0.3", linewidth=0.6)
        axes.set_yscale("symlog", linthresh=1e-3, linscale=0.5)
        axes.set(xscale="log", xlim=(0.01, 130), ylim=(-400, 0.3), xlabel="chi")
        axes.set(yticks=[-100, -1, -0.01, 0, 0.01, 0.1], title=f"{size} meshes, p = {p}")
    panels[0].set_ylabel("smallest eigenvalue")
    figures.legend(panels[0], {":": "largest facet count nu"}, with_paper=False)
    return figure
