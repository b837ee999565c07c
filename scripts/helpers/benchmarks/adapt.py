"""The error estimate and the adaptive loop."""

import json
import math
import sys
from functools import partial
from typing import Any

import numpy as np

import pcdg
from benchmarks.contestants.adaptive_problems import (
    KELLOGG_ENERGY,
    PROBLEMS,
    TORSION,
    TORSION_INTEGRAL,
)
from benchmarks.jobs import Bench, Figures, ask, print_table
from benchmarks.peers import NGSOLVE, install_ngsolve
from pcdg.parallel.balancing import cell_work, imbalance
from pcdg.parallel.team import Team
from pcdg.space.rules import cell_chunks, cell_rule

_TARGETS = [
    ("L-shape", 1e-4),
    ("L-shape", 1e-6),
    ("peak", 1e-5),
    ("front, a = 20", 1e-5),
    ("Kellogg", 1e-2),
    ("Fichera", 1e-3),
]
_STEEP = "front, a = 1000"
_CUBE = [[0, 1]] * 3
_ESTIMATED: dict[str, tuple[Figures, int]] = {
    "Voronoi, 2D, p = 2": ({"cells": 51200}, 2),
    "Voronoi, 2D, p = 4": ({"cells": 12800}, 4),
    "triangles, p = 2": ({"kind": "simplex", "cells": 160}, 2),
    "Voronoi, 3D, p = 2": ({"cells": 4000, "box": _CUBE}, 2),
}


def run(bench: Bench) -> None:
    """Print the tables."""
    _unknowns(bench)
    _costs(bench)


def _ask(job: str, ranks: int = 1, **arguments: Any) -> Figures:
    return ask(sys.executable, "benchmarks.adapt", {"job": job, **arguments}, ranks)


def _unknowns(bench: Bench) -> None:
    rows, many = [], 2 if bench.quick else 8
    for name, tolerance in _TARGETS[2:3] if bench.quick else _TARGETS:
        job: Figures = {"name": name, "tolerance": 0.05 if bench.quick else tolerance}
        one, three = _ask("adapt", **job), _ask("adapt", 3, **job)
        columns = ("error", "dofs", "steps", "lowest", "highest", "seconds")
        more = one["seconds"] / one["last"], three["dofs"]
        rows.append([name, job["tolerance"], *(one[key] for key in columns), *more])
    print("\nFrom at most 64 cells, with the defaults but for the tolerance:")
    heads = ["error", "unknowns", "steps", "estimate / error, from", "to", "seconds"]
    print_table(["problem", "tolerance", *heads, "over last step", "unknowns on 3 ranks"], rows)
    integral = _ask("torsion")["integral"]
    print(
        f"\nThe L-shape with f = 1 has the integral {integral:.9f} (published: {TORSION_INTEGRAL})."
    )
    busiest = _ask("adapt", many, name="peak", tolerance=0.05 if bench.quick else 1e-5)["busiest"]
    print(f"On the peak, the busiest of {many} ranks ends with {busiest:.2f} times the mean work.")


def _costs(bench: Bench) -> None:
    jobs = {
        name: partial(
            _ask, "estimate", mesh=mesh | {"cells": 20} if bench.quick else mesh, degree=p
        )
        for name, (mesh, p) in list(_ESTIMATED.items())[: 1 if bench.quick else None]
    }
    print_table(
        ["mesh", "unknowns", "assemble + solve", "estimate", "ratio"],
        [
            [name, f["dofs"], f["solve"], f["estimate"], f["estimate"] / f["solve"]]
            for name, f in bench.interleaved(jobs).items()
        ],
    )
    install_ngsolve()
    tolerance, module = 0.5 if bench.quick else 1e-4, "benchmarks.contestants.adapt_with_ngsolve"
    found = bench.interleaved(
        {
            "pcdg": partial(_ask, "adapt", name=_STEEP, tolerance=tolerance),
            "NGSolve, h at degree 4": partial(
                ask, NGSOLVE, module, {"steepness": 1000, "tolerance": tolerance}
            ),
        }
    )
    print(f"\nThe {_STEEP} to {tolerance:g}, on one core:")
    columns = ("error", "dofs", "steps", "seconds")
    print_table(
        ["code", *columns], [[code, *(f[key] for key in columns)] for code, f in found.items()]
    )
    ours = found["pcdg"]
    print(f"\npcdg's whole loop takes {ours['seconds'] / ours['last']:.1f} times its last step.")


def _adapt(name: str, tolerance: float) -> Figures:
    pcdg.solve(PROBLEMS[name], adapt={"tolerance": 0.9, "max_dofs": 1500})  # loads the kernels
    solution = pcdg.solve(PROBLEMS[name], adapt={"tolerance": tolerance})
    summary, result = solution.summary, solution._result
    norm, steps = math.sqrt(summary["energy"]), summary["adapt"]
    # Gauss rules miss much of the error at Kellogg's centre: nearly the same share at each step.
    share = _share_seen(solution) if name == "Kellogg" else 1.0
    errors = np.array([step["errors"]["h1"] for step in steps]) / share
    ratios = (np.array([step["estimate"]["energy"] for step in steps]) / errors)[errors < norm / 10]
    work = cell_work(result.team, result.part, np.diff(result.polynomials.offsets))
    return {
        "error": errors[-1] / norm,
        "dofs": summary["dofs"],
        "steps": len(steps),
        "lowest": min(ratios, default=math.nan),
        "highest": max(ratios, default=math.nan),
        "seconds": summary["seconds"]["total"] - summary["seconds"]["measure"],
        "last": steps[-1]["seconds"],
        "busiest": imbalance(result.team, work),
    }


def _share_seen(solution: pcdg.Solution) -> float:
    """Of Kellogg's error, by how much of the exact solution's known energy the same rules miss."""
    result, seen = solution._result, 0.0
    part, orders = result.part, result.polynomials.degrees + 2
    for region, coefficients in enumerate(result.coefficients or ()):
        for cells in cell_chunks(part.simplices, np.flatnonzero(result.regions == region), orders):
            rule = cell_rule(part.simplices, result.polynomials.frames, cells, orders)
            seen += coefficients.energy(rule, coefficients.exact_at(rule)[1:])
    reported = solution.summary["errors"]["h1"] ** 2
    return math.sqrt(reported / (reported + KELLOGG_ENERGY - result.team.sum(seen)))


def _torsion() -> Figures:
    return {"integral": pcdg.solve(TORSION, adapt={}).summary["integral"]}


def _estimate(mesh: Figures, degree: int) -> Figures:
    tables = {"problem": {"exact": "sin(2*pi*x)*cos(2*pi*y)"}, "output": {"estimate": True}}
    for keys in (mesh | {"cells": 8 if "kind" in mesh else 1000}, mesh):
        summary = pcdg.solve(tables, mesh=keys, method={"degree": degree}).summary
    seconds = summary["seconds"]
    return {
        "dofs": summary["dofs"],
        "solve": seconds["assemble"] + seconds["solve"],
        "estimate": seconds["estimate"],
    }


if __name__ == "__main__":
    arguments = json.loads(sys.argv[1])
    answer = globals()[f"_{arguments.pop('job')}"](**arguments)
    if Team().rank == 0:
        print(json.dumps(answer))
