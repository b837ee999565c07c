"""Each example gives the number that it is about."""

import json
from pathlib import Path

import pytest

import pcdg

EXAMPLES = Path(__file__).parents[2] / "examples"


def summary_of(name, *overrides):
    summary = pcdg.solve(EXAMPLES / f"{name}.toml", overrides=overrides).summary
    assert [note for note in summary["notes"] if "PETSc is not installed" not in note] == []
    return summary


def test_every_example_is_tested():
    tests = Path(__file__).read_text()
    assert [path.name for path in EXAMPLES.glob("*.*") if f'"{path.stem}' not in tests] == []


def test_plate_with_convection(launch, tmp_path):
    case = EXAMPLES / "plate_with_convection.toml"
    done = launch(None, "-m", "pcdg", "run", case, "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["probes"] == pytest.approx([18.253757], abs=1e-4)


def test_layered_rock():
    flow = 100 / (20 / 0.2 + 5 / 0.002 + 25 / 0.05)
    assert summary_of("layered_rock")["fluxes"] == pytest.approx([flow, -flow], rel=1e-6)


def test_agglomerates_agree_with_the_fine_mesh():
    fine, coarse = summary_of("plate_with_holes"), summary_of("agglomerated_holes")
    assert fine["fluxes"] == pytest.approx([-8660.09, 8660.09], abs=0.01)
    assert (coarse["cells"], coarse["measure"]) == (60, pytest.approx(fine["measure"]))
    for key in ("fluxes", "probes"):
        assert coarse[key] == pytest.approx(fine[key], rel=2e-4)


def test_voronoi_3d():
    assert summary_of("voronoi_3d")["errors"]["l2"] < 4e-4


def test_degree_at_a_front():
    mixed, high = (summary_of("degree_at_a_front", *sets) for sets in ([], ["method.degree=6"]))
    assert mixed["errors"]["l2"] < 1.5 * high["errors"]["l2"] < 2e-6
    assert mixed["dofs"] < 0.4 * high["dofs"]


@pytest.mark.parametrize("ranks", [None, 3])
def test_torsion_under_mpirun(ranks, launch, tmp_path):
    done = launch(ranks, EXAMPLES / "torsion_under_mpirun.py", cwd=tmp_path)
    assert done.stdout.splitlines()[2:] == ["3 0.140577"], done.stderr
    assert pcdg.load(tmp_path / "torsion.vtkhdf").summary["ranks"] == (ranks or 1)
