"""Starting MPI, and making sure that a failure on one rank ends them all."""

import atexit
import contextlib
import functools
import importlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from types import ModuleType, TracebackType
from typing import Any, NoReturn

from pcdg.base.environment import launch
from pcdg.errors import PcdgError
from pcdg.parallel.linkage import linked_mpi

# How long a failing rank waits for the others, to fail likewise or to print the reason.
_PATIENCE_SECONDS = 5.0
# At an abort, MPICH's launcher drops the output that it has not yet passed on.
_FORWARDING_SECONDS = 0.3
# Launchers that `launch` does not know still leave one of these.
_LAUNCHER_TRACES = ("PMI_", "PMIX_RANK", "OMPI_COMM_", "ALPS_APP_", "PALS_", "JSM_", "FLUX_JOB_")


@functools.cache
def mpi() -> ModuleType:
    """mpi4py's MPI module, initialised and checked against the launcher."""
    module = _load()
    if not module.Is_initialized():
        raise PcdgError(
            "MPI is not initialised, because mpi4py.rc.initialize is off. "
            "Call MPI.Init() before using pcdg."
        )
    _check_launcher(module)
    if module.COMM_WORLD.size > 1:
        _end_job_on_exception(module)
    return module


def is_first_process() -> bool:
    """Whether this process is the one that prints. It never starts MPI, and never fails."""
    if module := _running_on_several_ranks():
        return bool(module.COMM_WORLD.rank == 0)
    launched = launch()
    return launched is None or launched.rank == 0 or _independent()


def wait_for_all_ranks() -> None:
    """Wait until every rank is failing too; if some are not, end the job."""
    module = _running_on_several_ranks()
    if module and not _all_ranks_arrive(module):
        if module.COMM_WORLD.rank > 0:
            # Rank 0, which does the printing, may know nothing of it.
            message = f"pcdg: error on rank {module.COMM_WORLD.rank}: {sys.exception()}"
            print(message, file=sys.stderr, flush=True)
        abort(module.COMM_WORLD, 1)


def abort_other_ranks() -> None:
    """End the job after a failure of this rank alone; return if there are no others."""
    if module := _running_on_several_ranks():
        abort(module.COMM_WORLD, 1)


def abort(comm: Any, status: int) -> None:
    """End the job, once the launcher has had time to show why."""
    try:
        time.sleep(_FORWARDING_SECONDS)
    finally:
        comm.Abort(status)


def _running_on_several_ranks() -> ModuleType | None:
    module = sys.modules.get("mpi4py.MPI")
    if module is None or not module.Is_initialized() or module.Is_finalized():
        return None
    return module if module.COMM_WORLD.size > 1 else None


def library_name(module: ModuleType) -> str:
    """The MPI library's name and version, such as "Open MPI v4.1.4"."""
    first_line = module.Get_library_version().strip("\0").splitlines()[0]
    return " ".join(first_line.split(",")[0].replace("Version:", "").split())


def other_mpi(extension: ModuleType) -> str | None:
    """What an extension module was built with, in words, if that is not the MPI in use."""
    ours, theirs = linked_mpi(mpi()), linked_mpi(extension)
    # An MPI that is linked statically cannot be compared.
    if ours is None or theirs == ours:
        return None
    return "without MPI" if theirs is None else f"against {theirs}, but mpi4py uses {ours}"


def _load() -> ModuleType:
    try:
        with _changed_environment(_settings_alone() if _starts_alone() else {}):
            if _is_under_pmix() or _is_in_bare_step():
                return _load_and_look()
            return importlib.import_module("mpi4py.MPI")
    except (ImportError, RuntimeError, OSError) as error:  # mpi4py's wheels raise RuntimeError
        reason = str(error).partition("\n")[0]
        _refuse(
            f"MPI cannot be loaded ({reason}). For one machine, `pip install mpi4py mpich` brings "
            "an MPI library; on Debian or Ubuntu, `apt install openmpi-bin python3-mpi4py`; on a "
            "cluster, load the site's MPI module."
        )


def _is_under_pmix() -> bool:
    return "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ


def _starts_alone() -> bool:
    """Whether MPI is yet to start, with no launcher that tells it of other processes."""
    launched = launch()
    if "mpi4py.MPI" in sys.modules or (launched is not None and launched.launcher != "srun"):
        return False
    return not any(name.startswith(_LAUNCHER_TRACES) for name in os.environ)


def _is_in_bare_step() -> bool:
    """Whether this is a task of srun without --mpi, or a command in the shell of srun --pty."""
    return "SLURM_STEP_ID" in os.environ and _starts_alone()


def _load_and_look() -> ModuleType:
    """Look at the library before it starts, where some would crash in MPI_Init."""
    options, is_bare = importlib.import_module("mpi4py").rc, _is_in_bare_step()
    if "mpi4py.MPI" in sys.modules or not options.initialize:
        return importlib.import_module("mpi4py.MPI")
    options.initialize, options.finalize = False, options.finalize is not False
    try:
        module = importlib.import_module("mpi4py.MPI")
    finally:
        options.initialize = True
    if module.Is_initialized():
        return module
    # MPICH's description of itself includes the options that it was configured with.
    description = module.Get_library_version()
    if _is_under_pmix() and description.startswith("MPICH") and "pmix" not in description.lower():
        _refuse(
            "this process was started by Open MPI's mpirun or by srun --mpi=pmix, but mpi4py's "
            f"MPI library is {library_name(module)}. Use the launcher that came with it "
            "(`pcdg doctor` names it), or srun --mpi=pmi2."
        )
    # By this variable Open MPI knows that it is in a step, and it insists on a PMI server there.
    hide = is_bare and "Open MPI" in description
    level = options.thread_level if options.threads else "single"
    with _changed_environment({"SLURM_NODELIST": None} if hide else {}):
        module.Init_thread(getattr(module, f"THREAD_{level.upper()}"))
    return module


@contextlib.contextmanager
def _changed_environment(changes: Mapping[str, str | None]) -> Iterator[None]:
    """Set variables, or remove those given as None. A later mpirun must not inherit that."""

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in changes}
    apply(changes)
    try:
        yield
    finally:
        apply(before)


def _settings_alone() -> dict[str, str]:
    """Spare a process without a launcher Open MPI's daemon and its search for fast networks."""
    settings = {"OMPI_MCA_pml": "ob1"}
    with contextlib.suppress(OSError):
        # Without the daemon all processes have the same job number, and would remove one
        # another's session folder.
        folder = tempfile.mkdtemp(prefix="pcdg-mpi-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        settings |= {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_orte_tmpdir_base": folder}
    return {name: value for name, value in settings.items() if name not in os.environ}


def _independent() -> bool:
    return os.environ.get("PCDG_INDEPENDENT_TASKS", "0") not in ("", "0")


def _check_launcher(module: ModuleType) -> None:
    launched = launch()
    if launched is None or launched.size == 1 or module.COMM_WORLD.size > 1 or _independent():
        return
    remedy = (
        "Give srun the interface of this MPI: --mpi=pmix for Open MPI, --mpi=pmi2 for MPICH "
        "(`srun --mpi=list` shows the choices)."
        if launched.launcher == "srun"
        else "Use the launcher that came with this MPI (`pcdg doctor` names it)."
    )
    _refuse(
        f"{launched.launcher} started {launched.size} processes, but mpi4py's MPI library, "
        f"{library_name(module)}, sees each as a job of one rank: all would solve the whole "
        f"problem and write the same file. {remedy} If separate jobs are what you want, set "
        "PCDG_INDEPENDENT_TASKS=1."
    )


def _refuse(message: str) -> NoReturn:
    """Fail with one message, among processes that cannot talk to each other."""
    if is_first_process():
        raise PcdgError(message) from None
    # Launchers kill the rest when one process fails, so the first needs time to print.
    time.sleep(_PATIENCE_SECONDS)
    raise SystemExit(1)


def _end_job_on_exception(module: ModuleType) -> None:
    world, report = module.COMM_WORLD, sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if module.Is_finalized():
            report(kind, error, trace)
        elif isinstance(error, PcdgError) and _all_ranks_arrive(module):
            if world.rank == 0:
                report(kind, error, trace)
        else:
            try:
                print(f"pcdg: rank {world.rank} of {world.size} failed:", file=sys.stderr)
                report(kind, error, trace)
                sys.stderr.flush()
                sys.stdout.flush()
            finally:
                abort(world, 130 if isinstance(error, KeyboardInterrupt) else 1)

    sys.excepthook = hook


def _all_ranks_arrive(module: ModuleType) -> bool:
    """A PcdgError reaches all ranks of its communicator, which may be only some of the world."""
    arrived = module.COMM_WORLD.Ibarrier()
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not arrived.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
