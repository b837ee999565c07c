"""`pcdg doctor`: which MPI, PETSc and HDF5 are in use, and what is wrong with them."""

from __future__ import annotations

import argparse
import dataclasses
import json
import textwrap
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pcdg.cli.checkup import Finding

_EXAMPLES = """examples:
  pcdg doctor
  mpirun -n 2 python -m pcdg doctor     checks the launcher too
  pcdg doctor --compile                 so that the first run need not

The exit status is 1 if a problem would stop `pcdg run`."""


def add_parser(subparsers: argparse._SubParsersAction[Any]) -> None:
    """Add the command to the program's parser."""
    parser = subparsers.add_parser(
        "doctor",
        help="check MPI, PETSc and HDF5",
        description="Say which MPI, PETSc and HDF5 are in use, and what is wrong with them.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--compile", action="store_true", help="compile and cache the kernels")
    parser.set_defaults(func=_run)


def _run(args: argparse.Namespace) -> int:
    from pcdg.cli.checkup import examine
    from pcdg.parallel.start import is_first_process

    findings = examine(compile_first=args.compile)
    healthy = not any(finding.problem for finding in findings.values())
    if is_first_process():
        print(_as_json(findings, healthy) if args.json else _as_text(findings, healthy), flush=True)
    return 0 if healthy else 1


def _as_json(findings: dict[str, Finding], healthy: bool) -> str:
    parts = {name.lower(): dataclasses.asdict(finding) for name, finding in findings.items()}
    flat = {name: part.pop("facts") | part for name, part in parts.items()}
    return json.dumps({"ok": healthy, **flat}, indent=2)


def _as_text(findings: dict[str, Finding], healthy: bool) -> str:
    lines = []
    for name, finding in findings.items():
        lines.append(f"{name:<10}{finding.summary}")
        for label, text in (("PROBLEM", finding.problem), ("note", finding.notice)):
            if text:
                wrapped = textwrap.fill(f"{label}: {text}", 90, break_on_hyphens=False)
                lines.append(textwrap.indent(wrapped, " " * 10))
    verdict = "No problems found." if healthy else "Mend what is marked PROBLEM."
    return "\n".join([*lines, "", verdict])
