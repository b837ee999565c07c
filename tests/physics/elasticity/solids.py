"""Materials and meshes that the tests of elasticity share."""

import numpy as np

import pcdg

SOLID = {"type": "elasticity", "young": 2.0, "poisson": 0.3}
PLANE = SOLID | {"plane": "strain"}
CLAMPED = {"on": "xmin", "displacement": [0, 0]}
ROLLERS = [{"on": "xmin", "roller": True}, {"on": "ymin", "roller": True}]


def solid(dim):
    return PLANE if dim == 2 else SOLID


def cubic(c11, c12, c44):
    """The stiffness of a cubic crystal, in Voigt's notation."""
    stiffness = np.diag([c11 - c12] * 3 + [c44] * 3).astype(float)
    stiffness[:3, :3] += c12
    return stiffness.tolist()


def quarter_ring(inner, outer, across, around, levels=()):
    """The keys of a case for the quarter between two ellipses, given by their semi-axes.

    Its cells are smallest at the inner one's end on the x axis. With `levels` of z it is a plate.
    """
    shares = np.linspace(0, 1, across + 1)[:, None, None] ** 1.5
    angles = np.pi / 2 * np.linspace(0, 1, around + 1) ** 1.3
    circle = np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
    points = (((1 - shares) * inner + shares * outer) * circle).reshape(-1, 2)
    numbers = np.arange(len(points)).reshape(across + 1, -1)
    corners = numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]
    cells = np.stack(corners, axis=2).reshape(-1, 4)
    rims = {"inner": numbers[0], "outer": numbers[-1]}
    sides = {name: np.column_stack([rim[:-1], rim[1:]]) for name, rim in rims.items()}
    if len(levels):
        steps, n = len(points) * np.arange(len(levels) - 1)[:, None, None], len(points)
        cells = (np.hstack([cells, cells + n]) + steps).reshape(-1, 8)
        sides = {
            k: (np.hstack([v, v[:, ::-1] + n]) + steps).reshape(-1, 4) for k, v in sides.items()
        }
        points = np.column_stack([np.tile(points, (len(levels), 1)), np.repeat(levels, n)])
    shapes = {"inner": inner, "outer": outer}
    surfaces = [{"on": k, "shape": f"hypot(x / {a}, y / {b}) - 1"} for k, (a, b) in shapes.items()]
    return {
        "case": {"mesh": {"surfaces": surfaces}},
        "mesh": pcdg.make_mesh(points, cells, boundaries=sides),
    }
