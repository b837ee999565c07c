"""The checks behind `pcdg doctor`. Each works, or says why not, whatever the others find.

So each imports what it examines only when it runs: that import may be what fails.
"""

import importlib
import platform
import shutil
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pcdg
from pcdg.base.environment import launch, limit_threads
from pcdg.errors import PcdgError
from pcdg.parallel.launcher import find_launcher, fits, usable_cores
from pcdg.parallel.linkage import linked_mpi
from pcdg.parallel.start import library_name, mpi

_SEE_DOCS = "See docs/installing.md."


@dataclass
class Finding:
    """One part of the stack. A problem stops a run; a notice only limits it."""

    summary: str
    facts: dict[str, Any] = field(default_factory=dict)
    problem: str | None = None
    notice: str | None = None


def examine(compile_first: bool) -> dict[str, Finding]:
    """What is found of each part, with the problems of every rank. Collective."""
    findings = {"Python": _guarded(_python), "MPI": _guarded(_mpi)}
    has_mpi = findings["MPI"].problem is None
    for name, check in (("launcher", _launcher), ("PETSc", _petsc), ("HDF5", _hdf5)):
        findings[name] = _guarded(check) if has_mpi else Finding("not checked without MPI")
    has_petsc = has_mpi and findings["PETSc"].problem is None
    findings["SLEPc"] = _guarded(_slepc) if has_petsc else Finding("not checked without PETSc")
    findings["threads"] = _guarded(_threads)
    can_solve = not any(finding.problem for finding in findings.values())
    findings["kernels"] = _guarded(lambda: _kernels(compile_first and can_solve))
    if has_mpi:
        _add_problems_of_other_ranks(findings)
    return findings


def _guarded(check: Callable[[], Finding]) -> Finding:
    try:
        return check()
    except PcdgError as error:
        return Finding("cannot be used", problem=str(error))
    except (ImportError, OSError) as error:
        return Finding("cannot be used", problem=f"{error}. {_SEE_DOCS}")


def _add_problems_of_other_ranks(findings: dict[str, Finding]) -> None:
    """Nodes need not be alike."""
    mine = {name: finding.problem for name, finding in findings.items()}
    everyone = mpi().COMM_WORLD.allgather((mpi().Get_processor_name(), mine))
    for rank, (node, problems) in enumerate(everyone):
        for name, problem in problems.items():
            if problem and not findings[name].problem:
                findings[name].problem = f"on rank {rank} ({node}): {problem}"


def _python() -> Finding:
    versions = {"pcdg": pcdg.__version__}
    for name in ("numpy", "scipy", "numba"):
        versions[name] = importlib.import_module(name).__version__
    importlib.import_module("pymetis")
    listed = ", ".join(f"{name} {version}" for name, version in versions.items())
    facts = {"version": platform.python_version(), "executable": sys.executable, **versions}
    return Finding(f"{facts['version']} at {sys.executable}; {listed}", facts)


def _mpi() -> Finding:
    name, ranks, library = library_name(mpi()), mpi().COMM_WORLD.size, linked_mpi(mpi())
    binding = sys.modules[mpi().__package__ or ""].__version__
    summary = f"{name} at {library}; mpi4py {binding}; {ranks} rank{'s' * (ranks > 1)}"
    return Finding(summary, {"name": name, "library": library, "mpi4py": binding, "ranks": ranks})


def _launcher() -> Finding:
    if launched := launch():
        return Finding(f"started by {launched.launcher}", {"started_by": launched.launcher})
    path = find_launcher()
    finding = Finding(path or "none found", {"started_by": None, "path": path})
    on_path = filter(None, map(shutil.which, ("mpirun", "mpiexec")))
    if path is None:
        finding.notice = "no mpiexec of this MPI is on PATH. Load its module, or use srun."
    elif foreign := next((found for found in on_path if not fits(found)), None):
        finding.notice = f"{foreign}, first on PATH, belongs to another MPI. Use {path}."
    return finding


def _petsc() -> Finding:
    import numpy as np

    from pcdg.solver.petsc.loading import load_petsc

    petsc = load_petsc()
    if petsc is None:
        text = f"without PETSc, pcdg runs on one rank, with PyAMG or SciPy's solvers. {_SEE_DOCS}"
        if mpi().COMM_WORLD.size > 1:
            return Finding("not installed", {"version": None}, problem=text)
        return Finding("not installed", {"version": None}, notice=text)
    version = ".".join(map(str, petsc.Sys.getVersion()))
    scalar, bits = np.dtype(petsc.ScalarType).name, 8 * np.dtype(petsc.IntType).itemsize
    mumps = bool(petsc.Sys.hasExternalPackage("mumps"))
    summary = f"{version}, {scalar}, {bits}-bit indices, {'with' if mumps else 'no'} MUMPS"
    facts = {"version": version, "scalar": scalar, "index_bits": bits, "mumps": mumps}
    text = 'without MUMPS, solver.type = "direct" works on rank 0 alone.'
    return Finding(summary, facts, notice=None if mumps else text)


def _slepc() -> Finding:
    from pcdg.solver.eigen.loading import load_slepc

    try:
        slepc = load_slepc()
    except PcdgError as error:  # it stops only a run with [modes]
        return Finding("cannot be used", {"version": None}, notice=str(error))
    if slepc is None:
        text = f"without SLEPc, [modes] works on one rank only, with SciPy's solver. {_SEE_DOCS}"
        return Finding("not installed", {"version": None}, notice=text)
    version = ".".join(map(str, slepc.Sys.getVersion()))
    return Finding(version, {"version": version})


def _hdf5() -> Finding:
    from pcdg.files.storage.hdf5 import load_h5py, why_serial

    versions, reason = load_h5py().version, why_serial()
    return Finding(
        f"{versions.hdf5_version}, h5py {versions.version}, {'serial' if reason else 'parallel'}",
        {"version": versions.hdf5_version, "h5py": versions.version, "parallel": not reason},
        notice=reason and f"{reason}, so ranks write the result one after another. {_SEE_DOCS}",
    )


def _threads() -> Finding:
    from threadpoolctl import threadpool_info

    with limit_threads():
        pools = {pool["internal_api"]: pool["num_threads"] for pool in threadpool_info()}
    threads, cores = max(pools.values(), default=1), usable_cores()
    summary = f"{threads} a rank ({', '.join(pools) or 'no threaded library'})"
    facts = {"per_rank": threads, "libraries": pools, "cores": cores}
    finding = Finding(f"{summary}; usable cores: {cores}", facts)
    if threads > 1:
        finding.notice = (
            "pcdg's kernels use one thread, so use ranks instead: unset OMP_NUM_THREADS, "
            "OPENBLAS_NUM_THREADS and MKL_NUM_THREADS."
        )
    return finding


def _kernels(compile_first: bool) -> Finding:
    from pcdg.kernels.jit import cache_root

    folder = cache_root()
    if folder is None:
        text = "every run compiles them anew. Set PCDG_CACHE_DIR to a folder you can write."
        return Finding("not cached", {"cache": None}, notice=text)
    if compile_first:
        from pcdg.cli.compilers import compile_kernels

        compile_kernels()
    state = "compiled, and cached" if compile_first else "cached"
    return Finding(f"{state} in {folder}", {"cache": str(folder), "compiled": compile_first})
