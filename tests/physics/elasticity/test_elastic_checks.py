"""What elasticity refuses, and what it notes."""

import numpy as np
import pytest
from solids import CLAMPED, PLANE, ROLLERS, SOLID, cubic
from support import notes_of, on_any_ranks, voronoi

import pcdg

GRID = {"kind": "cartesian", "cells": [4, 4]}
PULL = {"on": "xmax", "traction": [1, 0]}
CRYSTAL = {"young": None, "poisson": None, "stiffness": cubic(168, 121, 75)}
ROUND = {"plane": None, "axisymmetric": True}
POLYGON = [[np.cos(a), np.sin(a)] for a in np.arange(16) * np.pi / 8]


@pytest.mark.parametrize(
    ("problem", "tables", "message"),
    [
        ({"plane": None}, {}, "the mesh is 2D, so give problem.plane"),
        ({}, {"mesh": voronoi(8, 3)}, "problem.plane is for a 2D mesh"),
        ({"axisymmetric": True}, {}, "a body of revolution is not plane"),
        ({"young": None}, {}, r"\[problem\] has no `young`"),
        (
            {"young": None},
            {"region": [{"where": "x < 0.5", "young": 1}]},
            r"no \[\[region\]\] takes have no `young`",
        ),
        ({"young": "x - 0.5"}, {}, "must be above 0, but it is -0.3"),
        ({"poisson": 0.5}, {}, "below 0.5. For rubber, give 0.4999"),
        ({"stiffness": np.eye(6)}, {}, "exclude each other"),
        (CRYSTAL | {"stiffness": cubic(1, 2, 1)}, {}, "positive definite"),
        (CRYSTAL | {"stiffness": np.tri(6)}, {}, "symmetric"),
        (CRYSTAL | {"orientation": [10, 20, 30]}, {}, "warp out of its plane"),
        (CRYSTAL | {"orientation": np.ones((16, 2))}, {}, "has 2 components"),
        (
            CRYSTAL | {"orientation": np.ones(16)},
            {"mesh": GRID | {"agglomerate": 4}},
            "would average the angles",
        ),
        ({"temperature": 5}, {}, "no `expansion` to go with the temperature"),
        ({"temperature": {"file": "u.vtkhdf"}}, {}, "`reference` is missing"),
        ({"force": [0, 0, 1]}, {}, "has 3 components, but the mesh is 2D"),
        ({"strain": [[1, 0], [0, 0]]}, {}, 'Add "x" to mesh.periodic'),
        ({"kappa": 1}, {}, "has no use for this key. Give `young`"),
        ({"type": None}, {}, 'is for an equation with type = "elasticity"'),
        ({}, {"boundary": [{"dirichlet": 0}]}, "Give `displacement`"),
        ({}, {"boundary": [{"on": "xmin"}]}, "has no condition. Give displacement, roller"),
        ({}, {"boundary": [{"displacement": 0}]}, "give its components"),
        ({}, {"boundary": [{"displacement": [0, 0, 0]}]}, "has 3 components"),
        ({}, {"boundary": [{"traction": "exact"}]}, "there is no exact solution"),
        ({}, {"boundary": [{"roller": True}, CLAMPED]}, "Move it to the end"),
        ({}, {"source": [{"at": [0.5, 0.5], "rate": 1}]}, r"no use for any \[\[source\]\]"),
        ({}, {"interface": [{"where": "x == 0.5"}]}, "cannot go with"),
        ({}, {"method": {"name": "ldgw"}}, 'the schemes "cdg" and "br2" only'),
        ({}, {"time": {"end": 1}}, "static, without inertia"),
        ({}, {"output": {"fluxes": True}}, "is for scalar equations"),
        (ROUND, {"boundary": [CLAMPED]}, "lies on the axis"),
        ({"exact": ["x", "y"], "expansion": 1, "temperature": 1}, {}, "cannot be derived"),
    ],
)
def test_bad_input_is_refused_by_its_cause(problem, tables, message):
    with pytest.raises(pcdg.InputError, match=message):
        pcdg.solve({"mesh": GRID, **tables}, problem=PLANE | problem)


@on_any_ranks
@pytest.mark.parametrize(
    ("mesh", "problem", "boundary", "motion"),
    [
        (GRID, PLANE, [PULL], "move along x"),
        (GRID, PLANE | {"force": [1, -1]}, ROLLERS[:1], "move along y"),
        (GRID, PLANE | {"force": ["0.5 - y", "x - 0.5"]}, [], r"turn about \(0.5, 0.5\)"),
        (GRID, SOLID | ROUND | {"force": [0, 1]}, [{"on": "xmax", "roller": True}], "move along y"),
        (GRID | {"periodic": ["x"]}, PLANE, [{"on": "ymax", "pressure": 1}], "move along y"),
        (
            voronoi(8, 3),
            SOLID | {"force": ["0.5 - y", "x - 0.5", 0]},
            [{"on": "zmin", "roller": True}],
            "turn about the axis along z through",
        ),
    ],
)
def test_loads_that_nothing_holds_are_refused_with_their_motion(mesh, problem, boundary, motion, _):
    with pytest.raises(pcdg.InputError, match=f"the body is free to {motion}"):
        pcdg.solve(mesh=mesh, problem=problem, boundary=boundary)


@pytest.mark.long_on_ranks
@on_any_ranks
def test_a_free_body_with_balanced_loads_has_no_mean_motion(_):
    boundary = [{"on": "xmin", "force": [-3, 0]}, {"on": "xmax", "force": [3, 0]}]
    problem = SOLID | {"plane": "stress"}
    solution = pcdg.solve(mesh=voronoi(30), problem=problem, boundary=boundary)
    assert solution([[1, 1], [0, 1]]) == pytest.approx(np.array([[0.75, -0.225], [-0.75, -0.225]]))
    assert solution.summary["notes"] == []
    boundary[1]["force"] = [3.0003, 0]
    assert "A small body force makes up" in notes_of(mesh=GRID, problem=problem, boundary=boundary)


@pytest.mark.long_on_ranks
@on_any_ranks
def test_a_loose_piece_is_noted_and_one_across_a_periodic_side_is_refused(_):
    gap = {"where": "abs(x - 0.625) < 0.1", "active": False}
    heated = PLANE | {"expansion": 1e-3, "temperature": 1}
    solution = pcdg.solve(mesh=GRID, problem=heated, region=[gap], boundary=[ROLLERS[0]])
    assert solution([[0.5, 0.5], [1, 0.5]])[:, 0] == pytest.approx([1.3e-3 / 2, 1.3e-3 / 8])
    assert "has no support" in "".join(solution.summary["notes"])
    with pytest.raises(pcdg.InputError, match="does not reach round"):
        pcdg.solve(mesh=GRID | {"periodic": ["x"]}, problem=heated, region=[gap])


@on_any_ranks
@pytest.mark.parametrize(
    ("tables", "note"),
    [
        (
            {"region": [{"where": "x > 0.5 and y > 0.5", "active": False}]},
            "at or beside (0.5, 0.5), at a sharp inner corner",
        ),
        ({"boundary": [{"on": "xmin", "displacement": [0, 0]}, PULL]}, "where a support ends"),
        (
            {"region": [{"name": "soft", "where": "x < 0.5 and y < 0.5", "young": 0.1}]},
            "(0.5, 0.5), where materials meet",
        ),
        (
            {
                "mesh": {
                    "outline": [[-3, -3], [3, -3], [3, 3], [-3, 3]],
                    "holes": [POLYGON],
                    "cells": 80,
                }
            },
            "may stand for a curve",
        ),
    ],
)
def test_a_largest_stress_that_does_not_converge_is_noted(tables, note, _):
    case = {"mesh": GRID, "problem": PLANE, "boundary": [*ROLLERS, PULL]} | tables
    assert note in notes_of(case)
    silent = pcdg.solve(case, output={"von_mises": False}).summary
    assert (silent["notes"], "von_mises" in silent) == ([], False)


def test_a_peak_at_a_round_hole_or_in_layers_draws_no_note():
    hole = [{"centre": [0, 0], "radius": 1}]
    mesh = {"outline": [[-3, -3], [3, -3], [3, 3], [-3, 3]], "holes": hole, "cells": 80}
    assert notes_of(mesh=mesh, problem=PLANE, boundary=[*ROLLERS, PULL]) == ""
    layers = {"mesh": GRID | {"periodic": ["x"]}, "region": [{"where": "y < 0.5", "young": 9}]}
    boundary = [{"on": "ymin", "displacement": [0, 0]}, {"on": "ymax", "pressure": "sin(2*pi*x)"}]
    assert notes_of(layers, problem=PLANE, boundary=boundary, method={"degree": 3}) == ""


@pytest.mark.parametrize(
    ("problem", "tables", "note"),
    [
        ({"density": 7850}, {}, "`density` has no effect"),
        ({"expansion": 1e-5}, {}, "`expansion` has no effect"),
        ({"orientation": 30}, {}, "`orientation` has no effect"),
        (
            {"young": np.arange(1, 17)},
            {"mesh": GRID | {"agglomerate": 4}},
            "averaged over the agglomerates",
        ),
        (
            {},
            {"mesh": {"outline": POLYGON, "cells": 20}, "boundary": [{"roller": True}]},
            "keep the body from sliding",
        ),
        (
            {"force": [0, -1]},
            {
                "mesh": GRID | {"box": [[0, 10], [0, 1]]},
                "boundary": [CLAMPED],
                "method": {"degree": 1},
            },
            "the mesh is far too coarse",
        ),
    ],
)
def test_slips_are_noted(problem, tables, note):
    assert note in notes_of({"mesh": GRID, **tables}, problem=PLANE | problem)
