"""LE10 by pcdg."""

from collections.abc import Callable

import numpy as np

import pcdg
from benchmarks.contestants import plate

_TOLERANCE = 1e-4  # as for NGSolve


def prepare(counts: list[int], degree: int, solver: str) -> Callable[[], tuple[int, list[float]]]:
    """See `compete`. The solver is "direct" or "multigrid"."""
    shares, angles, z = np.meshgrid(*plate.grid(counts), indexing="ij")
    points = np.stack([*plate.place(shares, angles), z], axis=3).reshape(-1, 3).round(15)
    numbers = np.arange(len(points)).reshape(z.shape)
    loops = [numbers[:, :-1, :-1], numbers[:, 1:, :-1], numbers[:, 1:, 1:], numbers[:, :-1, 1:]]
    faces = np.stack(loops, axis=3).reshape(len(numbers), -1, 4)
    cells = np.concatenate([faces[:-1], faces[1:]], axis=2).reshape(-1, 8)
    mesh = pcdg.make_mesh(points, cells, boundaries={"inner": faces[0], "outer": faces[-1]})
    shapes = {"inner": plate.INNER, "outer": plate.OUTER}
    surfaces = [{"on": k, "shape": f"hypot(x / {a}, y / {b}) - 1"} for k, (a, b) in shapes.items()]
    mesh = pcdg.load_mesh(mesh, surfaces=surfaces)

    def solve() -> tuple[int, list[float]]:
        summary = pcdg.solve(
            mesh=mesh,
            problem={"type": "elasticity", "young": plate.YOUNG, "poisson": plate.POISSON},
            boundary=[
                {"on": ["xmin", "ymin"], "roller": True},
                {"on": "outer", "displacement": [0, 0, 0]},
                {"on": "zmax", "pressure": plate.PRESSURE},
            ],
            method={"degree": degree},
            solver={"type": solver, "matrix": "lean", "rtol": _TOLERANCE},
            output={
                "probes": [[*plate.place(*p[:2]), p[2]] for p in plate.PROBES],
                "von_mises": False,
            },
        ).summary
        return summary["dofs"], [rows[1][1] for rows in summary["stresses"]]

    return solve


if __name__ == "__main__":
    plate.compete(prepare)
