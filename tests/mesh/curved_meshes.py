"""Round bodies for the tests of curves. The files in `curved` were written by Gmsh."""

import itertools
from pathlib import Path

import numpy as np

import pcdg
from pcdg.parallel.part import Part

FILES = Path(__file__).parent / "curved"
R = {2: "hypot(x, y)", 3: "sqrt(x^2 + y^2 + z^2)"}
CIRCLES = {
    "outline": {"centre": [0, 0], "radius": 1},
    "holes": [{"centre": [0.2, 0], "radius": 0.4}],
}
SPHERE = [{"on": "ball", "shape": f"{R[3]} - 1"}]
RING_SURFACES = [
    {"on": "inner", "shape": "hypot(x, y) - 1"},
    {"on": "core", "shape": "hypot(x, y) - 1.5"},
    {"on": "outer", "shape": "x^2 + y^2 - 4"},
]


def polar_cells(radii, around, triangles=False):
    """The points of circles with these radii, and the cells between them, layer by layer."""
    angles = 2 * np.pi * np.arange(around) / around
    points = np.multiply.outer(radii, np.column_stack([np.cos(angles), np.sin(angles)]))
    ids = np.arange(len(radii) * around).reshape(-1, around)
    ahead = np.roll(ids, -1, axis=1)
    cells = np.stack([ids[:-1], ids[1:], ahead[1:], ahead[:-1]], axis=2).reshape(-1, 4)
    return points.reshape(-1, 2), cells[:, [0, 1, 2, 0, 2, 3]].reshape(
        -1, 3
    ) if triangles else cells


def ring(n, triangles=False, radii=None, around=None):
    """From radius 1 to 2, in 2 n layers, of which the inner half is the tag "core"."""
    radii, around = np.linspace(1, 2, 2 * n + 1) if radii is None else radii, around or 12 * n
    points, cells = polar_cells(radii, around, triangles)
    rim = np.column_stack([np.arange(around), np.roll(np.arange(around), -1)])
    half = np.arange(len(cells)) < len(cells) // 2
    boundaries = {"inner": rim, "outer": rim + len(points) - around}
    return pcdg.make_mesh(
        points, cells, regions={"core": half, "coat": ~half}, boundaries=boundaries
    )


def curved_ring(n, triangles=False, **keys):
    return pcdg.load_mesh(ring(n, triangles), surfaces=RING_SURFACES, **keys)


def ball(n, bricks=False):
    """The unit ball, as a cube of 2 n boxes along each axis that is blown up."""
    side = np.arange(-n, n + 1)
    grid = np.stack(np.meshgrid(side, side, side, indexing="ij"), axis=3).reshape(-1, 3)
    starts = np.indices((n, n, n)).reshape(3, -1).T
    paths = [
        np.cumsum(np.eye(4, 3, -1, dtype=int)[:, p], 0) for p in itertools.permutations(range(3))
    ]
    if bricks:
        paths = [[(*xy, z) for z in (0, 1) for xy in ((0, 0), (1, 0), (1, 1), (0, 1))]]
    signs = np.array(list(itertools.product((1, -1), repeat=3)))
    corners = signs[:, None, None, None] * (starts[:, None, None] + paths) + n
    cells = (corners @ len(side) ** np.arange(2, -1, -1)).reshape(-1, corners.shape[3])
    layers = np.abs(grid).max(axis=1, keepdims=True) / n
    lengths = np.maximum(np.linalg.norm(grid, axis=1, keepdims=True), 1)
    points = grid * ((1 - layers) / n + layers**2 / lengths)
    mesh = pcdg.make_mesh(points, cells, regions={"ball": np.arange(len(cells))})
    return pcdg.load_mesh(mesh, surfaces=SPHERE)


def measure(mesh):
    return Part.whole(mesh).geometry.measures.sum()


def ring_case(**tables):
    """Dirichlet, Robin and a contact, with data that are right only on the three circles.

    In each material u is a + b log r + (c r + d / r) cos(phi).
    """
    inner, outer, resistance, film = 1.0, 4.0, 0.3, 2.0
    found = []
    for terms, slopes, given, ambient in (
        (lambda r: [1, np.log(r)], lambda r: [0, 1 / r], 1.0, 0.0),
        (lambda r: [r, 1 / r], lambda r: [1, -1 / r**2], 1.0, 0.0),
    ):
        v, s = (lambda r, f=terms: np.array(f(r))), (lambda r, f=slopes: np.array(f(r)))
        rows = [
            [*v(1), 0, 0],
            [*(inner * s(1.5)), *(-outer * s(1.5))],
            [*(v(1.5) + resistance * inner * s(1.5)), *-v(1.5)],
            [0, 0, *(outer * s(2) + film * v(2))],
        ]
        found.append(np.linalg.solve(rows, [given, 0, 0, film * ambient]).reshape(2, 2))
    core, coat = (
        f"{a:.17g} + {b:.17g} * log({R[2]}) + x * ({c:.17g} + {d:.17g} / (x^2 + y^2))"
        for a, b, c, d in np.hstack(found)
    )
    return {
        "problem": {"source": 0},
        "region": [
            {"on": "core", "kappa": inner, "exact": core},
            {"on": "coat", "kappa": outer, "exact": coat},
        ],
        "boundary": [
            {"on": "inner", "dirichlet": "1 + x"},
            {"on": "outer", "robin": {"coefficient": film, "ambient": 0}},
        ],
        "interface": [{"between": ["core", "coat"], "resistance": resistance}],
        "solver": {"rtol": 1e-13},
        **tables,
    }
