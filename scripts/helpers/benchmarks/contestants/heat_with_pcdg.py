"""pcdg with its defaults and fixed steps. Its time includes the mesh, the checks and the report."""

from typing import Any

import pcdg
from benchmarks.contestants.heat import DEGREE, END, OMEGA, PROBES, compete


def solve(side: int, steps: int, is_linear: bool) -> tuple[int, list[float]]:
    """See `compete`."""
    mesh, time = {"kind": "simplex", "cells": [side, side]}, {"step": END / steps}
    return _solved(mesh, DEGREE, time, is_linear)


def reference(is_linear: bool) -> list[float]:
    """Give u at the probes to about 1e-7, from a strip of cells, since it depends on x alone."""
    return _solved({"cells": [24, 1]}, 7, {"tolerance": 1e-7}, is_linear)[1]


def _solved(
    mesh: dict[str, Any], degree: int, time: dict[str, float], is_linear: bool
) -> tuple[int, list[float]]:
    solution = pcdg.solve(
        mesh=mesh,
        problem={"kappa": 1 if is_linear else "1 + u^2/2"},
        boundary=[{"on": "xmin", "dirichlet": f"sin({OMEGA} * t)"}],
        method={"degree": degree},
        time={"end": END, "save": 1, **time},
    )
    return solution.summary["dofs"], solution(PROBES).tolist()


if __name__ == "__main__":
    compete(solve)
