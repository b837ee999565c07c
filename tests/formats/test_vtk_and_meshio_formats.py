"""Files that VTK and meshio parse give meshes or refusals, and never end the process."""

import locale
import subprocess
import sys

import numpy as np
import pytest
from mesh_file_changes import HUGE, RESAVED, boundaries, content, measures, regions
from mesh_file_samples import (
    CELLS,
    CORNERS,
    POINTS,
    SOLIDS,
    TRIANGLES,
    lines,
    texts,
    write,
)

from pcdg.errors import InputError
from pcdg.formats import read_mesh

LEGACY = (
    "# vtk DataFile Version 3.0\ntitle\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 6 float\n"
    f"{lines(POINTS)}CELLS 4 16\n2 0 3\n{lines(CELLS[:2], 0, True)}4 0 1 3 4\n"
    "CELL_TYPES 4\n3 5 7 8\nCELL_DATA 4\nSCALARS Material int\nLOOKUP_TABLE default\n5 1 1 2\n"
    "SCALARS rank int\nLOOKUP_TABLE default\n0 0 1 1\nVECTORS k double\n" + "1.5 2 3\n" * 4
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_vtk_cell_data_gives_regions_boundaries_and_fields(encoding, tmp_path):
    pytest.importorskip("vtkmodules")
    mesh = read_mesh(write(tmp_path, {"m.vtk": LEGACY.replace("\n", "\r\n").encode(encoding)}))
    assert measures(mesh) == [0.5, 0.5, 1]
    assert regions(mesh) == {
        ("Material=1", 1): [0, 1],
        ("Material=2", 2): [2],
        ("rank=0", None): [0],
        ("rank=1", None): [1, 2],
    }
    assert boundaries(mesh)["Material=5", 5] == [[0, 0.5]]
    assert mesh.fields["k"].tolist() == [[1.5, 2, 3]] * 3


@pytest.fixture(params=["Ascii", "Binary", "Appended"])
def vtu(request, tmp_path):
    """A polyhedron and then a voxel."""
    vtk = pytest.importorskip("vtkmodules.vtkCommonDataModel")
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    grid, points = vtk.vtkUnstructuredGrid(), vtkPoints()
    for x, y, z in CORNERS:
        points.InsertNextPoint(x * x, y, z)
    grid.SetPoints(points)
    stream = [6, *(value for face in SOLIDS[0] for value in (4, *face))]
    faces = pytest.importorskip("vtkmodules.vtkCommonCore").vtkIdList()
    for value in stream:
        faces.InsertNextId(value)
    grid.InsertNextCell(vtk.VTK_POLYHEDRON, faces)
    grid.InsertNextCell(vtk.VTK_VOXEL, 8, [1, 2, 4, 5, 7, 8, 10, 11])
    writer = vtkXMLUnstructuredGridWriter()
    getattr(writer, f"SetDataModeTo{request.param}")()
    writer.SetEncodeAppendedData(False)
    writer.SetFileName(str(tmp_path / "m.vtu"))
    writer.SetInputData(grid)
    writer.Write()
    return tmp_path / "m.vtu"


def test_vtu_mixes_polyhedra_and_standard_cells(vtu):
    assert measures(read_mesh(vtu)) == [1, 3]


def test_damaged_vtk_files_are_refused_quietly(vtu, capfd):
    data, legacy = vtu.read_bytes(), LEGACY.encode()
    damaged = [data[: len(data) * part // 5] for part in (1, 2, 3, 4)]
    damaged += [data.replace(b'Points="12"', b'Points="%s"' % n) for n in (b"13", HUGE)]
    damaged += [legacy[: legacy.index(word) + 14] for word in (b"POINTS", b"CELLS", b"CELL_TYPES")]
    damaged += [legacy[:-20], legacy.replace(b"POINTS 6", b"POINTS " + HUGE)]
    damaged += [legacy.replace(b"\n2 0 3", b"\n%d 0 3" % n) for n in (-5, 1, 9999)]
    damaged += [legacy.replace(b"ASCII", b"BINARY").replace(b"POINTS 6", b"POINTS -1")]
    damaged += [legacy + b"FIELD more 1\nkappa 1 %s double\n1 2 3 4\n" % HUGE]
    for data in damaged:
        vtu.write_bytes(data)
        with pytest.raises(InputError, match="cut short"):
            read_mesh(vtu)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("ending", ["mesh", "inp", "vtk"])
def test_files_written_by_meshio(ending, tmp_path):
    meshio = pytest.importorskip("meshio")
    pytest.importorskip("vtkmodules")
    written = meshio.Mesh(np.array(POINTS, float), [("triangle", CELLS[:2]), ("quad", CELLS[2:])])
    if ending == "inp":
        written.cell_sets = {"steel": [np.array([1]), np.array([], int)]}
    else:
        written.cell_data = {"part": [np.array([3, 4], np.uint8), np.array([3], np.uint8)]}
    written.write(tmp_path / f"m.{ending}")
    mesh = read_mesh(tmp_path / f"m.{ending}")
    assert measures(mesh) == [0.5, 0.5, 1]
    expected = {"mesh": ("medit:ref=4", 4), "inp": ("steel", None), "vtk": ("part=4", 4)}
    assert regions(mesh)[expected[ending]] == [1]


def test_meshio_neither_exits_nor_prints(tmp_path, capfd):
    pytest.importorskip("meshio")
    with pytest.raises(InputError, match="leaves PLY to meshio, which cannot read this file"):
        read_mesh(write(tmp_path, {"m.ply": b"Nonsense 1\n"}))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("files", [{"m.vtk": LEGACY.encode()}, {"m.ply": b"ply\n"}])
def test_a_missing_library_names_the_extra(files, tmp_path, monkeypatch):
    for name in ["vtkmodules", "meshio", *sys.modules]:
        if name.startswith(("vtkmodules", "meshio")):
            monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(InputError, match=r"pcdg\[formats\]"):
        read_mesh(write(tmp_path, files))


def test_heavy_libraries_are_imported_only_when_needed():
    code = "import sys, pcdg.formats; print({'vtkmodules','meshio','scipy.io'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("binary", [False, True])
def test_legacy_vtk_polyhedra_are_read_and_their_lists_checked(binary, tmp_path):
    pytest.importorskip("vtkmodules")

    def legacy(stream):
        def block(values, kind):
            return np.array(values, kind).tobytes() + b"\n" if binary else lines([values]).encode()

        cells = [8, 1, 2, 5, 4, 7, 8, 11, 10, len(stream), *stream]
        data = b"# vtk DataFile Version 4.2\nt\n%s\n" % (b"BINARY" if binary else b"ASCII")
        data += b"DATASET UNSTRUCTURED_GRID\nPOINTS 12 double\n" + block(np.ravel(CORNERS), ">f8")
        data += b"CELLS 2 %d\n" % len(cells) + block(cells, ">i4")
        return write(tmp_path, {"m.vtk": data + b"CELL_TYPES 2\n" + block([12, 42], ">i4")})

    stream = [6, *(value for face in SOLIDS[0] for value in (4, *face))]
    assert measures(read_mesh(legacy(stream))) == [1, 1]
    for wrong in ([9999, *stream[1:]], [6, 9999, *stream[2:]], [6, -1, *stream[2:]], stream[:-1]):
        with pytest.raises(InputError, match="faces do not fit"):
            read_mesh(legacy(wrong))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("ending", "kind"), [("msh", "ansys"), ("dat", "tecplot"), ("ply", "ply"), ("mdpa", "mdpa")]
)
def test_meshio_does_not_hang_on_a_file_that_is_cut_short(ending, kind, tmp_path):
    meshio = pytest.importorskip("meshio")
    path = tmp_path / f"m.{ending}"
    meshio.write(path, meshio.Mesh(np.array(POINTS, float), [("triangle", CELLS[:2])]), kind)
    assert measures(read_mesh(path)) == [0.5, 0.5]
    data = path.read_bytes()
    for length in range(5, len(data) * 2 // 3, 7):
        path.write_bytes(data[:length])
        with pytest.raises(InputError):
            read_mesh(path)


@pytest.mark.parametrize("ending", ["vti", "vtr", "vts", "vtp", "pvtu"])
def test_other_kinds_of_vtk_xml_files(ending, tmp_path):
    pytest.importorskip("vtkmodules")

    def array(values, more=""):
        kind = "Float64" if "Components" in more else "Int64"
        return f'<DataArray type="{kind}" format="ascii" {more}>{lines([values])}</DataArray>'

    def xml(kind, head, body):
        return f'<VTKFile type="{kind}"><{kind} {head}>{body}</{kind}></VTKFile>'.encode()

    def structured(kind, body):
        extent = 'Extent="0 2 0 1 0 0"'
        head = f'Whole{extent} Origin="0 0 0" Spacing="1 1 1"'
        return xml(kind, head, f"<Piece {extent}>{body}</Piece>")

    three = 'NumberOfComponents="3"'
    points = f"<Points>{array(np.ravel(POINTS), three)}</Points>"
    cells = array([0, 1, 4, 3, 1, 2, 5, 4], 'Name="connectivity"') + array([4, 8], 'Name="offsets"')
    polygons = f'<Piece NumberOfPoints="6" NumberOfPolys="2">{points}<Polys>{cells}</Polys></Piece>'
    piece = polygons.replace("Polys", "Cells").replace(cells, cells + array([9, 9], 'Name="types"'))
    axes = "".join(array(axis) for axis in ([0, 1, 2], [0, 1], [0]))
    parts = f'<PPoints><PDataArray type="Float64" {three}/></PPoints><Piece Source="piece.vtu"/>'
    data = {
        "vti": structured("ImageData", ""),
        "vtr": structured("RectilinearGrid", f"<Coordinates>{axes}</Coordinates>"),
        "vts": structured("StructuredGrid", points),
        "vtp": xml("PolyData", "", polygons),
        "pvtu": xml("PUnstructuredGrid", "", parts),
    }
    files = {f"m.{ending}": data[ending], "piece.vtu": xml("UnstructuredGrid", "", piece)}
    assert measures(read_mesh(write(tmp_path, files))) == [1, 1]


def test_reading_legacy_vtk_keeps_the_locale(tmp_path):
    pytest.importorskip("vtkmodules")
    before = locale.setlocale(locale.LC_CTYPE, "")
    read_mesh(write(tmp_path, texts(vtk=LEGACY)))
    assert locale.setlocale(locale.LC_CTYPE) == before


@pytest.mark.parametrize("way", RESAVED)
def test_saving_legacy_vtk_again_keeps_every_digit(way, tmp_path):
    pytest.importorskip("vtkmodules")
    text = LEGACY.replace("2 1 0", "2.1 1 0")
    expected = content(read_mesh(write(tmp_path, texts(vtk=text))))
    mesh = read_mesh(write(tmp_path, {"m.vtk": RESAVED[way](text)}))
    assert content(mesh) == expected
    assert mesh.points.max() == 2.1


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    ("kind", "true", "false"), [("vtk", b"5.1", b"3.0"), ("vtk42", b"4.2", b"5.1")]
)
def test_legacy_vtk_cells_are_read_whatever_version_is_claimed(kind, true, false, binary, tmp_path):
    pytest.importorskip("vtkmodules")
    path = written_by_meshio(tmp_path / "m.vtk", file_format=kind, binary=binary)
    assert b"Version " + true in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"Version " + true, b"Version " + false))
    assert measures(read_mesh(path)) == [0.5] * 4


def written_by_meshio(path, sets=None, **options):
    meshio = pytest.importorskip("meshio")
    cells = [("triangle", np.array(TRIANGLES, np.int32))]
    meshio.Mesh(np.array(POINTS, float), cells, cell_sets=sets).write(path, **options)
    return path


@pytest.mark.parametrize("ending", ["mesh", "inp", "vol", "dat", "ply", "mdpa", "avs"])
def test_saving_meshios_text_formats_again_changes_nothing(ending, tmp_path):
    options = {"inp": {"sets": {"trempé": [np.array([1])]}}, "ply": {"binary": False}}
    path = written_by_meshio(tmp_path / f"m.{ending}", **options.get(ending, {}))
    text, expected = path.read_text(), content(read_mesh(path))
    for way, save in RESAVED.items():
        path.write_bytes(save(text))
        assert content(read_mesh(path)) == expected, way


@pytest.mark.parametrize("name", ["m.meshb", "m.ply", "m.vol.gz", "m.nas"])
def test_binary_packed_and_columned_files_by_meshio(name, tmp_path):
    assert measures(read_mesh(written_by_meshio(tmp_path / name))) == [0.5] * 4


@pytest.mark.parametrize("name", ["m.ply", "m.mdpa", "m.post", "m.xml"])
def test_a_format_that_is_left_to_meshio_draws_a_note(name, tmp_path, caplog):
    assert measures(read_mesh(written_by_meshio(tmp_path / name))) == [0.5] * 4
    assert "pcdg has not checked this format" in caplog.text


def test_an_abaqus_file_includes_one_beside_it(tmp_path):
    written_by_meshio(tmp_path / "part.inp")
    path = write(tmp_path, {"m.inp": "*INCLUDE,INPUT=part.inp\n".encode("utf-16")})
    assert measures(read_mesh(path)) == [0.5] * 4
