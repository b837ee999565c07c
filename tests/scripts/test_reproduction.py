"""The quick mode of scripts/reproduce-paper finds what docs/background/paper.md says."""

import csv
import importlib
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "scripts" / "helpers"))

from paper import meshes  # noqa: E402
from paper.output import write_docs  # noqa: E402
from paper.report import PUBLISHED, Report, column, select, slope  # noqa: E402
from paper.runs import assemble  # noqa: E402

from pcdg import InputError  # noqa: E402

pytestmark = pytest.mark.long

PAGE = (ROOT / "docs/background/paper.md").read_text(encoding="utf-8")


def quick(name):
    """The experiment's measurements, once the page is seen to have a place for its results."""
    report = importlib.import_module(f"paper.{name}").run(quick=True)
    for table in report.tables:
        assert f"<!-- table {table} -->\n\n| " in PAGE
    for figure in report.figures:
        assert f"(figures/paper-{figure}.png)" in PAGE
        assert (ROOT / "docs/background/figures" / f"paper-{figure}.png").is_file()
    return report.measured


def test_projected_errors_are_the_papers():
    measured = quick("convergence")
    for row in measured["convergence-h"] + measured["convergence-p"]:
        assert row["projected_l2"] == pytest.approx(row["paper_l2"], rel=0.2, abs=0)
        assert row["projected_energy"] == pytest.approx(row["paper_energy"], rel=0.2, abs=0)
    for p in range(1, 5):
        series = select(measured["convergence-h"], p=p)
        spacing = column(series, "cells") ** -0.5
        assert slope(spacing, column(series, "l2")) == pytest.approx(p + 1, abs=0.2)
        assert slope(spacing, column(series, "energy")) == pytest.approx(p, abs=0.2)


def test_the_projected_error_leaves_out_the_best_approximation_error():
    # On a square of side h, x^2 is h^3 / sqrt(180) away from the linear polynomials.
    solved = assemble(meshes.cartesian(4), exact="x^2", degree=1)
    errors = solved.errors()
    assert errors["l2"] ** 2 - errors["projected_l2"] ** 2 == pytest.approx(16 * 0.25**6 / 180)
    assert np.linalg.norm(solved.cell_errors()) == pytest.approx(errors["l2"])


def test_nonzeros_are_the_papers_and_conditioning_grows_with_the_cells():
    rows = quick("matrices")["matrices"]
    for coarse, fine in zip(select(rows, cells=800), select(rows, cells=3200), strict=True):
        assert fine["nonzeros"] == pytest.approx(fine["paper_nonzeros"], rel=0.01)
        assert fine["condition_2"] / coarse["condition_2"] == pytest.approx(4, rel=0.2)
        assert fine["condition_2"] < fine["condition_1"]
        assert 0.5 < fine["condition_1"] / fine["paper_condition"] < 2


def test_cdg_assembles_faster_than_full_ldg():
    rows = select(quick("timing")["timing"], stage="assembly", p=4)
    least = {row["method"]: row["least"] for row in rows}
    assert 0 < least["cdg"] < least["ldgf"]


def test_chi_matters_as_in_the_paper():
    measured = quick("chi")
    for family, paper in PUBLISHED["chi"].items():
        (bounds,) = select(measured["chi-bounds"], family=family)
        assert bounds["threshold"] < bounds["sharp"] < bounds["count"]
        for row in select(measured["chi-eigenvalues"], family=family):
            assert (row["smallest"] > 0) == (row["chi"] > bounds["threshold"])
        (largest,) = select(measured["chi-eigenvalues"], family=family, chi=100)
        low, high = paper["threshold"][0]
        if family in ("triangular", "Cartesian"):
            assert largest["smallest"] == pytest.approx(paper["eigenvalue_at_100"][0], rel=1e-4)
            assert low < bounds["threshold"] < high
        else:
            assert largest["smallest"] == pytest.approx(paper["eigenvalue_at_100"][0], rel=0.1)
            assert low / 1.5 < bounds["threshold"] < high * 1.5
        counted, small = (
            select(measured["chi-errors"], family=family, chi=chi) for chi in ("count", "0.1")
        )
        assert slope(column(counted, "cells") ** -0.5, column(counted, "l2")) > 4.7
        assert (column(small, "l2") > 3 * column(counted, "l2")).all()
    triangles = select(measured["chi-errors"], family="triangular", chi="0.1")
    published = PUBLISHED["chi"]["triangular"]["l2"]["0.1"][:3]
    assert column(triangles, "projected_l2") == pytest.approx(published, rel=0.002)


def test_the_six_switches_differ_but_little():
    rows = quick("switches")["switches"]
    energy, condition = column(rows, "energy"), column(rows, "condition_2")
    assert len(set(energy)) == 6
    assert energy.max() < 1.15 * energy.min()
    assert condition.max() < 2 * condition.min()


def test_inverted_fluxes_and_a_single_low_cell_do_little_harm():
    measured = quick("degrees")
    right, inverted = measured["fluxes"]
    assert 0.01 < abs(inverted["l2"] / right["l2"] - 1) < 0.3
    for row in (right, inverted):
        assert row["l2"] < 1e-2
        # The Laplacian's 2 pi^2, times the mass of the paper's basis: a quarter of a cell's area.
        assert row["smallest"] == pytest.approx(2 * np.pi**2 / (4 * 800), rel=0.01)
    uniform, lowered = select(measured["single-cell"], place="on the front")
    assert 1.1 < lowered["cell"] / uniform["cell"] < 3
    assert lowered["rest"] == pytest.approx(uniform["rest"], rel=0.05)


def test_the_command_shows_cubic_convergence_on_the_singular_solution(launch, tmp_path):
    options = "--quick", "--only", "singular", "-o", tmp_path
    done = launch(
        None, "-m", "paper", *options, env={"PYTHONPATH": ROOT / "scripts" / "helpers"}, timeout=550
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "singular.md").read_text(encoding="utf-8") in done.stdout
    assert (tmp_path / "singular.png").read_bytes().startswith(b"\x89PNG")
    with (tmp_path / "singular.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if int(row["p"]) >= 6]
    for mesh, cells, tolerance in (("triangles", "26", 0.35), ("Voronoi", "10", 0.1)):
        cdg, ipdg = (select(rows, mesh=mesh, cells=cells, method=m) for m in ("cdg", "ipdg"))
        order, other = (-slope(column(r, "p"), column(r, "energy")) for r in (cdg, ipdg))
        assert 2.9 < order < 3.5
        assert 2 < other < order - 0.4
        assert column(cdg, "energy") == pytest.approx(column(cdg, "paper_energy"), rel=tolerance)
        assert float(cdg[-1]["rounding"]) < 1e-9


def test_refreshing_the_docs_replaces_one_table_and_nothing_else(tmp_path):
    shutil.copy(ROOT / "docs/background/paper.md", tmp_path)
    rows = [{"a": (0.5, 2e-3), "b": (7, None)}]
    write_docs(Report({}, {"timing": rows}, {"blank": Figure(figsize=(1, 1))}), tmp_path)
    before, marker, rest = PAGE.partition("<!-- table timing -->\n\n")
    table = "| a | b |\n| --- | --- |\n| 0.500 (2.00e-3) | 7 |\n"
    expected = before + marker + table + rest[rest.index("\n\n") + 1 :]
    assert (tmp_path / "paper.md").read_text(encoding="utf-8") == expected
    assert (tmp_path / "figures" / "paper-blank.png").is_file()
    with pytest.raises(InputError, match="no line <!-- table unknown -->"):
        write_docs(Report({}, {"unknown": rows}, {}), tmp_path)
