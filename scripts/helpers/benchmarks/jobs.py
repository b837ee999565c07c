"""Running each measurement in a process of its own, and printing tables of them."""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pcdg.parallel.launcher import launch_command

Key = TypeVar("Key")
Figures = dict[str, Any]
# Taken before this process can start MPI, which would leave variables that confuse a launcher.
_ENVIRONMENT = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class JobError(Exception):
    """A measurement's process failed."""


@dataclass(frozen=True)
class Bench:
    """What all parts share."""

    folder: Path
    repeats: int
    quick: bool
    earlier: Path | None = None  # a checkout of another commit, to compare with

    @property
    def in_earlier(self) -> dict[str, str]:
        """The variables with which a process imports that checkout's pcdg."""
        paths = [str(self.earlier), *filter(None, [os.environ.get("PYTHONPATH")])]
        return {"PYTHONPATH": os.pathsep.join(paths), "PYTHONSAFEPATH": "1"}

    def interleaved(self, jobs: Mapping[Key, Callable[[], Figures]]) -> dict[Key, Figures]:
        """The medians of each job's figures. Jobs take turns, so that drift affects all alike."""
        rounds = [{key: job() for key, job in jobs.items()} for _ in range(self.repeats)]
        return {
            key: {name: statistics.median(r[key][name] for r in rounds) for name in rounds[0][key]}
            for key in jobs
        }

    def voronoi_file(self, cells: int, dim: int = 2) -> Path:
        """A Voronoi mesh of the unit square or cube, in pcdg's own format."""
        path = self.folder / f"voronoi-{cells}-{dim}.h5"
        if not path.exists():
            words = ["--cells", cells, "--box", *[0, 1] * dim]
            execute([sys.executable, "-m", "pcdg", "mesh", *words, "-o", path])
        return path

    def solve(
        self, mesh: Path | Figures, degree: int, ranks: int = 1, petsc: bool = True, **solver: Any
    ) -> Figures:
        """The figures of one run of the paper's first problem; see `benchmarks.one_run`."""
        case = {
            "mesh": {"file": str(mesh)} if isinstance(mesh, Path) else mesh,
            "problem": {"exact": "sin(2*pi*x)*cos(2*pi*y)"},
            "method": {"degree": degree},
            "solver": {"type": "multigrid", **solver},
            "output": {"file": str(self.folder / "result.vtkhdf")},
        }
        return ask(sys.executable, "benchmarks.one_run", case | {"petsc": petsc}, ranks)


def ask(
    python: str | Path,
    module: str,
    job: Figures,
    ranks: int = 1,
    variables: Mapping[str, str] | None = None,
) -> Figures:
    """Give a module a job in JSON, and return the JSON on the last line that it prints."""
    launcher = launch_command(ranks) if ranks > 1 else []
    output = execute([*launcher, python, "-m", module, json.dumps(job)], variables)
    return dict(json.loads(output.splitlines()[-1]))


def execute(words: Sequence[object], variables: Mapping[str, str] | None = None) -> str:
    """The standard output of a command that must succeed."""
    command = list(map(str, words))
    environment = {**_ENVIRONMENT, **(variables or {})}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise JobError(f"{' '.join(command)} failed:\n{done.stderr[-2000:]}")
    return done.stdout


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, with three digits of each real number."""
    print()
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(map(_entry, row)), "|", flush=True)


def _entry(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3g}" if value < 1000 else f"{value:,.0f}"
    return f"{value:,}" if isinstance(value, int) else str(value)
