"""Every public name has a docstring with an example, and the examples give what they show."""

import doctest
from functools import cached_property

import pytest

import pcdg
from pcdg.solver.petsc.loading import load_petsc

OPERATORS = ("__call__", "__getitem__")


def public_docstrings():
    yield "pcdg", pcdg.__doc__
    for name in pcdg.__all__:
        public = getattr(pcdg, name)
        yield name, public.__doc__
        for key, member in vars(public).items() if isinstance(public, type) else ():
            is_code = callable(member) or isinstance(
                member, property | cached_property | classmethod
            )
            if is_code and (not key.startswith("_") or key in OPERATORS):
                yield f"{name}.{key}", member.__doc__


DOCSTRINGS = {name: text or "" for name, text in public_docstrings()}


def test_every_public_name_has_a_description_and_an_example():
    assert {"Solution.__call__", "Solution.times", "Mesh.cell_facets"} < set(DOCSTRINGS)
    parts = {name: text.partition(">>> ") for name, text in DOCSTRINGS.items()}
    assert [name for name, (words, _, code) in parts.items() if not (words.strip() and code)] == []


@pytest.mark.parametrize("name", DOCSTRINGS)
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    if name == "System.petsc" and load_petsc() is None:
        pytest.skip("this example needs PETSc")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], {"pcdg": pcdg}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert outcome.attempted
    assert not outcome.failed, "".join(report)
