"""Images are meshes with a cell for each pixel, and their closed pores are left out."""

import numpy as np
import PIL.Image
import pytest
from support import on_any_ranks

import pcdg
from pcdg.errors import InputError
from pcdg.mesh.geometry import cell_geometry
from pcdg.parallel.team import Team

ACROSS = [{"on": "xmin", "dirichlet": 1}, {"on": "xmax", "dirichlet": 0}]
SOLID = {"on": 0, "active": False}
# A straight channel, a dead end, and a closed pore of two pixels.
PORES = np.array([[1, 1, 1, 1, 1, 1], [0] * 6, [1, 1, 0, 1, 1, 0], [0] * 6], dtype=np.uint8)


def saved(path, array, **options):
    """The array [z, y, x] in the format of the path."""
    if path.suffix == ".npy":
        np.save(path, array)
        return path
    pages = [
        PIL.Image.fromarray(page[::-1].copy()) for page in array.reshape(-1, *array.shape[-2:])
    ]
    more = {"save_all": True, "append_images": pages[1:]} if len(pages) > 1 else {}
    pages[0].save(path, **more, **options)
    return path


@pytest.mark.parametrize(
    ("name", "shape", "kind"),
    [
        ("a.npy", (3, 4), "i8"),
        ("a.npy", (2, 3, 4), ">f4"),
        ("a.png", (3, 4), "u1"),
        ("a.png", (3, 4), "u2"),
        ("a.tif", (3, 4), "f4"),
        ("a.tif", (2, 3, 4), "u2"),
    ],
)
def test_each_pixel_is_a_cell_at_its_place(name, shape, kind, tmp_path):
    array, spacing = np.arange(np.prod(shape)).reshape(shape).astype(kind), [2e-6, 3e-6, 5e-6]
    mesh = pcdg.load_mesh(saved(tmp_path / name, array), spacing=spacing[: len(shape)])
    places = (cell_geometry(mesh).centroids / spacing[: len(shape)]).astype(int)
    np.testing.assert_array_equal(mesh.fields["value"][:, 0], array[tuple(places.T[::-1])])
    assert [tag.members.tolist() for tag in mesh.cell_tags if tag.number == 5] == [[5]]


def test_what_is_transparent_is_white(tmp_path):
    pixels = np.array([[[0, 0, 0, 255], [0, 0, 0, 0], [255, 0, 0, 0]]], dtype=np.uint8)
    PIL.Image.fromarray(pixels).save(tmp_path / "a.png")
    assert pcdg.load_mesh(tmp_path / "a.png").fields["value"][:, 0].tolist() == [0, 255, 255]


def test_colours_are_numbers_and_many_values_make_no_tags(tmp_path):
    colours = np.array([[[255, 0, 0], [7, 7, 7], [0, 1, 2]]], dtype=np.uint8)
    PIL.Image.fromarray(colours).save(tmp_path / "a.png")
    assert [tag.number for tag in pcdg.load_mesh(tmp_path / "a.png").cell_tags] == [
        7,
        0x102,
        0xFF0000,
    ]
    grey = saved(tmp_path / "a.npy", np.random.default_rng(0).random((3, 3)))
    assert pcdg.load_mesh(grey).cell_tags == ()


@pytest.mark.parametrize("ground", [255, 0])
def test_pure_blue_is_noted_beside_white_which_has_its_number(ground, tmp_path, caplog):
    colours = np.array([[[0, 0, 255], [ground] * 3]], dtype=np.uint8)
    PIL.Image.fromarray(colours).save(tmp_path / "a.png")
    pcdg.load_mesh(tmp_path / "a.png")
    assert ("pure blue ones that both get the number 255" in caplog.text) == (ground == 255)


@on_any_ranks
@pytest.mark.parametrize("name", ["a.npy", "a.tif"])
def test_closed_pores_are_left_out_with_their_share(name, shared_tmp, _):
    Team().on_root(lambda: saved(shared_tmp / name, np.array([PORES] * 3)))
    mesh = {"file": shared_tmp / name, "spacing": 0.5}
    summary = pcdg.solve(mesh=mesh, region=[SOLID], boundary=ACROSS, method={"degree": 1}).summary
    assert (summary["cells"], summary["left_out"], summary["notes"]) == (24, pytest.approx(0.2), [])
    assert summary["fluxes"][1] == pytest.approx(0.5 * 1.5 / 3)


@pytest.mark.parametrize(
    "tables",
    [
        {"problem": {"reaction": 0.01}, "boundary": ACROSS},
        {"boundary": [*ACROSS, {"on": "0", "robin": {"coefficient": 0.01}}]},
    ],
)
def test_pores_stay_if_something_acts_in_them(tables, tmp_path):
    summary = pcdg.solve(tables, mesh=saved(tmp_path / "a.npy", PORES), region=[SOLID]).summary
    assert summary["cells"] == 10 and "left_out" not in summary


def test_a_side_without_pores_does_not_move_inwards(tmp_path):
    path = saved(tmp_path / "a.npy", PORES[1:])
    with pytest.raises(InputError, match="matches no boundary facet"):
        pcdg.solve(mesh=path, region=[SOLID], boundary=ACROSS)


@on_any_ranks
def test_a_periodic_image_has_its_harmonic_mean(shared_tmp, _):
    Team().on_root(lambda: saved(shared_tmp / "a.npy", np.tile([1.0, 4.0, 0.5], (2, 2, 1))))
    mesh = {"file": shared_tmp / "a.npy", "periodic": "xyz"}
    problem = {"kappa": {"field": "value"}, "gradient": [1, 0, 0]}
    assert pcdg.solve(mesh=mesh, problem=problem).summary["mean_flux"][0] == pytest.approx(
        -3 / 3.25
    )


def test_what_is_no_image_of_one_body_is_refused(tmp_path):
    def refusal(path, **keys):
        with pytest.raises(InputError) as caught:
            pcdg.load_mesh(path, **keys)
        return str(caught.value)

    stack = np.random.default_rng(0).integers(0, 255, (4, 20, 20)).astype(np.uint8)
    assert "2 or 3 axes" in refusal(saved(tmp_path / "a.npy", np.zeros(3)))
    assert "has 3 numbers" in refusal(saved(tmp_path / "a.npy", PORES), spacing=[1, 1, 1])
    for text, cause in {"channels=2\nslices=2": "channels", "images=9": "4 of its 9"}.items():
        assert cause in refusal(saved(tmp_path / "a.tif", stack, description=f"ImageJ=1\n{text}"))
    for name in ("a.npy", "a.tif", "a.png"):
        path = saved(tmp_path / name, stack[0] if name == "a.png" else stack)
        path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 5])
        assert "cut short or damaged" in refusal(path)
    (tmp_path / "a.off").write_text("OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n")
    assert "is for an image" in refusal(tmp_path / "a.off", spacing=2)
