"""Ways to read tables in tests, and a small synthetic file for each reader, to be damaged at random."""

import io
import json
import zipfile

import openpyxl
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet

from nanoatlas import InputError
from nanoatlas.core.errors import Report
from nanoatlas.core.units import parse_units
from nanoatlas.formats.atlases.label_names import read_names
from nanoatlas.formats.atlases.reader import read_atlas
from nanoatlas.formats.atlases.transforms import read_transform
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.headers import parse_columns
from nanoatlas.formats.tables.links import read_link_table
from nanoatlas.formats.tables.neurons import read_neuron_tables
from nanoatlas.formats.tables.options import TableOptions, parse_keep
from nanoatlas.formats.tables.plan import plan_tables
from nanoatlas.formats.tables.terminals import SynapseRows, read_part
from nanoatlas.formats.validate import check_source

SITES = (
    "neuron_id,kind,x,y,z,node_id,terminal_id,diameter\na,pre,1.5,2,3,1,7,0.4\nb,post,1,2.25,3,,t8,\nb,1,4,5,6,2,9,1\n"
)
CAVE = """Exported synapses

id;valid;pre_pt_root_id;post_pt_root_id;pre_pt_position;post_pt_position;pre_diameter
1;t;720575940617774213;720575940617774214;[10 20 30];[11 20 30];0,5
2;f;720575940617774213;0;[10 20 30];[12 21 30];
3;t;720575940617774215;720575940617774214;[40 20 30];[41 22 31];1,25
"""
NEURONS = 'neuron_id\ttype\tregion\tsoma_x\tsoma_y\tsoma_z\tsoma_radius\na\t"L4 pyr"\tV1\t1\t2\t3\t5\nb\t\t\t\t\t\t\n'
LINKS = "pre_root_id,post_root_id,neuropil,syn_count,score\n11,12,AL_L,5,0.5\n11,12,LH_L,7,\n12,13,,1,1\n"
FSL = """<?xml version="1.0" encoding="ISO-8859-1"?>
<atlas><header><type>Probabilistic</type></header>
<data><label index="0" x="1" y="2" z="3">Left</label>
<label index="1" x="1" y="2" z="3">Right</label></data></atlas>
"""
LEAF = {"id": 8, "name": "grey", "acronym": "g", "color_hex_triplet": "BFDAE3", "parent_structure_id": 997}
TREE = {"msg": [{"id": 997, "name": "root", "rgb_triplet": [1, 2, 3], "children": [LEAF]}]}
CODEX = "pre_root_id_720575940,post_root_id_720575940,x,y,z\n611,622,1,2,3\n,,4,5,6\n,633,7,8,9\nTotal,,12,15,18\n"
ITK = """#Insight Transform File V1.0
#Transform 0
Transform: MatrixOffsetTransformBase_double_3_3
Parameters: 1 0 0 0 1.1 0 0 0 1 1 2 3
FixedParameters: 4 5 6
"""
NRRD = """NRRD0004
type: uint8
dimension: 3
space: LPS
sizes: 2 2 1
space directions: (25,0,0) (0,25,0) (0,0,25)
space origin: (1,2,3)
space units: "um" "um" "um"
encoding: raw

abcd"""


def feather(text):
    file = io.BytesIO()
    pyarrow.feather.write_feather(pyarrow.csv.read_csv(io.BytesIO(text.encode())), file, compression="uncompressed")
    return file.getvalue()


def workbook(text):
    """The dates that openpyxl stamps on it are left out, so that every run damages the same bytes."""
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append(line.split(","))
    stamped = io.BytesIO()
    book.save(stamped)
    file = io.BytesIO()
    with zipfile.ZipFile(stamped) as source, zipfile.ZipFile(file, "w") as copy:
        for name in source.namelist():
            if name != "docProps/core.xml":
                copy.writestr(zipfile.ZipInfo(name), source.read(name))
    return file.getvalue()


def parquet(text):
    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(io.BytesIO(text.encode())), file, compression="none")
    return file.getvalue()


def read_batches(paths, units=None, columns=None, keep=None, task_rows=10**6, thorough=False, findings=None):
    """All batches of site or synapse tables, in micrometres."""
    sources = [Source.of(path) for path in (paths if isinstance(paths, list) else [paths])]
    options = TableOptions(parse_units(units), parse_columns(columns), parse_keep(keep))
    batches = []
    for part in plan_tables(sources, options, task_rows, thorough).parts:
        report = Report(part.source.name, findings=[] if findings is None else findings)
        batches += read_part(part, report, whole_nm=False)
    return batches


def read_terminals(path, *arguments, **keywords):
    """(neuron, is_pre, x, y, z) for each terminal. A batch of synapses gives its presynaptic ends first."""
    found = []
    for batch in read_batches(path, *arguments, **keywords):
        for end in [batch.pre, batch.post] if isinstance(batch, SynapseRows) else [batch]:
            ids = end.neuron.cast("string").to_pylist()
            found += zip(ids, end.is_pre.tolist(), end.x.tolist(), end.y.tolist(), end.z.tolist(), strict=True)
    return found


def read_pairs(path, *arguments, **keywords):
    """The two ids on each row of a synapse table."""
    terminals = read_terminals(path, *arguments, **keywords)
    pre = [row[0] for row in terminals if row[1]]
    post = [row[0] for row in terminals if not row[1]]
    return list(zip(pre, post, strict=True))


def sites(path):
    check_source(Source.of(path), (4, 4, 40))
    return len(read_terminals(path, "4,4,40nm"))


def neurons(path):
    return len(read_neuron_tables([Source.of(path)], TableOptions()))


def links(path):
    return len(read_link_table(path).table)


def names(path):
    return len(read_names(path))


def transform(path):
    return len(read_transform(path).matrix)


def atlas(path):
    return len(read_atlas(path).structures)


_FILES = {
    "sites.csv": (SITES, sites),
    "sites.parquet": (parquet(SITES), sites),
    "sites.feather": (feather(SITES), sites),
    "sites.xlsx": (workbook(SITES), sites),
    "codex.csv": (CODEX, sites),
    "cave.csv": (CAVE, sites),
    "neurons.tsv": (NEURONS, neurons),
    "links.csv": (LINKS, links),
    "matrix.txt": ("0,001\t0\t0\t-2\n0\t0,001\t0\t0\n0\t0\t0,001\t1,5\n", transform),
    "affine.tfm": (ITK, transform),
    "atlas.nrrd": (NRRD, atlas),
    "fsleyes.lut": ("1 0.8 1.0 0.0 Front\n2 0.0 0.9 0.4 Back lobe\n", names),
    "workbench.txt": ("Front\n1 255 0 0 255\nBack lobe\n2 0 255 0 255\n", names),
    "fsl.xml": (FSL, names),
    "structures.json": (json.dumps(TREE, indent=1), names),
    "dseg.tsv": ("index\tname\tcolor\tparent_id\n1\tArea 17\t#ff0010\t2\n2\tCortex\tn/a\t\n", names),
    "lut.txt": ('# Names\n17  Left-Hippocampus  220 216 20  0\n3 255 0 16 0.5 1 1 "Area 17"\n4 Insula_L 3001\n', names),
}
SAMPLES = {name: data.encode() if isinstance(data, str) else data for name, (data, _) in _FILES.items()}


def try_file(path, thorough):
    """How many rows were read, or 0 if the file was refused."""
    try:
        return _FILES[path.name][1](path)
    except InputError:
        return 0
