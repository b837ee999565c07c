"""mesh.refine: its time, and how evenly it leaves the ranks."""

import json
import sys
from functools import partial

import numpy as np

from benchmarks.jobs import Bench, Figures, ask, print_table
from pcdg.case.read import read_case
from pcdg.parallel.memory import peak_megabytes
from pcdg.parallel.team import Team
from pcdg.run.meshing import distributed_mesh, refinable_mesh
from pcdg.run.stopwatch import Stopwatch

_CUBE = [[0, 1]] * 3
_REFINED: dict[str, tuple[Figures, int]] = {
    "Voronoi, 2D": ({"cells": 1000}, 5),
    "tetrahedra": ({"kind": "simplex", "cells": 7, "box": _CUBE}, 3),
    "Voronoi, 3D": ({"cells": 2000, "box": _CUBE}, 3),
}


def run(bench: Bench) -> None:
    """Print the table."""
    job = partial(ask, sys.executable, "benchmarks.refine")
    rows, many = [], 3 if bench.quick else 32
    for name, (keys, times) in list(_REFINED.items())[: 1 if bench.quick else None]:
        mesh = keys | {"refine": 1 if bench.quick else times}
        timed = bench.interleaved({n: partial(job, {"mesh": mesh}, n) for n in (1, 2)})
        spread = job({"mesh": mesh, "with_metis": True}, many)
        seconds = [timed[1]["seconds"], timed[2]["seconds"]]
        rows.append([name, spread["cells"], *seconds, spread["memory"], spread["halo"]])
    print(f"\nmesh.refine; the last two columns are on {many} ranks:")
    heads = ["seconds", "on 2 ranks", "largest memory / mean", "halo / METIS's"]
    print_table(["coarse mesh", "cells", *heads], rows)


def _refine(mesh: Figures, with_metis: bool = False) -> Figures:
    team = Team()
    for keys in (mesh | {"cells": 3, "refine": 1}, mesh):
        case, watch = read_case(tables={"mesh": keys}), Stopwatch(team)
        part = refinable_mesh(team, case, watch).refinery.part
    peaks = team.all_gather(peak_megabytes())
    figures = {
        "cells": part.n_total,
        "seconds": watch.read()["total"],
        "memory": max(peaks) / np.mean(peaks),
    }
    if with_metis:
        best = distributed_mesh(team, case, watch)  # rank 0 refines, and partitions the whole
        ours, theirs = (int(team.sum(p.mesh.n_cells - p.n_own)) for p in (part, best))
        figures["halo"] = ours / theirs
    return figures


if __name__ == "__main__":
    answer = _refine(**json.loads(sys.argv[1]))
    if Team().rank == 0:
        print(json.dumps(answer))
