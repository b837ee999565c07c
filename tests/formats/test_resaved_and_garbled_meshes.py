"""A file that is saved again gives the same mesh; a damaged one gives a mesh or a refusal."""

import os
import random

import numpy as np
import pytest
from all_file_samples import SAMPLES, TEXT_SAMPLES
from mesh_file_changes import RESAVED, content, garble
from mesh_file_samples import FLAT, LOOPS, matlab, write

from pcdg.errors import InputError
from pcdg.formats import read_mesh
from pcdg.mesh.geometry import cell_geometry

pytestmark = pytest.mark.filterwarnings("error")

ROUNDS = int(os.environ.get("PCDG_GARBLE_ROUNDS", 150 if os.environ.get("PCDG_TEST_ALL") else 45))
ON_HDF5 = [name for name in SAMPLES if min(SAMPLES[name].values()).startswith(b"\x89HDF")]


@pytest.mark.parametrize("way", RESAVED)
def test_saving_again_changes_nothing(way, tmp_path):
    for name, files in TEXT_SAMPLES.items():
        expected = content(read_mesh(write(tmp_path / name, files)))
        resaved = {path: RESAVED[way](data.decode()) for path, data in files.items()}
        assert content(read_mesh(write(tmp_path / name, resaved))) == expected, name


@pytest.mark.parametrize("name", [name for name in SAMPLES if name not in ON_HDF5])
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


@pytest.mark.parametrize("name", ["exodus hdf5", "med 3D", "vtkhdf"])
def test_a_damaged_hdf5_file_is_refused(name, tmp_path):
    """Few rounds, because each starts a process; and heavy damage, because most bytes are idle."""
    rng, ((file, data),) = random.Random(name), SAMPLES[name].items()
    for _ in range(max(ROUNDS // 75, 1)):
        damaged = bytearray(data)
        for at in rng.sample(range(1024, len(data)), len(data) // 50):
            damaged[at] = rng.randrange(256)
        with pytest.raises(InputError, match="cut short or damaged"):
            read_mesh(write(tmp_path, {file: damaged}))


def test_a_stray_byte_leaves_the_other_accents_alone(tmp_path):
    data = SAMPLES["gmsh 4.1"]["m.msh"] + b"$Comments\ncr\xe9\xe9\n$EndComments\n"
    assert read_mesh(write(tmp_path, {"m.msh": data})).cell_tags[0].name == "acier trempé"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ((9, 96), (99, 96), "wrong type"),
        ((9, 96), (9, 2**31), "wrong type or size"),
        ((6, 8, 6, 0), (6, 8, 6 + 2**11, 0), "lacks its numbers"),  # said to be complex
        ((5, 8, 3, 1), (5, 8, 2**30, 1), "claims more"),
    ],
)
def test_matlab_files_on_which_scipy_would_crash_are_refused(old, new, cause, tmp_path):
    (data,) = matlab(False, Node=np.array(FLAT, float), Element=LOOPS).values()
    old, new = (np.array(words, "u4").tobytes() for words in (old, new))
    assert old in data
    with pytest.raises(InputError, match=cause):
        read_mesh(write(tmp_path, {"m.mat": data.replace(old, new)}))
