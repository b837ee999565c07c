"""Which times a result file holds, and their summaries. Nothing here is collective."""

import json
from typing import Any

from pcdg.files.header import require
from pcdg.files.storage.reader import Reader
from pcdg.solution.result import history_entry, summaries_of


def saved_times(root: Any) -> list[float]:
    """Those that are complete; none in a steady result."""
    if "times" not in root:
        return []
    reader = Reader(root["times"])
    (count,) = reader.ints("count", (1,), range(1, len(reader.dataset("values")) + 1)).tolist()
    return list(reader.finite("values", (count,), slice(count)).tolist())


def summary_at(root: Any, index: int | None = None) -> dict[str, Any]:
    """That of one time, by default the last, with the history up to it; or that of one mode."""
    if "times" not in root:
        return Reader(root).table("summary")
    count = len(saved_times(root)) if index is None else index + 1
    rows, history = Reader(root["times"]).dataset("summaries"), []
    require(rows.ndim == 2 and len(rows) >= count, "summaries has the wrong shape")
    if "mode" in json.loads(rows[0].tobytes()):
        return dict(json.loads(rows[index or 0].tobytes()))
    for row in rows[:count]:
        summary = dict(json.loads(row.tobytes()))
        history.append(list(map(history_entry, summaries_of(summary))))
    for own, entries in zip(summaries_of(summary), zip(*history, strict=True), strict=True):
        own["history"] = list(entries)
    return summary


def rows_at(root: Any, name: str, index: int, rows: slice) -> slice:
    """Where a dataset that holds time after time has these rows of one."""
    if "times" not in root:
        return rows
    first = index * (len(Reader(root).dataset(name)) // len(Reader(root).dataset("times/values")))
    return slice(first + rows.start, first + rows.stop)
