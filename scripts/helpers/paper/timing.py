"""Section 5.2, the times: assembly and solution by CDG, BR2, LDGw and LDGf, on one core."""

import statistics

from paper import meshes
from paper.report import PUBLISHED, Report, Row, Rows, distinct, select
from paper.runs import DIRECT, METHODS, assemble

_PAPER = PUBLISHED["timing"]
_DEGREES = (2, 4)
# The stage, the number of cells and the number of rounds. Factors of LDGf soon take minutes.
_PLAN = [("assembly", 3200, 15), ("assembly", 12800, 9), ("direct", 3200, 3), ("default", 12800, 3)]
_QUICK_PLAN = [("assembly", 400, 3), ("direct", 100, 1), ("default", 100, 1)]
_TITLES = {"assembly": "assembly", "direct": "direct solver", "default": "default solver"}


def run(quick: bool) -> Report:
    """Medians over rounds in which the methods take turns, so that drift affects all alike."""
    rows = []
    for stage, cells, rounds in _QUICK_PLAN if quick else _PLAN:
        for name in METHODS:
            _seconds(stage, 100, 2, name)  # loads the kernels
        for p in _DEGREES:
            times = [[_seconds(stage, cells, p, name) for name in METHODS] for _ in range(rounds)]
            for name, seconds in zip(METHODS, zip(*times, strict=True), strict=True):
                row: Row = {"stage": stage, "cells": cells, "p": p, "method": name}
                row |= {"seconds": statistics.median(seconds), "least": min(seconds)}
                rows.append(row | {"paper_seconds": _published(stage, cells, p, name)})
    return Report(measured={"timing": rows}, tables={"timing": _table(rows)}, figures={})


def _seconds(stage: str, cells: int, p: int, name: str) -> float:
    solver = DIRECT if stage == "direct" else {"rtol": 1e-10}
    timed = assemble(meshes.voronoi(cells), solver=solver, name=name, degree=p, penalty=10)
    if stage == "assembly":
        return timed.discretisation.watch.read()["assemble"]
    return float(timed.result.summary["seconds"]["solve"])


def _published(stage: str, cells: int, p: int, name: str) -> float | None:
    if stage not in _PAPER or cells not in _PAPER["cells"]:
        return None
    return float(_PAPER[stage][name][_DEGREES.index(p)][_PAPER["cells"].index(cells)])


def _table(rows: Rows) -> Rows:
    table, kinds = [], ("seconds", "paper_seconds")
    for key in distinct(rows, "stage", "cells", "p"):
        cdg, *others = select(rows, **key)
        line = key | {"stage": _TITLES[key["stage"]], "CDG, seconds": tuple(map(cdg.get, kinds))}
        for row in others:
            ratios = tuple(row[kind] and row[kind] / cdg[kind] for kind in kinds)
            line[f"{METHODS[row['method']]} / CDG"] = ratios
        table.append(line)
    return table
