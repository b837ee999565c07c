"""Each format gives its cells, tags and fields, and each bad file a message that names it."""

import gzip
import re
import subprocess
import sys

import numpy as np
import pytest
from mesh_file_samples import (
    CELLS,
    CORNERS,
    FACES,
    FLAT,
    OWNERS,
    POINTS,
    SAMPLES,
    SOLIDS,
    foam,
    lines,
    matlab,
    texts,
    write,
)

from pcdg.errors import InputError
from pcdg.mesh.geometry import cell_geometry, facet_centroids
from pcdg.mesh.readers import read_mesh


def regions(mesh):
    return {(tag.name, tag.number): tag.members.tolist() for tag in mesh.cell_tags}


def boundaries(mesh):
    return {(t.name, t.number): facet_centroids(mesh)[t.members].tolist() for t in mesh.facet_tags}


def measures(mesh):
    return pytest.approx(cell_geometry(mesh).measures.tolist())


@pytest.mark.parametrize("name", SAMPLES)
def test_cells_keep_their_order(name, tmp_path, caplog):
    mesh = read_mesh(write(tmp_path, SAMPLES[name]))
    expected = [1, 1] if mesh.dim == 3 else [0.5] * 4 if name == "triangle" else [0.5, 0.5, 1]
    assert measures(mesh) == expected
    assert (mesh.facet_cells[:, 1] >= 0).sum() == len(expected) - 1
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize("name", [name for name in SAMPLES if name.startswith("gmsh")])
def test_gmsh_groups_overlap_and_share_numbers(name, tmp_path):
    mesh = read_mesh(write(tmp_path, SAMPLES[name]))
    assert regions(mesh) == {("acier trempé", 7): [2], ("soft", 8): [0, 1], ("square", 9): [2]}
    assert boundaries(mesh) == {("left", 7): [[0, 0.5]]}
    assert mesh.fields["k"].tolist() == [[1], [1.5], [2]]


def test_tags_and_fields_of_the_other_formats(tmp_path):
    read = {name: read_mesh(write(tmp_path / name, files)) for name, files in SAMPLES.items()}
    assert regions(read["lymph"]) == {(None, 7): [2], (None, 8): [0, 1]}
    assert boundaries(read["lymph"]) == {(None, 5): [[0, 0.5]]}
    assert regions(read["fvca6"]) == {(None, 7): [0], (None, 8): [1]}
    assert regions(read["obj"]) == {("soft", None): [0, 1], ("square", None): [2]}
    assert regions(read["triangle"]) == {("attribute=7", 7): [0, 1], ("attribute=8", 8): [2, 3]}
    assert read["typ1"].fields["permeability"].tolist() == [[1], [1.5], [2]]
    for name in ("openfoam", "openfoam binary", "openfoam 64"):
        assert regions(read[name]) == {("steel", None): [1]}
        assert boundaries(read[name])["left", None] == [[0, 0.5, 0.5]]


@pytest.mark.parametrize("name", ["gmsh 4.1", "typ1", "fvca6", "off", "obj", "lymph"])
def test_the_content_tells_the_format(name, tmp_path):
    (data,) = SAMPLES[name].values()
    for files in ({"maillage é.txt": data}, {"m.gz": gzip.compress(data)}):
        assert cell_geometry(read_mesh(write(tmp_path, files))).measures.sum() == pytest.approx(2)


def test_high_order_cells_give_their_corners_with_a_notice(tmp_path, caplog):
    nodes = [(1, 0, 0), (2, 1, 0), (3, 0, 1), (4, 0.5, -0.1), (5, 0.6, 0.6), (6, 0, 0.5)]
    text = "$Comments\n\nhello\n$EndComments\n\n$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n6\n"
    text += lines((*node, 0) for node in nodes)
    text += "$EndNodes\n$Elements\n1\n1 9 0 1 2 3 4 5 6\n$EndElements\n"
    mesh = read_mesh(write(tmp_path, texts(msh=text)))
    assert measures(mesh) == [0.5]
    assert len(mesh.points) == 3
    assert "corners of 1 high-order cell" in caplog.text


def test_off_with_colours_or_wrapped_records(tmp_path):
    coloured = f"COFF 6 3 0\n{lines((*p, 9, 9, 9, 1) for p in POINTS)}"
    coloured += lines((len(cell), *cell, 255, 0, 0) for cell in CELLS)
    wrapped = "\n".join(f"OFF 6 3 0 {lines(POINTS)} {lines(CELLS, 0, True)}".split())
    for text in (coloured, wrapped):
        assert measures(read_mesh(write(tmp_path, texts(off=text)))) == [0.5, 0.5, 1]


def test_every_way_to_name_an_openfoam_mesh(tmp_path):
    write(tmp_path, {f"{name}.gz": gzip.compress(data) for name, data in foam().items()})
    for path in ("", "constant", "constant/polyMesh", "constant/polyMesh/faces.gz", "case.foam"):
        assert read_mesh(tmp_path / path).n_cells == 2


def test_openfoam_neighbours_may_be_padded(tmp_path):
    assert read_mesh(write(tmp_path, foam(neighbours=[1] + [-1] * 10))).n_facets == 11


def test_an_openfoam_baffle_stays_a_boundary(tmp_path, caplog):
    faces = [*FACES[1:], FACES[0], FACES[0][::-1]]
    mesh = read_mesh(write(tmp_path, foam(faces=faces, owners=[*OWNERS[1:], 0, 1], neighbours=[])))
    assert mesh.facet_cells[:, 1].tolist() == [-1] * 12
    assert len(mesh.facet_tags[1].members) == 10
    assert "2 boundary facets lie against" in caplog.text


def changed(name, old, new):
    assert any(old in data for data in SAMPLES[name].values())
    return {path: data.replace(old, new) for path, data in SAMPLES[name].items()}


HUGE = b"999999999999"
BAD_FILES = {
    "empty": ({"m.msh": b" \n"}, "empty"),
    "no mesh": ({"m.txt": b"Dear all,\nthe mesh is attached.\n"}, "no mesh"),
    "pointer": ({"m.msh": b"version https://git-lfs.github.com/spec/v1\n"}, "git lfs pull"),
    "folder": ({"system/controlDict": b""}, "no OpenFOAM mesh"),
    "half a pair": ({"m.ele": SAMPLES["rf"]["m.ele"]}, "m.node"),
    "version": (changed("gmsh 2.2", b"2.2 0", b"3.0 0"), "2.2, 4.0 and 4.1"),
    "cut": ({"m.msh": SAMPLES["gmsh 4.1"]["m.msh"][:330]}, "cut short"),
    "absent node": (changed("gmsh 2.2", b"\n55 2", b"\n56 2"), "node 55"),
    "element type": (changed("gmsh 2.2", b"\n1 1 2 7", b"\n1 200 2 7"), "type 200"),
    "many nodes": (changed("gmsh 2.2", b"$Nodes\n6", b"$Nodes\n" + HUGE), "less in"),
    "many blocks": (changed("gmsh 4.1", b"$Nodes\n1", b"$Nodes\n" + HUGE), "less in"),
    "many cells": (changed("rf", b"2 0\n0 6", HUGE + b" 0\n0 6"), "less in"),
    "many faces": (changed("off", b"6 3 0", b"6 " + HUGE + b" 0"), "less in"),
    "many owners": (changed("openfoam", b"1\n(\n1\n)\n", HUGE + b"{1}"), "damaged"),
    "too few cells": (changed("typ2", b"volumes\n3", b"volumes\n2"), "more in"),
    "decimal comma": (changed("typ2", b"2 1\n", b"2,0 1,0\n"), "decimal point"),
    "unknown section": (changed("typ1", b"pentagons", b"blobs"), "'blobs' is no section"),
    "NaN": (changed("typ2", b"2 1\n", b"NaN 1\n"), "cell 0 .* must be finite"),
    "surface": (changed("off", b"2 1 0", b"2 1 1"), "surface in 3D"),
    "from zero": (matlab(node=FLAT, elem=[*CELLS[:2], (0, 1, 4)]), "from 0 or from 1"),
    "other variables": (matlab(a=1, b=2), r"variables \(a, b\)"),
    "MATLAB 7.3": ({"m.mat": b"MATLAB 7.3 MAT-file".ljust(600)}, "-v7"),
}


@pytest.mark.parametrize("name", BAD_FILES)
def test_bad_files_are_refused_by_name(name, tmp_path):
    files, cause = BAD_FILES[name]
    path = write(tmp_path, files)
    with pytest.raises(InputError) as refusal:
        read_mesh(path)
    assert str(refusal.value).startswith(f"{path}: ")
    assert re.search(cause, str(refusal.value).removeprefix(str(path)))


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="no such mesh file"):
        read_mesh(tmp_path / "absent.msh")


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
    for content in damaged:
        vtu.write_bytes(content)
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
    with pytest.raises(InputError, match="meshio cannot read it as medit"):
        read_mesh(write(tmp_path, {"m.mesh": b"Nonsense 1\n"}))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("files", [{"m.vtk": LEGACY.encode()}, {"m.inp": b"*NODE\n"}])
def test_a_missing_library_names_the_extra(files, tmp_path, monkeypatch):
    for name in ["vtkmodules", "meshio", *sys.modules]:
        if name.startswith(("vtkmodules", "meshio")):
            monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(InputError, match=r"pcdg\[formats\]"):
        read_mesh(write(tmp_path, files))


def test_heavy_libraries_are_imported_only_when_needed():
    code = (
        "import sys, pcdg.mesh.readers; print({'vtkmodules','meshio','scipy.io'} & {*sys.modules})"
    )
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
