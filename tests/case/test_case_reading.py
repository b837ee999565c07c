import random
import re
import tomllib
import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pcdg.case.keys import KEYS
from pcdg.case.mesh_keys import MeshTable
from pcdg.case.read import read_case
from pcdg.case.table_types import MeshField, Method, Output, Solver
from pcdg.errors import InputError

PLATE = """\
[mesh]
kind = "voronoi"
cells = 800
box = [[0, 0.6], [0, 1]]
lloyd = 5

[problem]
kappa = [52, "1 + x^2"]
exact = "x*y"

[[region]]
on = ["Béton", 3]
kappa = { field = "PERM" }
degree = "2 + x"

[[boundary]]
on = "ymin"
dirichlet = 100

[[boundary]]
where = "x > 0.59"
robin = { coefficient = 750, ambient = "exact" }

[method]
name = "br2"
chi = 4
switch = [0, 1]

[solver]
type = "direct"
rtol = 1e-8

[output]
file = "out/plate.vtkhdf"
probes = [[0.6, 0.2]]
picture = false
"""
POINT = np.array([[2.0], [3.0]])


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "plate.toml"
    path.write_text(PLATE, encoding="utf-8")
    return path


def test_every_table_is_read(path):
    case = read_case(path)
    assert case.mesh == MeshTable(cells=(800,), box=((0, 0.6), (0, 1)), lloyd=5)
    assert [[k(POINT)[0] for k in row] for row in case.problem.kappa] == [[52, 0], [0, 5]]
    assert case.problem.source is None
    assert case.problem.exact.label == 'problem.exact = "x*y"'
    (region,) = case.regions
    assert (region.selector.label, region.selector.on) == ("[[region]] 1", ("Béton", 3))
    assert region.material.kappa == MeshField("PERM") and region.degree(POINT) == 4
    hot, cooled = case.boundaries
    assert (hot.kind, hot.value.constant, hot.selector.on) == ("dirichlet", 100, ("ymin",))
    assert (cooled.kind, cooled.value, cooled.coefficient.constant) == ("robin", "exact", 750)
    assert case.method == Method(name="br2", chi=4, switch=(0, 1))
    assert case.solver == Solver(type="direct", rtol=1e-8)
    assert case.output == Output(path.parent / "out/plate.vtkhdf", ((0.6, 0.2),), False)
    assert case.origin == str(path)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace(" = ", "\u00a0=\u00a0").encode(),
        lambda text: re.sub(
            r"(?m)^\[*\w+|voronoi|br2|direct", lambda m: m[0].upper(), text
        ).encode(),
        lambda text: re.sub(r"(?m)= (800|5|4|1e-8|false)$", r'= "\1"', text).encode(),
        lambda text: text.replace('"out/plate.vtkhdf"', r"'out\plate.vtkhdf'").encode(),
    ],
    ids=["Windows", "UTF-16", "no-break spaces", "capitals", "quotes", "backslash"],
)
def test_a_file_saved_in_another_way_gives_the_same_case(path, save):
    wanted = read_case(path)
    path.write_bytes(save(PLATE))
    assert replace(read_case(path), text=wanted.text) == wanted


def test_accents_match_however_they_are_stored(path):
    mesh = path.parent / "pièce.msh"
    mesh.touch()
    text = 'mesh.file = "pièce.msh"\n[[region]]\non = "Béton"'
    path.write_text(unicodedata.normalize("NFD", text), encoding="utf-8")
    case = read_case(path)
    assert case.mesh.file.samefile(mesh) and case.regions[0].selector.on == ("Béton",)


def test_the_text_is_the_merged_case(path):
    settings = ["method.degree=4", "boundary.1.neumann=2*x", "boundary.2.robin.ambient=3"]
    case = read_case(tomllib.loads(PLATE), [*settings, "mesh.kind=simplex", "output.file=12"])
    assert read_case(tomllib.loads(case.text)) == case
    assert case.method.degree == 4
    assert (case.boundaries[0].kind, case.boundaries[0].value(POINT)) == ("neumann", 4)
    assert (case.boundaries[1].value.constant, case.boundaries[1].coefficient.constant) == (3, 750)


def test_overrides_beat_tables_which_beat_the_file(path):
    tables = {"method": {"degree": 3, "chi": "sharp"}, "boundary": [{"dirichlet": 1}], "mesh": None}
    case = read_case(path, ["Method.Degree = 5", "mesh.file=a b.msh"], tables)
    assert case.method == Method(name="br2", degree=5, chi="sharp", switch=(0, 1))
    assert len(case.boundaries) == 1
    assert case.mesh == MeshTable(file=Path("a b.msh"))


def test_python_may_give_arrays_paths_and_callables():
    tables = {
        "mesh": {"file": Path("m.msh"), "seed": np.int32(3)},
        "problem": {"kappa": np.array([[2, 1], [1, 3]]), "source": lambda x, y: x * y},
        "method": {"degree": np.array([1, 3, 2], dtype=np.uint8), "gamma": np.float32(0.5)},
        "output": {"probes": (0.5, 0.25), "picture": np.False_},
    }
    case = read_case(tables=tables)
    assert case.mesh == MeshTable(file=Path("m.msh"), seed=3)
    assert [[k.constant for k in row] for row in case.problem.kappa] == [[2, 1], [1, 3]]
    assert case.problem.source(POINT) == 6 and case.problem.exact is None
    assert case.method.degree.tolist() == [1, 3, 2] and case.method.degree.dtype == np.int64
    assert case.output == Output(probes=((0.5, 0.25),), picture=False)
    stored = tomllib.loads(case.text)
    assert "callable" in stored["problem"]["source"] and "3 degrees" in stored["method"]["degree"]


@pytest.mark.parametrize(
    ("settings", "exact"),
    [
        ([], "sin(2*pi*x)*cos(2*pi*y)"),
        (["mesh.file=a.msh", "boundary.1.neumann=exact"], "sin(2*pi*x)*cos(2*pi*y)"),
        (["mesh.cells=[2,2,2]"], "sin(2*pi*x)*cos(2*pi*y)*cos(2*pi*z)"),
        (["problem.exact=x"], "x"),
        (["problem.source=1"], None),
        (["boundary.1.dirichlet=0"], None),
    ],
)
def test_without_a_case_the_papers_problem_stands_until_another_is_posed(settings, exact):
    found = read_case(overrides=settings).problem.exact
    assert (found and found.label) == (exact and f'problem.exact = "{exact}"')


@pytest.mark.parametrize(
    ("mesh", "settings", "kind", "cells", "dim"),
    [
        ({}, "", "voronoi", (3200,), 2),
        ({}, "kind=simplex", "simplex", (40, 40), 2),
        ({}, "cells=8 kind=cartesian", "cartesian", (8, 8), 2),
        ({"cells": [8, 4, 2]}, "", "cartesian", (8, 4, 2), 3),
        ({"box": [[0, "pi"]] * 3}, "", "voronoi", (1000,), 3),
        ({"file": "a.msh"}, "kind=voronoi cells=1e3", "voronoi", (1000,), 2),
        ({"cells": 3200, "lloyd": 1}, "kind=simplex", "simplex", (40, 40), 2),
        ({"kind": "simplex", "cells": [2, 2, 2]}, "kind=voronoi", "voronoi", (48,), 3),
        ({"kind": "simplex", "cells": 5}, "kind=cartesian", "cartesian", (5, 5), 2),
    ],
)
def test_the_mesh_keys_complete_each_other(mesh, settings, kind, cells, dim):
    found = read_case({"mesh": mesh}, [f"mesh.{s}" for s in settings.split()]).mesh
    assert (found.file, found.kind, found.cells, len(found.box)) == (None, kind, cells, dim)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[method]\ndegre = 2", r"'degre' in \[method\]. Did you mean 'degree'"),
        ("[problem]\nconductivity = 2", "Did you mean 'kappa'"),
        ("[problem]\ndegree = 2", r"belongs under \[method\] or \[\[region\]\]"),
        ("rtol = 1e-3", r"outside any table.*\[solver\]"),
        ("[[boundaries]]", r"Did you mean \[\[boundary\]\]"),
        ("[[method]]", r"give a table, headed \[method\]"),
        ("[method]\nchi = 1\nCHI = 2", "'chi' twice"),
        ("method.name = 'cgd'", 'Did you mean "cdg"'),
        ("method.degree = 13", "method.degree = 13: .* 1 to 12"),
        ("method.degree = 2.5", "whole number"),
        ("method.degree = true", "whole number"),
        ("method.degree = [1, 0]", "0 at index 1"),
        ("method.degree = 7\nmesh.cells = [2, 2, 2]", "1 to 6 in 3D"),
        ("method.gamma = 1", "above 0 and below 1"),
        ("method.gamma = '0,9'", "Decimals take a point"),
        ("method.chi = 0", "above 0"),
        ("method.switch = 'inverted'", '"index", "size", "random" or a direction'),
        ("method.switch = [0, 0]", "not zero"),
        ("solver.rtol = nan", "above 0"),
        ("problem.source = inf", "finite"),
        ("problem.source = true", "formula"),
        ("problem.source = '2x'", 'problem.source = "2x": unexpected'),
        ("problem.kappa = [[1, 0], [0]]", "a row of 2"),
        ("problem.kappa = [1, 0, 0, 1]", "diagonal of 2 or 3"),
        ("mesh.cells = 1e12", "whole number from 1"),
        ("mesh = { kind = 'cartesian', cells = 100000 }", r"1e\+10 cells"),
        ("mesh = { kind = 'voronoi', cells = [8, 8] }", "one count"),
        ("mesh = { cells = [2, 2, 2], box = [[0, 1], [0, 1]] }", "give 2 counts"),
        ("mesh = { kind = 'simplex', lloyd = 2 }", "not relaxed"),
        ("mesh.box = [[1, 0], [0, 1]]", "low below high"),
        ("mesh = { file = 'a.msh', cells = 9 }", "mesh.file and mesh.cells exclude"),
        ("mesh.file = 'a.h5'\noutput.file = './a.h5'", "overwrite"),
        ('mesh.file = "meshes\\new.msh"', "backslash"),
        ('mesh.file = "meshes\\part.msh"', "line 1: .*single quotes"),
        ("mesh.file = 'C:\\part.msh'", "Windows"),
        ("output.probes = [[0, 0], [0, 0, 0]]", "same number"),
        ("[[region]]\nkappa = 2", r"\[\[region\]\] 1 selects no cells"),
        ("[[region]]\non = []", "a tag's name"),
        ("[[boundary]]\non = 1", r"\[\[boundary\]\] 1 has no condition"),
        ("[[boundary]]\ndirichlet = 0\nneumann = 0", "exclude each other"),
        ("[[boundary]]\ndirichlet = 'exact'", "no exact solution"),
        ("[[boundary]]\nrobin = { ambient = 1 }", "coefficient is missing"),
        ("[[boundary]]\nrobin = { h = 1 }", "Did you mean 'coefficient'"),
        ("[[boundary]]\nneumann = 0\n[[boundary]]\non = 1\nneumann = 1", "Move it to the end"),
        ("\n[problem]\nsource = 2*x", "line 3: .*in quotes"),
        ("[boundary]\n[boundary]", "line 2: .*two brackets"),
        ("method.gamma = .5", "both sides"),
        ("method.name = \u201ccdg\u201d", "curly"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("$MeshFormat\n2.2 0 8", "is a mesh"),
    ],
    ids=lambda text: text[:30],
)
def test_mistakes_in_a_file_are_refused_with_its_name_and_the_remedy(path, text, message):
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}.*{message}"):
        read_case(path)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("method.degree", "KEY=VALUE"),
        ("degree=4", "method.degree"),
        ("method.degree=0", "1 to 12"),
        ("method.degree.x=1", "no parts"),
        ("boundary.0.dirichlet=1", "count from 1"),
        ("boundary.2.dirichlet=1", "boundary.1 adds one"),
        ("problem.kappa=[1,x]", "quotes of their own"),
        ("mesh.cells=800", "read from a file"),
    ],
)
def test_mistakes_in_an_override_are_not_blamed_on_the_file(path, setting, message):
    path.write_text("mesh.file = 'a.msh'")
    with pytest.raises(InputError, match=f"^--set .*{message}"):
        read_case(path, [setting])


def test_what_is_not_a_case_file_is_refused(path):
    (path.parent / "m.typ2").write_text("Vertices\n4\n")
    for name, message in [("plat.toml", "mean .*plate.toml"), ("", "folder"), ("m.typ2", "a mesh")]:
        with pytest.raises(InputError, match=message):
            read_case(path.parent / name)


def test_garbled_files_give_a_case_or_a_refusal(path):
    rng, refused = random.Random(0), 0
    for _ in range(600):
        data = bytearray(PLATE.encode(rng.choice(["utf-8"] * 5 + ["utf-16"])))
        at, other = rng.randrange(len(data)), rng.randrange(len(data))
        data[at : at + rng.choice([0, 1, 5, 999])] = rng.choice(
            [b"", rng.randbytes(1), data[other : other + 9]]
        )
        path.write_bytes(data)
        try:
            read_case(path)
        except InputError as error:
            refused += 1
            assert str(path) in str(error) and "\n" not in str(error)
    assert 300 < refused < 600


ODD_SETTINGS = ["", "0", "-1", "1e400", "9" * 400, "nan", "true", "x", "exact", "[", "[]", "[[]]"]
ODD_SETTINGS += [
    "[1,[2]]",
    "[1,2]",
    "{}",
    "{a=1}",
    "{field=1}",
    "1979-05-27",
    "\udcff",
    '"\\u0000"',
]
ODD_VALUES = [np.array(1.5), np.zeros((2, 2, 2)), np.array(["a", "b"]), np.array([]), [None] * 2]
ODD_VALUES += [1j, b"x", {1}, {1: 2}, 10**5000, object(), len, np.sin, Path("p"), range(2)]


@pytest.mark.parametrize("table", KEYS)
def test_any_value_of_any_key_gives_a_case_or_a_refusal(table):
    def attempt(*arguments):
        try:
            tomllib.loads(read_case(*arguments).text.encode().decode())
        except InputError as error:
            assert table in str(error)

    others = {"region": {"on": 1}, "boundary": {"neumann": 0}}.get(table, {})
    for key in [*KEYS[table], "robin.coefficient", "kappa.field", "1"]:
        for text in ODD_SETTINGS:
            attempt({table: others}, [f"{table}.{key}={text}"])
        for value in ODD_VALUES:
            attempt({table: others}, [], {table: others | {key: value}})


def test_the_manual_has_every_key_and_its_example_is_valid():
    manual = (Path(__file__).parents[2] / "docs/reference/case-file.md").read_text(encoding="utf-8")
    assert not [key for keys in KEYS.values() for key in keys if f"| `{key}`" not in manual]
    for example in re.findall(r"```toml\n(.*?)```", manual, re.S):
        assert read_case(tomllib.loads(example)).boundaries
