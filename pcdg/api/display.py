"""How a solution shows itself at a prompt and in a notebook.

Nothing here communicates: it reads the summary, which every rank holds. So one rank may print a
solution while the others do something else.
"""

import tomllib
from collections.abc import Sequence
from html import escape

from pcdg.solution.printed.summary import aligned, result_lines
from pcdg.solution.result import Result

Points = Sequence[Sequence[float]]

# The texts are aligned with spaces. Colours are left to the notebook's theme.
_CELL = "text-align: left; vertical-align: top; padding: 0.1em 0.6em"
_TEXT = f"{_CELL}; white-space: pre-wrap; font-family: monospace"
# These classes keep MathJax from reading what stands between two dollar signs as mathematics.
_TABLE = '<table class="tex2jax_ignore mathjax_ignore">'


def as_text(result: Result, probes: Points) -> str:
    """A title, the lines that `pcdg run` prints on the result, and the notes."""
    return f"{_title(result)}\n{aligned(_lines(result, probes))}"


def as_html(result: Result, probes: Points) -> str:
    """The same as a table."""
    caption = f'<caption style="{_CELL}; caption-side: top">{escape(_title(result))}</caption>'
    rows = [
        f'<tr><th style="{_CELL}">{escape(label)}</th><td style="{_TEXT}">{escape(text)}</td></tr>'
        for label, text in _lines(result, probes)
    ]
    return "\n".join([_TABLE, caption, *rows, "</table>"])


def _title(result: Result) -> str:
    summary = result.summary
    if "mode" in summary:
        return f"pcdg.Solution: mode {summary['mode']} of {len(summary['eigenvalues'])}"
    return f"pcdg.Solution of the equation {result.name}" if result.name else "pcdg.Solution"


def _lines(result: Result, probes: Points) -> list[tuple[str, str]]:
    summary = result.summary
    try:
        lines = result_lines(summary, probes or _stored_probes(result.case_text))
    except LookupError:  # an early version wrote the file, or the user has removed an entry
        lines = [(k, str(value)) for k, value in summary.items() if isinstance(value, int | float)]
    return lines + [("note", note) for note in summary.get("notes", ())]


def _stored_probes(case_text: str) -> Points:
    """The places of a loaded result's probes, if its case gives them as plain numbers."""
    try:
        points = tomllib.loads(case_text).get("output", {}).get("probes", ())
        return [[float(x) for x in point] for point in points]
    except (TypeError, ValueError):
        return ()
