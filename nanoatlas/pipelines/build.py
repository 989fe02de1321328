"""From neuron files and site tables to a committed store."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from nanoatlas.core.errors import InputError, Report, UsageError, warn, warn_once_per_code
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import Length, Scale, parse_units
from nanoatlas.formats.atlases import read_atlas
from nanoatlas.formats.registry import SUFFIXES
from nanoatlas.formats.sites import TABLE_SUFFIXES, Facts, read_facts
from nanoatlas.formats.sources import Paths, Source, find_sources
from nanoatlas.formats.transforms import read_transform
from nanoatlas.macro.atlas import Macro
from nanoatlas.macro.transform import IDENTITY
from nanoatlas.pipelines import stages
from nanoatlas.pipelines.ingest import count_rows
from nanoatlas.pipelines.rules import rule
from nanoatlas.pipelines.runner import running
from nanoatlas.pipelines.settings import BLOCK_SIZE, Layout, Pairing, reach_nm
from nanoatlas.query.store import Store
from nanoatlas.store import versions
from nanoatlas.store.depot import Depot
from nanoatlas.store.lock import writing
from nanoatlas.store.snapshot import Snapshot
from nanoatlas.store.spill import SCRATCH


def build(
    sources: Paths | None,
    store: PathLike,
    *,
    units: str | None = None,
    terminals: Paths | None = None,
    neurons: PathLike | None = None,
    pairing: str = "terminals",
    reach: Length | Sequence[Length] = "400nm",
    one_to_one: bool = False,
    autapses: bool = False,
    surfaces: bool = False,
    backend: str = "packed",
    atlas: PathLike | None = None,
    atlas_names: PathLike | None = None,
    tracts: PathLike | None = None,
    tract_names: PathLike | None = None,
    transform: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    block_size: int = BLOCK_SIZE,
    overwrite: bool = False,
    progress: bool = False,
) -> Store:
    """Build a store and open it. The arguments are the flags of `nanoatlas build`: see docs/build.md.

    With `overwrite`, an existing store gets a new version, and is unchanged unless the whole build succeeds.
    """
    settings = Pairing(pairing, reach_nm(reach), one_to_one, autapses, surfaces, backend)
    rule(pairing)
    if not sources and not terminals:
        raise UsageError("there is nothing to build from; give neuron files, a site table with --terminals, or both")
    scale = parse_units(units)
    files, tables = find_sources(sources or [], SUFFIXES), find_sources(terminals or [], TABLE_SUFFIXES)
    inputs = stages.Inputs(files, tables, load_facts(neurons, scale), scale)
    layout = Layout.for_rows(sum(map(count_rows, files + tables)), block_size)
    macro = Macro(
        read_atlas(atlas, atlas_names) if atlas else None,
        read_atlas(tracts, tract_names) if tracts else None,
        read_transform(transform) if transform else IDENTITY,
    )
    depot = Depot(store)
    with _destination(depot, overwrite), running(workers, scheduler, progress) as runner:
        ids, read = stages.ingest(runner, depot, layout, inputs)
        draft = stages.wire(runner, stages.place(runner, depot, layout, inputs, macro, ids, read), settings)
        described = [{"name": source.name, "bytes": os.path.getsize(source.path)} for source in files + tables]
        content = draft.with_pieces(inputs=depot.put_json({"files": described, "units": units})).manifest
        snapshot = Snapshot(depot, versions.commit(depot, content | {"totals": draft.totals()}, "build"))
    _warn_of_surprises(snapshot)
    return Store(snapshot)


def load_facts(path: PathLike | None, units: Scale | None) -> dict[str, Facts]:
    if path is None:
        return {}
    source = Source.of(path)
    facts = read_facts(source, units, report := Report(source.name))
    warn_once_per_code(report.findings)
    return facts


@contextmanager
def _destination(depot: Depot, overwrite: bool) -> Iterator[None]:
    """Lock the store, creating it if need be. Bad input leaves no trace of a store that did not exist."""
    existed = depot.fs.exists(depot.root)
    if not versions.is_store(depot):
        if existed and (depot.fs.isfile(depot.root) or depot.fs.ls(depot.root)):
            raise InputError("exists and is not a nanoatlas store", "choose another name", depot.name, code="exists")
        versions.create(depot)
    with writing(depot):
        if versions.latest(depot) and not overwrite:
            remedy = "choose another name, or add a new version with --overwrite"
            raise InputError("exists already", remedy, depot.name, code="exists")
        try:
            yield
        except (InputError, UsageError):
            if not existed:
                depot.fs.rm(depot.root, recursive=True)
            raise
        finally:
            depot.remove(SCRATCH)


def _warn_of_surprises(snapshot: Snapshot) -> None:
    totals = snapshot.manifest["totals"]
    if totals["guessed_terminals"] and snapshot.manifest["pairing"]["rule"] != "touch":
        warn("tips serve as terminals, so these synapses are a guess; give traced sites with --terminals")
    elif totals["pre_terminals"] and totals["post_terminals"] and not totals["synapses"]:
        warn("no terminals lie within reach of one another; check --units and --reach")
    if snapshot.macro.regions and not any(snapshot.catalogue.texts["atlas_region"]):
        warn("no neuron lies in a region of the atlas; check --units and --transform")
