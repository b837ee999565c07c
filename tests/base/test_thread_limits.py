"""One thread a rank, whatever is imported first, unless the user says otherwise."""

import json

import pytest

from pcdg.base.environment import THREAD_VARIABLES

UNSET = dict.fromkeys(THREAD_VARIABLES)
REPORT = """
import json, numpy, scipy.linalg, threadpoolctl
from pcdg.base.environment import limit_threads
def threads():
    return max((pool["num_threads"] for pool in threadpoolctl.threadpool_info()), default=None)
before = threads()
with limit_threads():
    inside = threads()
print(json.dumps([before, inside, threads()]))
"""


def threads(launch, imports, env):
    """The number of threads before, inside and after limit_threads."""
    done = launch(None, "-c", imports + REPORT, env=UNSET | env)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def unlimited(launch):
    count = threads(launch, "import numpy, scipy.linalg", {})[0]
    if (count or 1) < 2:
        pytest.skip("BLAS has only one thread here anyway")
    return count


def test_importing_pcdg_first_gives_one_thread(launch, unlimited):
    assert threads(launch, "import pcdg", {}) == [1, 1, 1]


def test_importing_numpy_first_gives_one_thread_only_while_solving(launch, unlimited):
    assert threads(launch, "import numpy, pcdg", {}) == [unlimited, 1, unlimited]


@pytest.mark.parametrize("imports", ["import pcdg", "import numpy, pcdg"])
def test_the_users_choice_is_kept(launch, unlimited, imports):
    assert threads(launch, imports, {"OMP_NUM_THREADS": "2"}) == [2, 2, 2]
