"""Recognising nanoatlas's files by their content, in a folder whose record does not list them.

nanoatlas 0.1 kept no record, so the tables here describe what that release wrote. They do not follow later writers.
"""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from nanoatlas.core.output.record import IMAGE, LOOSE, Written, files_below, stamp

_SAMPLE_BYTES = 2**16


@dataclass(frozen=True)
class Layout:
    """One kind of output folder.

    Attributes:
        kind: What `staged` is told by today's writer of such a folder.
        marks: Files that every such folder has, each with a pattern that its text holds once blanks are removed.
        paths: A pattern for the paths of all its files.
    """

    kind: str
    marks: dict[str, str]
    paths: str


_IMAGE_AXES = ",".join(f'{{"name":"{axis}","type":"space","unit":"micrometer"}}' for axis in "zyx")
_IMAGE_LEVEL = (
    r'\{"path":"\d+","coordinateTransformations":'
    r'\[\{"type":"scale","scale":\[[^]]*\]\},\{"type":"translation","translation":\[[^]]*\]\}\]\},?'
)
_IMAGE_PYRAMID = rf'\{{"axes":\[{_IMAGE_AXES}\],"datasets":\[({_IMAGE_LEVEL})+\]\}}'
_IMAGE_ROOT = rf'"ome":\{{"version":"0.5","multiscales":\[{_IMAGE_PYRAMID}\]\}}'
_IMAGE_ARRAY = r'"chunk_shape":\[(\d+),\1,\1\].*"dimension_names":\["z","y","x"\]'
_SYNTHETIC = r'^\{"synthetic":true,"neurons":'
_NETWORK_RESULTS = (
    "all_returns|attractiveness|attractors|cells|checks|distributions|experiments|first_return|fits|growth|lengths|"
    "measures|omega|projections|raster(-[^/]+)?|runs|size|spectrum|spikes|stability|sweep|synchrony|thresholds?|"
    "trials|types"
)

LAYOUTS = (
    Layout(IMAGE, {"zarr.json": _IMAGE_ROOT, "0/zarr.json": _IMAGE_ARRAY}, r"zarr\.json|\d+/(zarr\.json|c(/\d+){3})"),
    Layout(
        "sonata",
        {"node_types.csv": "^node_type_idpopulationmodel_type0neuronsbiophysical1neuronsvirtual$"},
        r"(node|edge)(s\.h5|_types\.csv)|circuit_config\.json|morphologies/\d+_[^/]*\.swc",
    ),
    Layout(
        "precomputed",
        {"info": r'"key":"empty".*"segment_properties":"skeletons/properties"'},
        r"info|skeletons/(info|\d+|properties/info)|synapses/(info|by_id/\w+\.shard|(pre|post|spatial\d+)/[\d_]+)",
    ),
    Layout(
        "synthetic",
        {"tissue.json": _SYNTHETIC, "neurons/n1.nn": "^nN1.0"},
        r"tissue\.json|true-synapses\.csv|neurons/n\d+\.nn",
    ),
    Layout(
        "synthetic",
        {"tissue.json": _SYNTHETIC, "terminals/synthetic-00000.parquet": "^PAR1"},
        r"tissue\.json|neurons\.csv|(terminals|true-synapses)/synthetic-\d+\.parquet",
    ),
    Layout(
        "phantom",
        {"images.toml": "^#Asyntheticimagetoastore"},
        r"images\.toml|(image|synapses)\.npy|(template|regions)\.nii\.gz|regions\.csv",
    ),
    # Each run wrote only some of these, and the names are common ones. As loose files, they are never deleted.
    Layout(LOOSE, {"summary.json": r'^\{"format":1,"title":'}, rf"summary\.json|({_NETWORK_RESULTS})\.(csv|png)"),
)

_NODE_TABLE = rb"(?s)x_um.*swc_type"
NEURON_FILE_MARKS = {
    ".nn": rb"\AnN 1\.\d+\nunits um\nspace ",
    ".swc": rb"(?m)^# COORDINATE : micrometers\n(?!#)",
    ".ply": rb"\Aply\nformat binary_little_endian 1.0\ncomment micrometres\n",
    ".glb": rb'"generator": "nanoatlas"',
    ".csv": _NODE_TABLE,
    ".tsv": _NODE_TABLE,
    ".parquet": _NODE_TABLE,
    ".feather": rb"(?s)swc_type.*x_um",
}


def files_of_layouts(folder: Path) -> dict[str, Written]:
    """Return the files of a folder that belong to one of the LAYOUTS."""
    found = {}
    for layout in LAYOUTS:
        if not all(_holds(folder / name, pattern) for name, pattern in layout.marks.items()):
            continue
        for name in files_below(folder):
            if re.fullmatch(layout.paths, name):
                found[name] = Written(layout.kind, stamp(folder / name))
    return found


def is_written_neuron_file(path: Path) -> bool:
    """Return whether a file looks as nanoatlas writes neurons."""
    mark = NEURON_FILE_MARKS.get(path.suffix)
    return mark is not None and re.search(mark, _sample(path)) is not None


def _holds(path: Path, pattern: str) -> bool:
    text = "".join(_sample(path).decode("latin-1").split())
    return re.search(pattern, text) is not None


def _sample(path: Path) -> bytes:
    """Return the start and the end of a file, where formats say what they are."""
    if not os.path.isfile(path):
        return b""
    try:
        with open(path, "rb") as file:
            start = file.read(_SAMPLE_BYTES)
            size = os.fstat(file.fileno()).st_size
            file.seek(max(size - _SAMPLE_BYTES, len(start)))
            return start + file.read()
    except OSError:
        return b""
