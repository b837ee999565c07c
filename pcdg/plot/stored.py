"""What a picture needs of the case that a result holds as text."""

import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from pcdg.base.notes import silence
from pcdg.case.case import Case
from pcdg.case.read import read_case
from pcdg.errors import InputError
from pcdg.formula.parser import words_in


def stored_tables(text: str) -> dict[str, Any]:
    """The case's tables, as they are written."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"the case stored in the result is damaged: {error}") from None


def stored_materials(text: str, key: str, name: str = "", dim: int = 2) -> Case:
    """The case of the equation with this name, with nothing but this key and what it needs.

    The other keys are not read, since they may describe Python's values or name files long gone.
    """
    tables = stored_tables(text)
    given = [own_table(tables, name), *tables.get("region", [])]
    keys = [key, *("gravity", "dispersivity") * (key == "kappa")]
    if any("dispersivity" in table for table in given):
        keys += ["velocity"] * (key == "kappa")
    problem, *regions = ({k: table[k] for k in keys if k in table} for table in given)
    if key == "kappa" and any(k in problem.get("velocity", ()) for k in ("file", "flux")):
        problem["velocity"] = [0] * dim  # the result has it
    known = tables.get("parameters", {})
    parameters: dict[str, Any] = {}
    texts = list(_texts([problem, regions]))
    while texts:
        if (formula := texts.pop()).startswith("<") and formula.endswith(">"):
            raise InputError(
                f"{key} was given by a Python function or array, which a result file does not "
                "hold. Draw this with Solution.plot in the script that solves."
            )
        for word in (words_in(formula) & known.keys()) - parameters.keys():
            parameters[word] = known[word]
            texts.extend(_texts(known[word]))
    regions = [
        region | {"where": 1} | {k: table[k] for k in ("name", "equation") if k in table}
        for region, table in zip(regions, given[1:], strict=True)
    ]
    time = {"end": 1} if "time" in tables else None  # so that formulas may use t
    reduced = {"parameters": parameters, "region": regions, "time": time}
    if not name:
        return read_case(reduced | {"problem": problem})
    # An interface makes a region of another equation one of this one's too.
    sides = [t for t in tables.get("interface", []) if "between" in t]
    reduced["interface"] = [{k: t[k] for k in ("between", "equation") if k in t} for t in sides]
    reduced["equation"] = {other: {} for other in tables["equation"]} | {name: problem}
    with silence():
        return next(each for each in read_case(reduced).equations if each.name == name)


def own_table(tables: Mapping[str, Any], name: str) -> dict[str, Any]:
    """That of the equation with this name, or else [problem]."""
    return dict(tables["equation"][name] if name else tables.get("problem", {}))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)
