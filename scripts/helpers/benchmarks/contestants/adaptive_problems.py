"""Problems for adaptivity, after Mitchell's collection (2013)."""

import math
from typing import Any

from scipy.integrate import quad

Tables = dict[str, Any]

_SQUARE = {"cells": [4, 4], "box": [[-1, 1]] * 2}
_L_SHAPE: Tables = {"mesh": _SQUARE, "region": [{"where": "(x > 0)*(y < 0)", "active": False}]}
TORSION = _L_SHAPE | {"problem": {"source": 1}, "boundary": [{"dirichlet": 0}]}
TORSION_INTEGRAL = 0.2140758

# In quadrant k, Kellogg's solution is r^g a cos(g (t - b)), for these kappa, a and b.
_G, _Q, _S, _KAPPA = 0.1, math.pi / 4, -14.92256510455152, 161.4476387975881
_QUADRANTS = [
    (_KAPPA, math.cos((math.pi / 2 - _S) * _G), math.pi / 2 - _Q),
    (1.0, math.cos(_Q * _G), math.pi - _S),
    (_KAPPA, math.cos(_S * _G), math.pi + _Q),
    (1.0, math.cos((math.pi / 2 - _Q) * _G), 3 * math.pi / 2 + _S),
]
# |grad u|^2 is (a g)^2 r^(2 g - 2), and each quadrant is two triangles with r up to 1 / cos t.
KELLOGG_ENERGY = (
    sum(kappa * a**2 * _G for kappa, a, _ in _QUADRANTS)
    * quad(lambda t: math.cos(t) ** (-2 * _G), 0, math.pi / 4)[0]
)


def _kellogg() -> Tables:
    regions = []
    for k, (kappa, a, b) in enumerate(_QUADRANTS):
        x, y = [("x", "y"), ("y", "-x"), ("-x", "-y"), ("-y", "x")][k]  # turned into the first
        exact = f"hypot(x, y)**{_G}*{a}*cos({_G}*(atan2({y}, {x}) + {k * math.pi / 2 - b}))"
        regions.append({"where": f"({x} > 0)*({y} > 0)", "kappa": kappa, "exact": exact})
    return {"mesh": _SQUARE, "problem": {"source": 0}, "region": regions}


def _front(steepness: int) -> Tables:
    exact = f"atan({steepness}*(hypot(x + 0.05, y + 0.05) - 0.7))"
    return {"mesh": {"cells": 64}, "problem": {"exact": exact}}


PROBLEMS: dict[str, Tables] = {
    "L-shape": _L_SHAPE
    | {
        "problem": {"exact": "hypot(x, y)**(2/3)*sin(2/3*atan2(-x - y, y - x) + pi/2)", "source": 0}
    },
    "peak": {
        "mesh": {"cells": [4, 4]},
        "problem": {"exact": "exp(-1000*((x - 0.5)**2 + (y - 0.5)**2))"},
    },
    "front, a = 20": _front(20),
    "front, a = 1000": _front(1000),
    "Kellogg": _kellogg(),
    "Fichera": {
        "mesh": {"cells": [2, 2, 2], "box": [[-1, 1]] * 3},
        "region": [{"where": "(x > 0)*(y > 0)*(z > 0)", "active": False}],
        "problem": {"exact": "(x**2 + y**2 + z**2)**0.25"},
    },
}
