"""Two runs of ten million unknowns on two ranks, and from them a model of 10^8 on 512."""

from benchmarks.jobs import Bench, Figures, print_table

_STAGES = ("mesh", "partition", "assemble", "solve", "measure", "write", "total")
_UNKNOWNS, _RANKS, _IMBALANCE = 1e8, 512, 1.03


def run(bench: Bench) -> None:
    """Print the tables."""
    polygons, side = (2000, 8) if bench.quick else (1_700_000, 75)
    runs = {
        "2D Voronoi cells from a file, p = 2": bench.solve(bench.voronoi_file(polygons), 2, 2),
        "tetrahedra, p = 1": bench.solve({"kind": "simplex", "cells": [side] * 3}, 1, 2),
    }
    print("\nOn 2 ranks; seconds, and the larger rank's MB above the interpreter's:")
    _print(runs, ("cells", "dofs", "iterations", *_STAGES, "working_mb"))
    print(f"\nThe model for {_UNKNOWNS:.0e} unknowns on {_RANKS} ranks, without communication:")
    _print(
        {name: _scaled(found) for name, found in runs.items()}, ("cells", *_STAGES, "working_mb")
    )


def _scaled(found: Figures) -> Figures:
    """Every stage costs a rank the same for each of its cells."""
    growth = _UNKNOWNS / found["dofs"]
    share = _IMBALANCE * growth * 2 / _RANKS
    return {name: value * share for name, value in found.items()} | {
        "cells": growth * found["cells"]
    }


def _print(runs: dict[str, Figures], names: tuple[str, ...]) -> None:
    print_table(["", *runs], [[name, *(found[name] for found in runs.values())] for name in names])
