"""The failures that pcdg reports in plain words, without a traceback."""


class PcdgError(Exception):
    """A failure whose message is all that the user needs."""

    has_equation = False  # whether the message says which of several equations it concerns


class InputError(PcdgError, ValueError):
    """Bad input. The message names the file, the key or cell, and the remedy."""


class SolverError(PcdgError, RuntimeError):
    """The linear system was not solved. The message gives the reason."""


def counted(count: int, noun: str) -> str:
    """A count with its noun, as messages give it: `1 cell` or `3 cells`."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
