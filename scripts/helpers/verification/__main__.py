"""Solve each problem of problems.toml, and print how far it is from its reference value."""

import argparse
import functools
import operator
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from paper.report import Row, markdown

import pcdg

ROOT = Path(__file__).resolve().parents[3]
PAGE = ROOT / "docs" / "verification.md"


def solve(problem: dict[str, Any]) -> tuple[Row, bool]:
    """Its row of the table, and whether it is near enough to the reference."""
    summary = pcdg.solve(problem.get("case") or ROOT / "examples" / problem["example"]).summary
    value: Any = functools.reduce(operator.getitem, problem["result"], summary)
    error = abs(value / problem["reference"] - 1)
    row = {
        "problem": problem["name"],
        "known from": problem["source"],
        "quantity": problem["quantity"],
        "reference": f"{problem['reference']:.8g}",
        "pcdg": f"{value:.8g}",
        "off by": f"{error:.0e}",
        "unknowns": f"{summary['dofs']:,}",
    }
    return row, error <= problem["within"]


def main() -> int:
    """The status is 1 if a problem is too far off."""
    parser = argparse.ArgumentParser(prog="scripts/verify", description=__doc__)
    parser.add_argument("--docs", action="store_true", help="rewrite the manual's table too")
    options = parser.parse_args()
    problems = tomllib.loads(Path(__file__).with_name("problems.toml").read_text("utf-8"))
    found = list(map(solve, problems["problem"]))
    table = markdown([row for row, _ in found])
    print(table, end="")
    if failed := [row["problem"] for row, is_near in found if not is_near]:
        print(f"verify: too far from the reference: {'; '.join(failed)}", file=sys.stderr)
        return 1
    if options.docs:
        page = re.sub(r"(^\|.*\n)+", table, PAGE.read_text("utf-8"), count=1, flags=re.M)
        PAGE.write_text(page, "utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(main())
