"""The bar that a terminal shows."""

import io
import logging
import sys
import time

from pcdg.base.progress import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_bar_appears_after_a_moment_and_never_runs_backwards(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "pcdg")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with progress("solving") as advance:
        advance(0.5)
        time.sleep(0.55)
        advance(0.25, "step 7")
    assert "solving  50%|" in screen.getvalue()
    assert ", step 7" in screen.getvalue()
    assert "25%" not in screen.getvalue()
