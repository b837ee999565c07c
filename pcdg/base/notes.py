"""Notes and notices. Both go to the logger "pcdg", and a run also keeps its notes for the summary.

A note is a warning about the input or the result, and a notice tells of progress. Notes are
collected here and not by a handler, so that no configuration of logging can lose one.
"""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pcdg.errors import PcdgError

_log = logging.getLogger("pcdg")
# One for each enclosing block, the innermost first. It gets a note's pattern and values, and says
# whether the note goes on to the next.
_Listener = Callable[[str, tuple[object, ...]], bool]
_listeners: ContextVar[tuple[_Listener, ...]] = ContextVar("listeners", default=())
_equation: ContextVar[str] = ContextVar("equation", default="")


def note(pattern: str, *values: object) -> None:
    """Warn the user. The values fill the pattern, as in logging."""
    if name := _equation.get():
        values = tuple(_reworded(name, v) if isinstance(v, str) else v for v in values)
        pattern = _of_equation(name, pattern, pattern % values if values else pattern)
    if all(listener(pattern, values) for listener in _listeners.get()):
        _log.warning(pattern, *values, stacklevel=2)


def notice(pattern: str, *values: object) -> None:
    """Tell the user what the run is doing."""
    if _drop not in _listeners.get():
        _log.info(pattern, *values, stacklevel=2)


@contextmanager
def taking_notes() -> Iterator[list[str]]:
    """Give a list that receives each note of the block. They are logged as usual too."""
    notes: list[str] = []

    def keep(pattern: str, values: tuple[object, ...]) -> bool:
        notes.append(pattern % values if values else pattern)
        return True

    with _listening(keep):
        yield notes


@contextmanager
def silence() -> Iterator[None]:
    """Drop the notes and notices of a block whose work is only a means to an end."""
    with _listening(_drop):
        yield


@contextmanager
def without_repeats() -> Iterator[None]:
    """Drop a note that says of the same subject, at another time, what an earlier one has said."""
    seen: set[tuple[str, str]] = set()

    def is_new(pattern: str, values: tuple[object, ...]) -> bool:
        count = len(seen)
        subject = values[0] if values and isinstance(values[0], str) else ""
        seen.add((pattern, subject.partition(" at t = ")[0]))
        return len(seen) > count

    with _listening(is_new):
        yield


@contextmanager
def about(equation: str) -> Iterator[None]:
    """Say in the notes and errors of a block which equation they concern, if that has a name."""
    token = _equation.set(equation)
    try:
        yield
    except PcdgError as error:
        if equation and not error.has_equation:
            error.args, error.has_equation = (_of_equation(equation, *[str(error)] * 2),), True
        raise
    finally:
        _equation.reset(token)


def _of_equation(name: str, pattern: str, text: str) -> str:
    """The pattern of a message, opened with the equation's name unless its text starts so."""
    is_named = _reworded(name, text).startswith(f"equation.{name}.")
    return f"in [equation.{name}], " * (not is_named) + _reworded(name, pattern)


def _reworded(name: str, text: str) -> str:
    """Messages are worded for [problem]. This gives their keys as the equation has them."""
    text = re.sub(r"\bproblem\.(?!axisymmetric)(?=[a-z])", f"equation.{name}.", text)
    return text.replace("[problem]", f"[equation.{name}]")


def _drop(pattern: str, values: tuple[object, ...]) -> bool:
    return False


@contextmanager
def _listening(listener: _Listener) -> Iterator[None]:
    token = _listeners.set((listener, *_listeners.get()))
    try:
        yield
    finally:
        _listeners.reset(token)
