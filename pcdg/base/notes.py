"""Notes: the warnings of the logger "pcdg", which a run also keeps for its summary."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_log = logging.getLogger("pcdg")


@contextmanager
def taking_notes() -> Iterator[list[str]]:
    """Give a list that receives each warning of the block. They are logged as usual too.

    A handler or a filter would miss those that a level, `logging.disable` or a configuration
    that disables existing loggers drops, so the logger's method itself is wrapped.
    """
    notes: list[str] = []
    outer, emit = vars(_log).get("warning"), _log.warning

    def warning(message: object, *args: object, stacklevel: int = 1, **options: Any) -> None:
        notes.append(str(message) % args if args else str(message))
        emit(message, *args, stacklevel=stacklevel + 1, **options)

    vars(_log)["warning"] = warning
    try:
        yield notes
    finally:
        if outer is None:
            del vars(_log)["warning"]
        else:
            vars(_log)["warning"] = outer


@contextmanager
def silence() -> Iterator[None]:
    """Drop the notes and notices of a block whose work is only a means to an end."""
    outer = {name: vars(_log).get(name) for name in ("warning", "info")}
    vars(_log).update(dict.fromkeys(outer, lambda *_, **__: None))
    try:
        yield
    finally:
        for name, method in outer.items():
            if method is None:
                del vars(_log)[name]
            else:
                vars(_log)[name] = method
