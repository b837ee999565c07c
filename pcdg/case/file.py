"""Loading a case file's TOML, with plain words for what can go wrong."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pcdg.base.spelling import nearest, shorten
from pcdg.base.text import decode
from pcdg.errors import InputError

MAX_BYTES = 4 * 2**20

_MESH_SUFFIXES = {".msh", ".vtk", ".vtu", ".vtkhdf", ".h5", ".mat", ".off", ".obj", ".foam"}
_MESH_SUFFIXES |= {".typ1", ".typ2", ".ele", ".node", ".mesh", ".xdmf", ".inp", ".stl", ".ply"}
_MESH_STARTS = (b"$MeshFormat", b"# vtk", b"<?xml", b"<VTKFile", b"MATLAB", b"\x89HDF", b"OFF")
# For a line that TOML rejects: the first pattern that it matches gives the remedy.
_REMEDIES = (
    (r"[\u2018\u2019\u201c\u201d\u201e]", 'Replace the curly quotes by straight ones: "...".'),
    (r"[\u2000-\u200f\u3000\ufeff]", "It has an invisible character: type it again."),
    (r'"[^"]*\\', "Write a path with / in place of \\, or in single quotes."),
    (r"^\s*```", "Remove the lines of backticks, which belong to Markdown."),
    (r"^\s*(;|//|%)", "Comments start with #."),
    (r"^\s*\w+\s*:", "Write key = value."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[-+]?\d+,\d+\s*(#|$)", "Write decimals with a point, and lists in [brackets]."),
    (r"=[^\"']*((?<![\w.])\.\d|\d\.(?!\d))", "Write digits on both sides of a point: 0.5, 1.0."),
    (r"=[^\"']*$", 'Put names, paths and formulas in quotes: "...".'),
    (r"", "A case file is TOML: [table] headings, and lines of key = value."),
)


def load(path: Path) -> dict[str, Any]:
    """The tables of a case file, as they are written."""
    data = _read(path)
    if data.lstrip().startswith(_MESH_STARTS):
        raise _is_a_mesh(path)
    try:
        if len(data) > MAX_BYTES:
            raise InputError(f"{path} is too large for a case file: the limit is 4 MiB.")
        return _parse(decode(data, str(path)), path)
    except InputError:
        if path.suffix.lower() in _MESH_SUFFIXES:
            raise _is_a_mesh(path) from None
        raise


def _read(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(
                f"{path} is a folder, not a case file. Name a .toml file; if the folder holds a "
                f"mesh, use --set mesh.file={path}"
            )
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except InputError:
        raise
    except FileNotFoundError:
        names = {other.name.lower(): other for other in path.parent.glob("*.toml")}
        guess = nearest(path.name, names, 0.75)
        remedy = f"Did you mean {names[guess]}?" if guess else "Check the path."
        if "=" in path.name:
            remedy = f"To change a key, write --set {path}"
        raise InputError(f"{path}: there is no such case file. {remedy}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: the case file cannot be read: {reason}.") from None


def _is_a_mesh(path: Path) -> InputError:
    return InputError(
        f'{path} is a mesh, not a case file. Name it in a case, as file = "{path.name}" under '
        f"[mesh], or use --set mesh.file={path}"
    )


def _parse(text: str, path: Path) -> dict[str, Any]:
    if "\0" in text:
        raise InputError(f"{path} is not a text file. A case file is TOML.")
    try:
        # Text copied from a web page has no-break spaces, which TOML does not take for spaces.
        return tomllib.loads(re.sub(r"[\u00a0\u202f]", " ", text))
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(str(error), text.rstrip().split("\n"), path) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is nested too deeply or has too many digits.") from None


def _syntax_error(message: str, lines: list[str], path: Path) -> InputError:
    reason, _, place = message.rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1]
    if "twice" in reason or "overwrite" in reason:
        remedy = (
            "Give each key and table once; [[region]], [[boundary]] and the like take two brackets."
        )
    elif reason.startswith(("Unclosed", "Unterminated", "Illegal character '\\n'")):
        remedy = "Check the commas, brackets and quotes on this line and the one before."
    else:
        remedy = next(text for pattern, text in _REMEDIES if re.search(pattern, line[:400]))
    return InputError(f"{path}, line {number}: {shorten(reason)}, in `{shorten(line)}`. {remedy}")
