"""A stress or a displacement that is far off draws a note, or lies within its error bar."""

import numpy as np
import pytest
from solids import CLAMPED, PLANE, ROLLERS, SOLID
from support import notes_of, on_any_ranks

import pcdg
from pcdg.checks.input import size

GRID = {"cells": [4, 4]}
PULL = {"on": "xmax", "traction": [1, 0]}
BAR = {"mesh": GRID, "problem": SOLID | {"plane": "stress"}, "boundary": [*ROLLERS, PULL]}


def probed(*points):
    return {"probes": list(points), "von_mises": False}


@pytest.mark.long_on_ranks
@on_any_ranks
def test_a_soft_layer_within_cells_is_noted_and_a_fitted_one_gives_way(_):
    layer = "abs(x - 0.6) < 0.01"
    assert "far too stiff" in notes_of(BAR, problem={"young": f"where({layer}, 1e-6, 1)"})
    for young in ("where(x < 0.5, 1e-3, 1)", "exp(-5 * x)"):
        assert "jumps inside" not in notes_of(BAR, problem={"young": young})
    summary = pcdg.solve(
        BAR,
        mesh={"fit": True},
        problem={"young": 1, "poisson": 0},
        region=[{"where": layer, "young": 1e-6}],
    ).summary
    assert summary["displacement"]["maximum"] == pytest.approx(0.02e6 + 0.98)


def test_a_region_that_slips_between_centroids_is_noted():
    region = [{"where": "abs(x - 0.3 - 0.37 * y) < 0.012", "young": 1e-3}]
    assert "thinner than the cells" in notes_of(BAR, mesh={"cells": [20, 20]}, region=region)


@pytest.mark.long_on_ranks
@on_any_ranks
@pytest.mark.parametrize("inside", [{"active": False}, {"young": 2e-3}, {"young": 2e3}])
def test_a_hole_or_inclusion_far_smaller_than_its_cells_is_noted(inside, _):
    region = [{"where": "hypot(x, y) < 0.01", **inside}]
    case = BAR | {"mesh": GRID | {"fit": True}, "region": region}
    assert "too large for the curve there, whose radius is about 0.01" in notes_of(case)
    assert notes_of(case, output=probed([0.9, 0.9])) == ""


@on_any_ranks
def test_a_peak_on_which_the_cells_disagree_is_noted(_):
    """Lame's pipe has a peak of 2.40. Linear cells give 2.8, at the tip of a cut cell."""
    case = {
        "mesh": {"cells": [6, 6], "box": [[0, 2], [0, 2]], "fit": True},
        "problem": {"type": "elasticity", "young": 1e3, "poisson": 0.3, "plane": "strain"},
        "region": [
            {"name": "bore", "where": "hypot(x, y) < 1", "active": False},
            {"where": "hypot(x, y) > 1.9", "active": False},
        ],
        "boundary": [*ROLLERS, {"on": "bore", "pressure": 1}],
    }
    assert "is not resolved" in notes_of(case, method={"degree": 1})
    summary = pcdg.solve(case, method={"degree": 4}).summary
    assert summary["notes"] == []
    assert summary["von_mises"]["maximum"] == pytest.approx(2.40, rel=0.01)


@pytest.mark.long
def test_adapting_finds_kirschs_peak_at_a_small_hole():
    region = [{"where": "hypot(x, y) < 0.01", "active": False}]
    summary = pcdg.solve(BAR, mesh={"fit": True}, region=region, adapt={"tolerance": 1e-4}).summary
    assert summary["von_mises"]["maximum"] == pytest.approx(3, rel=0.02)
    assert summary["notes"] == []


@pytest.mark.long_on_ranks
@on_any_ranks
def test_a_probe_at_a_singular_corner_is_noted(_):
    case = BAR | {"boundary": [CLAMPED, PULL]}
    notes = notes_of(case, output=probed([1, 1], [0, 0], [0.01, 1]))
    assert "probe 2 at (0, 0) is at or beside a point where the true stress is infinite" in notes
    assert "The same holds for probe 3." in notes
    assert notes_of(case, output=probed([1, 1], [0.15, 0], [0, 0.15])) == ""


@pytest.mark.long
@on_any_ranks
def test_a_probe_on_a_singular_edge_is_noted(_):
    boundary = [{"on": "xmin", "displacement": [0, 0, 0]}, {"on": "xmax", "pressure": 1}]
    case = {"mesh": {"cells": [3, 1, 1]}, "problem": SOLID, "boundary": boundary}
    assert "where a support ends" in notes_of(case, output=probed([0, 0.5, 1]))
    assert "probe" not in notes_of(case, output=probed([0, 0.5, 0.5], [0.2, 0.5, 1]))


@pytest.mark.long_on_ranks
@on_any_ranks
def test_a_probe_between_two_materials_is_noted(_):
    boundary = [*ROLLERS, {"on": "xmax", "displacement": [1, "free"]}]
    case = BAR | {"boundary": boundary, "region": [{"where": "y > 0.5", "young": 20}]}
    assert "differs by 18 on the other" in notes_of(case, output=probed([0.4, 0.5]))
    assert notes_of(case, output=probed([0.5, 0.25], [1, 1], [0.4, 0.5001])) == ""


def test_a_modulus_in_gigapascals_beside_loads_in_pascals_is_noted():
    case = BAR | {"boundary": [*ROLLERS, {"on": "xmax", "pressure": 1e6}]}
    assert "in the same units" in notes_of(case, problem={"young": 210})
    assert notes_of(case, problem={"young": 210e9}) == ""


@pytest.mark.filterwarnings("error")
def test_a_narrow_strip_of_pressure_has_its_force():
    strip = {"on": "ymax", "pressure": "where(abs(x - 1.1) < 0.02, 1e6, 0)"}
    mesh = {"cells": [6, 3], "box": [[0, 2], [0, 1]]}
    summary = pcdg.solve(BAR, mesh=mesh, boundary=[CLAMPED, strip]).summary
    assert summary["forces"][1][1] == pytest.approx(-4e4, rel=1e-3)


@pytest.mark.parametrize(
    ("end", "key", "converged"),
    [
        (PULL, "probes", 0.6553),
        ({"on": "xmax", "displacement": [-1, 0]}, "forces", 1.7492),
    ],
)
def test_the_bars_hold_where_two_degrees_agree_by_chance(end, key, converged):
    """The converged values are of degree 5 on a mesh that is graded towards the corners."""
    summary = pcdg.solve(
        mesh={"cells": [10, 10]} if key == "probes" else {"cells": 150},
        problem=PLANE | {"young": 1, "poisson": 0.4999},
        boundary=[CLAMPED, end],
        output=probed([1, 0.5]) | {"estimate": True},
    ).summary
    error, bar = abs(summary[key][0][0] - converged), summary["estimate"][key][0][0]
    assert error < bar < 20 * error
    if key == "probes":
        assert np.max(summary["estimate"]["forces"]) < 1e-6  # balance alone decides them


@pytest.mark.long_on_ranks
@on_any_ranks
def test_the_wider_matrix_of_rubber_is_counted(monkeypatch, _):
    mesh = {"kind": "simplex", "cells": [16, 16], "agglomerate": 40}
    case = BAR | {
        "mesh": mesh,
        "problem": PLANE,
        "solver": {"matrix": "aij"},
        "method": {"name": "br2"},
    }
    compact, wide = (pcdg.assemble(case, problem={"poisson": n}).nonzeros for n in (0.3, 0.4999))
    assert wide > 1.3 * compact
    monkeypatch.setattr(size, "available_bytes", lambda: 30 * compact)
    pcdg.assemble(case)
    with pytest.raises(pcdg.InputError, match="of memory") as refusal:
        pcdg.assemble(case, problem={"poisson": 0.4999})
    foreseen = float(str(refusal.value).split("about ")[1].split()[0])
    # A block to which several ranks add is counted by each.
    assert 0.95 * wide < foreseen < 1.4 * wide
