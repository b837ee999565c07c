"""[parameters]: the numbers, formulas and tables that a case gives names to."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from pcdg.base.notes import note
from pcdg.base.spelling import listed, nearest, normal_word, shorten
from pcdg.case.entry import Entry, entries
from pcdg.case.keys import normal
from pcdg.case.tables.curve import TABLE_KEYS, read_curve
from pcdg.formula.curve import Curve
from pcdg.formula.expression import Node, U, substitute
from pcdg.formula.parser import AS_UNKNOWN, DERIVATIVES, objection, words_in
from pcdg.formula.unknowns import Unknown


def sets_parameter(setting: str) -> bool:
    """Whether a KEY=VALUE concerns [parameters]."""
    return normal(re.split(r"[.=\[]", setting)[0]) == "parameters"


class Parameters(Mapping[str, Node | Curve]):
    """Collects the entries of all layers. Once resolved, it gives formulas their meanings."""

    def __init__(self) -> None:
        self.files: list[Path] = []  # that tables were read from
        self._entries: dict[str, Entry] = {}
        self._first_ranks: dict[str, int] = {}  # of the layer that brought in each name
        self._meanings: dict[str, Node | Curve] = {}
        self._used: set[str] = set()
        self._equations: list[str] = []

    def __getitem__(self, name: str) -> Node | Curve:
        self._used.add(name)
        meaning, own = self._meanings[name], self._meanings.get(AS_UNKNOWN)
        if isinstance(own, Node) and isinstance(meaning, Node) and not name.endswith(AS_UNKNOWN):
            return substitute(meaning, {own: U})
        return meaning

    def __contains__(self, name: object) -> bool:
        return name in self._meanings

    def __iter__(self) -> Iterator[str]:
        return iter([*self._entries, *self._equations])

    def __len__(self) -> int:
        return len(self._entries) + len(self._equations)

    def declare(self, name: str, table: Entry) -> None:
        """Let formulas use the unknown of the equation with this name and table."""
        word = normal_word(name)
        if word not in self._equations:
            reason = None if word == "u" else objection(word, True)
            if word in ("exact", "auto", *DERIVATIVES):
                reason = f"a case has its own meaning for {word}"
            if word in self._entries:
                reason = f"a parameter is called {word}, and letter case does not count"
            if reason:
                table.layer.refuse(f"[equation.{name}]: {reason}. {_another_name(name)}")
            variable = Unknown(name, len(self._equations)).node
            self._meanings[word] = self._meanings[word + AS_UNKNOWN] = variable
            self._equations.append(word)

    @contextmanager
    def reading(self, equation: str) -> Iterator[None]:
        """Within the block, this equation's name stands for u."""
        self._meanings[AS_UNKNOWN] = self._meanings[normal_word(equation)]
        try:
            yield
        finally:
            del self._meanings[AS_UNKNOWN]

    def merge(self, table: Entry) -> None:
        """Lay a [parameters] table over the earlier ones, name by name."""
        if not isinstance(table.value, Mapping):
            table.refuse("give a table, headed [parameters], with lines such as load = 2.5.")
        spellings: dict[str, str] = {}
        for given in table.value:
            if spellings.setdefault(normal(given), given) != given:
                table.layer.refuse(
                    f"[parameters] has both {spellings[normal(given)]} and {given}, which formulas "
                    "do not tell apart. Rename one of them."
                )
        for name, entry in entries(table, spellings, "[parameters]").items():
            self._put(name, entry)

    def override(self, path: list[str], entry: Entry) -> None:
        """Set a parameter, or one key of a table, as parameters.k.file."""
        name, *inner = path
        if inner:
            key, before = f"parameters.{name}", self._entries.get(name)
            if len(inner) > 1:
                entry.refuse(f"a value has no parts to set. Give all of {key}.{inner[0]}.")
            kept = entries(before, TABLE_KEYS, key) if before and _is_table(before) else {}
            entry = Entry(key, kept | {inner[0]: entry}, entry.layer)
        self._put(name, entry)

    def resolve(self) -> None:
        """Give each name its meaning, after those that it uses."""
        needs = {name: self._needs(entry) for name, entry in self._entries.items()}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            self._entries[cycle[0]].refuse(
                f"it is defined by itself ({shorten(' uses '.join(cycle), 200)}). Give a number "
                "in place of one formula."
            )
        for name in order:
            self._meanings[name] = self._meaning(name, self._entries[name])

    def check_used(self, has_source: bool) -> None:
        """Once the case is read: a name that a later layer set in vain is likely a slip.

        Without a case file or dict, Python's tables are the case itself.
        """
        own_rank = 1 if has_source else 2
        for name, entry in self._entries.items():
            if name in self._used or entry.layer.rank <= own_rank:
                continue
            if self._first_ranks[name] <= own_rank:
                note("%s changes nothing: no formula uses %s", entry.label, name)
                continue
            known = [other for other, rank in self._first_ranks.items() if rank <= own_rank]
            hint = f"Its parameters are {listed(known, 'and')}." if known else "Leave it out."
            if guess := nearest(name, known):
                hint = f"Did you mean {guess}?"
            entry.refuse(f"the case neither has nor uses a parameter {name}. {shorten(hint, 200)}")

    def text(self, toml: Callable[[Any], str]) -> str:
        """The table as TOML. It holds each curve's points, so a result needs no other file."""
        if not self._entries:
            return ""
        lines = []
        for name, entry in self._entries.items():
            meaning = self._meanings[name]
            if isinstance(meaning, Curve):
                pairs = zip(meaning.knots.tolist(), meaning.values.tolist(), strict=True)
                value = f"{{ points = [{', '.join(f'[{a!r}, {b!r}]' for a, b in pairs)}] }}"
                if file := entries(entry, TABLE_KEYS, entry.key).get("file"):
                    value += f"  # from {toml(file)}"
            else:
                value = toml(entry.value)
            lines.append(f"{name if name.isascii() else toml(name)} = {value}\n")
        return "".join(["[parameters]\n", *lines])

    def _put(self, name: str, entry: Entry) -> None:
        reason = objection(name, _is_table(entry))
        if name == "exact":
            reason = 'a boundary takes "exact" for the exact solution'
        if reason:
            entry.refuse(f"{reason}. Choose another name.")
        self._entries[name] = entry
        self._first_ranks.setdefault(name, entry.layer.rank)

    def _needs(self, value: Any) -> list[str]:
        """The parameters that an entry's formulas mention. A table's points may be formulas."""
        if isinstance(value, Entry):
            points = _is_table(value) and entries(value, TABLE_KEYS, value.key).get("points")
            return self._needs(points.value if points else value.value)
        if isinstance(value, list | tuple):
            return [name for item in value for name in self._needs(item)]
        if isinstance(value, str) and not _is_file_name(value):
            return sorted(words_in(value) & self._entries.keys())
        return []

    def _meaning(self, name: str, entry: Entry) -> Node | Curve:
        entry = replace(entry, layer=replace(entry.layer, names=self))
        if _is_table(entry):
            curve, path = read_curve(name, entry)
            self.files += [path] if path else []
            return curve
        if isinstance(entry.value, Path) or _is_file_name(entry.word):
            entry.refuse(f'for a table, write {{ file = "..." }}, or set {entry.key}.file.')
        if entry.is_list:
            entry.refuse("give one number or formula, or a table as { points = [[0, 1], [2, 3]] }.")
        return entry.function().node


def _another_name(name: str) -> str:
    word = normal_word(name)
    plain = re.sub(r"\W+", "_", name).strip("_")
    guess = {"t": "temperature", "e": "energy"}.get(word, f"{plain}_1" if plain == name else plain)
    return f"Call it {guess}, for example." if guess.isidentifier() else "Choose another name."


def _is_table(entry: Entry) -> bool:
    return isinstance(entry.value, Mapping)


def _is_file_name(text: str) -> bool:
    return text.lower().endswith((".csv", ".tsv", ".txt", ".dat"))
