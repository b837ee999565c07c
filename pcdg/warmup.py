"""Compiling the kernels ahead of time, by solving tiny cases that use them."""

import tempfile
from pathlib import Path
from typing import Any

from pcdg.api import solve
from pcdg.parallel.team import Team

_PROBLEM = {"exact": "x * y", "kappa": "1 + x", "reaction": 1}
_CASES: list[dict[str, Any]] = [
    {"mesh": {"cells": 12}, "output": {"probes": [[0.5, 0.5]]}},
    {"mesh": {"cells": 12}, "method": {"name": "cdg2", "degree": 7}},
    {"mesh": {"cells": 12, "box": [[0, 1]] * 3}, "method": {"name": "ldgw"}},
]


def compile_kernels() -> None:
    """Fill the cache with the kernels of common runs. Rarer ones compile when first needed."""
    comm = Team.alone().comm
    with tempfile.TemporaryDirectory() as folder:
        for case in _CASES:
            solve(case, problem=_PROBLEM, comm=comm).save(Path(folder, "result.vtkhdf"))
