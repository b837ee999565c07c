"""One small mesh in each format that pcdg parses itself.

In 2D: a square and two triangles on [0, 2] x [0, 1]. In 3D: two cubes on [0, 2] x [0, 1]^2.
"""

import io
import struct

import numpy as np
from scipy.io import savemat

POINTS = [(0, 0, 0), (1, 0, 0), (2, 0, 0), (0, 1, 0), (1, 1, 0), (2, 1, 0)]
CELLS = [(1, 2, 5), (1, 5, 4), (0, 1, 4, 3)]
CORNERS = [(x, y, z) for z in (0, 1) for x, y, _ in POINTS]
FACES = [(1, 4, 10, 7), (0, 6, 9, 3), (2, 5, 11, 8), (0, 1, 7, 6), (3, 9, 10, 4), (0, 3, 4, 1)]
FACES += [(6, 7, 10, 9), (1, 2, 8, 7), (4, 10, 11, 5), (1, 4, 5, 2), (7, 8, 11, 10)]
CELL_FACES = [(0, 1, 3, 4, 5, 6), (0, 2, 7, 8, 9, 10)]
OWNERS = [0, 0, 1, 0, 0, 0, 0, 1, 1, 1, 1]


def lines(rows, shift=0, counted=False):
    return "".join(
        " ".join(map(str, [len(row)] * counted + [value + shift for value in row])) + "\n"
        for row in rows
    )


def gmsh(version, order=None, size="q"):
    """Sparse node numbers; the square is in two groups, and the edge x = 0 shares a number."""

    def pack(kinds, *values):
        if order is None:
            return (" ".join(map(str, values)) + "\n").encode()
        return struct.pack(order + kinds.replace("n", size), *values)

    def section(name, body):
        return b"$%s\n%s%s$End%s\n" % (name, body, b"\n" * (order is not None), name)

    def node(vertex):
        return 10 * vertex + 5

    blocks = [(1, 1, 1, [7], [(0, 3)]), (2, 1, 2, [8], CELLS[:2]), (2, 2, 3, [7, 9], CELLS[2:])]
    head = f"{version} {int(order is not None)} {struct.calcsize(size)}\n".encode()
    names = '4\n1 7 "left"\n2 7 "acier trempé"\n2 8 "soft"\n2 9 "square"\n'
    data = section(b"MeshFormat", head + (pack("i", 1) if order else b""))
    data += section(b"PhysicalNames", names.encode())
    numbered = b"".join(pack("iddd", node(i), *point) for i, point in enumerate(POINTS))
    if version == "2.2":
        listed = [(b[2], group, cell) for b in blocks for cell in b[4] for group in b[3]]
        elements = b"%d\n" % len(listed)
        for number, (kind, group, cell) in enumerate(listed, 1):
            start = (kind, 1, 2, number) if order else (number, kind, 2)
            record = (*start, group, 1, *map(node, cell))
            elements += pack("i" * len(record), *record)
        nodes = b"6\n" + numbered
    else:
        entities = pack("nnnn", 0, 1, 2, 0)
        for _, entity, _, groups, _ in blocks:
            kinds = "iddddddn" + "i" * len(groups) + "n"
            entities += pack(kinds, entity, 0, 0, 0, 2, 1, 0, len(groups), *groups, 0)
        data += section(b"Entities", entities)
        if version == "4":
            nodes, elements = pack("nniiin", 1, 6, 1, 2, 0, 6) + numbered, pack("nn", 3, 4)
        else:
            nodes = pack("nnnniiin", 1, 6, 5, 55, 2, 1, 0, 6) + pack("n" * 6, *map(node, range(6)))
            nodes += b"".join(pack("ddd", *point) for point in POINTS)
            elements = pack("nnnn", 3, 4, 1, 4)
        numbers = iter(range(1, 5))
        for dim, entity, kind, _, cells in blocks:
            place = (entity, dim) if version == "4" else (dim, entity)
            elements += pack("iiin", *place, kind, len(cells))
            for cell in cells:
                kinds = ("i" if version == "4" else "n") * (len(cell) + 1)
                elements += pack(kinds, next(numbers), *map(node, cell))
    values = b"".join(pack("id", number, number / 2) for number in (4, 3, 2))
    data += section(b"Nodes", nodes) + section(b"Elements", elements)
    return {"m.msh": data + section(b"ElementData", b'1\n"k"\n1\n0.0\n3\n0\n1\n3\n' + values)}


def foam(binary=False, label="i4", faces=FACES, owners=OWNERS, neighbours=(1,)):
    def head(kind):
        arch = f'arch "LSB;label={8 * int(label[1])};scalar=64";'
        layout = "binary" if binary else "ascii"
        return f"/* banner */\nFoamFile\n{{\nformat {layout};\n{arch}\nclass {kind};\n}}\n// *\n"

    def listed(values, kind=label):
        if binary:
            return b"%d\n(%s)\n" % (len(values), np.array(values, "<" + kind).tobytes())
        rows = (f"({lines([row]).strip()})" if np.ndim(row) else str(row) for row in values)
        return "{}\n(\n{}\n)\n".format(len(values), "\n".join(rows)).encode()

    if binary:
        loops = listed(range(0, 4 * len(faces) + 1, 4)) + listed(np.ravel(faces))
    else:
        loops = f"{len(faces)}\n(\n{''.join(f'4({lines([f]).strip()}) ' for f in faces)})".encode()
    patches = "2\n(\nleft { type wall; inGroups 1(wall); nFaces 1; startFace 1; }\n"
    patches += f"rest {{ type patch; extra {{ a 1; }} nFaces {len(faces) - 2}; startFace 2; }}\n)\n"
    zone = b"1\n(\nsteel\n{\ntype cellZone;\ncellLabels List<label> " + listed([1]) + b";\n}\n)\n"
    parts = {
        "points": ("vectorField", listed(CORNERS, "f8")),
        "faces": ("faceCompactList" if binary else "faceList", loops),
        "owner": ("labelList", listed(owners)),
        "neighbour": ("labelList", listed(neighbours)),
        "boundary": ("polyBoundaryMesh", patches.encode()),
        "cellZones": ("regIOobject", zone),
    }
    return {f"constant/polyMesh/{k}": head(kind).encode() + v for k, (kind, v) in parts.items()}


def cell_array(rows):
    array = np.empty((len(rows), 1), dtype=object)
    for i, row in enumerate(rows):
        array[i, 0] = row
    return array


def matlab(compressed=True, **variables):
    file = io.BytesIO()
    savemat(file, variables, do_compression=compressed)
    return {"m.mat": file.getvalue()}


def texts(**files):
    return {f"m.{ending}": text.encode() for ending, text in files.items()}


FLAT = [point[:2] for point in POINTS]
LOOPS = cell_array([np.array(cell, dtype=np.uint8) + 1 for cell in CELLS])
SOLIDS = [[FACES[face] for face in cell] for cell in CELL_FACES]
TRIANGLES = [*CELLS[:2], (0, 1, 4), (0, 4, 3)]
LYMPH = {"coord": FLAT, "connectivity": LOOPS, "id": [8, 8, 7]}

TEXT_SAMPLES = {
    "gmsh 2.2": gmsh("2.2"),
    "gmsh 4.0": gmsh("4"),
    "gmsh 4.1": gmsh("4.1"),
    "typ1": texts(
        typ1=f"vertices\n6\n{lines(FLAT)}triangles\n2\n{lines(CELLS[:2], 1)}quadrangles\n1\n"
        f"{lines(CELLS[2:], 1)}pentagons\n0\ncell permeabilities\n3 2.0E+000\n1 1.0D0\n2 1.5\n"
    ),
    "typ2": texts(typ2=f"Vertices\n6\n{lines(FLAT)}Control volumes\n3\n{lines(CELLS, 1, True)}"),
    "fvca6": texts(
        msh=f"Maillage créé\nNombre de sommets\n12\nSommets 12\n{lines(CORNERS)}Volumes->faces 2\n"
        f"{lines(CELL_FACES, 1, True)}Faces->Verticess 11\n{lines(FACES, 1, True)}"
        "Material number 2\n1 7\n2 8\n"
    ),
    "rf": texts(
        ele="# cells\n2 0\n"
        + "".join(
            f"{c} 6\n" + lines((i, 4, *face) for i, face in enumerate(faces))
            for c, faces in enumerate(SOLIDS)
        ),
        node="12 3 0 0 # head\n" + lines((i, *point) for i, point in enumerate(CORNERS)),
    ),
    "triangle": texts(
        node="6 2 0 1\n" + lines((i + 1, *point, 1) for i, point in enumerate(FLAT)),
        ele="4 3 1\n" + lines(((i, *cell, 6 + i // 2) for i, cell in enumerate(TRIANGLES)), 1),
    ),
    "off": texts(off=f"OFF\n# note\n6 3 0\n{lines(POINTS)}{lines(CELLS, 0, True)}"),
    "obj": texts(
        obj="".join(f"v {lines([point])}" for point in POINTS)
        + "vn 0 0 1\ng soft\nf 2//1 3//1 6//1\nf 2 6 5\ng square\nf -6 -5 -2 -3\n"
    ),
    "openfoam": foam(),
}
SAMPLES = TEXT_SAMPLES | {
    "gmsh 2.2 binary": gmsh("2.2", "<"),
    "gmsh 4.0 binary": gmsh("4", "<"),
    "gmsh 4.1 binary": gmsh("4.1", "<"),
    "gmsh 4.1 big-endian": gmsh("4.1", ">", "i"),
    "openfoam binary": foam(binary=True),
    "openfoam 64": foam(binary=True, label="i8"),
    "lymph": matlab(region=LYMPH | {"connectivity_bc": [[1, 4]], "bc_tag": [5]}),
    "lymph, not compressed": matlab(False, region=LYMPH),
    "polymesher": matlab(Node=FLAT, Element=LOOPS.T, other=1),
    "padded matrix": matlab(node=FLAT, elem=[[2, 3, 6, np.nan], [2, 6, 5, 0], [1, 2, 5, 4]]),
    "mvem": matlab(node3=CORNERS, elem3=cell_array([cell_array(np.add(s, 1)) for s in SOLIDS])),
}


def write(folder, files):
    """Write the files, and return the path by which to read them."""
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    first = next(iter(files))
    return folder if "/" in first else folder / first
