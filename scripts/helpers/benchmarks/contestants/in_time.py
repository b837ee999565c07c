"""NAFEMS T3 and the Fisher-KPP wave, and the rule of the race: the first level within the goal."""

import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
LENGTH, KAPPA, CAPACITY, T3_END = 0.1, 35.0, 440.5 * 7200, 32.0
DIFFUSION, FISHER_END = 1e-3, 10.0


def t3(x: Floats) -> Floats:
    """The series solution at the end."""
    n, omega = np.arange(1, 2001)[:, None], np.pi / 40
    rates = KAPPA / CAPACITY * (n * np.pi / LENGTH) ** 2
    phase = omega * T3_END
    lags = rates * (np.cos(phase) - np.exp(-rates * T3_END)) + omega * np.sin(phase)
    terms = 200 * omega * (-1.0) ** n / (n * np.pi) * lags / (rates**2 + omega**2)
    return np.asarray(
        100 * np.sin(phase) * x / LENGTH + (terms * np.sin(n * np.pi * x / LENGTH)).sum(axis=0)
    )


def fisher(x: Floats, t: float = FISHER_END) -> Floats:
    """The travelling wave."""
    return np.asarray((1 + np.tanh(8 + 5 * t / 12 - x / np.sqrt(24 * DIFFUSION))) ** 2 / 4)


def race(
    job: dict[str, Any], solve: Callable[[int], tuple[Floats, Floats, int]]
) -> dict[str, float]:
    """`solve` gives points, the values there, and its steps. Its first call is not timed."""
    solve(0)
    for level in itertools.count():
        start = time.process_time()
        x, values, steps = solve(level)
        seconds = time.process_time() - start
        error = float(
            np.sqrt(np.mean((values - (t3(x) if job["problem"] == "t3" else fisher(x))) ** 2))
        )
        if error <= job["error"] or level == 20:
            break
    return {"error": error, "steps": steps, "seconds": seconds}
