"""The summary of a run, for people."""

import sys
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pcdg.base.spelling import listed, span
from pcdg.errors import counted
from pcdg.solution.printed.numbers import energy_text, place_text, table_lines, with_error
from pcdg.solution.printed.solid import solid_lines

_COLUMNS = {
    "regions": ("name", "measure", "mean", "minimum", "maximum", "maximum_at"),
    "interfaces": ("name", "measure", "flux"),
}


def format_summary(
    summary: Mapping[str, Any], probes: Sequence[Sequence[float]], files: Sequence[Path] = ()
) -> str:
    """Aligned lines; `probes` are the places of its values, and `files` those of the lines."""
    ranks, seconds = summary["ranks"], summary["seconds"]
    lines = result_lines(summary, probes)
    lines += [("", "")] * ("equations" in summary)
    stages = ", ".join(f"{name} {value:.2f}" for name, value in seconds.items() if name != "total")
    largest = f" on the largest of {ranks} ranks" if ranks > 1 else ""
    lines += [
        ("seconds", f"{seconds['total']:.2f} ({stages})"),
        ("memory", f"{max(summary['peak_mb']):,.0f} MB{largest}"),
        ("result", ", ".join(map(str, [summary["file"], *files]))),
    ]
    whole = aligned(lines)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not "±".encode(encoding, "ignore"):
        whole = whole.replace("±", "+-")
    return whole.encode(encoding, "backslashreplace").decode(encoding)


def result_lines(
    summary: Mapping[str, Any], probes: Sequence[Sequence[float]]
) -> list[tuple[str, str]]:
    """A label and a text for each line on the mesh, the method and what the run found."""
    lines = _heading(summary)
    if "time" in summary:
        counts = f"{summary['steps']:,} steps, {summary['rejected_steps']:,} rejected"
        saved = summary.get("saved_times") or len(summary["history"])
        lines.append(("time", f"{summary['time']:.8g}: {counts}, {saved:,} saved"))
    if "mode" in summary:
        lines += _of_modes(summary, probes)
    elif "equations" not in summary:
        lines += _of_equation(summary, probes, summary.get("name", "u"))
    elif "adapt" in summary:
        lines.append(_estimate(summary, "the relative error of all equations together"))
    for name, own in summary.get("equations", {}).items():
        partners = next(group for group in summary["solved"] if name in group)
        together = (
            f", solved together with {listed([n for n in partners if n != name], 'and')}"
            if len(partners) > 1
            else ""
        )
        lines += [("", ""), ("equation", name + together), ("solver", _solver(own))]
        lines += _of_equation(own, probes, name)
    return lines


def aligned(lines: Sequence[tuple[str, str]]) -> str:
    """The lines as text, with their labels in a column."""
    return "\n".join(f"{name:<10} {text}".rstrip() for name, text in lines)


def _of_equation(
    summary: Mapping[str, Any], probes: Sequence[Sequence[float]], name: str = "u"
) -> list[tuple[str, str]]:
    """The lines on the solution of one equation."""
    lines, number = [], partial(_number, summary)
    if "stored" in summary:
        supplied = f"sources and boundaries supplied {number('inflow')}"
        lines.append(("stored", f"{number('stored'):<16} since the start; {supplied}"))
    if "nonlinear_iterations" in summary:
        lines.append(("nonlinear", counted(summary["nonlinear_iterations"], "iteration")))
    if "errors" in summary:
        lines.append(("errors", "   ".join(f"{k} {v:.4e}" for k, v in summary["errors"].items())))
    if estimate := summary.get("estimate"):
        # An unknown that does not diffuse has no energy, and its estimate is in the L2 norm.
        absolute = f" in the energy norm (absolute: {estimate['energy']:.2e})"
        lines.append(_estimate(summary, "the relative error", absolute * bool(summary["energy"])))
    if "mean_stress" in summary:
        return lines + solid_lines(summary, probes)
    return lines + _of_scalar(summary, probes, name)


def _estimate(summary: Mapping[str, Any], subject: str, remark: str = "") -> tuple[str, str]:
    """The line on the estimated relative error, with the number of steps that [adapt] took."""
    steps = f", after {counted(len(summary['adapt']), 'step')}" if "adapt" in summary else ""
    return "estimate", f"{subject} is about {summary['estimate']['relative']:.2g}{remark}{steps}"


def _of_modes(
    summary: Mapping[str, Any], probes: Sequence[Sequence[float]]
) -> list[tuple[str, str]]:
    """The lines on the eigenvalues; and if there are probes, those on the summary's own mode."""
    lines = []
    for k in range(len(summary["eigenvalues"])):
        text = f"eigenvalue {_number(summary, 'eigenvalues', k):<24}"
        if "frequencies" in summary:
            text += f" frequency {_number(summary, 'frequencies', k)}"
        lines.append((f"mode {k + 1}", text))
    if "adapt" in summary:
        lines.append(_estimate(summary, "the relative error of all modes' shapes together"))
    if probes:
        plain = {key: value for key, value in summary.items() if key != "estimate"}
        own = (line for line in _of_equation(plain, probes) if line[0] == "probe")
        lines += [(name, f"{text}, in mode {summary['mode']}") for name, text in own]
    return lines


def _number(summary: Mapping[str, Any], key: str, k: int | None = None) -> str:
    """An entry of the summary, or an item of one, with its error bar."""
    bar = (summary.get("estimate") or {}).get(key)
    if k is not None:
        return with_error(summary[key][k], bar and bar[k])
    return with_error(summary[key], bar)


def _of_scalar(
    summary: Mapping[str, Any], probes: Sequence[Sequence[float]], unknown: str
) -> list[tuple[str, str]]:
    """The lines on u and its fluxes."""
    number, bars = partial(_number, summary), summary.get("estimate") or {}
    lines = [("integrals", f"{unknown} {number('integral')}   energy {energy_text(summary)}")]
    # The results of earlier versions lack some of the keys from here on.
    for key in ("minimum", "maximum") if "minimum" in summary else ():
        lines.append((key, f"{number(key):<16} at {place_text(summary[f'{key}_at'])}"))
    if "melted" in summary:
        lines.append(("melted", f"{number('melted'):<16} of the measure {summary['measure']:.8g}"))
    names = [entry["name"] for entry in summary.get("boundaries", ())]
    names = names or [f"[[boundary]] {k + 1}" for k in range(len(summary["fluxes"]))]
    fluxes = [(name, number("fluxes", k)) for k, name in enumerate(names)]
    if fluxes and summary["flux_elsewhere"]:
        fluxes.append(("the rest of the boundary", number("flux_elsewhere")))
    lines += [("flux out", f"{flux:<16} through {name}") for name, flux in fluxes]
    wells = [well["name"] for well in summary.get("wells", ())]
    for k, name in enumerate(wells):
        rate = with_error(
            summary["wells"][k]["rate"], bars["wells"][k]["rate"] if "wells" in bars else None
        )
        lines.append(("well", f"{rate:<16} in at {name}"))
    if summary.get("periodic"):
        means = (number("mean_flux", k) for k in range(len(summary["mean_flux"])))
        lines.append(("mean flux", f"({', '.join(means)})"))
    for k, point in enumerate(probes):
        lines.append(("probe", f"{number('probes', k):<16} at {place_text(point)}"))
    if "over_time" in summary:
        lines += _over_time(summary["over_time"], bars.get("over_time", {}), names, wells)
    for title, columns in _COLUMNS.items():
        lines += table_lines(title, summary.get(title, ()), bars.get(title, ()), columns)
    return lines


def _over_time(
    found: Mapping[str, Any], bars: Mapping[str, Any], names: Sequence[str], wells: Sequence[str]
) -> list[tuple[str, str]]:
    """The extremes of all steps, and the totals."""
    texts = [
        f"{with_error(found[key], bars.get(key)):<16} the {key}, at t = {found[f'{key}_time']:.6g}"
        for key in ("minimum", "maximum")
    ]
    for key, words in (("fluxes", "out through"), ("sources", "in from"), ("wells", "in at")):
        for k, total in enumerate(found.get(key) or ()):
            name = (
                f"[[source]] {k + 1}"
                if key == "sources"
                else (names if key == "fluxes" else wells)[k]
            )
            texts.append(
                f"{with_error(total, bars[key][k] if bars.get(key) else None):<16} {words} {name}"
            )
    return [("over time" * (k == 0), text) for k, text in enumerate(texts)]


def _heading(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The lines on the mesh, the method and the solver."""
    mesh = f"{summary['cells']:,} cells in {summary['dimension']}D"
    mesh += f", measure {summary['measure']:.8g}"
    mesh += ", axisymmetric" * summary.get("axisymmetric", False)
    mesh += "".join(f", periodic in {axis}" for axis in summary.get("periodic", ()))
    if "left_out" in summary:
        mesh += f"; closed pores with {100 * summary['left_out']:.3g}% of the volume are left out"
    method = f"{summary['method']} of degree {span(*summary['degrees'])}"
    method += f": {summary['dofs']:,} unknowns, {summary['nonzeros']:,} nonzeros"
    method += " in a lean matrix" * (summary.get("matrix") == "lean")
    lines = [("mesh", mesh), ("method", method)]
    return lines if "equations" in summary else [*lines, ("solver", _solver(summary))]


def _solver(summary: Mapping[str, Any]) -> str:
    solver = f"{summary['solver']} ({summary['solver_detail']})"
    if summary["solver"] != "direct":
        solver += f", {counted(summary['iterations'], 'iteration')}"
    solver += f", residual {summary['residual']:.1e}" * ("time" not in summary)
    return solver
