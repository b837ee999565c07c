"""One value as the user gave it, and its conversion to the type that its key wants."""

from __future__ import annotations

import math
import os
import re
import tomllib
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from pcdg.base.notes import note
from pcdg.base.spelling import listed, nearest, normal_word, shorten
from pcdg.case.keys import INNER_KEYS, WITH_U, WITH_UNKNOWNS, normal, unknown_key
from pcdg.errors import InputError
from pcdg.formula.expression import AXES, TIME, U, walk
from pcdg.formula.formula import Formula, is_finite
from pcdg.formula.parser import AS_UNKNOWN, Names, has_capital_t

# The keys that may have a value for each cell, with the shapes that are one value for all.
_ON_CELLS: dict[str, tuple[tuple[int, ...], ...]] = {
    "kappa": ((2,), (3,), (2, 2), (3, 3)),
    "velocity": ((2,), (3,)),
    **dict.fromkeys(("longitudinal", "transverse"), ()),
    **dict.fromkeys(("young", "poisson", "density", "temperature"), ()),
    **dict.fromkeys(("orientation", "expansion", "force"), ((2,), (3,))),
    **dict.fromkeys(("source", "reaction", "capacity", "initial", "where"), ()),
}


@dataclass(frozen=True)
class Layer:
    """Where values come from: the case file, Python's tables or the overrides."""

    rank: int  # the higher wins
    prefix: str = ""  # opens messages
    folder: Path = Path()  # of relative paths
    names: Names = field(default_factory=dict, compare=False)  # the case's parameters

    def refuse(self, message: str) -> NoReturn:
        raise InputError(self.prefix + message) from None


@dataclass(frozen=True, eq=False)
class Entry:
    """A key's value. Each method returns it as one type, or refuses it."""

    key: str  # as --set spells it: "boundary.2.dirichlet"
    value: Any
    layer: Layer
    typed: str | None = None  # an override's text, if it was read as a TOML number or the like

    @property
    def label(self) -> str:
        return f"{self.key} = {show(self.value)}"

    @property
    def last_key(self) -> str:
        """The key within its table, without the index of an item."""
        return self.key.rpartition(".")[2].partition("[")[0]

    @property
    def is_array(self) -> bool:
        """Whether it has a value for each cell. The shapes of a vector or a tensor are not that."""
        if self.last_key not in _ON_CELLS:
            return False
        if "[" in self.key:  # an entry of a vector or a tensor, unless it is short enough for a row
            return isinstance(self.value, np.ndarray) and self.value.size > 3
        tensors = _ON_CELLS[self.last_key]
        if isinstance(self.value, list | tuple):
            return len(self.value) > (9 if tensors else 0)
        shape = np.shape(self.value) if hasattr(self.value, "__array__") else ()
        return bool(shape) and shape not in tensors

    @property
    def word(self) -> str:
        """The value in lower case if it is text, and otherwise empty."""
        return normal_word(self.value) if isinstance(self.value, str) else ""

    @property
    def is_list(self) -> bool:
        if isinstance(self.value, np.ndarray):
            return self.value.ndim > 0
        return isinstance(self.value, list | tuple | range) or self.word.startswith("[")

    def refuse(self, remedy: str) -> NoReturn:
        self.layer.refuse(f"{self.label}: {remedy}")

    def text(self, wanted: str) -> str:
        if isinstance(self.value, str):
            return self.value.strip()
        if self.typed is None:
            self.refuse(f"give {wanted}, in quotes.")
        return self.typed

    def choice(self, choices: Collection[str], otherwise: str = "") -> Any:
        if self.word not in choices:
            guess = nearest(self.word, choices)
            options = [f'"{choice}"' for choice in choices] + [otherwise] * bool(otherwise)
            self.refuse(f"give {listed(options)}." + f' Did you mean "{guess}"?' * bool(guess))
        return self.word

    def boolean(self) -> bool:
        if isinstance(value := scalar(self.value), bool):
            return value
        if self.word not in ("true", "false", "yes", "no"):
            self.refuse("give true or false.")
        return self.word in ("true", "yes")

    def number(self, wanted: str = "a finite number") -> float:
        """A finite number, which may be in quotes or a constant formula such as "2*pi"."""
        value = scalar(self.value)
        if isinstance(value, str) and self.word not in ("true", "false"):
            try:
                value = Formula.of(value, self.label, self.layer.names).constant
            except InputError as error:
                if re.fullmatch(r"[-+]?[\d.]+,[\d,]+(e[-+]?\d+)?", self.word):
                    self.refuse(f"give {wanted}, without a comma. Decimals take a point.")
                if self.layer.names:  # it may be a slip in a parameter's name
                    self.layer.refuse(str(error))
        if isinstance(value, bool) or not is_finite(value):
            self.refuse(f"give {wanted}.")
        return float(value)

    def positive(self, below: float = math.inf) -> float:
        wanted = "a number above 0" + (f" and below {below:g}" if below < math.inf else "")
        if not 0 < (value := self.number(wanted)) < below:
            self.refuse(f"give {wanted}.")
        return value

    def integer(self, low: int, high: int, remark: str = "") -> int:
        wanted = f"a whole number from {low} to {high}{remark}"
        value = self.number(wanted)
        if not (value.is_integer() and low <= value <= high):
            self.refuse(f"give {wanted}.")
        return int(value)

    def function(self) -> Formula:
        value = scalar(self.value)
        if not (isinstance(value, str | Formula) or callable(value)):
            value = self.number("a finite number, or a formula in quotes")
        try:
            function = Formula.of(value, self.label, self.layer.names)
        except InputError as error:
            raise InputError(f"{self.layer.prefix}{error}") from None
        if isinstance(value, str) and has_capital_t(value):
            note(
                "%s: T is taken for the time t, since letter case does not count. The unknown, "
                "such as a temperature, is u. For the time, write t",
                self.label,
            )
        table = self.key.partition(".")[0]
        takes_u = self.last_key in WITH_U and (
            table != "interface" or self.last_key in ("resistance", "ratio")
        )
        if function.unknowns and self.last_key not in WITH_UNKNOWNS and table != "parameters":
            self.refuse(
                f"this cannot depend on {function.unknowns[0].text}. Coefficients, sources in "
                "cells and the conditions on boundaries and interfaces can."
            )
        if function.uses(U) and not (takes_u or table == "parameters"):
            own = ", its own equation's unknown" * (AS_UNKNOWN in self.layer.names)
            self.refuse(
                f"this cannot depend on u{own}. kappa, capacity, stored, reaction, velocity, a "
                "source in cells, neumann, Robin's coefficient, the emissivity and a resistance "
                "can."
            )
        is_fixed = table in ("mesh", "method") or self.last_key in ("where", "degree")
        if function.uses(TIME) and is_fixed and table != "parameters":
            self.refuse(
                "this cannot depend on t. To switch a flux on, give where(t > 1, ..., 0) for it."
            )
        return function

    def total(self) -> Formula:
        """A number, or a formula in t alone."""
        try:
            function = self.function()
        except InputError:
            if AS_UNKNOWN not in self.layer.names:
                self.number()  # whose messages are about numbers
            raise
        if any(node in AXES or node.op == "python" for node in walk([function.node])):
            self.refuse("give a finite number, or a formula in t. It is a total, and has no place.")
        return function

    def items(self, wanted: str, lengths: Collection[int] | None = None) -> list[Entry]:
        """The entries of a list, which may be in quotes."""
        values = toml_value(self.value) if isinstance(self.value, str) else self.value
        if self.is_list and isinstance(values, str):
            self.refuse(f"give {wanted}. In a list, names and formulas need quotes of their own.")
        if not self.is_list or (lengths is not None and len(values) not in lengths):
            self.refuse(f"give {wanted}.")
        if isinstance(values, np.ndarray):
            values = values.tolist()
        return [Entry(f"{self.key}[{i}]", v, self.layer) for i, v in enumerate(values, 1)]

    def numbers(self, wanted: str, lengths: Collection[int]) -> tuple[float, ...]:
        return tuple(item.number() for item in self.items(wanted, lengths))

    def table(self, wanted: str) -> dict[str, Entry]:
        """The entries of an inline table, such as Robin's."""
        if not isinstance(self.value, Mapping):
            self.refuse(f"give {wanted}.")
        return entries(self, INNER_KEYS[self.last_key], self.key)

    def path(self) -> Path:
        given = os.fspath(self.value) if isinstance(self.value, os.PathLike) else self.value
        text = replace(self, value=given).text("a file's path")
        if not text:
            self.refuse("give a file's path, or leave the key out.")
        if any(character < " " for character in text):
            self.refuse(
                "in double quotes a backslash starts an escape such as \\n or \\t. Write the "
                "path with / in place of \\, or in single quotes."
            )
        if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", text):
            self.refuse("that is a path on Windows. Give the file's place on this machine.")
        # macOS and Linux store an accent in different ways, which look the same.
        portable = text.replace("\\", "/")
        spellings = text, *(unicodedata.normalize(form, portable) for form in ("NFC", "NFD"))
        paths = [self.layer.folder / os.path.expanduser(s) for s in (*spellings, portable)]
        return next(filter(os.path.exists, paths), paths[-1])


def entries(table: Entry, known: Collection[str], place: str) -> dict[str, Entry]:
    """A table's entries under their proper keys. From Python, None means "not given"."""
    found: dict[str, Entry] = {}
    for name, value in table.value.items():
        key = normal(name)
        if key not in known:
            table.layer.refuse(unknown_key(key, known, place))
        if key in found:
            table.layer.refuse(f"{place} has the key '{key}' twice. Remove one of them.")
        if isinstance(value, Entry):
            found[key] = value
        elif value is not None:
            found[key] = Entry(f"{table.key}.{key}", value, table.layer)
    return found


def scalar(value: Any) -> Any:
    """NumPy's scalars as Python's, and anything else as it is."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        return float(value.item()) if value.dtype.kind == "f" else value.item()
    return value


def toml_value(text: str) -> Any:
    """The TOML value that the text spells, or else the text."""
    try:
        document = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text
    return document["value"] if len(document) == 1 else text


def show(value: Any, depth: int = 0) -> str:
    """A value, briefly, for messages."""
    value = scalar(value)
    if isinstance(value, Entry):
        return show(value.value, depth)
    if isinstance(value, Formula):
        return f"<{value.label}>"
    if isinstance(value, str | os.PathLike):
        return f'"{shorten(str(value))}"'
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 128:
        return "<a huge number>"
    if callable(value):
        return f"<Python callable {getattr(value, '__name__', type(value).__name__).strip('<>')}>"
    if depth > 3:
        return "..."
    if isinstance(value, np.ndarray) and value.size > 9:
        return f"<array of shape {value.shape}>"
    if isinstance(value, list | tuple | np.ndarray):
        return shorten(f"[{', '.join(show(item, depth + 1) for item in value[:30])}]")
    if isinstance(value, Mapping):
        pairs = (f"{key} = {show(item, depth + 1)}" for key, item in value.items())
        return shorten(f"{{ {', '.join(pairs)} }}")
    return shorten(str(value))
