"""A fault ends the whole job, promptly, with a failing status, and spares the earlier result."""

import fcntl
import os
import time
from pathlib import Path

import pytest

PROGRAM = Path(__file__).with_name("faulty_run.py")
PROMPTLY_SECONDS = 30


def all_ranks_have_ended(folder):
    with (folder / "alive").open() as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


@pytest.mark.parametrize(
    ("ranks", "program", "stage", "fault", "message", "leaves_nothing"),
    [
        (2, "cli", "write", "bug", "ZeroDivisionError: a bug", True),
        (2, "script", "solve", "bug", "ZeroDivisionError: a bug", True),
        (2, "cli", "solve", "no memory", "pcdg: error: out of memory", True),
        (2, "cli", "write", "full disk", "pcdg: error: cannot write", True),
        (2, "cli", "write", "SIGKILL", None, False),
        (2, "cli", "write", "SIGTERM", None, True),
        (2, "script", "solve", "SIGINT", None, True),
        (None, "cli", "write", "SIGINT", None, True),
    ],
)
def test_a_fault_ends_the_job(
    launch, tmp_path, ranks, program, stage, fault, message, leaves_nothing
):
    result = tmp_path / "results" / "r.vtkhdf"
    result.parent.mkdir()
    result.write_text("the earlier result")

    done = launch(ranks, PROGRAM, program, stage, fault, cwd=tmp_path, timeout=300)

    deadline = float((tmp_path / "struck").read_text()) + PROMPTLY_SECONDS
    while not all_ranks_have_ended(tmp_path) and time.time() < deadline:
        time.sleep(0.05)
    assert time.time() < deadline
    assert done.returncode not in (0, 2)
    assert message is None or done.stderr.count(message) == 1, done.stderr
    assert ("Traceback" in done.stderr) == (fault == "bug"), done.stderr
    assert result.read_text() == "the earlier result"
    others = set(os.listdir(result.parent)) - {result.name}
    assert all(".unfinished" in name and not leaves_nothing for name in others), others
