"""scripts/verify finds what docs/verification.md says."""

import re
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.long
def test_the_page_has_the_values_that_the_script_finds(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "scripts" / "helpers")
    monkeypatch.setattr(sys, "argv", ["verify"])
    from verification.__main__ import PAGE, main

    def values(text):
        return [float(row.split("|")[5]) for row in re.findall(r"^\|.*", text, re.M)[2:]]

    assert main() == 0
    assert values(capsys.readouterr().out) == pytest.approx(values(PAGE.read_text()), rel=1e-4)
