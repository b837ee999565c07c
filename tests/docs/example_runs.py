"""Fixtures that run set-up and every example once, however many tests and workers ask for them."""

import fcntl
import os
import re
import shutil
from pathlib import Path

import pytest

from pcdg.kernels.jit import cache_root
from pcdg.solver.petsc.loading import load_petsc

EXAMPLES = Path(__file__).parents[2] / "examples"
# The tracer comes after the groundwater that it needs.
ALL_EXAMPLES = """
import pathlib, runpy
from pcdg.cli.main import main
assert main(["run", "-q"]) == 0
for case in sorted(pathlib.Path().rglob("*.toml")):
    assert main(["run", "-q", str(case), "-o", f"{case.stem}.vtkhdf"]) == 0
for script in sorted(pathlib.Path().rglob("*.py")):
    runpy.run_path(str(script), run_name="__main__")
"""


def made_once(tmp_path_factory, name, fill):
    """A folder that `fill` has filled. One of xdist's workers does so, and the others wait."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / name
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            unfinished = tmp_path_factory.mktemp(name)
            fill(unfinished)
            unfinished.rename(folder)
    return folder


@pytest.fixture(scope="session")
def after_setup(launch, tmp_path_factory):
    """`launch`, with only the kernels that set-up compiles. Needing another is a failure."""

    def copy_kernels(folder):
        line = "-m", "pcdg", "doctor", "--compile"
        done = launch(None, *line, env={"NUMBA_DEBUG_CACHE": 1, "PCDG_COMPILERS": 1}, timeout=590)
        for path in map(Path, set(re.findall(r"^\[cache\] \w+ \w+ \w+ '(.*)'", done.stdout, re.M))):
            copy = folder / path.relative_to(cache_root())
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)

    cache = made_once(tmp_path_factory, "kernels", copy_kernels)

    def run(*arguments, env=None, **options):
        before = set(cache.rglob("*.nbc"))
        done = launch(*arguments, env={**(env or {}), "PCDG_CACHE_DIR": cache}, **options)
        assert sorted(path.name for path in set(cache.rglob("*.nbc")) - before) == []
        return done

    assert len(list(cache.rglob("*.nbc"))) > 30
    return run


@pytest.fixture(scope="session")
def example_results(after_setup, tmp_path_factory):
    """The folder with NAME.vtkhdf for each example, from two ranks that compiled nothing."""

    def run_all(folder):
        shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True)
        ranks = None if load_petsc() is None else 2
        done = after_setup(ranks, "-c", ALL_EXAMPLES, cwd=folder, timeout=400)
        assert done.returncode == 0, done.stderr
        (folder / "printed.txt").write_text(done.stdout)

    return made_once(tmp_path_factory, "examples", run_all)
