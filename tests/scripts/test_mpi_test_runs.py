"""The fixtures themselves: neither a hung program nor a failure on one rank hangs the tests."""

import os
import subprocess
from pathlib import Path

import pytest

from pcdg.parallel.start import mpi

FAILS_ON_ONE_RANK = """
import conftest
from pcdg.parallel.start import mpi
conftest.PATIENCE_SECONDS = 0.2

def test_lopsided():
    assert mpi().COMM_WORLD.rank == 0, "not the first"
    mpi().COMM_WORLD.recv(source=1)
"""


@pytest.mark.mpi
def test_all_ranks_share_one_folder(shared_tmp):
    world = mpi().COMM_WORLD
    (shared_tmp / str(world.rank)).touch()
    world.Barrier()
    assert len(list(shared_tmp.iterdir())) == world.size


def test_a_failure_on_one_rank_is_shown_and_ends_the_run(launch, tmp_path):
    (tmp_path / "conftest.py").symlink_to(Path(__file__).parents[1] / "conftest.py")
    (tmp_path / "test_lopsided.py").write_text(FAILS_ON_ONE_RANK)
    done = launch(2, "-m", "pytest", "-p", "no:cacheprovider", cwd=tmp_path)
    assert done.returncode != 0
    assert "rank 1: test_lopsided.py::test_lopsided failed" in done.stderr
    assert "not the first" in done.stderr


def test_a_program_that_hangs_is_ended(launch):
    with pytest.raises(subprocess.TimeoutExpired):
        launch(None, "-c", "import signal; signal.pause()", timeout=0.2)


def test_launched_programs_inherit_nothing_from_mpi(launch, monkeypatch):
    monkeypatch.setitem(os.environ, "PMI_SIZE", "5")
    done = launch(None, "-c", "import os; print(os.environ.get('PMI_SIZE'))")
    assert done.stdout == "None\n"
