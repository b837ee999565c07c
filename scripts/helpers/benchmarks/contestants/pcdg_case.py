"""Solve a case twice with any release of pcdg, and print the figures of the second run."""

import json
import sys
import time

import pcdg


def main() -> None:
    """The case is the only argument, in JSON."""
    case = json.loads(sys.argv[1])
    pcdg.solve(case)  # it loads the kernels
    start = time.process_time()
    summary = pcdg.solve(case).summary
    seconds = time.process_time() - start
    print(json.dumps({"seconds": seconds} | {key: summary[key] for key in ("dofs", "iterations")}))


if __name__ == "__main__":
    main()
