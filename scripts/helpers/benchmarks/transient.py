"""Time and transport: what a step costs, GMRES's iterations, and two problems beside FiPy."""

import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.jobs import Bench, Figures, JobError, ask, execute, print_table

_PEERS = Path(__file__).resolve().parents[3] / ".peers" / "bin" / "python"
_RACES = [("t3", 1e-2), ("t3", 1e-3), ("fisher", 1e-3), ("fisher", 1e-4)]


def run(bench: Bench) -> None:
    """Print the tables. Times are processor time, on one rank."""
    _steps(bench)
    _tables(bench)
    _transport(bench)
    _races(bench)


def _solve(case: Figures) -> Figures:
    return ask(sys.executable, "benchmarks.contestants.pcdg_in_time", {"case": case})


def _steps(bench: Bench) -> None:
    cells = 800 if bench.quick else 51200
    case = {"mesh": {"file": str(bench.voronoi_file(cells))}, "solver": {"type": "multigrid"}}
    steady = case | {"problem": {"exact": "sin(2*pi*x)*cos(2*pi*y)"}}
    heated = {"problem": {"source": 10}, "boundary": [{"on": "xmin", "dirichlet": "sin(3*t)"}]}
    moving = {"problem": {"exact": "sin(2*pi*x)*cos(2*pi*y)*cos(3*t)"}}
    cases: dict[str, Figures] = {
        "steady": steady,
        "boundary in t, 8 fixed steps": case | heated | {"time": {"end": 0.08, "step": 0.01}},
        "boundary in t, 32 fixed steps": case | heated | {"time": {"end": 0.32, "step": 0.01}},
        "boundary in t, chosen steps": case | heated | {"time": {"end": 0.3}},
        "source in t, chosen steps": case | moving | {"time": {"end": 1.5}},
    }
    found = bench.interleaved({name: partial(_solve, each) for name, each in cases.items()})
    first = found.pop("steady")
    print(
        f"\n{cells:,} Voronoi cells, degree 2. A steady solve takes {first['solve']:.2f} s, after"
    )
    print(
        f"{first['assemble']:.2f} s of assembly. Steps include the rejected ones, and all set-up:"
    )
    rows = []
    for name, run in found.items():
        each = run["solve"] / run["steps"]
        rows.append(
            [
                name,
                run["steps"],
                each,
                each / first["solve"],
                run["iterations"] / run["steps"],
                run["peak_mb"],
            ]
        )
    print_table(["case", "steps", "s a step", "steady solves", "iterations a step", "MB"], rows)


def _tables(bench: Bench) -> None:
    count = 200 if bench.quick else 2000
    times = np.linspace(0, 1, count + 1)
    values = 1 + np.sin(5 * times) + 0.02 * np.random.default_rng(0).standard_normal(count + 1)
    table = bench.folder / "logger.csv"
    np.savetxt(table, np.column_stack([times, values]), delimiter=",")
    case = {"mesh": {"cells": 100}, "parameters": {"q": {"file": str(table)}}, "time": {"end": 1}}
    cases: dict[str, Figures] = {
        "the source": case | {"problem": {"source": "q(t)"}, "boundary": [{"dirichlet": 0}]},
        "a flux": case | {"boundary": [{"on": "xmin", "neumann": "q(t)"}]},
    }
    found = bench.interleaved({name: partial(_solve, each) for name, each in cases.items()})
    print(f"\nA table of {count:,} rows with 2% of noise, on 100 Voronoi cells:")
    rows = [[name, run["steps"], run["solve"]] for name, run in found.items()]
    print_table(["the table is", "steps", "seconds"], rows)


def _transport(bench: Bench) -> None:
    cells = 800 if bench.quick else 12800
    flows = {
        "straight": [1, 0.3],
        "winding": [1, "0.8*cos(6*x)"],
        "closed": ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"],
    }
    numbers, rows = (1e-2, 1.0, 1e2, 1e4, 1e6), []
    for name, velocity in flows.items():
        cases = [
            {
                "mesh": {"file": str(bench.voronoi_file(cells))},
                "problem": {"velocity": velocity, "kappa": cells**-0.5 / peclet, "source": 1},
                "boundary": [{"dirichlet": "y"}],
            }
            for peclet in numbers
        ]
        counts = ask(sys.executable, "benchmarks.contestants.pcdg_in_time", {"cases": cases})
        rows.append([name, *counts["iterations"]])
    print(
        f"\nIterations to 1e-10 on {cells:,} Voronoi cells at degree 2, by the cell Peclet number:"
    )
    print_table(["streamlines", *(f"{peclet:g}" for peclet in numbers)], rows)


def _races(bench: Bench) -> None:
    try:
        execute([_PEERS, "-c", "import fipy"])
    except (JobError, OSError):
        print(f"installing FiPy with pip into {_PEERS.parents[1]}", file=sys.stderr)
        execute([sys.executable, "-m", "venv", _PEERS.parents[1]])
        execute([_PEERS, "-m", "pip", "install", "fipy"])
    rows = []
    for problem, error in _RACES[:: 2 if bench.quick else 1]:
        job = {"problem": problem, "error": error}
        ours, theirs = bench.interleaved(
            {
                code: partial(ask, python, f"benchmarks.contestants.{code}_in_time", job)
                for code, python in (("pcdg", sys.executable), ("fipy", _PEERS))
            }
        ).values()
        figures = [run[key] for run in (ours, theirs) for key in ("error", "steps", "seconds")]
        rows.append([problem, error, *figures, theirs["seconds"] / ours["seconds"]])
    print("\nTo a root mean square error at the end; FiPy in 1D, by Crank-Nicolson:")
    header = ["pcdg: error", "steps", "s", "FiPy: error", "steps", "s", "FiPy / pcdg"]
    print_table(["problem", "goal", *header], rows)
