"""What all calls of the interface share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from pcdg.base.environment import limit_threads
from pcdg.parallel.team import Team

PathLike = str | os.PathLike[str]


@contextmanager
def working(team: Team) -> Iterator[None]:
    """While a call works, only rank 0 logs, and the libraries' threads are limited."""
    with team.one_voice(), limit_threads():
        yield
