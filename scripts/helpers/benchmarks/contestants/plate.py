"""NAFEMS LE10 with its outer face held: a thick elliptic plate with a hole, under a pressure.

Both codes get the same hexahedra, as a grid in (share of the way outwards, angle, z).
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

YOUNG, POISSON, PRESSURE = 210e9, 0.3, 1e6
INNER, OUTER, HALF_THICKNESS = (2.0, 1.0), (3.25, 2.75), 0.3
# On the hole's wall in the plane y = 0, as (share, angle, z). The first is the benchmark's point D.
PROBES = [(0.0, 0.0, z) for z in (0.3, 0.1, -0.3)]


def grid(counts: list[int]) -> list[Any]:
    """The three coordinates of the cells' sides. Cells are smaller at both rims, and towards D."""
    outwards, around, upwards = (np.linspace(0, 1, count + 1) for count in counts)
    shares = outwards - 0.7 * np.sin(2 * np.pi * outwards) / (2 * np.pi)
    return [shares, np.pi / 2 * around**1.3, HALF_THICKNESS * -np.cos(np.pi * upwards)]


def place(share: Any, angle: Any, cos: Any = np.cos, sin: Any = np.sin) -> tuple[Any, Any]:
    """x and y."""
    a, b = (inner + share * (outer - inner) for inner, outer in zip(INNER, OUTER, strict=True))
    return a * cos(angle), b * sin(angle)


def compete(prepare: Callable[..., Callable[[], tuple[int, list[float]]]]) -> None:
    """Print the unknowns, the stresses yy at the probes, and the processor time of the solve.

    `prepare` makes the mesh, and gives what assembles and solves. A small run loads the code first.
    """
    job = json.loads(sys.argv[1])
    prepare(**job | {"counts": [2, 6, 1]})()
    solve, start = prepare(**job), time.process_time()
    dofs, stresses = solve()
    found = {f"stress_{k}": value for k, value in enumerate(stresses)}
    print(json.dumps({"dofs": dofs, "seconds": time.process_time() - start, **found}))
