"""[adapt]: the loop meets its tolerance, or says why not."""

import numpy as np
import pytest
from support import voronoi

import pcdg
from pcdg.checks.input import size as capacity
from pcdg.mesh.geometry import cell_geometry
from pcdg.mesh.refine.shapes import shapes_of
from pcdg.parallel.team import Team

L_SHAPE = {
    "mesh": {"cells": [4, 4], "box": [[-1, 1], [-1, 1]]},
    "region": [{"where": "(x > 0)*(y < 0)", "active": False}],
}
CORNER = {"exact": "hypot(x, y)**(2/3)*sin(2/3*atan2(-x - y, y - x) + pi/2)", "source": 0}
BUMP = {"exact": "exp(-15*((x - 0.4)**2 + (y - 0.55)**2))"}


def true_error(summary):
    return summary["errors"]["h1"] / summary["energy"] ** 0.5


def unmet(summary):
    (note,) = (note for note in summary["notes"] if "is not met" in note)
    return note


@pytest.fixture(scope="module")
def corner():
    """The L-shape, adapted to the default tolerance."""
    return pcdg.solve(L_SHAPE, problem=CORNER, adapt={}).summary


@pytest.fixture(scope="module")
def coarse_corner():
    """The same for a few steps, on all ranks."""
    return pcdg.solve(L_SHAPE, problem=CORNER, adapt={"tolerance": 1e-2})


def unknowns_and_errors(summary):
    return np.array([(step["dofs"], step["errors"]["h1"]) for step in summary["adapt"]]).T


def test_at_a_corner_the_estimate_follows_the_error_to_the_tolerance(corner):
    assert true_error(corner) < 1e-4
    assert corner["dofs"] <= 2800
    assert len(corner["adapt"]) <= 13
    assert corner["notes"] == []
    for step in corner["adapt"]:
        assert 0.5 < step["estimate"]["energy"] / step["errors"]["h1"] < 2


def test_at_a_corner_the_error_falls_exponentially(corner):
    """As exp(-b N^(1/3)), so its order in the unknowns N grows. No fixed degree p passes p/2."""
    unknowns, errors = np.log(unknowns_and_errors(corner))
    halves = np.array_split(np.arange(len(errors)), 2)
    early, late = (-np.polyfit(unknowns[k], errors[k], 1)[0] for k in halves)
    assert late > early
    assert late > 3 / 2


def test_at_a_corner_the_steps_beat_uniform_refinement(corner):
    """For r^(2/3), halving every cell takes four times the unknowns and gains 2^(2/3)."""
    unknowns, errors = unknowns_and_errors(corner)
    steps = np.arange(1, len(errors))
    assert (np.diff(errors) < 0).all()
    assert (unknowns[1:] < unknowns[0] * 4.0**steps).all()
    assert errors[-1] < errors[0] * 2 ** (-2 / 3 * steps[-1])


@pytest.mark.mpi
def test_the_steps_are_the_same_on_any_number_of_ranks(coarse_corner):
    def alone():
        tables = {"problem": CORNER, "adapt": {"tolerance": 1e-2}}
        return pcdg.solve(L_SHAPE, **tables, comm=Team.alone().comm).summary

    found, expected = map(unknowns_and_errors, (coarse_corner.summary, Team().on_root(alone)))
    np.testing.assert_array_equal(found[0], expected[0])


@pytest.mark.parametrize(
    "tables",
    [
        pytest.param(
            {"mesh": {"cells": [1, 1]}, "problem": {"exact": "sin(pi*x)*sin(pi*y)"}},
            id="one cell",
            marks=pytest.mark.mpi,
        ),
        pytest.param(
            {
                "mesh": voronoi(40, periodic="xy", agglomerate=3),
                "problem": {"exact": "exp(sin(2*pi*x))*cos(2*pi*y)"},
                "method": {"name": "ldgw"},
            },
            id="periodic agglomerates",
        ),
        pytest.param(
            {
                "mesh": voronoi(4, 3),
                "problem": {"exact": "1/(x + y + z + 0.5)"},
                "method": {"name": "br2"},
            },
            id="3D",
            marks=pytest.mark.mpi,
        ),
        pytest.param(
            {
                "mesh": voronoi(3, refine=1),
                "problem": {"exact": "cos(5*x)*y**4", "axisymmetric": True},
            },
            id="axisymmetric",
        ),
        pytest.param(
            {"mesh": voronoi(6), "problem": {"exact": "exp(30*(x - 1))*y", "velocity": [30, 0]}},
            id="velocity",
        ),
    ],
)
def test_the_true_error_meets_the_tolerance(tables):
    summary = pcdg.solve(**tables, adapt={"tolerance": 1e-2}).summary
    assert summary["estimate"]["relative"] <= 1e-2
    assert 1e-3 < true_error(summary) < 1.2e-2
    assert len(summary["adapt"]) > 1


@pytest.mark.mpi
def test_periodic_agglomerates_adapt_across_ranks():
    mesh, problem = voronoi(40, periodic="x", agglomerate=2), {"exact": "exp(sin(2*pi*x))*y"}
    summary = pcdg.solve(mesh=mesh, problem=problem, adapt={"tolerance": 5e-2}).summary
    assert summary["cells"] > 2
    assert true_error(summary) < 6e-2


def test_a_layer_gets_long_cells_but_no_slivers():
    layer = {"exact": "exp(-100*(x + y/20))"}
    solution = pcdg.solve(mesh=voronoi(9), problem=layer, adapt={"tolerance": 2e-2})
    mesh = solution.mesh()
    squares = np.linalg.eigvalsh(
        shapes_of(mesh, cell_geometry(mesh), np.arange(mesh.n_cells)).spreads
    )
    assert true_error(solution.summary) < 2.2e-2
    assert 5 < np.sqrt(squares[:, 1] / squares[:, 0]).max() < 20


@pytest.mark.parametrize("kind", ["h", "p"])
def test_each_type_changes_only_its_own(kind):
    summary = pcdg.solve(
        mesh=voronoi(16), problem=BUMP, adapt={"type": kind, "tolerance": 1e-2}
    ).summary
    assert true_error(summary) < 1.2e-2
    assert (summary["cells"] == 16, summary["degrees"] == [2, 2]) == (kind == "p", kind == "h")


@pytest.mark.mpi
def test_the_result_can_be_solved_on_again(coarse_corner, shared_tmp):
    first = coarse_corner
    first.save(shared_tmp / "u.vtkhdf")
    again = pcdg.solve(
        mesh=shared_tmp / "u.vtkhdf", problem=CORNER, method={"degree": {"field": "degree"}}
    )
    assert first.summary["iterations"] < again.summary["iterations"] / 2  # it had a start
    assert again.summary["dofs"] == first.summary["dofs"]
    assert again.summary["errors"] == pytest.approx(first.summary["errors"], rel=1e-5)


@pytest.mark.mpi
def test_it_stops_at_max_dofs():
    summary = pcdg.solve(L_SHAPE, problem=CORNER, adapt={"max_dofs": 400}).summary
    assert 300 < summary["dofs"] <= 400
    assert "adapt.max_dofs = 400" in unmet(summary)


def test_it_stops_at_the_highest_degree():
    tables = {"mesh": L_SHAPE["mesh"] | {"cells": [2, 2]}, "method": {"degree": 9}}
    summary = pcdg.solve(L_SHAPE | tables, problem=CORNER, adapt={"type": "p"}).summary
    assert summary["degrees"][1] == 12
    assert "highest degree" in unmet(summary)


@pytest.mark.mpi
@pytest.mark.parametrize("free", [2e4, 4e5])
def test_it_stops_at_the_limit_of_memory(monkeypatch, free):
    system = pcdg.assemble(L_SHAPE, problem=CORNER, adapt={})
    monkeypatch.setattr(capacity, "available_bytes", lambda: free)
    summary = system.solve().summary
    assert "memory" in unmet(summary)
    assert ("adapt" in summary) == (free > 1e5)


def test_all_else_converges_where_the_energy_is_infinite():
    lid = [{"on": "ymax", "dirichlet": 1}, {"dirichlet": 0}]
    solution = pcdg.solve(mesh={"cells": [2, 2]}, boundary=lid, adapt={"tolerance": 1e-2})
    assert "jump in Dirichlet data" in unmet(solution.summary)
    assert solution([0.5, 0.5]) == pytest.approx(0.25, abs=1e-3)


def test_a_point_source_is_resolved_but_for_its_own_place():
    tables = {
        "source": [{"at": [0.3, 0.4], "rate": 1}],
        "boundary": [{"dirichlet": "-log(hypot(x - 0.3, y - 0.4))/(2*pi)"}],
    }
    solution = pcdg.solve(mesh=voronoi(8), **tables, adapt={"tolerance": 3e-3})
    (note,) = solution.summary["notes"]
    assert "fades out within 0.028" in note
    assert solution([0.35, 0.4]) == pytest.approx(-np.log(0.05) / (2 * np.pi), rel=2e-3)


@pytest.mark.long
def test_a_point_source_in_3d_is_closed_in_on():
    tables = {
        "source": [{"at": [0.4, 0.5, 0.5], "rate": 1}],
        "boundary": [{"dirichlet": "1/(4*pi*sqrt((x - 0.4)**2 + (y - 0.5)**2 + (z - 0.5)**2))"}],
    }
    tables |= {"mesh": {"cells": [1, 1, 1], "box": [[0, 1]] * 3}, "method": {"degree": 1}}
    summary = pcdg.solve(**tables, adapt={"tolerance": 0.5}).summary
    assert summary["estimate"]["relative"] <= 0.5
    assert summary["integral"] == pytest.approx(0.1877, rel=0.03)


@pytest.mark.mpi
def test_agglomerates_keep_the_region_of_their_cells():
    ring = {"where": "abs(hypot(x - 0.5, y - 0.5) - 0.3) < 0.1", "kappa": 100}
    tables = {"region": [ring], "boundary": [{"dirichlet": "x"}]}
    fine, merged = (pcdg.solve(mesh=voronoi(200, **k), **tables) for k in ({}, {"agglomerate": 3}))
    measures = [s.summary["regions"][0]["measure"] for s in (fine, merged)]
    assert measures[1] == pytest.approx(measures[0])
    assert merged.summary["cells"] < 10
    assert not merged._result.part.mesh.fields


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("adapt.tolerance=0", "adapt.tolerance"),
        ("adapt.type=r", '"hp"'),
        ("adapt.tol=1e-3", "Did you mean 'tolerance'"),
        ("mesh.refine=-1", "mesh.refine"),
    ],
)
def test_bad_keys_are_refused(setting, message):
    with pytest.raises(pcdg.InputError, match=message):
        pcdg.solve(overrides=[setting])
