"""The lines of an Abaqus input file, as keywords with their parameters and data."""

import re
from typing import NamedTuple

from pcdg.errors import InputError
from pcdg.formats.includes import with_includes
from pcdg.formats.numbers import Rows
from pcdg.formats.source import Source, require

_COMMENT = re.compile(r"\n[^\S\n]*\*\*.*")
_INCLUDE = re.compile(
    r'(?i)(?<=\n)[^\S\n]*\*[^\S\n]*INCLUDE\s*,\s*INPUT\s*=[^\S\n]*("[^"\n]*"|[^,\n]*).*'
)
# A keyword's line goes on after a comma, though some writers leave one there before the data.
_KEYWORD = re.compile(
    r"(?i)\n[^\S\n]*\*((?:[^,\n]++|,\s*\n(?=[^\n*=]*=|\s*(?:GENERATE|INTERNAL|UNSORTED)\b)|,)*+)"
)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])++')
_BLANK = re.compile(r",(?=[^\S\n]*,)")
_WITH_INPUT = ("NODE", "ELEMENT", "NSET", "ELSET")


class Card(NamedTuple):
    """A keyword and its parameters' names in capitals without spaces, and its lines of data."""

    keyword: str
    parameters: dict[str, str]
    data: str

    @property
    def what(self) -> str:
        """Its name in messages."""
        return f"*{self.keyword[:40]}"

    def need(self, parameter: str) -> str:
        """A parameter that the keyword must have."""
        if not self.parameters.get(parameter):
            raise InputError(f"a line {self.what} lacks {parameter}=; it is cut short or damaged")
        return self.parameters[parameter]

    def rows(self) -> Rows:
        """The data as lines of numbers, in which a blank is 0."""
        return Rows(_BLANK.sub(",0", self.data).replace(",", " "), self.what)


def fields(text: str) -> list[str]:
    """The words between commas, without their quotes."""
    return [word for field in _FIELD.findall(text) if (word := field.strip().replace('"', ""))]


def read_deck(source: Source) -> list[Card]:
    """All cards, with those of included files in their places."""
    parts = _KEYWORD.split(with_includes(source, _INCLUDE, _plain))
    cards = []
    for line, data in zip(parts[1::2], parts[2::2], strict=True):
        keyword, *pairs = (field.partition("=") for field in fields(line) or [""])
        parameters = {_name(key): value.strip() for key, _, value in pairs}
        card = Card(_name(keyword[0]), parameters, data)
        is_word = re.fullmatch(r"[A-Z0-9_/()-]*", card.keyword)
        require(bool(is_word) or not data.strip(), f"{card.what!r} is no keyword")
        if card.keyword in _WITH_INPUT and "INPUT" in parameters:
            card = card._replace(data=_plain(source.beside(card.need("INPUT"))) + data)
        cards.append(card)
    return cards


def _plain(source: Source) -> str:
    return _COMMENT.sub("", "\n" + source.text)


def _name(text: str) -> str:
    return "".join(text.split()).upper()
