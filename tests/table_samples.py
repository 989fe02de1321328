"""A small synthetic file for each reader of tables and of label names, to be damaged at random."""

import io
import json

import pyarrow.csv
import pyarrow.parquet

from nanoatlas import InputError
from nanoatlas.core.errors import Report
from nanoatlas.formats.atlases.label_names import read_names
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.terminals import read_neuron_metadata, read_sites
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
FSL = """<?xml version="1.0" encoding="ISO-8859-1"?>
<atlas><header><type>Probabilistic</type></header>
<data><label index="0" x="1" y="2" z="3">Left</label>
<label index="1" x="1" y="2" z="3">Right</label></data></atlas>
"""
LEAF = {"id": 8, "name": "grey", "acronym": "g", "color_hex_triplet": "BFDAE3", "parent_structure_id": 997}
TREE = {"msg": [{"id": 997, "name": "root", "rgb_triplet": [1, 2, 3], "children": [LEAF]}]}


def parquet(text):
    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(io.BytesIO(text.encode())), file, compression="none")
    return file.getvalue()


def sites(path):
    check_source(source := Source.of(path), (4, 4, 40))
    return sum(len(batch.neuron) for batch in read_sites(source, (4, 4, 40), Report(source.name), whole_nm=True))


def facts(path):
    return len(read_neuron_metadata(source := Source.of(path), None, Report(source.name)))


def names(path):
    return len(read_names(path))


_FILES = {
    "sites.csv": (SITES, sites),
    "sites.parquet": (parquet(SITES), sites),
    "cave.csv": (CAVE, sites),
    "neurons.tsv": (NEURONS, facts),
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
