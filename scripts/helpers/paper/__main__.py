"""The command line behind scripts/reproduce-paper."""

import argparse
import importlib
import logging
import sys
import time
from pathlib import Path

from pcdg import PcdgError
from pcdg.base.environment import launch

EXPERIMENTS = ("convergence", "matrices", "timing", "chi", "switches", "degrees", "singular")
DOCS = Path(__file__).resolve().parents[3] / "docs" / "background"


def main() -> int:
    """Run the experiments that are asked for, print their tables and write their files."""
    options = _options()
    # Not before the options are read: --help need not wait for these.
    from paper.output import write_docs, write_folder
    from paper.report import markdown

    # pcdg would warn of each indefinite matrix, and the experiment on chi makes them on purpose.
    logging.getLogger("pcdg").setLevel(logging.ERROR)
    print("The paper's numbers are in brackets.")
    try:
        options.output.mkdir(parents=True, exist_ok=True)
        for name in options.only or EXPERIMENTS:
            print(f"\n## {name}\n", flush=True)
            start = time.perf_counter()
            report = importlib.import_module(f"paper.{name}").run(options.quick)
            write_folder(report, options.output)
            if options.docs:
                write_docs(report, DOCS)
            print(*map(markdown, report.tables.values()), sep="\n")
            print(f"That took {time.perf_counter() - start:.0f} s.", flush=True)
    except (OSError, PcdgError) as error:
        print(f"reproduce-paper: error: {error}", file=sys.stderr)
        return 1
    print(f"\nTables, measurements and figures are in {options.output}")
    return 0


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/reproduce-paper",
        description="Run the experiments of Corti and Gomez; see docs/background/paper.md.",
        epilog="example: scripts/reproduce-paper --quick --only singular",
    )
    parser.add_argument(
        "--only",
        action="append",
        choices=EXPERIMENTS,
        metavar="NAME",
        help=f"run this experiment alone; may be repeated. One of {', '.join(EXPERIMENTS)}",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("build/paper"),
        metavar="FOLDER",
        help="where the files go (default: %(default)s)",
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="small cases only: seconds, not minutes")
    mode.add_argument(
        "--docs",
        action="store_true",
        help="also refresh the tables and figures of docs/background/paper.md",
    )
    options, launched = parser.parse_args(), launch()
    if launched is not None and launched.size > 1:
        parser.error("the experiments use one rank; run this without mpirun")
    return options


if __name__ == "__main__":
    sys.exit(main())
