"""Two equations beside one, and the iterations for two unknowns that exchange."""

import sys
from functools import partial

from benchmarks.jobs import Bench, Figures, ask, print_table

_solve = partial(ask, sys.executable, "benchmarks.contestants.pcdg_case")
_EXCHANGE_RATES = (1, 1e2, 1e4, 1e6)


def run(bench: Bench) -> None:
    """Print the tables."""
    scale = 100 if bench.quick else 1
    steady = {"mesh": {"file": str(bench.voronoi_file(30_000 // scale))}}
    in_time = {
        "mesh": {"file": str(bench.voronoi_file(3_000 // scale))},
        "time": {"end": 0.1, "step": 0.002},
    }
    print("\nSeconds of processor time for the whole solve, at degree 2:")
    header = ["run", "unknowns of one", "one equation", "two uncoupled", "ratio"]
    header += ["one, over the earlier commit"] * bool(bench.earlier)
    print_table(header, [_row(bench, "steady", steady), _row(bench, "50 steps", in_time)])
    rows = []
    for cells in (1_500 // scale, 15_000 // scale):
        rows.append([cells, *(_exchange(bench, cells, rate) for rate in _EXCHANGE_RATES)])
    print("\nIterations of the multigrid solver, for each rate of exchange:")
    print_table(["cells", *(f"{rate:g}" for rate in _EXCHANGE_RATES)], rows)


def _row(bench: Bench, name: str, tables: Figures) -> list[object]:
    first, second = {"source": 1}, {"source": 2, "kappa": 3}
    alone = tables | {"problem": first, "boundary": [{"dirichlet": 0}]}
    walls = [{"equation": ["a", "b"], "dirichlet": 0}]
    both = tables | {"equation": {"a": first, "b": second}, "boundary": walls}
    jobs = [partial(_solve, alone), partial(_solve, both)]
    if bench.earlier:
        jobs.append(partial(_solve, alone, variables=bench.in_earlier))
    one, two, *earlier = bench.interleaved(dict(enumerate(jobs))).values()
    ratios = [two["seconds"] / one["seconds"], *(one["seconds"] / e["seconds"] for e in earlier)]
    return [name, one["dofs"], one["seconds"], two["seconds"], *ratios]


def _exchange(bench: Bench, cells: int, rate: float) -> int:
    case = {
        "mesh": {"file": str(bench.voronoi_file(cells))},
        "equation": {
            "a": {"source": f"1 + {rate}*(b - a)"},
            "b": {"source": f"{rate}*(a - b)", "kappa": 0.1},
        },
        "boundary": [{"equation": ["a", "b"], "dirichlet": 0}],
        "solver": {"type": "multigrid"},
    }
    return int(_solve(case)["iterations"])
