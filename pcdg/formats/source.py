"""The bytes and the text of a mesh file."""

import gzip
import zlib
from functools import cached_property
from pathlib import Path

from pcdg.base.text import decode
from pcdg.errors import InputError

_ESCAPED = {0xDC00 + byte: byte for byte in range(128, 256)}


class Source:
    """A file, unpacked if it is gzipped."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if path.exists() and not path.is_file():
            raise InputError(f"{path.name} is not a regular file")
        self.data = path.read_bytes()
        self.packed = self.data.startswith(b"\x1f\x8b")
        if self.packed:
            try:
                self.data = gzip.decompress(self.data)
            except (OSError, EOFError, zlib.error) as error:
                raise InputError(
                    f"{path.name} is cut short or damaged, and cannot be unpacked; copy it again"
                ) from error

    @cached_property
    def text(self) -> str:
        """The text. Bytes that are not UTF-8, as in old comments, are taken for Latin-1."""
        return _text(self.data, self.path.name).replace("\xa0", " ")  # as pasted from the web

    @cached_property
    def head(self) -> str:
        """The start of the file as text, even if what follows is binary."""
        start = self.data[:65536]
        for end in (len(start), len(start) // 4 * 4, len(start) // 4 * 4 - 2):
            try:
                return _text(start[:end], "")
            except InputError:  # cut in the middle of a wide character
                continue
        return start.decode("latin-1")


def _text(data: bytes, name: str) -> str:
    try:
        return decode(data, name)
    except InputError:
        if 0 in data[:16]:  # wide characters
            raise
        return decode(lenient_text(data).encode(), name)


def lenient_text(data: bytes) -> str:
    """Text in UTF-8, in which any other byte is taken for Latin-1."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(errors="surrogateescape").translate(_ESCAPED)
