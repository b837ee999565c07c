"""Section 5.4: six ways to choose the side of a facet that lifts."""

from paper import meshes
from paper.report import PUBLISHED, Report, Row, Rows
from paper.runs import assemble

_SWITCHES = ([1, 0], [1, 1], [0, 1], "index", "size", "random")
_PAPER = PUBLISHED["switches"]


def run(quick: bool) -> Report:
    """Errors and condition numbers on 128 agglomerates, at p = 2 and 5."""
    rows = []
    for p in (2,) if quick else (2, 5):
        for k, switch in enumerate(_SWITCHES):
            solved = assemble(meshes.agglomerated(128), degree=p, switch=switch)
            row: Row = {"switch": str(switch), "p": p}
            row |= {f"paper_{key}": _PAPER[key][str(p)][k] for key in ("energy", "condition")}
            rows.append(row | solved.errors() | solved.condition_numbers())
    return Report(measured={"switches": rows}, tables={"switches": _table(rows)}, figures={})


def _table(rows: Rows) -> Rows:
    return [
        {
            "p": row["p"],
            "switch": f"`{row['switch']}`",
            "CDG norm of u - u_h": row["energy"],
            "of Πu - u_h": (row["projected_energy"], row["paper_energy"]),
            "condition, 2-norm": (row["condition_2"], row["paper_condition"]),
            "1-norm": row["condition_1"],
        }
        for row in rows
    ]
