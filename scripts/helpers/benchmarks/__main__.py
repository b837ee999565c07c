"""The command line behind scripts/benchmark."""

import argparse
import importlib
import sys
import tempfile
from pathlib import Path

from benchmarks.jobs import Bench, JobError

PARTS = {
    "peers": "beside NGSolve and DOLFINx, which it installs apart (12 minutes)",
    "machine": "against the cost of a product with the matrix, the whole command, and lean",
    "growth": "time and memory for ten times the cells (needs 5 GB)",
    "ranks": "speed-up, iterations and halos on up to 64 ranks (needs 16 GB; slow on few cores)",
    "meshing": "a million cells onto 2 and 32 ranks: time, memory and halos (needs 12 GB)",
    "large": "ten million unknowns, and the model for a cluster (needs 18 GB)",
    "hard": "iterations and times with jumps, anisotropy, layers and stretched cells",
    "adapt": "unknowns for an accuracy, the estimate's cost, and NGSolve's loop",
    "transient": "the cost of a time step, transport's iterations, and two problems beside FiPy",
    "stepping": "a linear and a nonlinear heat equation beside NGSolve, also at equal error",
    "startup": "the first run and set-up's compiling, on one core and on all (10 minutes)",
    "reading": "the time to read ten times the cells, in each format",
    "equations": "two uncoupled equations beside one, and the iterations of two that exchange",
    "modes": "six eigenmodes of 100,000 unknowns, beside a steady solve",
    "curved": "assembly on curved meshes, beside the same meshes with straight facets",
    "stress": "the time to an accurate stress in a thick plate, beside NGSolve",
}


def main() -> int:
    """Run the parts that are asked for, and print their tables."""
    listing = "\n".join(f"  {name:<11}{text}" for name, text in PARTS.items())
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark",
        description="Measure speed, memory and scaling. Keep the machine idle meanwhile.",
        epilog=f"parts:\n{listing}\n\nexample:\n  scripts/benchmark machine growth",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default, all")
    parser.add_argument("--repeats", type=int, default=3, help="runs behind each median (3)")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it works")
    parser.add_argument(
        "--earlier",
        type=Path,
        metavar="FOLDER",
        help="a checkout of another commit, which stepping, startup and equations then measure too",
    )
    options = parser.parse_args()
    earlier = options.earlier and options.earlier.resolve()
    if earlier and not (earlier / "pcdg" / "__init__.py").is_file():
        parser.error(f"{earlier} is not a checkout of pcdg")
    if set(options.parts) - set(PARTS) or options.repeats < 1:
        parser.error(f"the parts are {', '.join(PARTS)}, and --repeats is at least 1")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.repeats, options.quick, earlier)
        for name in options.parts or PARTS:
            print(f"\n## {name}", flush=True)
            try:
                importlib.import_module(f"benchmarks.{name}").run(bench)
            except JobError as error:
                print(f"benchmark: error: {error}", file=sys.stderr)
                return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
