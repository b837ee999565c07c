"""The printed summary's lines on a displacement."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import getitem
from typing import Any

from pcdg.physics.elasticity.tensors import PAIRS
from pcdg.physics.elasticity.tensors import names as components
from pcdg.solution.printed.numbers import energy_text, place_text, table_lines, with_error

_NOISE = 1e-8  # of a vector's or a tensor's largest component: about what the solver leaves


def solid_lines(
    summary: Mapping[str, Any], probes: Sequence[Sequence[float]]
) -> list[tuple[str, str]]:
    """The lines on a displacement, its stresses and the forces."""
    bars, dim = summary.get("estimate") or {}, summary["dimension"]
    # The typical stress and force, beside which others may be noise.
    means = [entry["mean_stress"] or () for entry in (summary, *summary["regions"])]
    stress = max(abs(part) for rows in means for row in rows for part in row)
    stress = max(stress, summary.get("von_mises", {}).get("maximum", 0.0))
    size = stress * summary["measure"] ** (2 / 3 if summary["axisymmetric"] else 1 - 1 / dim)

    def bar(*keys: str | int) -> Any:
        return reduce(getitem, keys, bars) if keys[0] in bars else None

    def vector(values: Sequence[float], errors: Sequence[float] | None, size: float = 0.0) -> str:
        """What is only noise beside the largest component, or beside `size`, is shown as 0."""
        noise = _NOISE * max(size, *map(abs, values))
        pairs = zip(values, errors or [0.0] * len(values), strict=True)
        return ", ".join(with_error(v, e, 7) if max(abs(v), e) > noise else "0" for v, e in pairs)

    def tensor(rows: Any, errors: Any) -> str:
        values, own = ([t[a][b] if t else 0.0 for a, b in PAIRS[dim]] for t in (rows, errors))
        texts = zip(components(dim), vector(values, own, stress).split(", "), strict=True)
        return "   ".join(f"{name} {text}" for name, text in texts)

    lines = [("energy", f"{energy_text(summary):<16} of strain")]
    for key, words in (("displacement", "displacement"), ("von_mises", "von Mises stress")):
        if peak := summary.get(key):
            value = with_error(peak["maximum"], bar(key, "maximum"))
            lines.append(("largest", f"{value:<16} {words}, at {place_text(peak['maximum_at'])}"))
    lines.append(("mean", f"stress {tensor(summary['mean_stress'], bar('mean_stress'))}"))
    forces = [
        (e["force"], bar("forces", k), f"on {e['name']}")
        for k, e in enumerate(summary["boundaries"])
    ]
    for key, words in (
        ("force_elsewhere", "on the rest of the boundary"),
        ("body_force", "in the cells"),
    ):
        forces.append((summary[key], bar(key), words))
    for k, (force, errors, words) in enumerate(forces):
        if k < len(summary["boundaries"]) or max(map(abs, force)) > _NOISE * size:
            lines.append(("force", f"{f'({vector(force, errors, size)})':<16} {words}"))
    for k, point in enumerate(probes):
        moved = f"({vector(summary['probes'][k], bar('probes', k))})"
        lines.append(("probe", f"{moved:<16} at {place_text(point)}"))
        lines.append(("", f"stress {tensor(summary['stresses'][k], bar('stresses', k))}"))
    rows, errors = [], []
    for k, region in enumerate(summary["regions"]):
        mean, peak = region["mean_stress"], region.get("von_mises", {})
        rows.append(
            {
                **region,
                **{f"mean_{n}": mean and mean[a][a] for a, n in enumerate(components(3)[:3])},
            }
        )
        rows[-1] |= {"von_Mises": peak.get("maximum"), "maximum_at": peak.get("maximum_at")}
        own = bar("regions", k) or {}
        errors.append(
            {
                f"mean_{components(3)[a]}": row[a]
                for a, row in enumerate(own.get("mean_stress") or ())
            }
        )
        errors[-1]["von_Mises"] = own.get("von_mises", {}).get("maximum")
    columns = ("name", "measure", "mean_xx", "mean_yy", "mean_zz", "von_Mises", "maximum_at")
    return lines + table_lines(
        "regions", rows, errors, columns[: None if "von_mises" in summary else -2]
    )
