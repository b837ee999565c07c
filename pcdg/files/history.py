"""The history of a run in time, as a CSV file."""

import csv
from pathlib import Path
from typing import Any

from pcdg.files.table import write_table
from pcdg.physics.elasticity.reports import columns_of
from pcdg.solution.result import Result

_PLAIN = ("integral", "minimum", "maximum")
_OF_SOLIDS = ("energy", "largest_displacement", "largest_von_mises")
_LISTS = (("probe", "probes"), ("flux", "fluxes"))  # a column for each item, and the key


def history_path(result_file: Path) -> Path:
    """Where the history goes unless the case says."""
    return result_file.with_name(f"{result_file.stem}-history.csv")


def write_history(path: Path, result: Result) -> None:
    """A row for each saved time, or for each step. Collective."""
    tables = [(own, own.summary["history"]) for own in result.members]
    header = ["time", *(own.named(k) for own, history in tables for k in _columns(history[0]))]
    # An equation that is solved only at the saved times has no values at the other steps.
    found = [{row["time"]: _columns(row) for row in history} for _, history in tables]
    blanks = [dict.fromkeys(_columns(history[0])) for _, history in tables]
    rows = (
        [
            t,
            *(
                v
                for own, blank in zip(found, blanks, strict=True)
                for v in own.get(t, blank).values()
            ),
        ]
        for t in sorted(set().union(*found))
    )
    result.team.on_root(lambda: write_table(path, header, rows))


def complete_history(path: Path, last: Result) -> None:
    """Give a stored result the steps between its times that this file has. Collective."""

    def read() -> list[dict[str, float]]:
        try:
            with path.open(newline="", encoding="utf-8") as file:
                header, *rows = csv.reader(file)
            whole = (row for row in rows if len(row) == len(header))
            return [{k: float(v) for k, v in zip(header, row, strict=True) if v} for row in whole]
        except (OSError, ValueError, csv.Error):
            return []

    table = last.team.on_root(read)
    for own in (own for own in last.members if not own.stress):  # which has no other steps
        saved = {row["time"]: row for row in own.summary["history"]}
        pattern = own.summary["history"][0]
        names = {"time": "time"} | {key: own.named(key) for key in _columns(pattern)}
        rows = {
            row["time"]: _entry(pattern, {key: row[name] for key, name in names.items()})
            for row in table
            if row.keys() >= set(names.values()) and row["time"] <= max(saved)
        }
        common = rows.keys() & saved.keys()
        is_ours = bool(common) and all(rows[t]["integral"] == saved[t]["integral"] for t in common)
        own.summary["history"] = [
            row for _, row in sorted(((rows if is_ours else {}) | saved).items())
        ]


def _columns(entry: dict[str, Any]) -> dict[str, Any]:
    """An entry of the history as a row, without its time."""
    if "stresses" in entry:
        plain = {key: entry[key] for key in _OF_SOLIDS if key in entry}
        return plain | columns_of(entry)
    found = {key: entry[key] for key in _PLAIN if key in entry}
    for name, key in _LISTS:
        found |= {f"{name}_{k}": value for k, value in enumerate(entry.get(key, ()), 1)}
    return found | {key: entry[key] for key in entry.keys() & {"melted"}}


def _entry(pattern: dict[str, Any], row: dict[str, float]) -> dict[str, Any]:
    """The reverse, with the keys of another entry."""
    lists = {
        key: [row[f"{name}_{k + 1}"] for k in range(len(pattern[key]))]
        for name, key in _LISTS
        if key in pattern
    }
    return {key: lists[key] if key in lists else row[key] for key in pattern}
