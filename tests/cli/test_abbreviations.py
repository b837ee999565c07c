"""Abbreviated options that have worked keep their meaning."""

import pytest

pytest_plugins = ["command_line"]


@pytest.mark.parametrize("flag", ["--l", "--li", "--lim"])
def test_limits_keep_their_abbreviations(flag, command, tmp_path):
    command("mesh --cells 2 2 -o m.h5")
    command("plot m.h5 --show size --dpi 30 --limits -1 2 -o whole.png")
    command(f"plot m.h5 --show size --dpi 30 {flag} -1 2 -o short.png")
    assert (tmp_path / "short.png").read_bytes() == (tmp_path / "whole.png").read_bytes()
