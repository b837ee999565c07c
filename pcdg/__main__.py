"""`python -m pcdg` is the same program as `pcdg`."""

import sys

from pcdg.cli.main import main

sys.exit(main())
