"""How to look at a subject: the options of `pcdg plot` and of `Solution.plot`, checked."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NoReturn

import numpy as np

from pcdg.base.spelling import listed
from pcdg.errors import InputError

DPI = 150
CONTOURS, ARROWS, STREAMLINES = 12, 24, 30  # how many, if the option gives no number
DIRECTION = (-55.0, 28.0)

OPTIONS = (
    *("slice", "surface", "line", "zoom", "limits", "log", "contours", "levels"),
    *("arrows", "streamlines", "equal", "outlines", "dpi", "warp"),
)
_EXCLUSIVE = {
    "line": ("slice", "surface", "zoom", "contours", "levels", "arrows", "streamlines", "warp"),
    "surface": ("zoom", "streamlines"),
}


@dataclass(frozen=True)
class View:
    """How to look at a subject."""

    slice: str | None = None  # in 3D: "z=0.5", or "z" for the middle
    surface: tuple[float, ...] | None = None  # azimuth and elevation, in degrees, of the viewer
    line: tuple[float, ...] | None = None  # the coordinates of a profile's start, then of its end
    zoom: tuple[float, ...] | None = None  # left, right, bottom, top
    limits: tuple[float, ...] | None = None  # of the colour scale
    log: bool = False
    contours: int = 0  # about this many
    levels: tuple[float, ...] | None = None  # of the contours, in place of their number
    arrows: int | None = None  # along the longer side; None: with the flux, unless streamlines
    streamlines: int = 0  # about this many side by side, along the longer side
    aspect: Literal["auto", "equal"] = "auto"  # "auto" stretches a very slender domain
    outlines: bool = True
    warp: float | bool = False  # times the displacement, to deform the body by; True chooses it
    colour_bar: bool = True
    dpi: float = DPI  # of a file


def checked_view(options: Mapping[str, Any], prefix: str = "") -> View:
    """The view with these options, None being "not given". Messages put `prefix` before names."""
    for name in options.keys() - OPTIONS:
        raise InputError(f"a plot has no option {name}. It has {listed(OPTIONS, 'and')}.")
    given = _Options({k: v for k, v in options.items() if v is not None}, prefix)
    view = View(
        slice=given.values.get("slice"),
        surface=given.direction(),
        line=given.numbers("line", (4, 6), "two points, of 2 or 3 coordinates each"),
        zoom=given.ranges("zoom", 4),
        limits=given.ranges("limits", 2),
        log=bool(given.values.get("log")),
        contours=given.count("contours", CONTOURS, 200) or 0,
        levels=given.numbers("levels", range(1, 201), "from 1 to 200 values to draw contours at"),
        arrows=given.count("arrows", ARROWS, 200),
        streamlines=given.count("streamlines", STREAMLINES, 200) or 0,
        aspect="equal" if given.values.get("equal") else "auto",
        outlines=bool(given.values.get("outlines", True)),
        warp=given.warp(),
        dpi=(given.numbers("dpi", [1], "a number") or [DPI])[0],
    )
    if not 30 <= view.dpi <= 600:
        raise InputError(f"{prefix}dpi is {view.dpi:g}; it must be from 30 to 600.")
    for name, others in _EXCLUSIVE.items():
        for other in others:
            if getattr(view, name) and getattr(view, other):
                both = f"{prefix}{name} and {prefix}{other}"
                raise InputError(f"{both} do not go together. Leave one out.")
    return view


@dataclass(frozen=True)
class _Options:
    values: Mapping[str, Any]
    prefix: str

    def refuse(self, name: str, wanted: str) -> NoReturn:
        raise InputError(f"{self.prefix}{name}: {wanted}.") from None

    def numbers(self, name: str, counts: Collection[int], wanted: str) -> tuple[float, ...] | None:
        if name not in self.values:
            return None
        try:
            numbers = np.asarray(self.values[name], dtype=float).ravel()
        except (TypeError, ValueError):
            self.refuse(name, f"give {wanted}")
        if len(numbers) not in counts or not (np.abs(numbers) < 1e100).all():
            self.refuse(name, f"give {wanted}, as finite numbers below 1e100")
        return tuple(numbers.tolist())

    def ranges(self, name: str, count: int) -> tuple[float, ...] | None:
        ends = self.numbers(name, [count], f"{count} values")
        if ends and not (np.diff(ends)[::2] > 1e-100).all():
            wanted = "in each pair, give a lower number and then one 1e-100 or more higher"
            self.refuse(name, wanted)
        return ends

    def count(self, name: str, usual: int, most: int) -> int | None:
        value = self.values.get(name)
        if isinstance(value, bool | np.bool_):
            return usual if value else 0
        if value is not None and not (isinstance(value, int | np.integer) and 0 <= value <= most):
            other = f", or give their values as {self.prefix}levels" * (name == "contours")
            self.refuse(name, f"give how many to draw, from 0 to {most}{other}")
        return None if value is None else int(value)

    def warp(self) -> float | bool:
        value = self.values.get("warp", False)
        if isinstance(value, bool | np.bool_):
            return bool(value)
        return (self.numbers("warp", [1], "the factor on the displacement") or [0.0])[0]

    def direction(self) -> tuple[float, ...] | None:
        value = self.values.get("surface", False)
        if isinstance(value, bool | np.bool_):
            return DIRECTION if value else None
        wanted = "an azimuth, and an elevation from -90 to 90 degrees"
        angles = self.numbers("surface", (0, 2), wanted) or DIRECTION
        if abs(angles[1]) > 90:
            self.refuse("surface", f"give {wanted}")
        return angles
