"""Progress of long steps: live on a terminal, plain lines in a batch log.

Like notices, progress goes to the logger "pcdg", and shows only if that is set to INFO.
"""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_log = logging.getLogger("pcdg")
_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the fraction done. A short step shows nothing."""
    if not _log.isEnabledFor(logging.INFO):
        yield lambda _: None
    elif sys.stderr.isatty():
        from tqdm import tqdm

        layout = "{desc} {percentage:3.0f}%|{bar:30}| {elapsed}"
        with tqdm(desc=label, total=1.0, delay=0.5, leave=False, bar_format=layout) as bar:

            def draw(fraction: float) -> None:
                bar.update(min(max(fraction, 0.0), 1.0) - bar.n)

            yield draw
    else:
        last = time.monotonic()

        def write(fraction: float) -> None:
            nonlocal last
            if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
                last = time.monotonic()
                _log.info("%s: %.0f%%", label, 100 * fraction)

        yield write
