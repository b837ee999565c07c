"""The problem of the part `stepping`: the unit square from u = 0, with one wall at sin(omega t)."""

import json
import math
import sys
import time
from collections.abc import Callable

import numpy as np

OMEGA, END, DEGREE = 4 * math.pi, 1.0, 2
# On a slanted line, so that they lie at all sorts of places in their cells.
PROBES = [[(k + 0.5) / 97, 0.13 + 0.007 * k] for k in range(97)]
_GROWTH, _MOST_LEVELS = 1.15, 25  # of the cells along a side and of the steps, in a race


def compete(solve: Callable[[int, int, bool], tuple[int, list[float]]]) -> None:
    """`solve` takes the squares along a side, the steps, and whether kappa is 1.

    It gives the number of unknowns and u at the probes. Its first call is not timed. If the job
    has a `goal`, both sizes grow from the job's own until the error is within that.
    """
    job = json.loads(sys.argv[1])
    solve(min(job["side"], 16), 8, job["is_linear"])
    for level in range(_MOST_LEVELS):
        side, steps = (round(job[key] * _GROWTH**level) for key in ("side", "steps"))
        start = time.process_time()
        dofs, values = solve(side, steps, job["is_linear"])
        seconds = time.process_time() - start
        error = math.sqrt(np.mean((np.array(values) - job["reference"]) ** 2))
        if error <= job.get("goal", math.inf):
            break
    print(json.dumps({"dofs": dofs, "steps": steps, "error": error, "seconds": seconds}))
