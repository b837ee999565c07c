"""Over ranks: the speed-up on two, and what does not need cores on as many as 64."""

from functools import partial

from benchmarks.jobs import Bench, print_table

_COUNTED = ("iterations", "imbalance", "halo", "neighbours")


def run(bench: Bench) -> None:
    """Print the tables."""
    cells, most = (800, 3) if bench.quick else (51200, 8)
    file = bench.voronoi_file(cells)
    one, two = bench.interleaved({n: partial(bench.solve, file, 4, n) for n in (1, 2)}).values()
    print(f"\n{cells:,} Voronoi cells, degree 4; seconds:")
    print_table(
        ["", "1 rank", "2 ranks", "speed-up"],
        [[s, one[s], two[s], one[s] / two[s]] for s in ("assemble", "solve", "total")],
    )

    parted = bench.solve(bench.voronoi_file(cells, parts=most), 4, most)
    share = one["working_mb"] / most
    print(f"\nMemory above the interpreter's on {most} ranks, from a partitioned file; MB:")
    print_table(
        ["even share", "largest rank", "ratio"],
        [[share, parted["working_mb"], parted["working_mb"] / max(share, 1e-9)]],
    )

    rows = []
    for dim, size, degree in [(2, cells, 2), (2, cells, 4), (3, cells // 2, 2)]:
        for ranks in (1, 3) if bench.quick else (1, 4, 16, 64):
            found = bench.solve(bench.voronoi_file(size, dim), degree, ranks, rtol=1e-8)
            rows.append([f"{dim}D", size, degree, ranks, *(found[name] for name in _COUNTED)])
    print("\nTo rtol = 1e-8; the halo's cells and the neighbouring ranks are the most on a rank:")
    print_table(["", "cells", "degree", "ranks", *_COUNTED], rows)
