"""A study's outcomes as rows of numbers, with their rates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from pcdg.case.entry import toml_value
from pcdg.physics.elasticity import tensors
from pcdg.physics.elasticity.reports import columns_of
from pcdg.solution.result import summaries_of
from pcdg.study.plan import Plan, Refinement
from pcdg.study.rates import rate_of_errors, rate_of_values
from pcdg.study.runs import Outcome

Row: TypeAlias = dict[str, Any]

ERRORS = ("l2", "h1", "dg", "estimate")
# Errors and changes below this share of the solution's size are rounding, and have no rate.
_NOISE = 1e-12
# Results that are in the CSV file, but would crowd the terminal and the plot.
_UNSHOWN = ("minimum", "maximum", "region_", "force_", "stress_")


@dataclass(frozen=True)
class Table:
    """A row for each run so far. All rows have the same columns, with None for no value."""

    keys: tuple[str, ...]  # those that are varied; the last, within a series
    refinement: Refinement
    series: list[list[Row]]
    quantities: tuple[str, ...]  # the errors or, if there are none, the other results

    @property
    def rows(self) -> list[Row]:
        """The rows of all series."""
        return [row for series in self.series for row in series]


def tabulate(plan: Plan, outcomes: Sequence[Outcome]) -> Table:
    """The table of a plan's first runs."""
    results = [_results(outcome.summary) for outcome in outcomes]
    names = list(dict.fromkeys(name for found in results for name in found))
    rows = []
    for outcome, found in zip(outcomes, results, strict=True):
        row = _description(outcome)
        for name in names:
            row |= {name: found.get(name)} | ({f"{name}_rate": None} if plan.refinement else {})
        rows.append(row | {"failure": outcome.failure})
    series = [rows[k : k + plan.series_length] for k in range(0, len(rows), plan.series_length)]
    for part in series if plan.refinement else ():
        _add_rates([row for row in part if row["failure"] is None], names, plan.refinement)
    # An equation shows its errors if it has an exact solution, and otherwise its other results.
    shown = (
        name
        for name in names
        if (
            is_error(name) if f"{_prefix(name)}h1" in names else not kind(name).startswith(_UNSHOWN)
        )
    )
    return Table(plan.keys, plan.refinement, series, tuple(shown))


def kind(column: str) -> str:
    """A column's name without that of its equation."""
    return column.rpartition(".")[2]


def is_error(column: str) -> bool:
    """Whether it has an error, true or estimated."""
    return kind(column) in ERRORS


def _prefix(column: str) -> str:
    return column.removesuffix(kind(column))


def _description(outcome: Outcome) -> Row:
    summary, seconds = outcome.summary, outcome.summary.get("seconds", {})
    solvers = (own.get("solver") for own in summaries_of(summary))
    return {
        **{key: _plain(text) for key, text in outcome.run.settings.items()},
        **{name: summary[name] for name in ("cells", "dofs", "nonzeros", "measure")},
        "h": (summary["measure"] / summary["cells"]) ** (1 / summary["dimension"]),
        "p": summary["degrees"][1],
        "solver": " and ".join(dict.fromkeys(filter(None, solvers))) or None,
        "rtol": outcome.run.case.solver.rtol,
        "iterations": summary.get("iterations"),
        **{f"{stage}_seconds": seconds.get(stage) for stage in ("assemble", "solve")},
    }


def _plain(text: str) -> int | float | str:
    """A number as a number, and anything else as it was typed, less its quotes."""
    value = toml_value(text)
    is_plain = type(value) in (int, str) or (type(value) is float and value - value == 0)
    return value if is_plain else text


def _results(summary: dict[str, Any]) -> dict[str, float]:
    if "equations" in summary:
        each = summary["equations"].items()
        return {f"{name}.{k}": v for name, own in each for k, v in _results(own).items()}
    if "mode" in summary:
        key, stem = (
            ("frequencies", "frequency")
            if "frequencies" in summary
            else ("eigenvalues", "eigenvalue")
        )
        return {f"{stem}_{k}": value for k, value in enumerate(summary[key], 1)}
    found = dict(summary.get("errors", {}))
    if "estimate" in summary:
        found["estimate"] = summary["estimate"]["energy"]
    found |= {name: summary[name] for name in ("integral", "energy") if name in summary}
    if "mean_stress" in summary:
        return found | _of_solid(summary)
    found |= {f"probe_{k}": value for k, value in enumerate(summary.get("probes", ()), 1)}
    found |= {f"flux_{k}": value for k, value in enumerate(summary.get("fluxes", ()), 1)}
    for k, interface in enumerate(summary.get("interfaces", ()), 1):
        if interface["flux"] is not None:
            found[f"interface_{k}"] = interface["flux"]
    for axis in summary.get("periodic", ()) if "mean_flux" in summary else ():
        found[f"mean_flux_{axis}"] = summary["mean_flux"]["xyz".index(axis)]
    found |= {name: summary[name] for name in ("minimum", "maximum") if name in summary}
    for k, region in enumerate(summary.get("regions", ()), 1):
        for name in ("mean", "minimum", "maximum") if region["measure"] else ():
            found[f"region_{k}_{name}"] = region[name]
    return found


def _of_solid(summary: dict[str, Any]) -> dict[str, float]:
    """Each component of the displacements, the stresses and the forces."""
    peaks: list[str] = ["displacement", "von_mises"]
    found = {key: summary[key]["maximum"] for key in peaks if key in summary} | columns_of(summary)
    means = tensors.by_name(summary["mean_stress"], summary["dimension"])
    return found | {f"mean_stress_{name}": means[name] for name in means if summary["periodic"]}


def _add_rates(rows: Sequence[Row], names: Sequence[str], refinement: Refinement) -> None:
    """Each row's rates come from it and the one or two rows before."""
    for name in names:
        span = 2 if is_error(name) else 3
        for end in range(span, len(rows) + 1):
            last, window = rows[end - 1], rows[end - span : end]
            steps = [row["h"] if refinement == "h" else 1 / row["p"] for row in window]
            values = [row[name] for row in window]
            if None in values:
                continue
            if not is_error(name):
                noise = 10 * _NOISE * _size(last, name)
                last[f"{name}_rate"] = rate_of_values(steps, values, noise)
            elif not any(_is_exact(row, _prefix(name)) for row in window):
                last[f"{name}_rate"] = rate_of_errors(steps, values)


def _is_exact(whole: Row, prefix: str) -> bool:
    """Whether only rounding is left. A constant has no energy, but has an integral."""
    row = whole | {kind(key): value for key, value in whole.items() if key.startswith(prefix)}
    if row.get("h1") is None:
        return bool(row["estimate"] <= _NOISE * abs(row["energy"]) ** 0.5)
    by_energy = row["h1"] < _NOISE * abs(row["energy"]) ** 0.5
    rounding = (
        _NOISE
        / 10
        * abs(row["integral"] if "integral" in row else row["displacement"] * row["measure"])
    )
    return bool(by_energy or row["l2"] * row["measure"] ** 0.5 <= rounding)


def _size(row: Row, name: str) -> float:
    """The largest result of the same kind, since one flux or probe may be zero."""
    stem = _prefix(name) + kind(name).partition("_")[0]
    alike = (k for k in row if (k + "_").startswith(stem + "_") and not k.endswith("_rate"))
    return float(max(abs(row[k] or 0) for k in alike))
