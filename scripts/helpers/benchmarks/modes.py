"""Six modes of 100,000 unknowns, beside a steady solve on the same mesh."""

import time
from functools import partial
from typing import Any

import pcdg
from benchmarks.jobs import Bench, Figures, print_table

_SCALAR = {"boundary": [{"dirichlet": 0}]}
_SOLID = {"type": "elasticity", "young": 1, "poisson": 0.3, "plane": "strain"}
_CLAMPED = {"boundary": [{"on": "xmin", "displacement": [0, 0]}], "output": {"von_mises": False}}


def run(bench: Bench) -> None:
    """Print the table."""
    scale, rows = 10 if bench.quick else 1, []
    scalar = _SCALAR | {"problem": {"source": 1}}, _SCALAR
    solid = (_CLAMPED | {"problem": _SOLID | more} for more in ({"force": [0, 1]}, {"density": 1}))
    cases: dict[str, tuple[Any, ...]] = {
        "triangles": ({"kind": "simplex", "cells": [92 // scale] * 2}, *scalar),
        "Voronoi cells": ({"cells": 16_700 // scale**2}, *scalar),
        "tetrahedra": ({"kind": "simplex", "cells": [2 if bench.quick else 12] * 3}, *scalar),
        "elasticity on Voronoi cells": ({"cells": 8_400 // scale**2}, *solid),
    }
    for name, (keys, steady, modal) in cases.items():
        mesh = pcdg.load_mesh(**keys)
        jobs = {
            "steady": partial(_measure, steady | {"mesh": mesh}),
            "modes": partial(_measure, modal | {"mesh": mesh, "modes": {"count": 6}}),
        }
        jobs["steady"]()  # it loads the kernels
        one, six = bench.interleaved(jobs).values()
        ratios = [six[key] / one[key] for key in ("solve", "whole")]
        rows.append([name, six["dofs"], six["iterations"], one["solve"], six["solve"], *ratios])
    print("\nSeconds of processor time from the assembled matrix to the summary:")
    header = ["mesh", "unknowns", "iterations", "steady", "six modes", "ratio", "with assembly"]
    print_table(header, rows)


def _measure(case: dict[str, Any]) -> Figures:
    start = time.process_time()
    system = pcdg.assemble(case)
    middle = time.process_time()
    summary, end = system.solve().summary, time.process_time()
    return {"solve": end - middle, "whole": end - start} | {
        key: summary[key] for key in ("dofs", "iterations")
    }
