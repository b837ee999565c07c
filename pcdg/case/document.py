"""A case's tables, merged from the file, Python's tables and the overrides."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import tomli_w

from pcdg.base.spelling import listed, shorten
from pcdg.case.entry import Entry, Layer, entries, scalar, show, toml_value
from pcdg.case.keys import ARRAYS, INNER_KEYS, KEYS, heading, normal, unknown_key, unknown_table
from pcdg.case.parameters import Parameters

Table: TypeAlias = dict[str, Entry]
# Keys whose override is text even where it reads as a number.
_TEXTS = ("file", "tags", "outline", "petsc", "field", "name", "history")


class Document:
    """Known keys with values that are not yet checked, each remembering where it came from."""

    def __init__(self) -> None:
        self.tables: dict[str, Table] = {name: {} for name in KEYS if name not in ARRAYS}
        self.arrays: dict[str, list[Table]] = {name: [] for name in ARRAYS}
        self.equations: dict[str, Table] = {}  # by their names as they were first spelled
        self._equation_entries: dict[str, Entry] = {}
        self.parameters = Parameters()
        self.named: set[str] = set()  # the tables that were given, even if empty

    def merge(self, tables: Mapping[str, Any], layer: Layer) -> None:
        """Lay tables over the document, key by key. An array of tables replaces the earlier one."""
        layer, seen = replace(layer, names=self.parameters), set()
        for given, value in tables.items():
            name = normal(given)
            if name not in KEYS:
                layer.refuse(unknown_table(name))
            if name in seen:
                layer.refuse(f"{heading(name)} is spelled in two ways. Use lower case throughout.")
            seen.add(name)
            if value is None:
                continue
            if name == "parameters":
                self.parameters.merge(Entry(name, value, layer))
            elif name == "equation":
                self._merge_equations(Entry(name, value, layer))
            elif name == "source" and not isinstance(value, list | tuple | Mapping):
                layer.refuse(unknown_table(name))
            elif name in ARRAYS:
                items = value if isinstance(value, list | tuple) else [value]
                self.arrays[name] = [
                    _table(name, Entry(f"{name}.{i}", item, layer), f"{heading(name)} {i}")
                    for i, item in enumerate(items, 1)
                ]
            else:
                self.tables[name] |= _table(name, Entry(name, value, layer), heading(name))
                self.named.add(name)

    def declare_equations(self) -> None:
        """Let formulas use their names, once the parameters are known."""
        for name, entry in self._equation_entries.items():
            self.parameters.declare(name, entry)

    def _merge_equations(self, given: Entry) -> None:
        wanted = (
            "give a table for each equation, headed [equation.NAME] with a name of your choice."
        )
        if not isinstance(given.value, Mapping):
            given.refuse(wanted)
        seen: dict[str, str] = {}
        for name, value in given.value.items():
            if not (isinstance(name, str) and isinstance(value, Mapping)):
                given.refuse(wanted)
            if (other := seen.setdefault(normal(name), name)) != name:
                given.layer.refuse(
                    f"formulas cannot tell [equation.{other}] from [equation.{name}], since letter "
                    f"case does not count. Call the second {name}_2, for example."
                )
            name = self._equation(name, given.layer)
            entry = Entry(f"equation.{name}", value, given.layer)
            self.equations[name] |= _table("equation", entry, f"[equation.{name}]")

    def _equation(self, name: str, layer: Layer) -> str:
        """The spelling of an equation's name. A new one is added, unless it looks like a slip."""
        for known in self.equations:
            if normal(known) == normal(name):
                return known
        earlier = [
            k for k, entry in self._equation_entries.items() if entry.layer.rank < layer.rank
        ]
        if layer.rank > 2 and earlier:
            layer.refuse(f"there is no [equation.{name}]. The case has {listed(earlier, 'and')}.")
        self.equations[name], self._equation_entries[name] = {}, Entry(name, {}, layer)
        return name

    def override(self, setting: str, layer: Layer) -> None:
        """Apply one KEY=VALUE."""
        layer = replace(layer, names=self.parameters)
        dotted, equals, text = (part.strip() for part in setting.partition("="))
        if not (dotted and equals):
            layer.refuse(f"{shorten(setting)}: write KEY=VALUE, as in method.degree=4.")
        value = toml_value(text)
        name, *path = map(normal, dotted.replace("[", ".").replace("]", "").split("."))
        # A message about the key itself has no entry to name.
        named = replace(layer, prefix=f"{layer.prefix}{shorten(setting)}: ")
        if name not in KEYS:
            named.refuse(unknown_table(name))
        if not path:
            self.merge({name: value}, layer)
            return
        typed = None if isinstance(value, list | dict) else text
        if name == "parameters":
            self.parameters.override(path, Entry(".".join([name, *path]), value, layer, typed))
            return
        key, place = name, heading(name)
        if name in ARRAYS:
            number = self._number(name, path, named)
            table, key, place = (
                self.arrays[name][number - 1],
                f"{key}.{number}",
                f"{place} {number}",
            )
        elif name == "equation":
            path.pop(0)
            own = self._equation(dotted.split(".")[1].strip(), named)
            table, key, place = self.equations[own], f"equation.{own}", f"[equation.{own}]"
        else:
            table = self.tables[name]
        if not path:
            table |= _table(name, Entry(key, value, layer), place)
            return
        first, *inner = path
        if first not in KEYS[name]:
            named.refuse(unknown_key(first, KEYS[name], place))
        key = f"{key}.{first}"
        entry = Entry(".".join([key, *inner]), value, layer, typed)
        if inner:
            has_parts = first in ("robin", "radiation", "kappa", "brings") or (
                first != "lines" and inner[0] in INNER_KEYS.get(first, ())
            )
            if not has_parts or len(inner) > 1:
                named.refuse(f"a value has no parts to set. Give all of {key}.")
            before = table.get(first)
            kept = {}
            if before and isinstance(before.value, Mapping):
                known = [normal(k) for k in before.value] if first == "brings" else None
                kept = before.table("") if known is None else entries(before, known, key)
            entry = Entry(key, kept | {inner[0]: entry}, layer)
        table[first] = entry

    def _number(self, name: str, path: list[str], layer: Layer) -> int:
        """Take an entry's number off the path. The number after the last adds an entry."""
        array = self.arrays[name]
        if path[0].isdecimal() and len(path[0]) < 10:
            number = int(path.pop(0))
        else:
            number = 1 if len(array) < 2 else 0
        if not 1 <= number <= len(array) + 1:
            layer.refuse(
                f"say which {heading(name)}, as in {name}.1.on. They count from 1; there are "
                f"{len(array)}, and {name}.{len(array) + 1} adds one."
            )
        if number > len(array):
            array.append({})
        return number

    def text(self) -> str:
        """The document as TOML. What only Python can give is described in a string."""
        parts = list(filter(None, [self.parameters.text(_toml)]))
        for name in KEYS:
            for own, table in self.equations.items() if name == "equation" else ():
                lines = (f"{key} = {_toml(table[key])}\n" for key in table)
                parts.append(f"[equation.{own if own.isascii() else _toml(own)}]\n{''.join(lines)}")
            for table in self.arrays[name] if name in ARRAYS else [self.tables[name]]:
                if table or (name in ("adapt", "modes") and name in self.named):
                    lines = (f"{key} = {_toml(table[key])}\n" for key in table)
                    parts.append(f"{heading(name)}\n{''.join(lines)}")
        return "\n".join(parts)


def convert(table: Table, **converters: Callable[[Entry], Any]) -> dict[str, Any]:
    """The given keys, converted. The others are left to the defaults of the case's classes."""
    return {key: check(table[key]) for key, check in converters.items() if key in table}


def settle(table: Table, *rivals: tuple[str, ...], remedy: str) -> None:
    """Of groups of keys that exclude each other, keep the one from the latest layer."""
    given = [[table[key] for key in keys if key in table] for keys in rivals]
    latest = [max(group, key=lambda entry: entry.layer.rank) for group in given if group]
    latest.sort(key=lambda entry: -entry.layer.rank)
    if len(latest) < 2:
        return
    first, second = latest[:2]
    if first.layer.rank == second.layer.rank:
        first.layer.refuse(f"{first.key} and {second.key} exclude each other. {remedy}")
    for keys, group in zip(rivals, given, strict=True):
        if first not in group:
            for key in keys:
                table.pop(key, None)


def _table(name: str, table: Entry, place: str) -> Table:
    if not isinstance(table.value, Mapping):
        table.refuse(
            f"give a table, headed {heading(name)}, with keys such as {table.key}.{KEYS[name][0]}."
        )
    return entries(table, KEYS[name], place)


def _stored(entry: Entry) -> Any:
    key, value = entry.key.rpartition(".")[2], entry.value
    if key == "degree" and entry.is_list and (isinstance(value, np.ndarray) or len(value) > 1000):
        return value if isinstance(value, str) else f"<{len(value)} degrees, one for each cell>"
    if entry.is_array:
        return {"field": entry.key}  # the result's mesh has it
    if entry.last_key in ("kappa", "velocity", "force", "expansion") and isinstance(
        value, list | tuple
    ):
        return [_stored(item) for item in entry.items("")]
    return entry.text("") if key in _TEXTS and entry.typed else value


def _toml(value: Any) -> str:
    """A value on one line, as people write it; tomli_w gives each item of a list a line."""
    if isinstance(value, Entry):
        return _toml(_stored(value))
    value = scalar(value.tolist() if isinstance(value, np.ndarray) else value)
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, Mapping):
        pairs = (f"{normal(k)} = {_toml(v)}" for k, v in value.items() if v is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not isinstance(value, str | int | float):
        value = show(value)
    # A file name need not be valid Unicode, and the result file cannot store one that is not.
    return tomli_w.dumps({"v": value})[4:-1].encode(errors="replace").decode()
