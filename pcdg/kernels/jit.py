"""Numba kernels, cached on disk and compiled by one process while the others wait.

Numba's own cache misses a change to a kernel or a constant from another file, and lets every rank
compile at once. Here each module's cache folder is named after its code, what it imports, and
the CPU; and a lock file is held while a kernel compiles.
"""

import contextlib
import fcntl
import functools
import gc
import getpass
import hashlib
import logging
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import IO, Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from pcdg.kernels import lowering, pipelines

F = TypeVar("F", bound=Callable[..., Any])

_log = logging.getLogger("pcdg")
_SECONDS_BETWEEN_LINES = 5.0  # of progress
# Each module's code as it was imported. An upgrade may replace its file while a job runs.
_imported: dict[str, CodeType] = {}


def record_module() -> None:
    """Remember the code of the module that is being imported, for the names of its cache."""
    frame = sys._getframe(1)
    while frame.f_code.co_name != "<module>" and frame.f_back is not None:
        frame = frame.f_back
    _imported[frame.f_globals.get("__name__", "")] = frame.f_code


record_module()


def kernel(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return cast(F, _Kernel(function, allocates=True))


def inner_kernel(function: F) -> F:
    """Compile a function that allocates nothing and returns no array, for the hottest loops.

    It counts no references, so slices and bundles of arrays cost nothing.
    """
    return cast(F, _Kernel(function, allocates=False))


def inline_kernel(function: F) -> F:
    """An inner kernel that is copied into its callers, where passing its bundles would dominate."""
    return cast(F, _Kernel(function, allocates=False, is_inlined=True))


class _Kernel:
    """Stands for Numba's dispatcher, which is made at its first use: a run needs one in ten."""

    def __init__(
        self, function: Callable[..., Any], allocates: bool, is_inlined: bool = False
    ) -> None:
        functools.update_wrapper(self, function)
        self._function, self._allocates, self._is_inlined = function, allocates, is_inlined
        pipelines.register(self)
        record_module()

    @functools.cached_property
    def _dispatcher(self) -> Any:
        return self._dispatch(self._function, pipeline_class=pipelines.ForPython)

    @functools.cached_property
    def _for_kernels(self) -> Any:
        """Another one, whose code only kernels can call. Its name keeps it apart in the cache."""
        given = self._function
        function = FunctionType(given.__code__, given.__globals__, None, given.__defaults__)
        function.__qualname__ = f"{given.__qualname__}_linked"
        return self._dispatch(
            function,
            pipeline_class=pipelines.ForKernels,
            no_cpython_wrapper=True,
            forceinline=self._is_inlined,
        )

    def _dispatch(self, function: Callable[..., Any], **more: Any) -> Any:
        # No fast math: reordered, (x - corner) - centre loses the digits of a far-off mesh.
        options = {"fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True}
        dispatcher: Any = numba.njit(**options, _nrt=self._allocates, **more)(function)
        folder = _cache_folder(function.__module__)
        if folder is None:
            _warn_of_cache("no folder for them can be written. Name one with PCDG_CACHE_DIR")
        elif not numba.config.DISABLE_JIT:
            lock = _lock(folder)
            dispatcher._cache = _LockedCache(function, lock)
            # Numba tells its cache nothing of a compilation that fails or is interrupted.
            dispatcher.compile = lock.released_afterwards()(dispatcher.compile)
        if not numba.config.DISABLE_JIT:
            dispatcher.compile = _without_collecting()(dispatcher.compile)
        return dispatcher

    def __call__(self, *arguments: Any) -> Any:
        return self._dispatcher(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """By this, other kernels can call it."""
        return self._for_kernels._numba_type_

    @property
    def stats(self) -> Any:
        """The cache's hits and misses: for Python's calls, or if it has made none, for kernels'."""
        return (self._dispatcher if "_dispatcher" in vars(self) else self._for_kernels).stats


def is_cached(function: Callable[..., Any]) -> bool:
    """Whether the cache has a kernel, for any types."""
    folder = _cache_folder(function.__module__)
    return folder is not None and any(folder.glob(f"*.{function.__name__}-*.nbc"))


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """The garbage collector would take a tenth of a compilation's time, and find little."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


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
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder


def cpu_features() -> str:
    """What the compiler may use of the CPU, as LLVM lists it."""
    if numba.config.CPU_FEATURES is not None:
        return str(numba.config.CPU_FEATURES)
    try:
        return str(llvmlite.binding.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


@functools.cache
def _machine() -> str:
    """A name for all that machine code depends on, besides its source."""
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    versions = (sys.version, numba.__version__, np.__version__)
    settings = (numba.config.BOUNDSCHECK, int(numba.config.OPT))
    code = _spelled(_imported[__name__]), _spelled(pipelines.CODE), _spelled(lowering.CODE)
    details = f"{cpu_features()} {versions} {settings} {code}".encode()
    return f"{cpu}-{hashlib.sha256(details).hexdigest()[:10]}"


@functools.cache
def _source_digest(module: str) -> str:
    """A digest of a module, its constants, and the modules whose kernels and bundles it imports."""
    names = vars(sys.modules[module])
    constants = {name: value for name, value in names.items() if isinstance(value, int | float)}
    bundles = [getattr(value, "_fields", ()) for value in names.values() if isinstance(value, type)]
    digest = hashlib.sha256(f"{_spelled(_imported.get(module))} {constants} {bundles}".encode())
    sources = {value.__module__ for value in names.values() if _is_compiled_in(value)}
    for source in sorted(sources - {module}):
        if source.startswith("pcdg."):
            digest.update(_source_digest(source).encode())
    return digest.hexdigest()[:12]


def _spelled(value: object) -> str:
    """Code or a constant, without its file's name or the order that a set has in this process."""
    if isinstance(value, CodeType):
        constants = ", ".join(map(_spelled, value.co_consts))
        return f"{value.co_code.hex()} {value.co_names} {value.co_varnames} [{constants}]"
    return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)


def _is_compiled_in(value: object) -> bool:
    if isinstance(value, type):
        return issubclass(value, tuple)
    return isinstance(value, _Kernel) or type(value).__module__.startswith("numba.")


class _Lock:
    """A lock between processes. One compilation takes it, and those nested in it share it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: IO[str] | None = None

    def acquire(self) -> None:
        if self._file is None:
            # Some cluster file systems have no locks. Compiling twice is only slower.
            with contextlib.suppress(OSError):
                self._file = self._path.open("w")
                fcntl.flock(self._file, fcntl.LOCK_EX)

    @contextlib.contextmanager
    def released_afterwards(self) -> Iterator[None]:
        with global_compiler_lock:
            was_held = self._file is not None
            try:
                yield
            finally:
                if self._file is not None and not was_held:
                    self._file.close()
                    self._file = None


@functools.cache
def _lock(folder: Path) -> _Lock:
    return _Lock(folder / "lock")


class _Progress:
    """Says that kernels are being compiled, and now and then how far that has come."""

    def __init__(self) -> None:
        self._count, self._last = 0, 0.0

    def begin(self, function: Callable[..., Any]) -> None:
        if self._count == 0:
            _log.info("compiling kernels (once; later runs load them from %s)", cache_root())
            self._last = time.monotonic()
        elif time.monotonic() - self._last > _SECONDS_BETWEEN_LINES:
            package = function.__module__.removeprefix("pcdg.").partition(".")[0]
            _log.info("compiling kernels: %d so far, now those of %s", self._count, package)
            self._last = time.monotonic()
        self._count += 1


_progress = _Progress()


_warned: list[str] = []


def _warn_of_cache(reason: str) -> None:
    """Once in a process. It is no note, since it does not concern the result."""
    if not _warned:
        _warned.append(reason)
        _log.warning("every run compiles its kernels anew, which takes minutes, since %s", reason)


class _Locator:
    """Tells Numba a kernel's folder.

    Numba's own locators would add the path of the installation to it, and make a trial file for
    each kernel at each import, which thousands of ranks must not do to a shared file system.
    """

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._function, self._py_file = function, file

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(_cache_folder(self._function.__module__))

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_source_stamp(self) -> None:
        """The folder's name already stands for the source."""

    def get_disambiguator(self) -> str:
        return "0"  # no two kernels of a module have the same name


class _Storage(CompileResultCacheImpl):
    _locator_classes = (_Locator,)

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # NUMBA_CACHE_LOCATOR_CLASSES would choose a folder that the digest does not guard.
        self._locator = _Locator(function, function.__code__.co_filename)


class _LockedCache(FunctionCache):
    """Takes the lock at a miss, and looks again: its last holder may have compiled the kernel."""

    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any], lock: _Lock) -> None:
        super().__init__(function)
        self._function, self._lock = function, lock

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # A damaged entry can fail in any way. It is compiled again; `save_overload` checks that.
        with contextlib.suppress(Exception):
            if (found := self._load(sig, target_context)) is not None:
                return found
        _progress.begin(self._function)
        self._lock.acquire()
        try:
            return self._load(sig, target_context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def _load(self, sig: Any, target_context: Any) -> Any:
        # Numba's own method first imports all that a compilation needs, which takes 0.3 s.
        rtsys.initialize(target_context)
        found = self._load_overload(sig, target_context)
        # Numba numbers the files, and writes the index first. Without locks, or after a failed
        # write, a number may stand for code that was compiled for other types.
        return found if found is not None and found.signature.args == tuple(sig) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Save it, and read the entry back, since we rely on Numba's private interface."""
        try:
            super().save_overload(sig, data)
            if self._load(sig, data.target_context) is None:
                raise LookupError("what was saved is not found again")
        except OSError as error:
            _warn_of_cache(f"{cache_root()} cannot be written ({error}). Set PCDG_CACHE_DIR")
        except Exception as error:
            _warn_of_cache(f"their cache does not work with Numba {numba.__version__} ({error!r})")
