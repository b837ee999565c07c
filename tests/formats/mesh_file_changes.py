"""Ways to save a file again or to damage it, and what of a mesh to compare afterwards."""

import re

import pytest

from pcdg.mesh.geometry import cell_geometry, facet_centroids

HUGE = b"999999999999"
RESAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "padded lines": lambda text: text.replace("\n", " \t\n  ").encode(),
    "tabs": lambda text: re.sub(r"(?<=\d) ", "\t", text).encode(),
    "no-break spaces": lambda text: re.sub(r"(?<=\d) ", "\xa0", text).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "Ctrl-Z": lambda text: text.encode() + b"\x1a",
}
WORDS = b"-1 0 1 2 3 7 255 2147483648 99999999999999999999 1e308 1e-320 nan inf 0.5 x ( ) $".split()


def content(mesh):
    tags = [(*tag[:2], tag.members.tolist()) for tag in (*mesh.cell_tags, *mesh.facet_tags)]
    arrays = mesh.points, mesh.facet_vertices, mesh.facet_cells, *mesh.fields.values()
    return tags, [repr(array.tolist()) for array in arrays]  # a NaN equals no other


def garble(data, rng):
    at, span = rng.randrange(len(data)), rng.randint(1, 12)
    number = rng.choice([*re.finditer(rb"[\d.]+", data), re.match(b"", data)])
    rows = data.splitlines(keepends=True)
    row = rng.randrange(len(rows))
    return rng.choice(
        [
            data[:at],
            data[:at] + data[at + span :],
            data[:at] + rng.randbytes(span) + data[at:],
            data[:at] + rng.randbytes(1) + data[at + 1 :],
            data[:at] + b"\xff" * span + data[at + span :],
            data[: number.start()] + rng.choice(WORDS) + data[number.end() :],
            data[: number.start()] + b"%d" % rng.randrange(13) + data[number.end() :],
            b"".join(rows[:row] + rows[row + 1 :]),
            b"".join(rows[: row + 1] + rows[row:]),
        ]
    )


def regions(mesh):
    return {(tag.name, tag.number): tag.members.tolist() for tag in mesh.cell_tags}


def boundaries(mesh):
    return {(t.name, t.number): facet_centroids(mesh)[t.members].tolist() for t in mesh.facet_tags}


def measures(mesh):
    return pytest.approx(cell_geometry(mesh).measures.tolist())
