"""The default solver's iterations on problems that are hard for it."""

from typing import Any

import pcdg
from benchmarks.jobs import Bench, print_table

_VORONOI = {"cells": 3200}


def _jumps(waves: int) -> list[dict[str, Any]]:
    return [{"where": f"sin({waves}*pi*x) * sin({waves}*pi*y) > 0", "kappa": 1e6}]


_CASES: dict[str, dict[str, Any]] = {
    "3200 Voronoi cells": {"mesh": _VORONOI},
    "the same, kappa from 0.007 to 150 in blobs": {
        "mesh": _VORONOI,
        "problem": {"kappa": "exp(5 * sin(40*x) * sin(37*y))"},
    },
    "the same, a 4 x 4 checkerboard of 1 and 1e6": {"mesh": _VORONOI, "region": _jumps(4)},
    "the same, a 24 x 24 checkerboard": {"mesh": _VORONOI, "region": _jumps(24)},
    "the same, anisotropy of 1000 at 30 degrees": {
        "mesh": _VORONOI,
        "problem": {"kappa": [[750.25, 432.58], [432.58, 250.75]]},
    },
    "rectangles stretched 33 : 1": {"mesh": {"cells": [400, 12]}},
    "triangles stretched 33 : 1": {"mesh": {"kind": "simplex", "cells": [400, 12]}},
}


def run(_: Bench) -> None:
    """Print the table."""
    base = {"problem": {"source": 1}, "boundary": [{"dirichlet": 0}]}
    solver = {"type": "multigrid", "max_iterations": 10_000}
    rows = [
        [name, pcdg.solve(base, solver=solver, **tables).summary["iterations"]]
        for name, tables in _CASES.items()
    ]
    print_table(["problem", "iterations"], rows)
