"""The ranks that work on one problem, and their collective operations."""

import functools
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pcdg.base.arrays import Ints
from pcdg.base.notes import note
from pcdg.errors import PcdgError
from pcdg.parallel.start import abort, mpi

T = TypeVar("T")

# MPI counts are 32-bit integers, so longer arrays travel in pieces.
_MOST_ITEMS = 2**27


class Team:
    """A communicator (by default, the world). Every method is collective unless it says not."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = mpi().COMM_WORLD if comm is None else comm
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size
        self._private = _private_copy(self.comm)

    @classmethod
    def alone(cls) -> "Team":
        """This rank by itself."""
        return cls(mpi().COMM_SELF)

    def sum(self, values: ArrayLike) -> NDArray[Any]:
        """The sum over ranks, entry by entry."""
        return self._reduce(values, mpi().SUM)

    def max(self, values: ArrayLike) -> NDArray[Any]:
        """The maximum over ranks, entry by entry."""
        return self._reduce(values, mpi().MAX)

    def min(self, values: ArrayLike) -> NDArray[Any]:
        """The minimum over ranks, entry by entry."""
        return self._reduce(values, mpi().MIN)

    def any(self, flag: bool | np.bool_) -> bool:
        """Whether the flag is set on some rank."""
        return bool(self.max(int(flag)) if self.size > 1 else flag)

    def _reduce(self, values: ArrayLike, operation: Any) -> NDArray[Any]:
        result = np.array(values, order="C")
        flat = result.reshape(-1)
        for start in range(0, flat.size if self.size > 1 else 0, _MOST_ITEMS):
            self._private.Allreduce(mpi().IN_PLACE, flat[start : start + _MOST_ITEMS], operation)
        return result

    def all_gather(self, value: T) -> list[T]:
        """Every rank's small value."""
        return list(self._private.allgather(value))

    def sum_before(self, count: int) -> int:
        """The sum over the lower ranks: where this rank's run of a global numbering starts."""
        return sum(self.all_gather(count)[: self.rank])

    def sums_before(self, counts: Ints) -> Ints:
        """The same for each entry of an array, which may have one for each rank."""
        result = np.zeros(len(counts), dtype=np.int64)
        self._private.Exscan(np.array(counts, dtype=np.int64), result, mpi().SUM)
        return result * (self.rank > 0)  # MPI leaves rank 0's undefined

    def broadcast(self, value: T, root: int = 0) -> T:
        """The root's value, of any size."""
        result: T = self._channel().bcast(value, root) if self.size > 1 else value
        return result

    def gather(self, value: T) -> list[T]:
        """On rank 0 every rank's value, of any size; elsewhere an empty list."""
        return list(self.deliver({0: value}).values())

    def all_gather_large(self, value: T) -> list[T]:
        """On every rank every rank's value, of any size."""
        return list(self.deliver(dict.fromkeys(range(self.size), value)).values())

    def scatter(self, make: Callable[[int], T] | None) -> T:
        """Rank 0 makes each rank's value, of any size, and sends it before it makes the next."""
        channel = self._channel()
        if self.rank > 0:
            value: T = channel.recv(source=0)
            return value
        assert make is not None
        for rank in range(1, self.size):
            channel.send(make(rank), rank)
        return make(0)

    def deliver(self, outgoing: Mapping[int, T]) -> dict[int, T]:
        """Send values of any size to some ranks; return those received, by ascending sender."""
        sending = np.zeros(self.size, dtype=np.int8)
        sending[list(outgoing)] = 1
        receiving = np.empty_like(sending)
        self._private.Alltoall(sending, receiving)
        channel = self._channel()
        requests = [channel.isend(outgoing[rank], rank) for rank in outgoing if rank != self.rank]
        incoming = {
            rank: outgoing[rank] if rank == self.rank else channel.recv(source=rank)
            for rank in np.flatnonzero(receiving).tolist()
        }
        for request in requests:
            request.wait()
        return incoming

    def swap(self, sent: NDArray[Any], to: Ints, received: NDArray[Any], source: Ints) -> None:
        """Send sent[to[r]:to[r + 1]] to each rank r, and fill `received` by `source` likewise.

        The arrays are flat. Only ranks that have something for each other communicate.
        """
        posts = (self._private.Irecv, received, source), (self._private.Isend, sent, to)
        requests = [
            post(array[start : min(start + _MOST_ITEMS, offsets[rank + 1])], rank)
            for post, array, offsets in posts
            for rank in np.flatnonzero(offsets[1:] > offsets[:-1]).tolist()
            for start in range(offsets[rank], offsets[rank + 1], _MOST_ITEMS)
        ]
        mpi().Request.Waitall(requests)

    def _channel(self) -> Any:
        """The communicator for Python objects: no copies of arrays, and no limit of 2 GB."""
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self._private)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on all ranks the PcdgError that the lowest rank raises in this block.

        The block itself must make no collective call.
        """
        error: PcdgError | None = None
        try:
            yield
        except PcdgError as raised:
            error = raised
        first = int(self.min(self.size if error is None else self.rank))
        if first < self.size:
            shared = self.broadcast(error, first)
            raise error if self.rank == first else shared  # type: ignore[misc]

    def on_root(self, work: Callable[[], T]) -> T:
        """Do the work on rank 0, and give every rank its result or its PcdgError."""
        with self.together():
            result = work() if self.rank == 0 else None
        return self.broadcast(result)  # type: ignore[return-value]

    @contextmanager
    def one_voice(self) -> Iterator[None]:
        """Silence pcdg's log on all ranks but the first. Not collective."""

        def is_root(_: logging.LogRecord) -> bool:
            return self.rank == 0

        log = logging.getLogger("pcdg")
        log.addFilter(is_root)
        try:
            yield
        finally:
            log.removeFilter(is_root)

    def shared_notes(self, notes: Sequence[str]) -> list[str]:
        """All ranks' notes, each once. Those that rank 0 has not made, it logs now."""
        merged = list(dict.fromkeys(text for own in self.all_gather(notes) for text in own))
        for text in merged if self.rank == 0 else ():
            if text not in notes:
                note("%s", text)
        return merged

    def node(self) -> str:
        """The name of the machine that this rank runs on. Not collective."""
        return str(mpi().Get_processor_name())

    def abort(self, status: int) -> NoReturn:
        """End every rank of the job now. Not collective."""
        abort(self.comm, status)
        raise SystemExit(status)


def _private_copy(comm: Any) -> Any:
    """A duplicate that keeps our messages from the user's: made once, and freed with `comm`."""
    copy = comm.Get_attr(_copy_key())
    if copy is None:
        copy = comm.Dup()
        comm.Set_attr(_copy_key(), copy)
    return copy


@functools.cache
def _copy_key() -> int:
    return int(mpi().Comm.Create_keyval(delete_fn=lambda comm, key, copy: copy.Free()))
