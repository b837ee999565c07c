"""pcdg's command line, with a second's sleep before each time step: a long run on any machine."""

import sys
import time
from unittest import mock

from pcdg.algorithms.esdirk import Taken
from pcdg.algorithms.stepping import Stepper
from pcdg.cli.main import main

_advance = Stepper.advance


def _slowly(stepper: Stepper) -> list[Taken]:
    time.sleep(1)
    return _advance(stepper)


if __name__ == "__main__":
    with mock.patch.object(Stepper, "advance", _slowly):
        sys.exit(main(sys.argv[1:]))
