"""Check that two results of a run in time, on the unit square, agree at every saved time."""

import sys

import numpy as np

import pcdg

POINTS = np.random.default_rng(0).random((100, 2))
TOLERANCE = 1e-6


def main(resumed_path: str, unbroken_path: str) -> None:
    """Exit with a message unless they have the same times, steps and values."""
    resumed, unbroken = pcdg.load(resumed_path), pcdg.load(unbroken_path)
    found, wanted = ((run.times, run.summary["steps"]) for run in (resumed, unbroken))
    if found != wanted:
        sys.exit(f"{resumed_path}: wanted the times and steps {wanted}, found {found}")
    gap = np.abs([resumed.at(t)(POINTS) - unbroken.at(t)(POINTS) for t in resumed.times]).max()
    if not gap < TOLERANCE:
        sys.exit(f"{resumed_path} differs from {unbroken_path} by {gap}")
    print(f"ok: {len(resumed.times)} times, {found[1]} steps, largest difference {gap:.1e}")


if __name__ == "__main__":
    main(*sys.argv[1:])
