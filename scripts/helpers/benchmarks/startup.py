"""What compiling costs: the first run, and all the kernels that set-up prepares."""

import itertools
import os
import shutil
import sys
import time
from collections.abc import Sequence
from functools import partial

from benchmarks.jobs import Bench, Figures, execute, print_table
from pcdg.parallel.launcher import usable_cores


def run(bench: Bench) -> None:
    """Print the table. Each first run has an empty cache of its own."""
    pcdg = [sys.executable, "-m", "pcdg"]
    commands = {"pcdg run": [*pcdg, "run", "-o", bench.folder / "result.vtkhdf"]}
    if not bench.quick:
        commands["pcdg doctor --compile"] = [*pcdg, "doctor", "--compile"]
    jobs = {
        (name, count): partial(_first_and_later, bench, commands[name], count, {})
        for name, count in itertools.product(commands, sorted({1, usable_cores()}))
    }
    if bench.earlier:
        name, command = list(commands.items())[-1]
        jobs[f"{name}, earlier", usable_cores()] = partial(
            _first_and_later, bench, command, usable_cores(), bench.in_earlier
        )
    print_table(
        ["command", "processes", "first time", "its processor time", "later", "first / later"],
        [
            [*key, run["first"], run["processor"], run["later"], run["first"] / run["later"]]
            for key, run in bench.interleaved(jobs).items()
        ],
    )


def _first_and_later(
    bench: Bench, command: Sequence[object], processes: int, variables: dict[str, str]
) -> Figures:
    cache = bench.folder / "kernels"
    variables = variables | {"PCDG_CACHE_DIR": str(cache), "PCDG_COMPILERS": str(processes)}
    clocks = [(time.perf_counter(), sum(os.times()[2:4]))]
    for _ in range(2):
        execute(command, variables)
        clocks.append((time.perf_counter(), sum(os.times()[2:4])))
    shutil.rmtree(cache)
    (start, before), (middle, after), (end, _) = clocks
    return {"first": middle - start, "processor": after - before, "later": end - middle}
