"""Seeded bodies for mesh.fit: balls, turned boxes and their unions, also on the grid's lines."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

CELLS = {2: 8, 3: 4}  # along each side of the box from -1 to 1


class Body(NamedTuple):
    """A condition, and the measures of where it holds and of the rim, if they are known."""

    where: str
    measure: float = math.nan
    rim: float = math.nan


def shifted(centre):
    return [f"({name} - {float(c)!r})" for name, c in zip("xyz", centre, strict=False)]


def ball(centre, radius):
    dim, squares = len(centre), " + ".join(f"{x}^2" for x in shifted(centre))
    measure = math.pi * radius**dim * (1 if dim == 2 else 4 / 3)
    return Body(f"{squares} < {float(radius)!r}^2", measure, dim * measure / radius)


def box(centre, halves, turn):
    axes = [
        " + ".join(f"{float(a)!r}*{x}" for a, x in zip(row, shifted(centre), strict=True))
        for row in turn
    ]
    where = " and ".join(f"abs({x}) < {float(h)!r}" for x, h in zip(axes, halves, strict=True))
    measure = float(np.prod(2 * halves))
    return Body(where, measure, float((measure / halves).sum()))


def two_balls(first, second, r, s):
    """Their union, whose measure is known."""
    a, b, d = ball(first, r), ball(second, s), float(np.linalg.norm(first - second))
    where = f"{a.where} or {b.where}"
    if d >= r + s:
        return Body(where, a.measure + b.measure, a.rim + b.rim)
    if d <= abs(r - s):
        return (a if r > s else b)._replace(where=where)
    measure, rim = a.measure + b.measure, a.rim + b.rim
    for own, other in ((r, s), (s, r)):
        height = own - (d**2 + own**2 - other**2) / (2 * d)
        if len(first) == 3:
            measure -= math.pi * height**2 * (own - height / 3)
            rim -= 2 * math.pi * own * height
        else:
            angle = 2 * math.acos(1 - height / own)
            measure -= own**2 * (angle - math.sin(angle)) / 2
            rim -= own * angle
    return Body(where, measure, rim)


def random_body(dim, seed):
    """With an odd seed, places and sizes are multiples of half a cell, and turns of 45 degrees."""
    rng, step = np.random.default_rng([dim, seed]), 1 / CELLS[dim]

    def drawn(low, high, count):
        values = rng.uniform(low, high, count)
        return step * np.round(values / step) if seed % 2 else values

    def turn():
        angles = math.pi / 4 * rng.integers(0, 2, 3) if seed % 2 else rng.uniform(0, math.pi, 3)
        angles[1:] *= dim == 3
        return np.round(Rotation.from_euler("zyx", angles).as_matrix()[:dim, :dim], 16)

    first, second = drawn(-0.3, 0.3, dim), drawn(-0.3, 0.3, dim)
    (r, s), halves = drawn(0.2, 0.62, 2), drawn(0.15, 0.37, dim)
    bodies = [ball(first, r), box(second, halves, turn()), two_balls(first, second, r, s)]
    bodies.append(Body(f"{bodies[0].where} or ({bodies[1].where})"))
    bodies.append(Body(f"({bodies[1].where}) or ({box(first, halves[::-1], turn()).where})"))
    return bodies[seed // 2 % len(bodies)]
