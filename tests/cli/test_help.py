"""Help comes at once, and with an example."""

import pytest


@pytest.mark.parametrize("command", ["", "run", "mesh", "info", "study", "plot", "doctor"])
def test_help_has_an_example_and_loads_nothing_heavy(launch, command):
    done = launch(None, "-X", "importtime", "-m", "pcdg", *command.split(), "--help")
    assert done.returncode == 0
    assert f"pcdg {command}" in done.stdout.partition("examples:")[2]
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "pcdg.errors" in imported
    assert not imported & {"numpy", "numba", "mpi4py", "petsc4py", "h5py", "matplotlib"}
