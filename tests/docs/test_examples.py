"""Each example gives the number that it is about."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import pcdg
from pcdg.solver.petsc.loading import load_petsc

pytest_plugins = ["example_runs"]

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def summary_of(example_results):
    """An example's summary: that of the one run of all examples, unless keys are overridden."""

    def summary(name, *overrides):
        if overrides:
            found = pcdg.solve(example_results / f"{name}.toml", overrides=overrides).summary
        else:
            found = pcdg.load(example_results / f"{name}.vtkhdf").summary
        assert [note for note in found["notes"] if "PETSc is not installed" not in note] == []
        return found

    return summary


def test_every_example_is_tested():
    tests = Path(__file__).read_text()
    assert [
        path.name for path in EXAMPLES.rglob("*.*") if f'"{path.name.split(".")[0]}' not in tests
    ] == []


def test_plate_with_convection(summary_of):
    assert summary_of("plate_with_convection")["probes"] == pytest.approx([18.253757], abs=1e-4)


def test_layered_rock(summary_of):
    flow = 100 / (20 / 0.2 + 5 / 0.002 + 25 / 0.05)
    assert summary_of("layered_rock")["fluxes"] == pytest.approx([flow, -flow], rel=1e-6)


def test_agglomerates_agree_with_the_fine_mesh(summary_of):
    fine, coarse = summary_of("plate_with_holes"), summary_of("agglomerated_holes")
    assert fine["fluxes"] == pytest.approx([-8660.09, 8660.09], abs=0.01)
    converged = summary_of("plate_with_holes", "method.degree=4")["fluxes"][1]
    assert fine["fluxes"] == pytest.approx([-converged, converged], rel=2e-5)
    assert (coarse["cells"], coarse["measure"]) == (60, pytest.approx(fine["measure"]))
    for key in ("fluxes", "probes"):
        assert coarse[key] == pytest.approx(fine[key], rel=2e-4)


def test_chip_package(summary_of):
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


def test_heat_sink(summary_of):
    summary, pins = summary_of("heat_sink"), 9 * np.pi * 0.0035
    chip, cooled = summary["boundaries"]
    assert summary["measure"] == pytest.approx(0.03**2 * 0.004 + pins * 0.0035 * 0.016, rel=1e-6)
    assert [chip["measure"], cooled["measure"]] == pytest.approx(
        [0.012**2, 0.03**2 + 2 * pins * 0.016], rel=1e-5
    )
    assert summary["fluxes"] == pytest.approx([-8, 8])
    assert summary["probes"] == pytest.approx([60.168, 56.452], abs=0.06)  # at degree 4


def test_tortuosity(summary_of):
    summary, length = summary_of("tortuosity"), 64e-6
    pores = pcdg.load_mesh(EXAMPLES / "shapes" / "scan.tif").fields["value"].mean() / 255
    assert summary["measure"] / length**3 == pytest.approx(pores * (1 - summary["left_out"]))
    assert pores * length / summary["fluxes"][1] == pytest.approx(2.598, abs=1e-3)


def test_aquifer_with_wells(summary_of):
    summary = summary_of("aquifer_with_wells")
    harder = summary_of("aquifer_with_wells", "parameters.pumping=1600")
    assert summary["fluxes"] == pytest.approx([6e-4 * 6_055_000 - 2100])
    assert summary["probes"] == pytest.approx([309.8663, 310.9778], abs=2e-4)  # at degree 4
    # The river's image well alone gives this; the closed sides of the valley add a little.
    by_image = 100 / (2 * np.pi * 500) * np.log(1800 / 10)
    assert by_image < summary["probes"][0] - harder["probes"][0] < 1.15 * by_image


def test_composite_cell(summary_of):
    def conductivity(*overrides):
        columns = (
            summary_of("composite_cell", *angle, *overrides)
            for angle in ([], ["parameters.angle=90"])
        )
        return -np.array([summary["mean_flux"] for summary in columns])

    coated = conductivity()
    np.testing.assert_allclose(coated, [[1.90177, 0.22955], [0.22955, 1.62614]], atol=1e-5)
    assert coated[0, 1] == pytest.approx(coated[1, 0], abs=1e-7)  # Onsager's reciprocity
    converged = summary_of("composite_cell", "method.degree=4")["mean_flux"]
    np.testing.assert_allclose(-coated[0], converged, atol=2e-5)
    # Keller's theorem: for any cell in 2D, inverting kappa gives K / det K.
    bare, dual = (conductivity("parameters.coating=0", f"region.1.kappa={k}") for k in (20, 0.05))
    np.testing.assert_allclose(dual, bare / np.linalg.det(bare), atol=5e-5)


def test_a_plume_in_a_computed_flow(summary_of):
    assert sum(summary_of("groundwater")["fluxes"]) == pytest.approx(-4)
    summary, finer = summary_of("tracer"), summary_of("tracer", "method.degree=3")
    inlet, river = summary["fluxes"]
    assert inlet + river == pytest.approx(summary["net_source"])
    assert summary["net_source"] / inlet == pytest.approx(0.326, abs=0.01)
    assert summary["net_source"] / inlet == pytest.approx(
        finer["net_source"] / finer["fluxes"][0], abs=1e-3
    )


def test_a_plume_with_a_pumping_schedule_and_a_decay_chain(summary_of, example_results):
    parent, daughter = (summary_of("plume")["equations"][name] for name in ("parent", "daughter"))
    assert parent["over_time"]["wells"] == pytest.approx([20000, -1644], rel=2e-3)
    assert daughter["over_time"]["wells"] == pytest.approx([0, -5033], rel=2e-3)
    solution = pcdg.load(example_results / "plume.vtkhdf")
    for name, own in (("parent", parent), ("daughter", daughter)):
        assert 0.25 * own["integral"] == pytest.approx(own["inflow"], abs=1e-8 * 20000)
        assert min(row["minimum"] for row in own["history"]) >= 0
        assert solution[name].cell_means().min() >= 0


def test_radiator(summary_of):
    summary = summary_of("radiator")
    assert summary["fluxes"] == pytest.approx([-40, 40])
    evenly = (40 / summary["boundaries"][1]["measure"] / 0.85 / 5.670374419e-8) ** 0.25
    assert summary["minimum"] < evenly < summary["maximum"] == pytest.approx(414.5, abs=0.1)
    finer = summary_of("radiator", "method.degree=3")
    assert summary["maximum"] == pytest.approx(finer["maximum"], abs=0.1)


def test_pulsed_heater(summary_of):
    summary = summary_of("pulsed_heater")
    times, outflows = np.array([[e["time"], *e["fluxes"]] for e in summary["history"]]).T
    cooled = np.diff(times) @ (outflows[1:] + outflows[:-1]) / 2
    assert summary["stored"] == pytest.approx(7850 * 470 * (summary["integral"] - 20 * 0.0032))
    assert summary["stored"] + cooled == pytest.approx(3 * 20 * 8000, rel=2e-3)


def test_voronoi_3d(summary_of):
    assert summary_of("voronoi_3d")["errors"]["l2"] < 4e-4


def test_degree_at_a_front(summary_of):
    mixed, high = (summary_of("degree_at_a_front", *sets) for sets in ([], ["method.degree=6"]))
    assert mixed["errors"]["l2"] < 1.5 * high["errors"]["l2"] < 2e-6
    assert mixed["dofs"] < 0.4 * high["dofs"]


def test_torsion_under_mpirun(example_results):
    assert (example_results / "printed.txt").read_text().endswith("\n3 0.140577\n")
    ranks = pcdg.load(example_results / "torsion.vtkhdf").summary["ranks"]
    assert ranks == (1 if load_petsc() is None else 2)


def test_torsion_alone(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(EXAMPLES / "torsion_under_mpirun.py")
    assert capsys.readouterr().out.splitlines()[2:] == ["3 0.140577"]
    assert pcdg.load("torsion.vtkhdf").summary["ranks"] == 1


def test_adaptive_l_shape(summary_of):
    summary = summary_of("adaptive_l_shape")
    assert summary["integral"] == pytest.approx(0.2140758, abs=5e-8)
    assert summary["estimate"]["relative"] <= 1e-4
    assert 0 < summary["estimate"]["integral"] < 5e-8


def test_adaptive_front(summary_of):
    summary = summary_of("adaptive_front")
    assert summary["errors"]["h1"] < 1.1e-4 * summary["energy"] ** 0.5
    summary = summary_of("adaptive_front", "adapt.tolerance=3e-2")
    assert summary["errors"]["h1"] < 3.3e-2 * summary["energy"] ** 0.5
    assert summary["dofs"] < 1500


def test_melting(summary_of):
    summary = summary_of("melting")
    # The block warms up, so it lies between Neumann's solutions for ice at -5 and at 0 degrees.
    assert 12.83 < summary["probes"][0] < 13.35
    assert 0.0144 < 0.048 - (0.048**2 - summary["melted"]) ** 0.5 < 0.017
    assert summary["stored"] == pytest.approx(summary["inflow"], rel=1e-10)


def test_infiltration(summary_of):
    summary = summary_of("infiltration")
    rain, drained = 0.0256 * 0.3 * 4, 0.05 * 0.2**3 * 0.6 * 4
    assert summary["stored"] == pytest.approx(rain - drained, rel=1e-3)
    assert 0.7 < summary["probes"][0] < 0.8


def test_l_shaped_drum(summary_of):
    expected = [9.6397238440, 15.1972519265, 2 * np.pi**2]
    assert summary_of("l_shaped_drum")["eigenvalues"] == pytest.approx(expected, rel=1e-5)


def test_tapered_cantilever(summary_of):
    expected = [44.617, 130.009, 162.689, 245.986, 379.717, 391.404]
    assert summary_of("tapered_cantilever")["frequencies"] == pytest.approx(expected, rel=5e-4)


def test_chip_stress(summary_of):
    heat, solid = summary_of("chip_stress")["equations"].values()
    assert heat["maximum"] == pytest.approx(summary_of("chip_package")["maximum"])
    # No force acts on the package, so the stresses of its parts cancel.
    forces = [region["measure"] * region["mean_stress"][0][0] for region in solid["regions"]]
    assert sum(forces) == pytest.approx(0, abs=1e-6 * forces[0])
    # At degree 4.
    assert solid["regions"][0]["mean_stress"][0][0] == pytest.approx(43.45e6, rel=0.02)
    assert solid["stresses"][0][0][0] == pytest.approx(48.55e6, rel=0.02)


def test_polycrystal(example_results):
    # The bulk modulus of cubic grains is the crystal's. Voigt's and Reuss's shear moduli are 54.6
    # and 40.0.
    assert (
        "bulk modulus 137.1 GPa, shear modulus 49.4 GPa"
        in (example_results / "printed.txt").read_text()
    )
    assert pcdg.load(example_results / "polycrystal.vtkhdf").summary["notes"] == []
