"""A study's table as text and as CSV. Nothing is collective."""

from pathlib import Path
from typing import Any

from pcdg.files.table import write_table
from pcdg.study.table import Row, Table, is_error


def write_csv(table: Table, path: Path) -> None:
    """Write every column, with all its digits."""
    write_table(path, table.rows[0], ([row[key] for key in table.rows[0]] for row in table.rows))


def format_table(table: Table) -> str:
    """The main columns, aligned, with an empty line between series."""
    columns = [(key, key, "") for key in table.keys]
    if any(row["cells"] != row[table.keys[-1]] for row in table.rows):
        columns.append(("cells", "cells", ","))
    columns += [("dofs", "dofs", ","), *([("h", "h", "#.3g")] if table.refinement == "h" else [])]
    columns += [("iterations", "iterations", ""), ("seconds", "seconds", ".2f")]
    for name in table.quantities:
        columns.append((name, name, ".3e" if is_error(name) else "#.8g"))
        columns += [("rate", f"{name}_rate", ".2f")] if table.refinement else []
    blocks = [
        [[_text(_shown(row)[name], style) for _, name, style in columns] for row in series]
        for series in table.series
    ]
    blocks[0].insert(0, [heading for heading, _, _ in columns])
    widths = [max(len(r[k]) for block in blocks for r in block) for k in range(len(columns))]
    lines = [["  ".join(map(str.rjust, texts, widths)) for texts in block] for block in blocks]
    return "\n\n".join("\n".join(block) for block in lines)


def _shown(row: Row) -> Row:
    if row["failure"] is not None:
        return row | {"iterations": "failed", "seconds": None}
    return row | {
        "iterations": "direct" if row["solver"] == "direct" else row["iterations"],
        "seconds": row["assemble_seconds"] + row["solve_seconds"],
    }


def _text(value: Any, style: str) -> str:
    return "-" if value is None else format(value, style)
