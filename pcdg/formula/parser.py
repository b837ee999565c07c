"""The parser of formulas. It knows its own names and the case's, and runs nothing as Python."""

import math
import re
from collections.abc import Callable, Mapping
from functools import reduce
from types import MappingProxyType
from typing import NoReturn, TypeAlias

from pcdg.base.spelling import listed, nearest, normal_word, shorten
from pcdg.errors import InputError
from pcdg.formula.curve import Curve
from pcdg.formula.expression import AXES, TIME, Node, U, both, call, either, number, walk
from pcdg.formula.operations import COMPARISONS, UFUNCS
from pcdg.formula.unknowns import derivative_along, unknowns_in

MAX_LENGTH = 10_000
MAX_DEPTH = 100

# What a case's parameters stand for, by their names as `normal_word` spells them.
Names: TypeAlias = Mapping[str, Node | Curve]
NO_NAMES: Names = MappingProxyType({})
# With several equations, each name with this ending gives that equation's variable. The ending
# alone gives the variable of the equation that is being read, whose own name stands for u.
AS_UNKNOWN = " as an unknown"
DERIVATIVES = ("dx", "dy", "dz")

_NAMES = {
    **dict(zip("xyz", AXES, strict=True)),
    "t": TIME,
    "u": U,
    "pi": number(math.pi),
    "e": number(math.e),
    "true": number(1),
    "false": number(0),
}
_RESERVED = {"t": "time", "u": "the solution"}
_ARGUMENTS = {name: ufunc.nin for name, ufunc in UFUNCS.items()}
_ARGUMENTS |= {"sqrt": 1, "erf": 1, "erfc": 1, "where": 3}
_ANY_NUMBER = ("min", "max", "hypot")
_SYNONYMS = {"**": "^", "ln": "log", "minimum": "min", "maximum": "max", "power": "pow"}
_SYNONYMS |= {"arc" + name[1:]: name for name in UFUNCS if name[0] == "a" and name != "abs"}
# What word processors and PDF files make of a formula.
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "\u03c0": "pi"}
    | {"\u2264": "<=", "\u2265": ">=", "\u2260": "!="}
)
_TOKEN = re.compile(
    r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\u00b2\u00b3]+|\*\*|[<>=!]=|\S"
)
_NUMBER = re.compile(r"\.?[0-9]")

# How tightly each operator binds.
_NOT, _COMPARE, _SIGN = 3, 4, 7
_BINARY: dict[str, tuple[int, Callable[[Node, Node], Node]]] = {
    "or": (1, either),
    "and": (2, both),
    "+": (5, Node.__add__),
    "-": (5, Node.__sub__),
    "*": (6, Node.__mul__),
    "/": (6, Node.__truediv__),
    "%": (6, lambda a, b: call("mod", a, b)),
    "^": (8, Node.__pow__),
}
_HINTS = {
    "=": "Write == to compare, and give a formula without a name in front.",
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(...).",
    "!": "Write 'not'.",
    ",": "Decimals are written with a point, as in 0.5.",
    ".": "Write sin(x), not np.sin(x), and * ^ /, not .* .^ ./",
    "[": "Use round brackets.",
    "{": "Use round brackets.",
    "if": "Write where(test, a, b).",
    "?": "Write where(test, a, b).",
    ")": "Check the brackets.",
    "\u00b2": "Write ^2.",
    "\u00b3": "Write ^3.",
}


def parse(text: str, label: str, names: Names = NO_NAMES) -> Node:
    """The expression that a formula stands for. `label` opens any message."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"{label}: the formula has {len(text)} characters, and the limit is {MAX_LENGTH}. "
            "Shorten it, or pass a callable from Python."
        )
    if not text.strip():
        raise InputError(f"{label}: the formula is empty. Give one, or leave the key out.")
    if text.startswith("<") and text.endswith(">"):
        raise InputError(f"{label}: this only describes a value from Python. Give a formula.")
    parser = _Parser(text.translate(_TYPOGRAPHY), label, names)
    node = parser.expression(0, 0)
    parser.expect("")
    return node


def words_in(text: str) -> set[str]:
    """The names that a formula may be using, as `Names` spells them."""
    return {normal_word(token) for token in _TOKEN.findall(text.translate(_TYPOGRAPHY))}


def has_capital_t(text: str) -> bool:
    """Whether a formula has the name T, which is the time, but is often meant as a temperature."""
    return "T" in _TOKEN.findall(text)


def objection(name: str, is_curve: bool) -> str | None:
    """Why a parameter cannot have this name, if it cannot."""
    word = name.translate(_TYPOGRAPHY)
    if not (word.isidentifier() and _TOKEN.fullmatch(word)):
        return "a name has only letters, digits and _, and does not start with a digit"
    if word in _RESERVED:
        return f"{word} is reserved for {_RESERVED[word]}, in either letter case"
    if word in (*_NAMES, *_BINARY, *_HINTS, "not"):
        return f"formulas have their own meaning for {word}, in either letter case"
    # A number may be called `power` or `floor`, since only a function is followed by a bracket.
    if is_curve and _SYNONYMS.get(word, word) in _ARGUMENTS:
        return f"formulas have their own function {word}"
    return None


class _Parser:
    """Precedence climbing over the tokens, of which the last is empty."""

    def __init__(self, text: str, label: str, names: Names) -> None:
        self.text, self.label, self.names = text, label, names
        matches = list(_TOKEN.finditer(text))
        self.tokens = [_SYNONYMS.get(m[0].lower(), m[0].lower()) for m in matches] + [""]
        self.words = [normal_word(m[0]) for m in matches] + [""]
        self.spans = [m.span() for m in matches] + [(len(text), len(text))]
        self.at = 0

    @property
    def token(self) -> str:
        return self.tokens[self.at]

    def take(self) -> str:
        self.at += 1
        return self.tokens[self.at - 1]

    def refuse(self, reason: str) -> NoReturn:
        raise InputError(f"{self.label}: {reason}")

    def unexpected(self, hint: str) -> NoReturn:
        if not self.token:
            self.refuse("the formula ends too soon. Check the brackets and the last operator.")
        start, end = self.spans[self.at]
        found = shorten(self.text[start:end], 30)
        self.refuse(f"unexpected '{found}' at character {start + 1}. {hint}")

    def expect(self, token: str) -> None:
        if self.token != token:
            value = self.token[:1].isalnum() or self.token == "(" or _NUMBER.match(self.token)
            hint = "Write * between factors, as in 2*x." if value else "Remove it."
            self.unexpected(_HINTS.get(self.token, hint))
        self.at += 1

    def finite(self, node: Node, first: int) -> Node:
        """The node that was read from token `first` on, unless its constants are undefined."""
        if not all(map(math.isfinite, node.numbers)):
            part = shorten(self.text[self.spans[first][0] : self.spans[self.at - 1][1]], 40)
            self.refuse(f"{part} overflows or is undefined. Every number must be finite.")
        return node

    def expression(self, binding: int, depth: int) -> Node:
        """Read on for as long as operators bind more tightly than `binding`."""
        if depth > MAX_DEPTH:
            self.refuse(f"the formula is nested more than {MAX_DEPTH} deep. Simplify it.")
        first = self.at
        node = self.finite(self.operand(depth + 1), first)
        while True:
            if self.token in COMPARISONS and binding < _COMPARE:
                node = self.comparisons(node, depth + 1)
            elif self.token in _BINARY and binding < _BINARY[self.token][0]:
                strength, combine = _BINARY[self.take()]
                # A power groups from the right.
                right = self.expression(min(strength, _SIGN), depth + 1)
                node = self.finite(combine(node, right), first)
            else:
                return node

    def comparisons(self, left: Node, depth: int) -> Node:
        """0 < x < 1 means 0 < x and x < 1."""
        tests = []
        while self.token in COMPARISONS:
            op, right = self.take(), self.expression(_COMPARE, depth)
            tests.append(call(op, left, right))
            left = right
        return reduce(both, tests)

    def operand(self, depth: int) -> Node:
        if self.token in ("-", "+"):
            return (-1 if self.take() == "-" else 1) * self.expression(_SIGN, depth)
        if self.token == "not":
            self.take()
            return call("==", self.expression(_NOT, depth), 0)
        if self.token == "(":
            self.take()
            node = self.expression(0, depth)
            self.expect(")")
            return node
        if _NUMBER.match(self.token):
            return number(float(self.take()))
        is_free = self.token not in self.names
        if is_free and self.token in DERIVATIVES and self.tokens[self.at + 1] == "(":
            return self.derivative(depth)
        if is_free and self.token in _NAMES:
            return _NAMES[self.take()]
        if self.token in _ARGUMENTS and self.tokens[self.at + 1] == "(":
            return self.function(depth)
        if self.words[self.at] in self.names:
            return self.parameter(depth)
        if self.token in _ARGUMENTS:
            self.refuse(f"{self.token} is a function. Write {self.token}(...).")
        if self.token.isidentifier() and self.token not in _BINARY:
            self.unknown_name()
        self.unexpected(_HINTS.get(self.token, "A number, a name or a bracket belongs there."))

    def parameter(self, depth: int) -> Node:
        name = self.words[self.at]
        meaning = self.names[name]
        self.take()
        if isinstance(meaning, Node):
            if self.token == "(":
                self.refuse(
                    f"the parameter {name} is not a table. To multiply, write {name}*(...)."
                )
            return meaning
        if self.token != "(":
            self.refuse(f"the parameter {name} is a table. Say where to read it, as in {name}(x).")
        args = self.arguments(depth)
        if len(args) != 1:
            self.refuse(f"the table {name} takes one argument, not {len(args)}. Check the commas.")
        return meaning.of(args[0])

    def derivative(self, depth: int) -> Node:
        name, args = self.take(), self.arguments(depth)
        if len(args) != 1:
            self.refuse(f"{name} takes one argument, not {len(args)}. Check the commas.")
        own = self.names.get(AS_UNKNOWN)
        if not isinstance(own, Node) and U in walk(args):
            self.refuse(
                f"{name}(u) needs an equation with a name. Write [equation.NAME] in place of "
                f"[problem], and {name}(NAME)."
            )
        if any(each.part for each in unknowns_in(args)):
            self.refuse("a formula may use the first derivatives of unknowns, and no higher ones.")
        unknown = own.payload if isinstance(own, Node) else None
        return derivative_along(args[0], DERIVATIVES.index(name), unknown)

    def arguments(self, depth: int) -> list[Node]:
        args: list[Node] = []
        while not args or self.token == ",":
            self.take()
            args.append(self.expression(0, depth))
        self.expect(")")
        return args

    def function(self, depth: int) -> Node:
        name, args = self.take(), self.arguments(depth)
        if name in _ANY_NUMBER and len(args) > 1:
            return reduce(lambda a, b: call(name, a, b), args)
        if len(args) != _ARGUMENTS[name]:
            wanted = ("one argument", "two arguments", "three arguments")[_ARGUMENTS[name] - 1]
            self.refuse(f"{name} takes {wanted}, not {len(args)}. Check the commas.")
        return args[0] ** 0.5 if name == "sqrt" else call(name, *args)

    def unknown_name(self) -> NoReturn:
        name, following = self.token, self.tokens[self.at + 1]
        if following == ".":
            hint = _HINTS["."]
        elif set(name) <= set("xyz"):
            hint = f"Write {shorten('*'.join(name))}."
        elif guess := nearest(
            name, [*self.names, *(_ARGUMENTS if following == "(" else _NAMES)], 0.65
        ):
            hint = f"Did you mean {guess}?"
        elif following == "(":
            hint = (
                f"The functions are {', '.join(sorted(_ARGUMENTS))}, and tables under [parameters]."
            )
        elif self.names:
            hint = f"The parameters are {shorten(listed(self.names, 'and'), 200)}."
        else:
            hint = "A formula may use x, y, z, pi and e, and the names under [parameters]."
        self.refuse(f"unknown name '{shorten(name, 30)}'. {hint}")
