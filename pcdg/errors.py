"""The failures that pcdg reports in plain words, without a traceback."""


class PcdgError(Exception):
    """A failure whose message is all that the user needs, such as a full disk.

    It is the base of `InputError` and `SolverError`, so it catches those too.

    >>> try:
    ...     pcdg.load("missing.vtkhdf")
    ... except pcdg.PcdgError as error:
    ...     print("missing.vtkhdf" in str(error))
    True
    """

    has_equation = False  # whether the message says which of several equations it concerns


class InputError(PcdgError, ValueError):
    """Bad input. The message names the file, the key or cell, and the remedy.

    >>> pcdg.solve(problem={"kapa": 2})  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    pcdg.errors.InputError: ...kapa...kappa...
    """


class SolverError(PcdgError, RuntimeError):
    """The equations were not solved. The message gives the reason.

    Here the linear solver is allowed too few iterations:

    >>> solver = {"type": "multigrid", "max_iterations": 1}
    >>> try:
    ...     pcdg.solve(mesh={"cells": [4, 4]}, problem={"exact": "sin(x*y)"}, solver=solver)
    ... except pcdg.SolverError:
    ...     print("not solved")
    not solved
    """


def counted(count: int, noun: str) -> str:
    """A count with its noun, as messages give it: `1 cell` or `3 cells`."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
