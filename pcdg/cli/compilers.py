"""Compiling on all cores: other processes share out the warm-up's jobs, and fill the cache.

Numba compiles one kernel at a time, and only for arguments that it has been given. So each
process takes the next job that no other has taken, and marks it in a folder that they share.
"""

import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from pcdg.base.environment import launch
from pcdg.base.notes import notice
from pcdg.base.progress import progress
from pcdg.case.case import Case
from pcdg.cli.warmup import Job, all_jobs, do, later_stages
from pcdg.errors import InputError
from pcdg.kernels.jit import cache_root, is_cached
from pcdg.parallel.launcher import usable_cores
from pcdg.parallel.memory import available_bytes
from pcdg.physics.scalar.scheme.action import apply_form

_MOST_PROCESSES = 8  # more would only wait for the kernels that every case needs
_BYTES_PER_PROCESS = 1e9  # about twice what one takes
_SECONDS_BETWEEN_LOOKS = 0.2


def compile_kernels() -> None:
    """Fill the cache with the kernels of common runs. Rarer ones compile when first needed."""
    jobs, count = all_jobs(), _process_count()
    with _workers(jobs, count if count > 1 else 0) as (folder, workers):
        _wait(folder, workers, len(jobs))
        left = [job for k, job in enumerate(jobs) if not (folder / str(k) / "done").exists()]
    # On one core these are all. Otherwise they have failed, and will now say why.
    for job in left:
        do(job)


def _wait(folder: Path, workers: Sequence["subprocess.Popen[bytes]"], n_jobs: int) -> None:
    """Show the share of jobs that are done, whenever it has grown and kernels were compiled."""
    seen_bytes = seen_jobs = 0
    with progress("compiling kernels") as advance:
        while any(worker.poll() is None for worker in workers):
            n_bytes = sum(log.stat().st_size for log in folder.glob("*.log"))
            n_done = len(list(folder.glob("*/done")))
            if n_bytes and not seen_bytes:
                notice("compiling kernels in %d processes", len(workers))
                seen_bytes = n_bytes
            if n_bytes > seen_bytes and n_done > seen_jobs:
                advance(n_done / n_jobs)
                seen_bytes, seen_jobs = n_bytes, n_done
            time.sleep(_SECONDS_BETWEEN_LOOKS)


@contextmanager
def compiling_ahead(case: Case) -> Iterator[None]:
    """In a first run, let idle cores compile the later stages while this process begins."""
    # Every run needs this kernel.
    is_first = cache_root() is not None and not is_cached(apply_form)
    with ExitStack() as scope:
        if is_first:
            jobs = later_stages(case)
            with suppress(OSError):  # without a temporary folder, the run compiles by itself
                scope.enter_context(_workers(jobs, min(_process_count() - 1, len(jobs))))
        yield


def _process_count() -> int:
    """Ranks start no others, since the cores are theirs and the launcher would not know them."""
    text, launched = os.environ.get("PCDG_COMPILERS", ""), launch()
    if launched is not None:
        return 1
    if text and not (text.isdecimal() and int(text) > 0):
        raise InputError(f'PCDG_COMPILERS must be a positive whole number, not "{text}"')
    room = int(available_bytes() / _BYTES_PER_PROCESS)
    return int(text) if text else max(min(usable_cores(), room, _MOST_PROCESSES), 1)


@contextmanager
def _workers(
    jobs: Sequence[Job], count: int
) -> Iterator[tuple[Path, list["subprocess.Popen[bytes]"]]]:
    """Their folder and their processes, which end with the block."""
    with tempfile.TemporaryDirectory(prefix="pcdg-", ignore_cleanup_errors=True) as name:
        # They must import this very pcdg, and keep their own temporary files in the folder.
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        environment = os.environ | {"PYTHONPATH": paths, "TMPDIR": name}
        environment["PCDG_CACHE_DIR"] = str(cache_root())
        command = [sys.executable, "-P", "-m", "pcdg.cli.compilers", name, json.dumps(jobs)]
        workers, nothing = [], subprocess.DEVNULL
        try:
            with suppress(OSError):  # as at a limit on the number of processes
                for _ in range(count):
                    streams: dict[str, Any] = {
                        "stdin": nothing,
                        "stdout": nothing,
                        "stderr": nothing,
                    }
                    workers.append(subprocess.Popen(command, env=environment, **streams))
            yield Path(name), workers
        finally:
            for worker in workers:
                worker.kill()  # the cache's files are replaced whole, so that is safe
                worker.wait()


def _work(folder: Path, jobs: Sequence[Job]) -> None:
    """Do the jobs that are free, as long as the process that gave them lives."""
    parent = os.getppid()
    for k, job in enumerate(jobs):
        try:
            (folder / str(k)).mkdir()
        except FileExistsError:
            continue
        do(job)
        (folder / str(k) / "done").touch()
        if os.getppid() != parent:
            return


if __name__ == "__main__":
    # The jobs are silent, so this file grows only while kernels are compiled.
    _file = Path(sys.argv[1], f"{os.getpid()}.log")
    logging.basicConfig(filename=_file)
    logging.getLogger("pcdg").setLevel(logging.INFO)
    _work(Path(sys.argv[1]), json.loads(sys.argv[2]))
