"""Text from the bytes of a file, however an editor saved it."""

import codecs

from pcdg.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Which of four bytes in a row are zero in ASCII text. "?" is a byte that is not.
_ZEROS = {"?000": "utf-32-le", "000?": "utf-32-be", "?0?0": "utf-16-le", "0?0?": "utf-16-be"}


def decode(data: bytes, name: str) -> str:
    """UTF-8, UTF-16 or UTF-32 as text whose lines end in "\\n". `name` is for messages."""
    encoding, start = _encoding(data)
    try:
        text = data[start:].decode(encoding)
    except UnicodeDecodeError as error:
        line = _unix(data[start : start + error.start].decode(encoding)).count("\n") + 1
        if encoding != "utf-8":
            raise InputError(
                f"{name}, line {line}: the {encoding.upper()} text is damaged or cut short. "
                "Save the file again as UTF-8."
            ) from None
        raise InputError(
            f"{name}, line {line}: the byte 0x{data[start + error.start]:02X} is not UTF-8, and "
            "the file does not say which code page it is in. Save it with the encoding UTF-8."
        ) from None
    # A tool that adds a mark without looking leaves two; DOS ends a file with Ctrl-Z.
    return _unix(text).lstrip("\ufeff").removesuffix("\x1a")


def _encoding(data: bytes) -> tuple[str, int]:
    """The encoding, and the length of its byte-order mark."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding, len(mark)
    head = data[:4096]
    if 0 not in head:
        return "utf-8", 0
    lanes = (head[i::4] for i in range(4))
    zeros = "".join("0" if 2 * lane.count(0) > len(lane) else "?" for lane in lanes)
    return _ZEROS.get(zeros, "utf-8"), 0


def _unix(text: str) -> str:
    if "\r" not in text:
        return text
    # CR CR LF is what remains of CRLF after a second conversion.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
