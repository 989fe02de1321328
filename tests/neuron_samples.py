"""One small synthetic neuron in every format, and the means to damage files at random.

The neuron is a Y: a stem from (0, 0, 0) to (0, 10, 0), and tips at (-3, 14, 0) and (6, 18, 0) micrometres.
"""

import gzip
import io
import json
import re
import tarfile
import zipfile

import numpy as np

import nanoatlas
from nanoatlas.core.errors import Finding
from nanoatlas.formats.morphology.batch import read_batch
from nanoatlas.formats.morphology.discover import find_neuron_files
from nanoatlas.formats.morphology.repair import Repairs, repair
from nanoatlas.formats.validate import check_source

Y = [(0, 0, 0), (0, 10, 0), (-3, 14, 0), (6, 18, 0)]
PARENTS = [-1, 0, 1, 1]
IDS = [720575940617774213, 7, 8, 9]
NM = [[1000 * value for value in point] for point in Y]

SWC = """# synthetic
1 1 0 0 0 2 -1
2 3 0 10 0 0.5 1
3 3 -3 14 0 0.5 2
4 2 6 18 0 0.5 2
"""
FOOTER = """#start synapse
# connector_id x y z treenode_id prepost label partner transmitter
# 51 6 18.25 0 4 0 axon 720575940617774213 GABA
# 51 6 18.25 0 4 0 axon 12 GABA
# 52 -3 14 0.5 3 1 primary.dendrite 13 NA
# end synapse
"""
OWN_FOOTER = """# PREPOST : 0 = output (presynaptic), 1 = input (postsynaptic)
# CONNECTOR_ID : shared by partners
#start synapse
# connector_id x y z treenode_id prepost label partner transmitter terminal_id
# c%201 6 18.25 0 4 0 axon NA NA 1
# NA -3 14 0.5 3 1 dendrite NA NA 2
#end synapse
"""
ASC = """; synthetic (a comment; with "marks")
(ImageCoords)
("CellBody" (Color RGB (255, 0, 0)) (CellBody) (GUID "") (2 0 0 0.1) (0 2 0 0.1) (-2 0 0 0.1) (0 -2 0 0.1))
( (Color Red) (Dendrite)
  (0 10 0 1 S1)  ; Root
  (Cross (Name "bouton; big") (1 10 0 0.5))
  <(1 11 0 0.25)>
  ( (0 10 0 1) (-3 14 0 1) Incomplete
  | (6 18 0 1) Normal )
)
"""
MBF = """<?xml version="1.0" encoding="ISO-8859-1"?>
<mbf version="4.0" xmlns="http://www.mbfbioscience.com/2007/neurolucida">
<contour name="Cell Body"><point x="2" y="0" z="0" d="1"/><point x="-2" y="0" z="0" d="1"/></contour>
<tree type="Apical Dendrite"><point x="0" y="10" z="0" d="1"/>
<marker type="Dot" name="a"><point x="5" y="5" z="5" d="1"/></marker>
<branch><point x="-3" y="14" z="0" d="1"/></branch>
<branch><point x="0" y="10" z="0" d="1"/><point x="6" y="18" z="0" d="1"/></branch>
</tree></mbf>
"""
NTS = """No. points      6
No. trees       1
Text  synthetic

 Point  Type  Tag      X       Y       Z  Thick   Name    Attachment

     1  SOS    0     2.0      .0      .0    .1
     2  SOE    0    -2.0      .0      .0    .1
     3  MTO    0      .0    10.0      .0   1.0  tree1  ------     0
     4   BP    0      .0    10.0      .0   1.0
     5   NE    0    -3.0    14.0      .0   1.0
     6  MAE    0     6.0    18.0      .0   1.0
"""
SNT = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE tracings [ <!ELEMENT tracings (samplespacing,path*)> ]>
<tracings><samplespacing x="0.5" y="0.5" z="1" units="microns"/>
<path id="0" swctype="3" usefitted="true" fitted="2"><point x="1" y="1" z="1"/></path>
<path id="1" swctype="3" startson="0" startsx="0" startsy="10" startsz="0"><point x="12" y="36" z="0" r="0.5"/></path>
<path id="2" fittedversionof="0"><point x="0" y="0" z="0" xd="0" yd="0" zd="0"/>
<point x="0" y="0" z="0" xd="0" yd="10" zd="0" r="0.5"/><point x="0" y="0" z="0" xd="-3" yd="14" zd="0" r="0.5"/></path>
</tracings>
"""


def thing(id, voxel=(10, 10, 40), first=0, edges=((1, 0), (1, 2), (3, 1)), radius=500):
    nodes = "".join(
        f'<node id="{node}" radius="{radius}" x="{x / voxel[0] + first}" y="{y / voxel[1] + first}" z="{z + first}"/>\n'
        for node, (x, y, z) in zip(IDS, NM, strict=True)
    )
    links = "".join(f'<edge source="{IDS[a]}" target="{IDS[b]}"/>\n' for a, b in edges)
    return f'<thing id="{id}" name="cell"><nodes>{nodes}</nodes><edges>{links}</edges></thing>\n'


def nml(things, parameters='<scale x="10" y="10" z="40"/>'):
    return f'<?xml version="1.0"?>\n<things><parameters>{parameters}</parameters>\n{things}</things>\n'


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content := as_bytes(content))
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue().rstrip(b"\0") + bytes(1536)


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def _arbor(rows):
    keys = ("sampleNumber", "structureIdentifier", "x", "y", "z", "radius", "parentNumber")
    return [dict(zip(keys, row, strict=True)) for row in rows]


ABOVE = [None if parent < 0 else IDS[parent] for parent in PARENTS]
COMPACT = [
    [[id, parent, 1, *point, 500, 5] for id, parent, point in zip(IDS, ABOVE, NM, strict=True)],
    [[9, 51, 0, 6000, 18250, 0], [8, 52, 1, -3000, 14000, 500], [8, 53, 2, 0, 0, 0]],
    {"soma": [IDS[0]], "ends": [8]},
]
GEOMETRY = {
    "treenodes": {id: {"location": at, "parent_id": parent} for id, parent, at in zip(IDS, ABOVE, NM, strict=True)},
    "connectors": {
        51: {"location": [6000, 18250, 0], "presynaptic_to": [9], "postsynaptic_to": []},
        52: {"location": [-3000, 14000, 500], "presynaptic_to": [], "postsynaptic_to": [8]},
    },
}
MATLAB = {
    "name": "cell",
    "nodes": [[id, *point, 0] for id, point in zip(IDS, NM, strict=True)],
    "topology": [[id, parent] for id, parent in zip(IDS, ABOVE, strict=True) if parent],
    "syns_in": [52, -3000, 14000, 500, 8],
    "syns_out": [[51, 6000, 18250, 0, 9, 3]],
    "soma": {"_ArrayType_": "int64", "_ArraySize_": [0, 0], "_ArrayData_": None},
}
VERTICES = {
    "neuron": {"neuronname": "synthetic"},
    "vertices": {
        id: dict(zip("xyz", at, strict=True), type=kind, radius=500, labels=["soma"] * (id == IDS[0]))
        for id, at, kind in [
            *zip(IDS, NM, ["skeleton"] * 4, strict=True),
            (51, (6000, 18250, 0), "connector"),
            (52, (-3000, 14000, 500), "connector"),
        ]
    },
    "connectivity": {
        7: {IDS[0]: {"type": "neurite"}},
        9: {7: {"type": "neurite"}, 51: {"type": "presynaptic_to"}},
        8: {7: {"type": "neurite"}, 52: {"type": "postsynaptic_to"}},
    },
}
CAVE = {
    "meta": {"root_id": 864691135101289504, "soma_pt_x": 0, "skeleton_type": "synthetic"},
    "edges": [[1, 0], [2, 1], [3, 1]],
    "root": 0,
    "vertices": NM,
    "compartment": [1, 3, 3, 2],
    "radius": [2000, 500, 500, 500],
}


def _frame(names, rows):
    return json.dumps({name: dict(enumerate(row[i] for row in rows)) for i, name in enumerate(names.split())})


NAVIS = {
    "id": 12,
    "name": "synthetic",
    "_nodes": _frame(
        "node_id parent_id x y z radius label",
        [(id, parent or -1, *at, 0.5, int(not parent)) for id, parent, at in zip(IDS, ABOVE, Y, strict=True)],
    ),
    "_connectors": _frame("connector_id node_id type x y z", [(51, 9, 0, 6, 18.25, 0), (52, 8, 1, -3, 14, 0.5)]),
}
CATMAID_TABLE = "neuron, skeleton_id, treenode_id, parent_treenode_id, x, y, z, r\n" + "".join(
    f"synthetic,12,{id},{parent or ''},{x},{y},{z},500\n" for id, parent, (x, y, z) in zip(IDS, ABOVE, NM, strict=True)
)
NEUROML = """<neuroml xmlns="http://www.neuroml.org/schema/neuroml2" id="synthetic"><cell id="y"><morphology id="m">
<segment id="0"><proximal x="0" y="0" z="0" diameter="4"/><distal x="0" y="0" z="0" diameter="4"/></segment>
<segment id="3"><parent segment="1"/><distal x="-3" y="14" z="0" diameter="1"/></segment>
<segment id="1"><parent segment="0" fractionAlong="0.5"/><distal x="0" y="10" z="0" diameter="1"/></segment>
<segment id="2"><parent segment="1"/><proximal x="0" y="10" z="0" diameter="1"/>
<distal x="6" y="18" z="0" diameter="1"/></segment>
<segmentGroup id="body" neuroLexId="GO:0043025"><member segment="0"/></segmentGroup>
<segmentGroup id="stem"><member segment="1"/><member segment="3"/></segmentGroup>
<segmentGroup id="dendrite_group"><include segmentGroup="stem"/></segmentGroup>
<segmentGroup id="axon_group"><member segment="2"/></segmentGroup>
</morphology></cell></neuroml>
"""
MORPHML = """<morphml xmlns:meta="http://morphml.org/metadata/schema" length_units="nanometer">
<cells><cell name="synthetic"><segments>
<segment id="0" cable="0"><proximal x="0" y="0" z="0" diameter="4e3"/><distal x="0" y="0" z="0"/></segment>
<segment id="1" parent="0" cable="1"><distal x="0" y="10000" z="0" diameter="1000"/></segment>
<segment id="2" parent="1" cable="1"><distal x="-3000" y="14000" z="0" diameter="1000"/></segment>
<segment id="3" parent="1" cable="2"><distal x="6000" y="18000" z="0" diameter="1000"/></segment>
</segments><cables><cable id="0" name="Soma"/><cable id="2"/>
<cable id="1"><meta:group>all</meta:group><meta:group>dendrite_group</meta:group></cable>
<cablegroup name="axon_group"><cable id="2"/></cablegroup></cables></cell></cells></morphml>
"""
MOUSELIGHT = {
    "idString": "AA1",
    "DOI": "n/a",
    "soma": {"x": 0, "y": 0, "z": 0},
    "axon": _arbor([(1, 1, 0, 0, 0, 1, -1), (2, 5, *Y[1], 0.5, 1), (3, 6, *Y[2], 0.5, 2), (4, 6, *Y[3], 0.5, 2)]),
    "dendrite": _arbor([(1, 1, 0, 0, 0, 1, -1)]),
}
SKELETON = b"".join(
    np.array(values, type).tobytes()
    for values, type in (([4, 3], "<u4"), (NM, "<f4"), ([0, 1, 1, 2, 1, 3], "<u4"), ([500] * 4, "<f4"))
)
INFO = {"@type": "neuroglancer_skeletons", "vertex_attributes": [{"id": "radius", "data_type": "float32"}]}
_SHARD = (
    np.array([len(SKELETON), len(SKELETON) + 24], "<u8").tobytes()
    + SKELETON
    + np.array([5, 0, len(SKELETON)], "<u8").tobytes()
)
_ONE_NM = '<scale x="1" y="1" z="1"/><lastsavedin version="PyKNOSSOS1.2"/>'

SAMPLES = {
    "footer.swc": SWC + FOOTER,
    "extended.eswc": "".join(f"{line} 0 1 0 0 0\n" for line in SWC.splitlines()),
    "lucida.asc": ASC,
    "lucida.xml": MBF,
    "eutectic.nts": NTS,
    "snt.traces": SNT,
    "webknossos.nml": nml(thing(1)),
    "knossos.k.zip": zipped(
        {"annotation.xml": nml(thing(1, first=1, radius=50), '<scale x="10" y="10" z="40"/><createdin version="5"/>')}
    ),
    "pyknossos.nmx": zipped(
        {
            "N/a_neuron_id3.0_skeleton__1.nml": nml(thing("3.0", (1, 1, 1)), _ONE_NM),
            "N/a_neuron_id3.0_soma__1.nml": nml(thing("3.0", (1, 1, 1), edges=()), _ONE_NM),
        }
    ),
    "compact.json": json.dumps(COMPACT),
    "geometry.json": json.dumps({"skeletons": {"12": GEOMETRY}}),
    "matlab.json": json.dumps({"neuron": MATLAB}),
    "vertices.json": json.dumps(VERTICES),
    "cave.json": json.dumps(CAVE),
    "navis.json": json.dumps([NAVIS]),
    "catmaid-nodes.csv": CATMAID_TABLE,
    "y.cell.nml": NEUROML,
    "y.morph.xml": MORPHML,
    "partners.swc": SWC + OWN_FOOTER,
    "mouselight.json": json.dumps({"comment": "synthetic", "neurons": [MOUSELIGHT]}),
    "720575940617774213": SKELETON,
    "precomputed.tar": tarred({"s/info": json.dumps(INFO), "s/5": SKELETON}),
    "sharded.tar": tarred({"info": json.dumps(INFO | {"sharding": {"minishard_bits": 0}}), "0.shard": _SHARD}),
    "folder.zip": zipped({"a/y.swc": SWC, "__MACOSX/a/._y.swc": b"\0\5", "readme.txt": "synthetic"}),
    "folder.tar.gz": gzip.compress(tarred({"y.asc": ASC}), mtime=0),
}
SAMPLES = {name: as_bytes(content) for name, content in SAMPLES.items()}

_WORDS = [
    b"",
    b"-1",
    b"0",
    b"1",
    b"2",
    b"7",
    b"1e14",
    b"1e308",
    b"1e-320",
    b"9" * 19,
    b"9" * 5000,
    b"nan",
    b"inf",
    b"-0.0",
]
_WORDS += [
    b"NA",
    b"none",
    b"null",
    b"true",
    b"[]",
    b"{}",
    b'""',
    b'"\\ud800"',
    b"\xff\xff\xff\x7f",
    b"\xc2\xb5",
    b"\xb5",
]
_WORDS += [bytes([sign]) for sign in b'()<>|[]{}"#;,\\\n\r\t\0&']
_FIELD = re.compile(rb"[-\w.]+")


def mutated(data, rng):
    """One to three random changes of bytes, words or lines. `rng` is a random.Random."""
    if data[257:262] == b"ustar" and rng.random() < 0.8:  # the checksums of headers would stop most changes
        with tarfile.open(fileobj=io.BytesIO(data)) as archive:
            files = {entry.name: archive.extractfile(entry).read() for entry in archive}
        return tarred(files | {(name := rng.choice(list(files))): mutated(files[name], rng)})
    if zipfile.is_zipfile(io.BytesIO(data)) and rng.random() < 0.5:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
        return zipped(files | {(name := rng.choice(list(files))): mutated(files[name], rng)})
    for _ in range(rng.choice((1, 1, 1, 2, 3))):
        at, kind, lines = rng.randint(0, len(data)), rng.randrange(10), data.split(b"\n")
        if kind < 5 and (fields := list(_FIELD.finditer(data))):
            field = rng.choice(fields)
            data = (
                data[: field.start()]
                + (rng.choice(_WORDS) if kind < 3 else rng.choice(fields)[0])
                + data[field.end() :]
            )
        elif kind == 5:
            data = data[:at] + rng.choice(_WORDS) + data[at:]
        elif kind == 6:
            data = data[:at] + rng.randbytes(1) + data[at + 1 :]
        elif kind == 7:
            data = data[:at] + data[at + rng.choice((1, 4, 30, len(data))) :]
        else:
            line = lines.pop(rng.randrange(len(lines))) if kind == 8 else rng.choice(lines)
            lines.insert(rng.randint(0, len(lines)), rng.choice((line, line, b"")))
            data = b"\n".join(lines)
    return data


def assert_same(first, second):
    """Two neurons hold the same, whatever the order of their rows."""

    def content(neuron):
        ids, sites = [*map(str, neuron.node_ids.tolist()), None], neuron.terminals
        columns = (neuron.points.tolist(), map(repr, (neuron.radii + 0).tolist()), neuron.types.tolist())
        nodes = dict(zip(ids, zip(*columns, [ids[parent] for parent in neuron.parents], strict=True), strict=False))
        terminals = sorted(
            zip(sites.points.tolist(), sites.pre.tolist(), [str(ids[n]) for n in sites.nodes], strict=True)
        )
        return neuron.id, nodes, terminals, neuron.soma and neuron.soma.center, tuple(filter(None, neuron.notes))

    assert content(first) == content(second)


def partners(neurons):
    """Each synapse that connectors give, by brute force: [pre neuron, its terminal, post neuron, its terminal]."""
    ends = {True: [], False: []}
    for neuron in neurons:
        terminals = neuron.terminals
        for row in np.flatnonzero(terminals.has_connector()):
            end = [neuron.id, str(terminals.numbered()[row])]
            ends[bool(terminals.pre[row])].append((str(terminals.connectors[row]), end))
    return sorted(pre + post for sent, pre in ends[True] for taken, post in ends[False] if sent == taken)


def try_file(path, thorough):
    """Read a file in each way. It may be refused, but what is accepted must survive nN, and be readable as SWC."""
    findings: list[Finding] = []
    sources = find_neuron_files(path, findings)
    neurons = [neuron for neuron, _ in read_batch(sources, None, findings)]
    if thorough:
        for source in sources:
            check_source(source, None)
        for neuron, _ in read_batch(sources, None, [], repairs=[]):
            repair(neuron, Repairs(""))
        for neuron in neurons[:1]:
            if neuron.linked and len(neuron.points):
                try_copies(neuron, path)
    return len(neurons)


def try_copies(neuron, path):
    try:
        nanoatlas.write(neuron, copy := path.with_name("copy.nn"), overwrite=True)
    except nanoatlas.InputError as error:
        assert "1e+15" in error.problem  # a file's units may take a number past the limit
        return
    assert_same(neuron, *nanoatlas.read(copy))
    nanoatlas.write(neuron, copy := path.with_name("copy.swc"), overwrite=True)
    assert len(nanoatlas.read(copy)[0].points) >= len(neuron.points)
