"""The summary of a run, for people."""

from collections.abc import Mapping, Sequence
from typing import Any


def format_summary(
    summary: Mapping[str, Any], boundaries: Sequence[str], probes: Sequence[Sequence[float]]
) -> str:
    """Aligned lines; `boundaries` and `probes` name the summary's fluxes and values."""
    low, high = summary["degrees"]
    ranks, seconds = summary["ranks"], summary["seconds"]
    steps = f", {summary['iterations']} iterations" if summary["solver"] != "direct" else ""
    lines = [
        (
            "mesh",
            f"{summary['cells']:,} cells in {summary['dimension']}D, "
            f"measure {summary['measure']:.8g}",
        ),
        (
            "method",
            f"{summary['method']} of degree {low}{'' if low == high else f' to {high}'}: "
            f"{summary['dofs']:,} unknowns, {summary['nonzeros']:,} nonzeros",
        ),
        (
            "solver",
            f"{summary['solver']} ({summary['solver_detail']}){steps}, "
            f"residual {summary['residual']:.1e}",
        ),
    ]
    if "errors" in summary:
        lines.append(("errors", "   ".join(f"{k} {v:.4e}" for k, v in summary["errors"].items())))
    lines.append(("integrals", f"u {summary['integral']:.8g}   energy {summary['energy']:.8g}"))
    fluxes = list(zip(boundaries, summary["fluxes"], strict=True))
    if fluxes and summary["flux_elsewhere"]:
        fluxes.append(("the rest of the boundary", summary["flux_elsewhere"]))
    lines += [("flux out", f"{flux:<16.8g} through {name}") for name, flux in fluxes]
    for point, value in zip(probes, summary["probes"], strict=True):
        lines.append(("probe", f"{value:<16.8g} at ({', '.join(f'{x:g}' for x in point)})"))
    stages = ", ".join(f"{name} {value:.2f}" for name, value in seconds.items() if name != "total")
    lines += [
        ("seconds", f"{seconds['total']:.2f} ({stages})"),
        (
            "memory",
            f"{max(summary['peak_mb']):,.0f} MB"
            + (f" on the largest of {ranks} ranks" if ranks > 1 else ""),
        ),
        ("result", summary["file"]),
    ]
    return "\n".join(f"{name:<10} {text}" for name, text in lines)
