"""Data flows one way through the packages, and each heavy library stays in one of them."""

import ast
import re
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

import pcdg
from pcdg.solver.petsc.loading import load_petsc

PACKAGE = Path(pcdg.__file__).parent
PAGE = (Path(__file__).parents[1] / "docs/background/architecture.md").read_text()
TABLE = PAGE.partition("\n## ")[0]
ORDER = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?) \|", TABLE, re.MULTILINE)))
HOMES = {"mpi4py": "parallel", "petsc4py": "solver", "slepc4py": "solver", "h5py": "files"}


@cache
def imports():
    """Each package with each module that it imports, by a statement or by name."""
    return list(find_imports())


def find_imports():
    for path in PACKAGE.rglob("*.py"):
        package = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((package, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((package, f"{node.module}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
                yield package, str(getattr(node.args[0], "value", ""))


def test_the_page_lists_every_package():
    found = {
        path.stem for path in PACKAGE.iterdir() if path.suffix == ".py" or any(path.glob("*.py"))
    }
    assert sorted(ORDER) == sorted(name for name in found if not name.startswith("__"))


def test_packages_import_only_earlier_ones():
    pairs = {
        (package, module.split(".")[1])
        for package, module in imports()
        if module.startswith("pcdg.") and package in ORDER and module != "pcdg.__version__"
    }
    assert ("solver", "assembly") in pairs
    assert [(a, b) for a, b in pairs if ORDER.index(b) > ORDER.index(a)] == []


@pytest.mark.parametrize("package", ["assembly", "solver", "algorithms", "adapt"])
def test_the_algorithms_know_no_physics(package):
    """Only the adaptive loop may see what every kind of equation offers."""
    allowed = ["pcdg.physics.equation.Equation"] * (package == "adapt")
    physics = {module for user, module in imports() if user == package and ".physics" in module}
    assert sorted(physics) == allowed
    sources = {path.name: path.read_text().lower() for path in (PACKAGE / package).rglob("*.py")}
    assert len(sources) > 3
    assert [name for name, text in sources.items() if "kappa" in text] == []


def test_no_folder_is_crowded():
    roots = (PACKAGE, *(PACKAGE.parent / name for name in ("tests", "scripts", "docs", "examples")))
    folders = Counter(path.parent for root in roots for path in root.rglob("*") if path.is_file())
    assert [str(f) for f, count in folders.items() if count > 20 and f.name != "__pycache__"] == []


@pytest.mark.parametrize("library", HOMES)
def test_a_library_stays_in_its_package(library):
    users = {package for package, module in imports() if module.split(".")[0] == library}
    assert users == {HOMES[library]}


def test_the_public_names_exist_and_are_documented():
    page = (Path(__file__).parents[1] / "docs/reference/python.md").read_text()
    for name in pcdg.__all__:
        assert getattr(pcdg, name).__doc__
        assert f"`{name}" in page
    for kind in (pcdg.Solution, pcdg.System):
        assert [name for name in vars(kind) if name[0] != "_" and f"`{name}" not in page] == []


def test_only_the_interface_stands_loose():
    assert {path.stem for path in PACKAGE.glob("*.py")} == {"__init__", "__main__", "errors"}


def test_own_modules_are_imported_at_the_top():
    late = {
        str(path.relative_to(PACKAGE))
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.col_offset and node.module.startswith("pcdg")
    }
    assert late == {"__init__.py", "cli/checkup.py", "plot/__init__.py"}


def test_solving_loads_no_library_for_pictures_or_formats(launch):
    done = launch(
        None,
        "-c",
        "import sys, pcdg; pcdg.solve(mesh={'cells': 9}, problem={'exact': 1})\n"
        "print(*sys.modules)",
    )
    loaded = {name.split(".")[0] for name in done.stdout.split()}
    assert "numba" in loaded
    assert not loaded & {"matplotlib", "vtkmodules", "meshio", "h5py"}
    assert ("pyamg" in loaded) == (load_petsc() is None)


def test_the_tests_mirror_the_package():
    folders = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    assert folders - {"docs", "release", "scripts"} == set(ORDER) - {"errors"}
