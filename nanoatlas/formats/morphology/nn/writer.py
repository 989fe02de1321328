"""Writing nN: with the extensions that the neurons need, or in the paper's core form."""

import gzip
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import zstandard

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.ids import id_text
from nanoatlas.core.neuron import AXON, DENDRITE, SIZES, SOMA, Neuron
from nanoatlas.core.topology import Walk, walk
from nanoatlas.formats.io.text_writer import join_fields, numbers, to_bytes
from nanoatlas.formats.morphology.fields import LARGEST
from nanoatlas.formats.morphology.nn.core_form import to_core
from nanoatlas.formats.morphology.nn.grammar import BARE, EXTENSIONS, VERSION, name
from nanoatlas.formats.morphology.nn.trees import Tree, divide


def write(neurons: Iterable[Neuron], path: Path, report: Report, core: bool = False) -> None:
    """The header names what the whole file uses, so the neurons wait in a temporary file until that is known."""
    used: set[str] = set()
    count, space = 0, None
    with tempfile.TemporaryFile(dir=path.parent) as body, open(path, "wb") as file, _compressor(file, path) as out:
        for neuron in neurons:
            if (space := space or neuron.space) != neuron.space:
                problem = f"neuron {neuron.id!r} is in the space {neuron.space!r}, and those before it in {space!r}"
                raise InputError(problem, "write them to separate files", report.path)
            body.write(_neuron(to_core(neuron, report) if core else neuron, used))
            count += 1
        extensions = " ".join(word for word in EXTENSIONS if word in used) or "none"
        out.write(f"nN {VERSION}\nunits um\nspace {name(space or 'specimen')}\nextensions {extensions}\n".encode())
        body.seek(0)
        shutil.copyfileobj(body, out)
        out.write(f"\neof {count}\n".encode())


def _compressor(file: IO[bytes], path: Path) -> AbstractContextManager[Any]:
    if path.suffix.lower() == ".gz":
        return gzip.GzipFile("", "wb", 6, file, mtime=0)
    if path.suffix.lower() in (".zst", ".zstd"):
        return zstandard.ZstdCompressor(write_checksum=True).stream_writer(file, closefd=False)
    return nullcontext(file)


def _fields(*values: float) -> str:
    return " ".join("none" if value != value else repr(float(value)).removesuffix(".0") for value in values)


def _ids(ids: np.ndarray) -> pa.Array:
    text = id_text(ids)
    if ids.dtype.kind == "i" or not pc.any(pc.match_substring_regex(text, f"^(?i:none|)$|[^{BARE}]")).as_py():
        return text
    return pa.array(map(name, text.to_pylist()), pa.string())


def _words(words: list[str], which: np.ndarray) -> pa.Array:
    return pa.array(words).take(which)


def _check_numbers(neuron: Neuron) -> None:
    """What no reader of nN would take is never written."""
    soma, sites = neuron.soma, neuron.terminals
    places = [
        neuron.points,
        sites.points,
        *([soma.center, () if soma.outline is None else soma.outline] if soma else ()),
    ]
    sizes = [2 * neuron.radii, sites.diameters, *sites.sizes.values(), np.array(soma.radius if soma else 0)]
    if not all((np.abs(each) < LARGEST).all() for each in places):
        problem = f"neuron {neuron.id!r} has a position that is not a number below {LARGEST:g}"
        raise InputError(problem, "remove or correct it", code="bad-number")
    if any(((each < 0) | (each >= LARGEST)).any() for each in sizes):
        problem = f"neuron {neuron.id!r} has a size that is not from 0 to {LARGEST:g}"
        raise InputError(problem, "correct it, or give NaN for an unknown one", code="bad-number")


def _neuron(neuron: Neuron, used: set[str]) -> bytes:
    _check_numbers(neuron)
    tree = walk(neuron)
    trees, member = divide(neuron, tree)
    node_ids = _ids(neuron.node_ids)
    nodes, node_tree, forks = _nodes(neuron, tree, trees, member, node_ids, used)
    site_tree = np.r_[member, -1][tree.places[neuron.terminals.nodes]]
    sites = _terminals(neuron, trees, site_tree, node_ids, used)
    trunks = sum(not each.axon for each in trees)
    used.update(["axons"] * (len(trees) - trunks != 1))
    counts = zip(*(np.bincount(of + 1, minlength=len(trees) + 1)[1:] for of in (forks, site_tree)), strict=True)
    heads = [_head(neuron, used)]
    for each, (fork_count, site_count) in zip(trees, counts, strict=True):
        places = "  ".join(_fields(*neuron.points[row], 2 * neuron.radii[row]) for row in each.places)
        heads.append(f"{'axon' if each.axon else 'trunk'} {name(each.id)}  {places}  {fork_count} {site_count}")
    # Every line gets the number of its tree; a stable sort then leaves heading, nodes, terminals in each.
    lines = pa.concat_arrays([pa.array(heads), nodes, sites, pa.array([f"dendrites {trunks}", "end"])])
    order = np.argsort(np.r_[np.arange(-1, len(trees)), node_tree, site_tree, -1, len(trees)], kind="stable")
    return b"\n" + to_bytes(lines.take(order))


def _head(neuron: Neuron, used: set[str]) -> str:
    lines = ["neuron " + " ".join(map(name, (neuron.id, neuron.type, neuron.subtype, neuron.region)))]
    lines += [f"note {name(note)}" for note in neuron.notes]
    marks = {
        "terminals": neuron.terminals.guessed,
        "contacts": neuron.terminals.potential,
        "compartments": neuron.guessed_types,
    }
    guesses = [f"guessed {what}" for what, marked in marks.items() if marked]
    soma = neuron.soma
    used.update(
        word for word, needed in (("notes", neuron.notes), ("guesses", guesses), ("no-soma", not soma)) if needed
    )
    if soma is None:
        body = ["soma none"]
    elif soma.shape == "free":
        outline = () if soma.outline is None else soma.outline
        body = [f"soma {_fields(*soma.center)} free {len(outline)}", *(f"vertex {_fields(*at)}" for at in outline)]
    else:
        body = [f"soma {_fields(*soma.center)} {soma.shape} {_fields(soma.radius)}"]
    return "\n".join(lines + guesses + body)


def _nodes(
    neuron: Neuron, tree: Walk, trees: list[Tree], member: np.ndarray, ids: pa.Array, used: set[str]
) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    """The lines of the nodes, the tree of each line, and the tree of each fork."""
    named = np.zeros(len(member), bool)
    named[tree.places[[row for each in trees for row in each.places]]] = True
    children, in_tree = tree.children, (member >= 0) & ~named
    fork = in_tree & ((children > 1) | (not neuron.linked))
    tip = (member >= 0) & (children == 0) & neuron.linked
    keep = np.flatnonzero(fork | neuron.linked)
    rows = tree.rows[keep]
    fields = [_words(["point", "fork", "tip"], (fork + 2 * tip)[keep]), ids.take(rows)]
    fields += [*map(numbers, neuron.points[rows].T), numbers(2 * neuron.radii[rows])]
    if neuron.linked and len(rows):
        parents, types = neuron.parents[rows], neuron.types[rows]
        usual = types == np.array([*(AXON if each.axon else DENDRITE for each in trees), SOMA])[member]
        fields.append(pc.fill_null(ids.take(pa.array(parents, mask=parents < 0)), "none"))
        fields.append(pc.cast(pa.array(types, mask=usual), pa.string()))
        needs = {"links": True, "points": (in_tree & (children == 1)).any(), "tips": tip.any()}
        needs |= {"codes": not usual.all(), "fragments": (parents < 0).sum() > 1}
        used.update(word for word, needed in needs.items() if needed)
    return join_fields(*fields), member[keep], member[fork]


def _terminals(neuron: Neuron, trees: list[Tree], tree: np.ndarray, node_ids: pa.Array, used: set[str]) -> pa.Array:
    sites = neuron.terminals
    usual = (tree >= 0) & (sites.pre == np.array([*(each.axon for each in trees), False])[tree])
    fields = [_words(["post", "pre", "terminal"], np.where(usual, 2, sites.pre)), _ids(sites.numbered())]
    fields += [*map(numbers, sites.points.T), numbers(sites.diameters)]
    if neuron.linked:
        fields.append(node_ids.take(pa.array(sites.nodes, mask=sites.nodes < 0)))
    lines = join_fields(*fields)
    used.update(["mixed"] * (not usual.all()))
    if sites.sizes:
        table = np.array([sites.sizes.get(part, np.full(len(sites), np.nan)) for part in SIZES])
        sized = ~np.isnan(table).all(axis=0)
        lines = pc.if_else(sized, join_fields(lines, join_fields("sizes", *map(numbers, table)), separator="\n"), lines)
        used.update(["sizes"] * bool(sized.any()))
    return lines
