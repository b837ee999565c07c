"""Each example gives the number that it is about."""

import json
from pathlib import Path

import numpy as np
import pytest

import pcdg

EXAMPLES = Path(__file__).parents[2] / "examples"


def summary_of(name, *overrides):
    summary = pcdg.solve(EXAMPLES / f"{name}.toml", overrides=overrides).summary
    assert [note for note in summary["notes"] if "PETSc is not installed" not in note] == []
    return summary


def test_every_example_is_tested():
    tests = Path(__file__).read_text()
    assert [
        path.name for path in EXAMPLES.glob("*.*") if f'"{path.name.split(".")[0]}' not in tests
    ] == []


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


def test_chip_package():
    summary = summary_of("chip_package")
    (sink, air), (from_die, from_mould) = summary["boundaries"], summary["interfaces"]
    core, _, lid, *_ = summary["regions"]
    assert sink["flux"] + air["flux"] == pytest.approx(10)
    assert [from_die["measure"], from_mould["measure"]] == pytest.approx([36e-6, 108e-6])
    # Nearly all of the lid's heat leaves through its top, and the lid is all but isothermal.
    assert from_die["flux"] + from_mould["flux"] == pytest.approx(sink["flux"], rel=4e-3)
    assert lid["mean"] == pytest.approx(25 + sink["flux"] / (2000 * 144e-6), abs=0.2)
    # At degree 4.
    assert [summary["maximum"], from_die["flux"]] == pytest.approx([70.962, 9.316], abs=0.02)
    assert core["maximum"] == summary["maximum"]


def test_aquifer_with_wells():
    summary, harder = (
        summary_of("aquifer_with_wells", f"parameters.pumping={q}") for q in (1500, 1600)
    )
    assert summary["fluxes"] == pytest.approx([6e-4 * 6_055_000 - 2100])
    assert summary["probes"] == pytest.approx([309.8663, 310.9778], abs=2e-4)  # at degree 4
    # The river's image well alone gives this; the closed sides of the valley add a little.
    by_image = 100 / (2 * np.pi * 500) * np.log(1800 / 10)
    assert by_image < summary["probes"][0] - harder["probes"][0] < 1.15 * by_image


def test_composite_cell():
    def conductivity(*overrides):
        columns = (
            summary_of("composite_cell", f"parameters.angle={a}", *overrides) for a in (0, 90)
        )
        return -np.array([summary["mean_flux"] for summary in columns])

    np.testing.assert_allclose(conductivity(), [[1.90177, 0.22955], [0.22955, 1.62614]], atol=1e-5)
    # Keller's theorem: for any cell in 2D, inverting kappa gives K / det K.
    bare, dual = (conductivity("parameters.coating=0", f"region.1.kappa={k}") for k in (20, 0.05))
    np.testing.assert_allclose(dual, bare / np.linalg.det(bare), atol=5e-5)


def test_a_plume_in_a_computed_flow(tmp_path):
    path = tmp_path / "flow.vtkhdf"
    pcdg.solve(EXAMPLES / "groundwater.toml").save(path, picture=False)
    summary = summary_of("plume", f"mesh.file={path}", f"problem.velocity.file={path}")
    inlet, river = summary["fluxes"]
    assert inlet + river == pytest.approx(summary["net_source"])
    assert summary["net_source"] / inlet == pytest.approx(0.326, abs=0.01)


def test_radiator():
    summary = summary_of("radiator")
    assert summary["fluxes"] == pytest.approx([-40, 40])
    evenly = (40 / summary["boundaries"][1]["measure"] / 0.85 / 5.670374419e-8) ** 0.25
    assert summary["minimum"] < evenly < summary["maximum"] == pytest.approx(414.5, abs=0.1)


def test_pulsed_heater():
    summary = summary_of("pulsed_heater")
    times, outflows = np.array([[e["time"], *e["fluxes"]] for e in summary["history"]]).T
    cooled = np.diff(times) @ (outflows[1:] + outflows[:-1]) / 2
    assert summary["stored"] == pytest.approx(7850 * 470 * (summary["integral"] - 20 * 0.0032))
    assert summary["stored"] + cooled == pytest.approx(3 * 20 * 8000, rel=2e-3)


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


def test_adaptive_l_shape():
    summary = summary_of("adaptive_l_shape")
    assert summary["integral"] == pytest.approx(0.2140758, abs=5e-8)
    assert summary["estimate"]["relative"] <= 1e-4


def test_adaptive_front():
    summary = summary_of("adaptive_front", "adapt.tolerance=3e-2")
    assert summary["errors"]["h1"] < 3.3e-2 * summary["energy"] ** 0.5
    assert summary["dofs"] < 1500
