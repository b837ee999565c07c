import pytest

from pcdg.base.text import decode
from pcdg.errors import InputError

TEXT = '# Béton, 岩\n[mesh]\nfile = "pièce.msh"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff", "\ufeff\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_every_unicode_encoding_and_line_end_gives_the_same_text(encoding, mark, end):
    assert decode((mark + TEXT.replace("\n", end)).encode(encoding), "f") == TEXT


def test_an_empty_file_is_empty_text():
    assert decode(b"", "f") == ""


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_code_page_is_refused_with_its_line(end):
    with pytest.raises(InputError, match=r"a\.msh, line 3: the byte 0xE9 .*UTF-8"):
        decode(f"a{end}b{end}Béton{end}".encode("cp1252"), "a.msh")


def test_cut_utf16_is_refused():
    with pytest.raises(InputError, match=r"line 3.*cut short"):
        decode(TEXT.encode("utf-16")[:-1], "f")
