"""pcdg's side of the part `transient`: one case's costs, iterations, or a race."""

import json
import sys
import time
from typing import Any

import numpy as np

import pcdg
from benchmarks.contestants import in_time
from benchmarks.contestants.in_time import Floats


def t3(level: int) -> tuple[Floats, Floats, int]:
    """On a strip."""
    solution = pcdg.solve(
        mesh={"cells": [4, 1], "box": [[0, in_time.LENGTH], [0, 0.025]]},
        problem={"kappa": in_time.KAPPA, "capacity": in_time.CAPACITY},
        boundary=[{"on": "xmin", "dirichlet": 0}, {"on": "xmax", "dirichlet": "100*sin(pi*t/40)"}],
        method={"degree": 4 + (level + 1) // 2},
        time={"end": in_time.T3_END, "tolerance": 2e-2 / 2**level, "save": 1},
    )
    return _sampled(solution, 0.0, in_time.LENGTH)


def fisher(level: int) -> tuple[Floats, Floats, int]:
    """On a strip."""
    wave = f"(1 + tanh(8 - x / sqrt(24 * {in_time.DIFFUSION})))^2 / 4"
    solution = pcdg.solve(
        mesh={"cells": [16 + 4 * level, 1], "box": [[-1, 3], [0, 0.2]]},
        problem={"kappa": in_time.DIFFUSION, "source": "u * (1 - u)", "initial": wave},
        boundary=[{"on": "xmin", "dirichlet": 1}, {"on": "xmax", "dirichlet": 0}],
        method={"degree": 5},
        time={"end": in_time.FISHER_END, "tolerance": 2e-2 / 2**level, "save": 1},
    )
    return _sampled(solution, -1.0, 3.0)


def _sampled(solution: pcdg.Solution, low: float, high: float) -> tuple[Floats, Floats, int]:
    x = low + (high - low) * (np.arange(500) + 0.5) / 500
    return x, solution(np.column_stack([x, np.full_like(x, 0.01)])), solution.summary["steps"]


def costs(case: dict[str, Any]) -> dict[str, float]:
    """The summary's seconds, scaled to processor time, after a small run that loads the kernels."""
    pcdg.solve(case | {"mesh": {"cells": 400}})
    wall, used = time.perf_counter(), time.process_time()
    system = pcdg.assemble(case)
    middle = time.perf_counter(), time.process_time()
    summary = system.solve().summary
    shares = (
        (middle[1] - used) / (middle[0] - wall),
        (time.process_time() - middle[1]) / (time.perf_counter() - middle[0]),
    )
    return {
        "assemble": summary["seconds"]["assemble"] * shares[0],
        "solve": summary["seconds"]["solve"] * shares[1],
        "steps": summary.get("steps", 0) + summary.get("rejected_steps", 0),
        "iterations": summary["iterations"],
        "peak_mb": summary["peak_mb"][0],
    }


def main(job: dict[str, Any]) -> dict[str, Any]:
    """The figures for a job."""
    if "case" in job:
        return costs(job["case"])
    if "cases" in job:
        summaries = (pcdg.solve(case).summary for case in job["cases"])
        return {
            "iterations": ["LU" if s["solver"] == "direct" else s["iterations"] for s in summaries]
        }
    return in_time.race(job, t3 if job["problem"] == "t3" else fisher)


if __name__ == "__main__":
    print(json.dumps(main(json.loads(sys.argv[1]))))
