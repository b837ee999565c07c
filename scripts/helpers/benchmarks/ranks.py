"""Over ranks: the speed-up on two, and what does not need cores on as many as 64."""

from functools import partial

from benchmarks.jobs import Bench, print_table

_COUNTED = ("iterations", "imbalance", "halo", "neighbours")


def run(bench: Bench) -> None:
    """Print the tables."""
    cells = 800 if bench.quick else 51200
    file = bench.voronoi_file(cells)
    one, two = bench.interleaved({n: partial(bench.solve, file, 4, n) for n in (1, 2)}).values()
    print(f"\n{cells:,} Voronoi cells, degree 4; seconds:")
    print_table(
        ["", "1 rank", "2 ranks", "speed-up"],
        [[s, one[s], two[s], one[s] / two[s]] for s in ("assemble", "solve", "total")],
    )

    rows = []
    for dim, size, degree in [(2, cells, 2), (3, cells // 2, 2)]:
        for ranks in (1, 3) if bench.quick else (1, 8, 64):
            found = bench.solve(bench.voronoi_file(size, dim), degree, ranks, rtol=1e-8)
            rows.append([f"{dim}D", size, degree, ranks, *(found[name] for name in _COUNTED)])
    print("\nTo rtol = 1e-8; the halo's cells and the neighbouring ranks are the most on a rank:")
    print_table(["", "cells", "degree", "ranks", *_COUNTED], rows)
