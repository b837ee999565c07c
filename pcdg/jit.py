"""Numba kernels, cached on disk and compiled by one process while the others wait.

Numba's own cache misses a change to a kernel that another file's kernel calls, and lets every
rank compile at once. Here each module's cache folder is named after its source, the sources of
the kernels that it imports, and the CPU; and a lock file is held while a kernel compiles.
"""

import contextlib
import fcntl
import functools
import getpass
import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("pcdg")


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compile(function, _nrt=True)


def inner_kernel(function: Function) -> Function:
    """Compile a function that allocates nothing and returns no array, for the hottest loops.

    It counts no references, so slices and bundles of arrays cost nothing.
    """
    return _compile(function, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    # No fast math: reordered, (x - corner) - centre loses the digits of a mesh far from the origin.
    options |= {"fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(**options)(function)
    folder = _cache_folder(function.__module__)
    if folder is not None and not numba.config.DISABLE_JIT:
        # Numba reads the folder once, when the cache is made; other libraries keep their own.
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher._cache = _LockedCache(function, _lock(folder))
        finally:
            numba.config.CACHE_DIR = previous
    return cast(Function, dispatcher)


@functools.cache
def cache_root() -> Path | None:
    """The first folder that can hold compiled kernels, or None if none can be written."""
    chosen = os.environ.get("PCDG_CACHE_DIR")
    candidates = [Path(chosen)] if chosen else []
    if sys.prefix != sys.base_prefix:
        candidates.append(Path(sys.prefix, "var", "cache", "pcdg"))
    with contextlib.suppress(RuntimeError):
        candidates.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pcdg"))
    for folder in candidates:
        if _writable(folder):
            return folder
    with contextlib.suppress(KeyError, OSError):
        # Cached kernels are code: in a shared folder, trust only our own.
        folder = Path(tempfile.gettempdir(), f"pcdg-{getpass.getuser()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid == os.getuid() and _writable(folder):
            return folder
    return None


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _cache_folder(module: str) -> Path | None:
    root = cache_root()
    if root is None:
        return None
    folder = root / _machine() / f"{module}-{_source_digest(module)}"
    return folder if _writable(folder) else None


@functools.cache
def _machine() -> str:
    """A name for all that machine code depends on, besides its source."""
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES or ""
    with contextlib.suppress(RuntimeError):
        features = features or llvmlite.binding.get_host_cpu_features().flatten()
    details = f"{features} {sys.version} {numba.__version__}".encode() + Path(__file__).read_bytes()
    return f"{cpu}-{hashlib.sha256(details).hexdigest()[:10]}"


@functools.cache
def _source_digest(module: str) -> str:
    """A digest of a module and of the modules whose kernels and bundles it imports."""
    names = vars(sys.modules[module])
    digest = hashlib.sha256(Path(names["__file__"]).read_bytes())
    sources = {value.__module__ for value in names.values() if _is_compiled_in(value)}
    for source in sorted(sources - {module}):
        if source.startswith("pcdg."):
            digest.update(_source_digest(source).encode())
    return digest.hexdigest()[:12]


def _is_compiled_in(value: object) -> bool:
    if isinstance(value, type):
        return issubclass(value, tuple)
    return type(value).__module__.startswith("numba.")


class _Lock:
    """A lock between processes that one process may take many times."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._depth = 0
        self._file: IO[str] | None = None

    def acquire(self) -> None:
        self._depth += 1
        if self._depth == 1:
            # Some cluster file systems have no locks. Compiling twice is only slower.
            with contextlib.suppress(OSError):
                self._file = self._path.open("w")
                fcntl.flock(self._file, fcntl.LOCK_EX)

    def release(self) -> None:
        self._depth -= 1
        if self._depth == 0 and self._file is not None:
            self._file.close()


@functools.cache
def _lock(folder: Path) -> _Lock:
    return _Lock(folder / "lock")


@functools.cache
def _announce_compiling() -> None:
    _log.info("compiling kernels (once; later runs load them from %s)", cache_root())


class _LockedCache(FunctionCache):
    """Holds the lock from a miss until the compiled kernel is saved."""

    def __init__(self, function: Callable[..., Any], lock: _Lock) -> None:
        super().__init__(function)
        self._lock = lock

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = self._load(sig, target_context)
        if found is None:
            self._lock.acquire()
            found = self._load(sig, target_context)
            if found is None:
                _announce_compiling()
            else:
                self._lock.release()
        return found

    def _load(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged entry can fail in any way; it is compiled and saved again
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            with contextlib.suppress(OSError):
                super().save_overload(sig, data)
        finally:
            self._lock.release()
