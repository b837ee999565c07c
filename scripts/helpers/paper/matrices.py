"""Section 5.2, the matrices: nonzeros and conditioning of CDG, BR2, LDGw and LDGf."""

from matplotlib.figure import Figure

from paper import figures, meshes
from paper.report import PUBLISHED, Report, Row, Rows, distinct, select
from paper.runs import METHODS, assemble
from pcdg.plot.sparsity import draw_pattern

_PAPER = PUBLISHED["matrices"]
_CELLS_AND_DEGREES = [(3200, 1), (3200, 2), (3200, 3), (3200, 4), (12800, 1)]


def run(quick: bool) -> Report:
    """The smaller cases of the paper's table, in its basis."""
    cases = [(800, 1), (3200, 1)] if quick else _CELLS_AND_DEGREES
    rows = [_measure(cells, p, name) for cells, p in cases for name in METHODS]
    return Report(
        measured={"matrices": rows},
        tables={"nonzeros": _nonzeros(rows), "conditioning": _conditioning(rows)},
        figures={"sparsity": _figure()},
    )


def _measure(cells: int, p: int, name: str) -> Row:
    assembled = assemble(meshes.voronoi(cells), name=name, degree=p, penalty=10)
    row = {"cells": cells, "p": p, "method": name, "nonzeros": assembled.system.nonzeros}
    for key in ("nonzeros", "condition"):
        by_cells = dict(zip(_PAPER["cells"], _PAPER[key][name][p - 1], strict=True))
        row[f"paper_{key}"] = by_cells.get(cells)
    return row | assembled.condition_numbers()


def _nonzeros(rows: Rows) -> Rows:
    """At p = 1 only: at other degrees every count grows by the same factor."""
    table = []
    for key in distinct(select(rows, p=1), "cells", "p"):
        cdg, *others = select(rows, **key)
        line = key | {"CDG": (cdg["nonzeros"], cdg["paper_nonzeros"])}
        for row in others:
            line[f"{METHODS[row['method']]} / CDG"] = tuple(
                row[count] and row[count] / cdg[count] for count in ("nonzeros", "paper_nonzeros")
            )
        table.append(line)
    return table


def _conditioning(rows: Rows) -> Rows:
    table = []
    for key in distinct(rows, "cells", "p"):
        two, one = key | {"norm": 2}, {"cells": None, "p": None, "norm": 1}
        for row in select(rows, **key):
            two[METHODS[row["method"]]] = row["condition_2"], row["paper_condition"]
            one[METHODS[row["method"]]] = row["condition_1"]
        table += [two, one]
    return table


def _figure() -> Figure:
    figure, panels = figures.panels(1, len(METHODS), height=2.8)
    for axes, (name, label) in zip(panels, METHODS.items(), strict=True):
        system = assemble(meshes.voronoi(100), name=name, degree=1).system
        draw_pattern(axes, system.matrix())
        axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
        axes.set_title(f"{label}: {system.nonzeros} nonzeros", fontsize="medium")
    return figure
