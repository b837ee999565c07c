"""A file that is saved again gives the same mesh; a damaged one gives a mesh or a refusal."""

import os
import random
import re

import numpy as np
import pytest
from mesh_file_samples import SAMPLES, TEXT_SAMPLES, write

from pcdg.errors import InputError
from pcdg.mesh.geometry import cell_geometry
from pcdg.mesh.readers import read_mesh

pytestmark = pytest.mark.filterwarnings("error")

ROUNDS = int(os.environ.get("PCDG_GARBLE_ROUNDS", "150"))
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
    return tags, [array.tolist() for array in arrays]


@pytest.mark.parametrize("way", RESAVED)
def test_saving_again_changes_nothing(way, tmp_path):
    for name, files in TEXT_SAMPLES.items():
        expected = content(read_mesh(write(tmp_path / name, files)))
        resaved = {path: RESAVED[way](data.decode()) for path, data in files.items()}
        assert content(read_mesh(write(tmp_path / name, resaved))) == expected, name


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


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_gives_a_sound_mesh_or_a_refusal(name, tmp_path):
    rng, files, refusals = random.Random(name), SAMPLES[name], 0
    path = write(tmp_path, files)
    for _ in range(ROUNDS):
        victim = rng.choice(list(files))
        data = files[victim]
        for _ in range(rng.randint(1, 2)):
            data = garble(data, rng) or b" "
        write(tmp_path, {victim: data})
        try:
            mesh = read_mesh(path)
        except InputError as error:
            assert str(error).startswith(f"{path}: ")
            refusals += 1
        else:
            assert np.isfinite(mesh.points).all()
            assert (cell_geometry(mesh).measures > 0).all()
        write(tmp_path, {victim: files[victim]})
    assert refusals > ROUNDS // 3
