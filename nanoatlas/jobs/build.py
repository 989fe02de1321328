"""From neuron files and site tables to a committed store."""

import inspect
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, get_type_hints

from nanoatlas.core.errors import Finding, Report, UsageError, warn, warn_once_per_code
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import Length, Scale, parse_units
from nanoatlas.execution.job_options import takes_paths
from nanoatlas.execution.provenance import FileFacts, identify_all
from nanoatlas.execution.runner import Runner, check_place, running, threads
from nanoatlas.formats.atlases.reader import read_atlases
from nanoatlas.formats.atlases.transforms import read_transform
from nanoatlas.formats.io.sources import Paths, Source, find_sources
from nanoatlas.formats.morphology.batch import settle
from nanoatlas.formats.morphology.discover import find_neuron_files
from nanoatlas.formats.tables.headers import parse_columns
from nanoatlas.formats.tables.terminals import TABLE_SUFFIXES, NeuronMetadataRow, read_neuron_metadata
from nanoatlas.jobs.estimate import Estimate, check_disk, estimate
from nanoatlas.macro.atlas import Macro
from nanoatlas.macro.transform import IDENTITY
from nanoatlas.pairing.autoreach import with_auto_reach
from nanoatlas.pairing.rules import rule
from nanoatlas.pairing.settings import BLOCK_SIZE, Layout, Pairing, choose_pairing
from nanoatlas.pipelines import stages
from nanoatlas.pipelines.ingest import count_rows
from nanoatlas.query.store import Store
from nanoatlas.store import versions
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.destination import destination, refuse_taken
from nanoatlas.store.snapshot import Snapshot

_NOT_SETTINGS = ("sources", "terminals", "store", "workers", "scheduler", "overwrite", "progress")


def build(
    sources: Paths | None,
    store: PathLike,
    *,
    units: str | None = None,
    skip_bad: bool = False,
    swap_prepost: bool = False,
    terminals: Paths | None = None,
    neurons: PathLike | None = None,
    columns: str | Mapping[str, str] | None = None,
    table_units: str | None = None,
    pairing: str = "terminals",
    reach: Length | Sequence[Length] = "400nm",
    one_to_one: bool = False,
    autapses: bool = False,
    surfaces: bool = False,
    backend: str = "packed",
    settings: PathLike | None = None,
    atlas: PathLike | None = None,
    atlas_names: PathLike | None = None,
    atlas_axes: str | None = None,
    atlas_units: str | None = None,
    tracts: PathLike | None = None,
    tract_names: PathLike | None = None,
    tract_root: str | None = None,
    atlas_threshold: float = 25.0,
    transform: PathLike | None = None,
    regions: str | Sequence[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    block_size: int = BLOCK_SIZE,
    overwrite: bool = False,
    progress: bool = False,
) -> Store:
    """Build a store and open it. The arguments are the flags of `nanoatlas build`: see docs/build.md.

    With `overwrite`, an existing store gets a new version, and is unchanged unless the whole build succeeds.
    A build that was stopped continues from its finished tasks.
    """
    plan = _plan(options := SimpleNamespace(**locals()))
    with destination(arrays := plan.arrays, overwrite) as resuming:
        check_disk(arrays, plan.needs, resuming)
        with running(workers, scheduler, progress) as runner:
            sources_used = [*plan.inputs.files, *plan.inputs.tables, *_side_files(options)]
            files = identify_all(runner, (source.path for source in sources_used))
            draft = runner.resume(arrays, files, plan.run)
        content = draft.with_pieces(inputs=arrays.put_json(_described(sources_used, files, units))).manifest
        given = {name: as_json(value) for name, value in vars(options).items() if name not in _NOT_SETTINGS}
        manifest = versions.commit(arrays, content | {"totals": draft.totals(), "settings": given}, "build")
    _warn_of_surprises(snapshot := Snapshot(arrays, manifest))
    return Store(snapshot)


def preview(keywords: dict[str, Any]) -> Estimate:
    """What `build` would take with these keywords. It checks them as `build` does, and writes nothing."""
    call = inspect.signature(build).bind(**keywords)
    call.apply_defaults()
    plan = _plan(SimpleNamespace(**call.arguments))
    refuse_taken(plan.arrays, overwrite=True)
    return plan.needs


@dataclass(frozen=True)
class _Plan:
    arrays: ArrayStore
    inputs: stages.Inputs
    layout: Layout
    macro: Macro
    pairing: Pairing
    needs: Estimate

    def run(self, runner: Runner) -> Snapshot:
        ids, read = stages.ingest(runner, self.arrays, self.layout, self.inputs)
        draft = stages.place(runner, self.arrays, self.layout, self.inputs, self.macro, ids, read)
        if ref := (versions.latest(self.arrays) or {}).get("pieces", {}).get("verdicts"):
            draft = draft.with_pieces(verdicts=ref)  # what proofreaders decided outlives a rebuild
        return stages.wire(runner, draft, with_auto_reach(draft, self.pairing))


def _plan(o: SimpleNamespace) -> _Plan:
    """Check the keywords of `build`, and read whatever is small."""
    regions = tuple([o.regions] if isinstance(o.regions, str) else o.regions or ())
    pairing = choose_pairing(o.pairing, o.reach, o.one_to_one, o.autapses, o.surfaces, o.backend, o.settings)
    pairing = replace(pairing, regions=regions)
    rule(pairing.rule)
    check_place(o.workers, o.scheduler)
    if not o.sources and not o.terminals:
        raise UsageError("there is nothing to build from; give neuron files, a site table with --terminals, or both")
    scale = parse_units(o.units)
    columns, table_scale = parse_columns(o.columns), parse_units(o.table_units) or scale
    faults: list[Finding] = []
    files = find_neuron_files(o.sources or [], faults, swap_prepost=o.swap_prepost)
    if faults and not (files and o.skip_bad):
        settle(faults, False, 0)
    tables = find_sources(o.terminals or [], TABLE_SUFFIXES)
    facts = load_neuron_metadata(o.neurons, table_scale, columns)
    inputs = stages.Inputs(files, tables, facts, scale, table_scale, columns, pairing.rule, faults, o.skip_bad)
    nodes, sites = sum(map(count_rows, files)), sum(map(count_rows, tables))
    layout, arrays = Layout.for_rows(nodes + sites, o.block_size), ArrayStore(o.store)
    reading = {"axes": o.atlas_axes, "units": o.atlas_units, "tract_root": o.tract_root, "threshold": o.atlas_threshold}
    labels = read_atlases(o.atlas, o.atlas_names, o.tracts, o.tract_names, **reading)
    macro = Macro(*labels, read_transform(o.transform) if o.transform else IDENTITY)
    for name in regions:
        macro.zone(name)
    needs = estimate(arrays, layout, len(files + tables), nodes, sites, o.workers or threads(), not o.workers)
    return _Plan(arrays, inputs, layout, macro, pairing, needs)


def _side_files(options: SimpleNamespace) -> list[Source]:
    """The neuron table, the atlas, and whatever else a setting names."""
    names = [name for name, hint in get_type_hints(build).items() if takes_paths(hint) and name not in _NOT_SETTINGS]
    paths = [path for name in names if isinstance(path := getattr(options, name), str | os.PathLike)]
    return [Source(os.path.abspath(path), os.fspath(path)) for path in paths if os.path.exists(path)]


def _described(sources: list[Source], files: dict[str, FileFacts], units: str | None) -> dict[str, Any]:
    rows = [{"name": s.name, "bytes": files[s.path].size, "sha256": files[s.path].sha256} for s in sources]
    return {"files": rows, "units": units}


def load_neuron_metadata(
    path: PathLike | None, units: Scale | None, columns: Mapping[str, str] | None = None
) -> dict[str, NeuronMetadataRow]:
    if path is None:
        return {}
    source = Source.of(path)
    facts = read_neuron_metadata(source, units, report := Report(source.name), columns)
    warn_once_per_code(report.findings)
    return facts


def _warn_of_surprises(snapshot: Snapshot) -> None:
    totals, rule = snapshot.manifest["totals"], snapshot.manifest["pairing"]["rule"]
    if totals["guessed_terminals"] and rule != "touch":
        warn("tips serve as terminals, so these synapses are a guess; give traced sites with --terminals")
    elif snapshot.manifest["pairing"].get("regions") and not totals["synapses"]:
        warn("no synapse lies in the regions that were named")
    elif totals["pre_terminals"] and totals["post_terminals"] and not totals["synapses"] and rule != "given":
        warn("no terminals lie within reach of one another; check --units and --reach")
    if snapshot.macro.regions and not any(snapshot.catalogue.texts["atlas_region"]):
        warn("no neuron lies in a region of the atlas; check --units, --transform and --atlas-axes")


def as_json(setting: Any) -> Any:
    if hasattr(setting, "tolist"):
        return setting.tolist()
    if setting is None or isinstance(setting, str | int | float):
        return setting
    if isinstance(setting, Mapping):
        return {str(key): as_json(value) for key, value in setting.items()}
    return [as_json(each) for each in setting] if isinstance(setting, list | tuple) else str(setting)
