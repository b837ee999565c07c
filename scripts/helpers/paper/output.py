"""Writing a report: to a folder, and into docs/background/paper.md."""

import csv
import re
from pathlib import Path

from paper import figures
from paper.report import Report, markdown
from pcdg import InputError


def write_folder(report: Report, folder: Path) -> None:
    """A CSV file for each set of measurements, and each table and figure in a file of its own."""
    for name, rows in report.measured.items():
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
    for name, rows in report.tables.items():
        (folder / f"{name}.md").write_text(markdown(rows), encoding="utf-8")
    for name, figure in report.figures.items():
        figures.save(figure, folder / f"{name}.png")


def write_docs(report: Report, docs: Path) -> None:
    """Replace the figures, and in the page each table that follows `<!-- table NAME -->`."""
    path = docs / "paper.md"
    page = path.read_text(encoding="utf-8")
    for name, rows in report.tables.items():
        marker = f"<!-- table {name} -->\n"
        found = re.search(rf"{re.escape(marker)}(\n(\|.*\n)+)?", page)
        if found is None:
            raise InputError(f"{path} has no line {marker.strip()}")
        page = f"{page[: found.start()]}{marker}\n{markdown(rows)}{page[found.end() :]}"
    path.write_text(page, encoding="utf-8")
    (docs / "figures").mkdir(exist_ok=True)
    for name, figure in report.figures.items():
        figures.save(figure, docs / "figures" / f"paper-{name}.png")
