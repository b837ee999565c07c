"""What ten times the cells cost: generated Voronoi meshes at degree 2, on one core."""

from functools import partial

from benchmarks.jobs import Bench, print_table

_COLUMNS = ("dofs", "iterations", "mesh", "assemble", "solve", "total", "peak_mb", "working_mb")


def run(bench: Bench) -> None:
    """Print the table."""
    rows: list[list[object]] = []
    for dim, cells in {2: 200, 3: 50}.items() if bench.quick else {2: 50_000, 3: 10_000}.items():
        meshes = {n: {"cells": n, "box": [[0, 1]] * dim} for n in (cells, 10 * cells)}
        found = bench.interleaved({n: partial(bench.solve, mesh, 2) for n, mesh in meshes.items()})
        small, large = found.values()
        rows += [[f"{dim}D", n, *(run[name] for name in _COLUMNS)] for n, run in found.items()]
        rows.append(["", "ratio", *(large[name] / max(small[name], 1e-9) for name in _COLUMNS)])
    print_table(["", "cells", *_COLUMNS], rows)
