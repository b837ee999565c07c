"""A result file that gains one time after another, and is whole at every moment.

HDF5 does not survive a kill while its structure grows. So the room for all times is laid out
before the file gets its name. A time is then plain numbers in fixed places, and counts only once
they are on the disk.
"""

import itertools
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcdg.files.header import SERIES_VERSION, opened
from pcdg.files.history import write_history
from pcdg.files.requeue import put_job
from pcdg.files.result import describe_result, fixed_slabs, note_foreign_ending, value_slabs
from pcdg.files.storage.output import failures_of, unfinished
from pcdg.files.storage.structure import edited
from pcdg.files.storage.writer import Extent, Writer, extents_of
from pcdg.files.times import saved_times
from pcdg.files.visualisation.grid import Picture
from pcdg.files.visualisation.vtkhdf import begin_steps, put_steps, show_steps, shows_other_steps
from pcdg.solution.result import Result, place_in_series

_ROOM_FOR_NOTES = 4096


class SeriesFile:
    """Has room for `count` times. Every method is collective.

    The file appears with the first time that is added, after those of `earlier`.
    """

    def __init__(
        self,
        path: Path,
        count: int,
        picture: bool,
        with_fluxes: bool,
        earlier: Iterable[Result] = (),
        partitions: bool | None = None,
    ) -> None:
        self._path, self._room, self._earlier = path, count, earlier
        self._has_picture, self._with_fluxes, self._partitions = picture, with_fluxes, partitions
        self._writer: Writer | None = None
        self._times: list[float] = []
        self._width = 0
        note_foreign_ending(path)

    def add(self, result: Result) -> None:
        """Store one more time."""
        if self._writer is not None:
            self._put(self._writer, result)
            return
        with unfinished(self._path, result.team) as temporary:
            writer = Writer(self._path, temporary, result.team)
            self._lay_out(writer, result)
            for each in itertools.chain(self._earlier, [result]):
                self._put(writer, each)
        writer.follow(Path(os.path.realpath(self._path)))
        self._writer = writer

    def _lay_out(self, writer: Writer, result: Result) -> None:
        team, fixed = result.team, fixed_slabs(result)
        self._width = team.broadcast(2 * len(_text(result.summary)) + _ROOM_FOR_NOTES)
        drawing = Picture(result, self._partitions) if self._has_picture else None
        drawn = drawing.extents() if drawing else {}
        moving = extents_of(self._arrays(result))
        moving |= {name: extent for name, extent in drawn.items() if "/PointData/" in name}

        def begin(file: Any) -> None:
            if drawing:
                begin_steps(file, self._room)

        def describe(file: Any) -> None:
            describe_result(file, result, drawing, SERIES_VERSION)
            put_job(file)
            if drawing:
                put_steps(file, self._room)

        counter = {"pcdg/times/count": Extent((int(team.rank == 0),), np.int64)}
        repeats = dict.fromkeys(moving, self._room)
        writer.lay_out(counter | extents_of(fixed) | drawn | moving, describe, repeats, begin)
        writer.fill(fixed.items())

    def _arrays(self, result: Result) -> dict[str, NDArray[Any]]:
        """This rank's slices for one time, but for the picture's."""
        rows, summary = int(result.team.rank == 0), result.summary
        notes = list(summary["notes"])
        while len(text := _text(summary | {"notes": notes})) > self._width and notes:
            notes = [*notes[:-2], "further notes are in the run's log"][: len(notes) - 1]
        return {
            **value_slabs(result, self._with_fluxes),
            "pcdg/times/values": np.full(rows, place_in_series(summary)),
            "pcdg/times/summaries": np.frombuffer(text.ljust(self._width), np.uint8)[None][:rows],
        }

    def _put(self, writer: Writer, result: Result) -> None:
        result.summary["io"] = writer.mode
        arrays, k = self._arrays(result), len(self._times)
        drawn = Picture(result, self._partitions).rows() if self._has_picture else ()
        writer.turn_to(k)
        writer.fill(
            itertools.chain(arrays.items(), (r for r in drawn if not k or "/PointData/" in r[0]))
        )
        self._times.append(place_in_series(result.summary))
        writer.commit("pcdg/times/count", np.array([k + 1]))
        if self._has_picture:
            writer.change(lambda file: show_steps(file, self._times))


def write_series(
    path: Path, result: Result, picture: bool, with_fluxes: bool, partitions: bool | None = None
) -> None:
    """All modes, or all times up to its own. The file appears once it is whole. Collective."""
    assert result.series is not None
    series = result.series
    if "mode" in result.summary:
        result = series.result(len(series.times) - 1)
    count = series.times.index(place_in_series(result.summary)) + 1
    earlier = map(series.result, range(count - 1))
    SeriesFile(path, count, picture, with_fluxes, earlier, partitions).add(result)


def mend_series(path: Path, history: Path, last: Result) -> None:
    """Bring the picture and the history up to the file's last time. Collective.

    They follow the file's count, so a kill can leave them one time behind.
    """

    def mend_picture() -> None:
        with opened(path) as root:
            times = saved_times(root)
            is_behind = shows_other_steps(root.file, times)
        if is_behind:
            with failures_of(path), edited(path) as file:
                show_steps(file, times)

    last.team.on_root(mend_picture)
    write_history(history, last)


def _text(summary: dict[str, Any]) -> bytes:
    """Without the history, which follows from the times before."""
    return json.dumps(_without_history(summary)).encode()


def _without_history(summary: dict[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in summary.items() if key != "history"}
    if "equations" in kept:
        kept["equations"] = {name: _without_history(own) for name, own in kept["equations"].items()}
    return kept
