"""Check the summary and the result file of a run of the default problem, on Voronoi cells."""

import argparse
import json
import math
import sys
from pathlib import Path

import pcdg

POINT = [0.3, 0.6]
EXACT = math.sin(2 * math.pi * POINT[0]) * math.cos(2 * math.pi * POINT[1])


def main() -> None:
    """Exit with a message unless the run was as the arguments say, and accurate."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("summary", type=Path, help="what `pcdg run --json` printed")
    parser.add_argument("--ranks", type=int, required=True)
    parser.add_argument("--io", required=True)
    parser.add_argument("--cells", type=int, default=3200)
    parser.add_argument("--degree", type=int, default=2)
    args = parser.parse_args()

    summary = json.loads(args.summary.read_text())
    dofs = args.cells * math.comb(args.degree + 2, 2)
    wanted = {"ranks": args.ranks, "io": args.io, "cells": args.cells, "dofs": dofs}
    found = {key: summary[key] for key in wanted}
    if found != wanted:
        sys.exit(f"{args.summary}: wanted {wanted}, found {found}")
    # The remainder of Taylor's series on a cell of size h, for a wave number of 2 pi.
    bound = (2 * math.pi / math.sqrt(args.cells)) ** (args.degree + 1)
    bound /= math.factorial(args.degree + 1)
    error = summary["errors"]["l2"]
    stored_error = abs(float(pcdg.load(summary["file"])(POINT)) - EXACT)
    if not (error < bound and stored_error < 3 * bound):
        sys.exit(f"{args.summary}: L2 error {error}, {stored_error} in the file; bound {bound}")
    print(f"ok: {found}, L2 error {error:.2e}")


if __name__ == "__main__":
    main()
