"""`pcdg info`: what a mesh or a result holds."""

import argparse
import json
import textwrap
import tomllib
from typing import Any

from pcdg.cli.contents import contents
from pcdg.domain.selection import tag_label
from pcdg.parallel.team import Team
from pcdg.solution.printed.summary import format_summary

_MOST_LISTED = 40


def run(options: argparse.Namespace) -> int:
    """Read the file and print, on rank 0."""

    def show() -> None:
        found = contents(options.file.expanduser())
        print(json.dumps(found, default=int) if options.json else _format(found))

    Team().on_root(show)
    return 0


def _format(found: dict[str, Any]) -> str:
    text = "\n".join(f"{name:<10} {text}" for name, text in _mesh_lines(found))
    if found["kind"] == "result":
        case = textwrap.indent(found["case"].strip() or "(all defaults)", "    ")
        notes = "".join(f"\nnote       {note}" for note in found["summary"].get("notes", ()))
        text += f"\n\n{_summary(found)}{notes}\n\ncase\n{case}"
    return text


def _mesh_lines(found: dict[str, Any]) -> list[tuple[str, str]]:
    quality, dim = found["quality"], found["dimension"]
    measure, facet_measure = ("area", "length") if dim == 2 else ("volume", "area")
    lines = [
        ("file", f"{found['file']}: a {found['kind']} in {dim}D"),
        ("cells", f"{found['cells']:,}, of {measure} {found['measure']:.8g}"),
        ("facets", f"{found['facets']:,}, of which {found['boundary_facets']:,} on the boundary"),
        ("points", f"{found['points']:,}"),
        ("box", " x ".join(f"[{low:.8g}, {high:.8g}]" for low, high in found["box"])),
        ("pieces", f"{found['pieces']:,}"),
    ]
    if parts := found["parts"]:
        lines.append(("parts", f"{parts['count']:,}; cells in each: {_range(parts['cells'], ',')}"))
    listed = {
        "cell tag": [
            f"{_label(tag)}: {tag['cells']:,} cells, {measure} {tag['measure']:.6g}"
            for tag in found["cell_tags"]
        ],
        "facet tag": [
            f"{_label(tag)}: {tag['boundary']:,} boundary and {tag['interior']:,} interior facets, "
            f"{facet_measure} {tag['measure']:.6g}"
            for tag in found["facet_tags"]
        ],
        "field": [
            f'"{field["name"]}": {field["components"]} per cell, {_range(field)}'
            for field in found["fields"]
        ],
    }
    for name, texts in listed.items():
        lines += [(name, text) for text in texts[:_MOST_LISTED]]
        if len(texts) > _MOST_LISTED:
            lines.append((name, f"and {len(texts) - _MOST_LISTED:,} more, which --json lists"))
    measures = [
        ("facets per cell", _range(quality["facets_per_cell"], ",")),
        ("cell diameter", _range(quality["diameter"])),
        (f"cell {measure}", _range(quality["cell_measure"])),
        (f"facet {facet_measure}", _range(quality["facet_measure"])),
        ("aspect", f"{_range(quality['aspect'])}; highest in cell {quality['worst_cell']}"),
        ("non-convex cells", f"{quality['nonconvex_cells']:,}"),
        *([("warped faces", f"{quality['warped_faces']:,}")] if dim == 3 else []),
    ]
    return lines + [("quality", f"{name:<17} {text}") for name, text in measures]


def _label(tag: dict[str, Any]) -> str:
    return tag_label(tag["name"], tag["number"])


def _range(spread: dict[str, Any], style: str = ".3g") -> str:
    if spread["min"] is None:
        return "no finite value"
    return f"{spread['min']:{style}} to {spread['max']:{style}}, median {spread['median']:.4g}"


def _summary(found: dict[str, Any]) -> str:
    """As `pcdg run` printed it; or key by key, where the stored case does not say enough."""
    summary = found["summary"]
    try:
        probes = tomllib.loads(found["case"]).get("output", {}).get("probes", [])
        return format_summary({**summary, "file": found["file"]}, probes)
    except (LookupError, TypeError, ValueError):
        return "\n".join(f"{key:<10} {json.dumps(value)}" for key, value in summary.items())
