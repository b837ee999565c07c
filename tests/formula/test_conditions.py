"""A condition that is taken apart into smooth surfaces still holds where it did."""

import numpy as np
import pytest

from pcdg.errors import InputError
from pcdg.formula.conditions import UNDECIDED, YES, Conditions, decided
from pcdg.formula.curve import Curve
from pcdg.formula.expression import AXES, call, walk
from pcdg.formula.formula import Formula

BOX = np.array([[-1.0, 1.0], [-1.0, 1.0]])
POINTS = np.random.default_rng(0).uniform(-1, 1, (2, 2000))
TERRAIN = Curve(np.array([-2, -0.5, 0, 0, 0.4]), np.array([0, 0.3, -0.2, 0.5, 0.1]))
WHERES = {
    "x < 0.2 and not y >= x or x > 0.9": 3,
    "abs(x - 0.5) < 0.01": 2,
    "(x - 0.5)^2 > 0.01": 2,
    "max(abs(x), abs(y)) <= 0.5": 4,
    "min(hypot(x, y) - 0.5, y + 0.7) < 0": 2,
    "x * (y - 0.1) / (x + y)^2 > 0": 3,
    "-x^3 > 0": 1,
    "hypot(mod(x, 0.5) - 0.25, y) < 0.2": 7,
    "hypot(max(abs(x) - 0.5, 0), y) < 0.2": 6,
    "y < 0.2*(round(2*x) + ceil(x) - floor(x/2) + sign(x))": None,
    "atan2(y, x) > 0.3 and -atan2(y, x) > -2 or atan2(y, x) < -1": 4,
    "atan2(y, x) < 3*hypot(x, y) - 2": 3,
    "y < where(x < 0, x^2, (y > 0) - 0.5)": None,
    "x > 2 or 1": None,
    Formula(call("<", AXES[1], TERRAIN.of(AXES[0])), "terrain"): 7,
}


def taken_apart(where, with_bands=False):
    conditions = Conditions(BOX)
    return conditions.add(Formula.of(where), POINTS[:, :50], with_bands), conditions.surfaces


@pytest.mark.parametrize("where", WHERES, ids=range(len(WHERES)))
def test_the_smooth_pieces_select_the_same_points(where):
    condition, surfaces = taken_apart(where)

    def signs(side, rows):
        return np.sign(surfaces[side.surface](POINTS[:, rows])).astype(np.int8)

    states, doubts = decided(condition, np.arange(POINTS.shape[1]), signs)
    np.testing.assert_array_equal(states == YES, Formula.of(where)(POINTS) != 0)
    assert doubts == [] and WHERES[where] in (None, len(surfaces))
    operations = {node.op for node in walk(surface.node for surface in surfaces)}
    assert operations <= {"number", "axis", "sum", "product", "hypot", "atan"}


def test_a_surface_is_in_doubt_only_where_it_decides():
    condition, _ = taken_apart("x < 0 and y < 0")
    known = np.array([[UNDECIDED, UNDECIDED, UNDECIDED, -1], [1, -1, UNDECIDED, -1]], np.int8)
    states, doubts = decided(condition, np.arange(4), lambda side, rows: known[side.surface, rows])
    assert states[0] != YES and states[1:].tolist() == [UNDECIDED, UNDECIDED, YES]
    assert sorted(rows.tolist() for _, rows in doubts) == [[1, 2], [2]]


def test_a_narrow_band_may_stand_for_its_middle():
    (side, (surface,)) = taken_apart("abs(x - 0.5) < 1e-6", with_bands=True)
    assert side.is_equality and surface(np.array([[0.5], [0.0]])) == 0
    assert len(taken_apart("abs(x - 0.5) < 0.1", with_bands=True)[1]) == 2


def test_too_many_surfaces_are_refused():
    with pytest.raises(InputError, match="too many surfaces"):
        taken_apart("mod(x, 1e-6) < 5e-7")
