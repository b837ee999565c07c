"""Compiling the kernels ahead of time, by solving tiny cases that use them."""

import logging
import tempfile
from pathlib import Path
from typing import Any

from pcdg.api import solve
from pcdg.parallel.team import Team

_log = logging.getLogger("pcdg")
_CONSTANT = {"exact": "x * y"}
_VARYING = {"exact": "x * y", "kappa": "1 + x", "reaction": 1}
_CASES: list[dict[str, Any]] = [
    {"problem": _CONSTANT, "mesh": {"cells": 12}, "output": {"probes": [[0.5, 0.5]]}},
    {"problem": _VARYING, "mesh": {"cells": 12}, "method": {"name": "cdg2", "degree": 7}},
    {"problem": _VARYING, "mesh": {"cells": 12, "box": [[0, 1]] * 3}, "method": {"name": "ldgw"}},
]


def compile_kernels() -> None:
    """Fill the cache with the kernels of common runs. Rarer ones compile when first needed."""
    comm = Team.alone().comm

    def is_about_kernels(record: logging.LogRecord) -> bool:
        return record.module in ("jit", "warmup")

    _log.addFilter(is_about_kernels)
    try:
        with tempfile.TemporaryDirectory() as folder:
            for number, case in enumerate(_CASES, 1):
                _log.info("preparing kernels: step %d of %d", number, len(_CASES))
                solve(case, comm=comm).save(Path(folder, "result.vtkhdf"))
    finally:
        _log.removeFilter(is_about_kernels)
